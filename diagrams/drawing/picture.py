"""Paints a layout with matplotlib. The axes count in points and fill the figure, so text always fits its place."""

import math
from typing import NamedTuple

import matplotlib
import matplotlib.pyplot as plt
import networkx as nx
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from stillwave.diagrams.drawing.circuit import Circuit, End
from stillwave.diagrams.drawing.geometry import Line, Point, moved
from stillwave.diagrams.drawing.layout import Layout, lay_out
from stillwave.diagrams.drawing.lettering import FONT_SIZE, Label, Voice, any_glyphs, font_for
from stillwave.diagrams.drawing.scene import Scene
from stillwave.diagrams.drawing.shape import Ink
from stillwave.diagrams.drawing.symbols import Form
from stillwave.diagrams.drawing.wires import Wire, wires_of
from stillwave.diagrams.style import BLUE, figure_bytes
from stillwave.solvers.checks import InputError

MAX_BLOCKS = 100
_INK = "#222222"
_FAINT = "#A6B1B9"
_FILL = "#F3F8FB"
_TEXT_COLOURS = {Voice.PLAIN: _INK, Voice.PORT: "#555555", Voice.VALUE: BLUE, Voice.TIMING: "#B84F00"}
_BASELINE = 0.32 * FONT_SIZE  # below the middle of a line, so that a plus sign is centred


class _Weight(NamedTuple):
    """The sizes of a wire: its own width, its dots' diameter, and the length of its arrowheads."""

    line: float
    dot: float
    arrow: float


_LIGHT = _Weight(line=0.9, dot=4.2, arrow=6.5)
_HEAVY = _Weight(line=2.6, dot=6.5, arrow=8.5)
_OPEN_PORT = 4.0  # the length of its chevron


def draw(graph: "nx.MultiDiGraph[str]") -> Figure:
    if len(graph) > MAX_BLOCKS:
        raise InputError(f"A picture takes up to {MAX_BLOCKS} blocks, not {len(graph)}. Use subsystems, or to_dot().")
    circuit = Circuit.of(graph)
    layout = lay_out(Scene.of(circuit))
    wires = wires_of(circuit, layout)

    canvas = _Canvas(layout)
    ink = Ink()
    for name, origin in layout.origins.items():
        shape = layout.shapes[name]
        canvas.body(moved(shape.outline, origin), is_solid=circuit.parts[name].symbol.form is Form.MUX)
        ink.add(shape.ink, origin)
    guides = [line for plot in ink.plots for line in plot.fitted(plot.icon.guides)]
    curves = [line for plot in ink.plots for line in plot.fitted(plot.icon.curves)]
    canvas.lines(guides, _FAINT, 0.7, "guides")
    canvas.lines(curves + ink.lines, _INK, 1.0, "icons")
    canvas.lines(_open_ports(circuit, layout), _INK, 0.8, "open-ports")
    for label in ink.labels:
        canvas.write(label)
    canvas.wires([wire for wire in wires if wire.net not in circuit.fields], _LIGHT, "wires")
    canvas.wires([wire for wire in wires if wire.net in circuit.fields], _HEAVY, "fields")
    return canvas.figure


def to_svg(graph: "nx.MultiDiGraph[str]") -> str:
    """The picture with its text as text, so that a browser finds a font for any script."""
    with matplotlib.rc_context({"svg.fonttype": "none"}), any_glyphs():
        return figure_bytes(draw(graph), "svg").decode()


class _Canvas:
    """A figure on which lengths, line widths and text all shrink by the layout's scale."""

    def __init__(self, layout: Layout) -> None:
        frame = layout.frame
        self._scale = layout.scale
        inches = (frame.width * self._scale / 72, frame.height * self._scale / 72)
        self.figure = plt.figure(figsize=inches, facecolor="white", layout="none")
        self._axes = self.figure.add_axes((0, 0, 1, 1), xlim=(frame.left, frame.right), ylim=(frame.bottom, frame.top))
        self._axes.set_axis_off()

    def body(self, outline: Line, is_solid: bool) -> None:
        fill = _INK if is_solid else _FILL
        self._axes.add_artist(Polygon(outline, facecolor=fill, edgecolor=_INK, linewidth=self._scale, zorder=1))

    def lines(self, lines: list[Line], colour: str, width: float, group: str) -> None:
        strokes = LineCollection(lines, colors=colour, linewidths=width * self._scale, joinstyle="miter", gid=group)
        self._axes.add_collection(strokes, autolim=False)

    def write(self, label: Label) -> None:
        self._axes.text(
            label.centre.x,
            label.centre.y + _BASELINE,
            label.text,
            horizontalalignment="center",
            verticalalignment="baseline",
            fontproperties=font_for(label.text, FONT_SIZE * self._scale),
            color=_TEXT_COLOURS[label.voice],
            parse_math=False,
            usetex=False,
        )

    def wires(self, wires: list[Wire], weight: _Weight, group: str) -> None:
        branches = [branch for wire in wires for branch in wire.branches]
        # A wire stops inside its arrowhead, which keeps the point sharp.
        shafts = [(*branch[:-1], _towards(branch[-1], branch[-2], 0.8 * weight.arrow)) for branch in branches]
        self.lines(shafts, _INK, weight.line, group)
        heads = [_arrowhead(branch[-2], branch[-1], weight.arrow) for branch in branches]
        self._axes.add_collection(PolyCollection(heads, facecolors=_INK, linewidths=0, zorder=2), autolim=False)
        dots = [dot for wire in wires for dot in wire.dots]
        self._axes.plot(
            [dot.x for dot in dots],
            [dot.y for dot in dots],
            "o",
            color=_INK,
            markersize=weight.dot * self._scale,
            markeredgewidth=0,
        )


def _open_ports(circuit: Circuit, layout: Layout) -> list[Line]:
    """A chevron at each port without a wire, pointing the way that its signal would go."""
    chevrons = []
    for name, origin in layout.origins.items():
        for port, pin in layout.shapes[name].pins.items():
            if End(name, port) in circuit.drivers or End(name, port) in circuit.nets:
                continue
            outside = _towards(pin.tip, pin.entry, _OPEN_PORT)
            is_input = port in circuit.parts[name].inputs
            tail, head = (outside, pin.tip) if is_input else (pin.tip, outside)
            chevrons.append(moved(_arrowhead(tail, head, _OPEN_PORT, spread=0.7), origin))
    return chevrons


def _towards(start: Point, end: Point, distance: float) -> Point:
    share = distance / math.dist(start, end)
    return Point(start.x + share * (end.x - start.x), start.y + share * (end.y - start.y))


def _arrowhead(tail: Point, tip: Point, length: float, spread: float = 0.42) -> Line:
    """One barb, the tip, and the other barb. `spread` is its half width over its length."""
    base = _towards(tip, tail, length)
    dx = spread * (tip.y - base.y)
    dy = spread * (base.x - tip.x)
    return (Point(base.x + dx, base.y + dy), tip, Point(base.x - dx, base.y - dy))
