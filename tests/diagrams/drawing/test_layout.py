"""Geometry, measured on the finished figure: nothing overlaps, every wire arrives, and 25 blocks fit a page."""

import itertools
import random

import attrs
import networkx as nx
import numpy as np
import pytest
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from stillwave.blocks import (
    PID,
    Block,
    DeadTime,
    Gain,
    Input,
    Integrator,
    Mux,
    Output,
    Relay,
    SampleHold,
    Saturation,
    SignalType,
    Sine,
    Step,
    Sum,
    Switch,
    TransferFunction,
)
from stillwave.diagrams import Diagram, load_scenario
from stillwave.diagrams.drawing.channels import Track, route
from stillwave.diagrams.drawing.circuit import Circuit
from stillwave.diagrams.drawing.layout import lay_out
from stillwave.diagrams.drawing.scene import Scene
from stillwave.diagrams.drawing.wires import wires_of
from support import chained, feedback_loop


@attrs.frozen
class Panel(Block):
    """Any number of ports, and no feedthrough."""

    inputs: int
    outputs: int

    def input_ports(self):
        return {f"in{index}": Input() for index in range(self.inputs)}

    def output_ports(self):
        return {f"out{index}": Output(SignalType.scalar(), needs=()) for index in range(self.outputs)}


def subsystem():
    lag = Integrator()
    return chained(lag).expose({"feed": lag.input}, {"level": lag.output})


LINKS = [
    lambda: Gain(-0.75),
    lambda: TransferFunction([1], [1, 2, 1]),
    lambda: Saturation(-1, 1),
    lambda: DeadTime(0.5),
    lambda: PID(2, 1),
    lambda: SampleHold(0.1),
    lambda: Relay(-1, 1),
    Integrator,
    subsystem,
]
JOINTS = [lambda: Sum("+-"), lambda: Sum("+--"), lambda: Sum("+-+-"), Switch, lambda: Integrator(resettable=True)]


def links(rng, count):
    return [rng.choice(LINKS)() for _ in range(count)]


def chain(rng, count):
    return feedback_loop(Step(), Integrator(), *links(rng, count - 3))


def nested_loops(rng, count):
    """Each loop has a sum, a controller and a part of the plant; some have a sensor."""
    loops = rng.randint(count // 6, (count - 1) // 4)
    errors = [Sum("+-") for _ in range(loops)]
    plants = [TransferFunction([1], [1, 1]) for _ in range(loops)]
    forward = [block for error in errors for block in (error, PID(1, 1))]
    diagram = chained(Step(), *forward, *plants)
    for plant, error in zip(plants, reversed(errors), strict=True):
        diagram.chain(plant, *links(rng, rng.randint(0, 1)), error)
    diagram.chain(plants[-1], *links(rng, count - len(diagram.blocks)))
    return diagram


def fan(rng, count):
    source = Sine()
    join = rng.choice([Mux(count - 2), Sum("+" * (count - 2))])
    diagram = Diagram()
    for block in links(rng, count - 2):
        diagram.chain(source, block, join)
    return diagram


def wired_at_random(rng, blocks, share=1.0):
    """A block with feedthrough reads earlier ones. One without reads any, itself too, which closes loops."""
    diagram = Diagram()
    diagram.add(*blocks)
    for index, block in enumerate(blocks):
        has_feedthrough = any(output.needs(block) for output in block.output_ports().values())
        readable = blocks[:index] if has_feedthrough else blocks
        outputs = [other.port(port) for other in readable for port in other.output_ports()]
        for port in block.input_ports():
            if outputs and rng.random() < share:
                diagram.connect(rng.choice(outputs), block.port(port))
    return diagram


def mixture(rng, count):
    return [Step(), *(rng.choice(LINKS + JOINTS)() for _ in range(count - 1))]


def tangle(rng, count):
    return wired_at_random(rng, mixture(rng, count))


def half_wired(rng, count):
    return wired_at_random(rng, mixture(rng, count), share=0.5)


def unconnected(rng, count):
    return wired_at_random(rng, mixture(rng, count), share=0)


def many_ports(rng, count):
    panels = [Panel(rng.randint(0, 8), rng.randint(0, 8)) for _ in range(count // 5)]
    return wired_at_random(rng, panels + links(rng, count - len(panels)))


def self_loops(rng, count):
    diagram = Diagram()
    while len(diagram.blocks) < count - 1:
        lag = Integrator()
        diagram.chain(lag, *links(rng, rng.randint(0, 1)), lag)
    return diagram


FAMILIES = [chain, nested_loops, fan, tangle, half_wired, unconnected, many_ports, self_loops]


def pieces(line):
    return list(itertools.pairwise(map(tuple, line)))


def hits(boxes, box):
    """Which of the boxes, as rows of (left, top, right, bottom), have inner points in common with this one."""
    boxes = np.reshape(boxes, (-1, 4))
    return (boxes[:, :2] < box[2:]).all(axis=1) & (boxes[:, 2:] > box[:2]).all(axis=1)


def bounds(points, margin=0.0):
    return np.concatenate([np.min(points, axis=0) - margin, np.max(points, axis=0) + margin])


def routed(diagram):
    circuit = Circuit.of(diagram.graph)
    layout = lay_out(Scene.of(circuit))
    return layout, wires_of(circuit, layout)


def assert_every_wire_arrives(diagram, layout, wires):
    """Each net is a tree from its output to just its inputs, with a dot wherever it forks."""
    reached = set()
    for wire in wires:
        assert wire.branches[0][0] == layout.pin(wire.net).tip
        reached |= {(wire.net, branch[-1]) for branch in wire.branches}
        for index, dot in enumerate(wire.dots, start=1):
            earlier = [bounds(piece, 0.01) for branch in wire.branches[:index] for piece in pieces(branch)]
            assert hits(earlier, bounds([dot])).any()
    wanted = {
        ((start, wire["source"]), layout.shapes[end].pins[wire["target"]].tip.moved(layout.origins[end]))
        for start, end, wire in diagram.graph.edges(data=True)
    }
    assert reached == wanted


def assert_nets_only_cross(wires):
    """Two nets come near each other only where one runs straight across the other."""
    strokes = [(wire.net, piece) for wire in wires for branch in wire.branches for piece in pieces(branch)]
    boxes = np.array([bounds(piece, 2) for _, piece in strokes])
    for (net, piece), box in zip(strokes, boxes, strict=True):
        for index in np.flatnonzero(hits(boxes, box)):
            if strokes[index][0] != net:
                assert not any(hits(boxes[index], bounds([end]))[0] for end in piece)


def assert_blocks_are_clear(layout, wires):
    """No wire meets a block or a label, and no block meets another."""
    strokes = [piece for wire in wires for branch in wire.branches for piece in pieces(branch)]
    stroke_boxes = np.array([bounds(piece, 0.01) for piece in strokes])
    footprints = np.array([layout.shapes[name].footprint.moved(at) for name, at in layout.origins.items()])
    for (name, origin), footprint in zip(layout.origins.items(), footprints, strict=True):
        assert hits(footprints, footprint).sum() == 1
        shape = layout.shapes[name]
        outline = np.add(shape.outline, origin)
        inside = Path(0.99 * np.array(shape.outline) + origin)
        for index in np.flatnonzero(hits(stroke_boxes, bounds(outline))):
            assert not inside.intersects_path(Path(strokes[index]))
        for label in shape.ink.labels:
            assert not hits(stroke_boxes, np.array(label.box.moved(origin))).any()


def assert_tidy(diagram):
    layout, wires = routed(diagram)
    assert layout.origins.keys() == diagram.blocks.keys()
    assert_every_wire_arrives(diagram, layout, wires)
    assert_nets_only_cross(wires)
    assert_blocks_are_clear(layout, wires)
    return layout


def assert_text_is_clear(figure):
    """As matplotlib sets it, no text meets another, an outline, a wire or the figure's edge."""
    axes = figure.axes[0]
    renderer = figure.canvas.get_renderer()
    texts = [text.get_window_extent(renderer).padded(-0.5) for text in axes.texts]
    lines = [patch.get_path() for patch in axes.patches]
    lines += [
        path for group in axes.collections if group.get_gid() in ("wires", "fields") for path in group.get_paths()
    ]
    lines = [line.transformed(axes.transData) for line in lines]
    extents = np.array([bounds(line.vertices) for line in lines])
    for text in texts:
        assert Bbox.union([text, figure.bbox]).bounds == figure.bbox.bounds
        near = itertools.compress(lines, hits(extents, text.extents))
        assert not any(line.intersects_bbox(text, filled=False) for line in near)
    boxes = np.array([text.extents for text in texts])
    assert all(hits(boxes, box).sum() == 1 for box in boxes)


@pytest.mark.parametrize("family", FAMILIES)
def test_25_blocks_are_tidy_and_fit_a_page(family):
    layout = assert_tidy(family(random.Random(0), 25))
    shorter, longer = sorted(layout.scale * side / 72 for side in (layout.frame.width, layout.frame.height))
    assert shorter <= 7.5 + 1e-9
    assert longer <= 10 + 1e-9


@pytest.mark.parametrize("family", [tangle, half_wired, many_ports])
def test_small_diagrams_are_tidy(family):
    for seed in range(5):
        assert_tidy(family(random.Random(seed), 6 + seed))


def test_the_figure_is_a_page_of_legible_text():
    figure = tangle(random.Random(7), 25).draw()
    assert (np.sort(figure.get_size_inches()) <= np.add([7.5, 10], 1e-9)).all()
    assert min(text.get_fontsize() for text in figure.axes[0].texts) >= 7
    assert_text_is_clear(figure)


def test_the_text_of_a_traffic_loop_fits():
    assert_text_is_clear(load_scenario("paper", {"observer.kind": "inlet", "meter.period": "5 s"}).diagram().draw())


def test_long_and_broken_text_fits():
    class Wordy(Gain):
        caption = "W" * 50 + "\nsecond line"

    names = ["x" * 300, "two\nlines", "a name of very many words " * 3, "Ж" * 25]
    assert_text_is_clear(chained(Step(name=names[0]), *(Wordy(2, name=name) for name in names[1:])).draw())


def test_a_hundred_blocks_are_tidy_and_more_are_refused():
    diagram = chain(random.Random(0), 100)
    assert assert_tidy(diagram).scale == 7 / 9
    diagram.add(Step())
    with pytest.raises(ValueError, match="up to 100 blocks, not 101"):
        diagram.draw()
    assert diagram._repr_svg_() is None


def test_a_textbook_loop_is_a_straight_line_with_its_sensor_beneath():
    error = Sum("-+", name="error")
    plant = TransferFunction([1], [1, 1], name="plant")
    diagram = chained(error, PID(1, 1), plant, Gain(2, name="sensor"), error)
    diagram.chain(Step(), error)
    layout, wires = routed(diagram)
    forward = [layout.origins[name] for name in ("step", "error", "pid", "plant")]
    assert forward == sorted(forward)
    assert len({origin.y for origin in forward}) == 1
    assert layout.origins["sensor"].y > forward[0].y

    (feedback,) = next(wire.branches for wire in wires if wire.net.block == "sensor")
    start, bend, end = feedback
    assert end.x == bend.x == layout.origins["error"].x < start.x
    assert end.y < bend.y


def test_a_loop_starts_at_its_error_whatever_was_wired_first():
    error = Sum("+-", name="error")
    drive = Sum("++", name="drive")
    diagram = chained(Step(name="load"), drive)
    diagram.chain(Step(), error, PID(1, 1), drive, Integrator(), error)
    layout, _ = routed(diagram)
    assert layout.origins["error"].x < layout.origins["drive"].x


def test_a_folded_cascade_has_no_crossings():
    errors = [Sum("+-") for _ in range(6)]
    plants = [TransferFunction([1], [1, 1]) for _ in errors]
    diagram = chained(Step(), *(block for error in errors for block in (error, PID(1, 1))), *plants)
    for plant, error in zip(plants, reversed(errors), strict=True):
        diagram.chain(plant, Gain(0.9), error)
    layout, wires = routed(diagram)
    assert len({origin.y for origin in layout.origins.values()}) > 1
    for one, other in itertools.combinations(wires, 2):
        for first, second in itertools.product(one.branches, other.branches):
            assert not Path(first).intersects_path(Path(second), filled=False)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_channel_joins_pins_in_any_order_without_sharing_a_line(order):
    """Where nets trade places, each pin faces another net's."""
    channel = route([Track(net, near=[6 * net], far=[6 * place]) for net, place in enumerate(order)])
    meshes = [nx.Graph() for _ in order]
    for net, start, end in channel.strokes():
        along, across = (range(min(pair), max(pair) + 1, 6) for pair in zip(start, end, strict=True))
        nx.add_path(meshes[net], itertools.product(along, across))
    for net, place in enumerate(order):
        assert nx.has_path(meshes[net], (6 * net, 0), (6 * place, channel.width))
    for one, other in itertools.combinations(meshes, 2):
        assert not any(other.has_edge(*edge) for edge in one.edges)
