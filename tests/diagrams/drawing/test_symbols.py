"""What a picture says of each block."""

import math
from xml.etree import ElementTree

import attrs
import matplotlib
import numpy as np
import pytest

from stillwave.blocks import (
    PID,
    Block,
    Constant,
    DeadTime,
    DeadZone,
    Function,
    Gain,
    Input,
    Integrator,
    Mux,
    Noise,
    Ode,
    Output,
    Quantiser,
    Ramp,
    RampMeter,
    RateLimit,
    Relay,
    SampleHold,
    Saturation,
    Select,
    Sine,
    StateSpace,
    Step,
    Sum,
    Switch,
    Table,
    Timing,
    TransferFunction,
)
from stillwave.diagrams import Diagram, load_scenario
from stillwave.diagrams.drawing.circuit import Circuit
from stillwave.diagrams.drawing.notation import MINUS, TIMES, number
from stillwave.diagrams.drawing.scene import Scene
from support import chained


def shape_of(block):
    return Scene.of(Circuit.of(chained(block).graph)).shapes[block.label]


def words(block):
    """The text in and under a block, without its name and in ASCII's signs."""
    texts = [label.text for label in shape_of(block).ink.labels if label.text != block.label]
    return [text.replace(MINUS, "-").replace(TIMES, "x") for text in texts]


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (Gain(-2.5), ["-2.5"]),
        (Gain(np.ones((2, 3))), ["K", "2x3 matrix"]),
        (TransferFunction([-1, 0], [2, 0, -0.5, 1]), ["-s", "2s³ - 0.5s + 1"]),
        (TransferFunction([0], [1e-5, 1]), ["0", "1e-5·s + 1"]),
        (TransferFunction([1], [1, -0.99999], period=0.1), ["1", "z - 0.99999", "Ts = 0.1 s"]),
        (TransferFunction([1], np.full(13, 1.25)), ["num(s)", "den(s)", "order 12"]),
        (Integrator(), ["1", "s"]),
        (Integrator(1, low=0), ["1", "s", "≥ 0", "x₀ = 1"]),
        (StateSpace(1, 1, 1), ["ẋ = Ax + Bu", "y = Cx + Du", "1 state"]),
        (StateSpace(1, 1, 1, period=2), ["x⁺ = Ax + Bu", "y = Cx + Du", "1 state", "Ts = 2 s"]),
        (PID(2, 0.5, low=0, high=1), ["PI(s)", "kp = 2", "ki = 0.5", "0 to 1"]),
        (Ode(lambda t, x: x, [0, 1]), ["ẋ = f(t, x, u)", "2 states"]),
        (Function(np.tanh), ["tanh(u)"]),
        (Function(lambda a, b: a * b), ["a", "b", "f(a, b)"]),
        (Select("cars.speed"), ["u[cars.speed]"]),
        (Switch(0.5), ["≥ 0.5"]),
        (Mux(3), []),
        (
            RampMeter(period=5, delay=10),
            [*RampMeter().input_ports(), *RampMeter().output_ports(), "RampMeter", "Ts = 5 s", "delay 10 s"],
        ),
    ],
)
def test_a_block_says_what_it_is(block, expected):
    assert words(block) == expected


PICTURED = [
    (Saturation(-1, 2), ["-1 to 2"]),
    (Saturation(high=2), ["≤ 2"]),
    (DeadZone(-1, 1), ["-1 to 1"]),
    (Relay(-1, 1, on=5), ["5 if u ≥ 1", "0 if u ≤ -1"]),
    (Relay(), ["1 if u ≥ 0", "0 if u < 0"]),
    (Quantiser(0.25), ["steps of 0.25"]),
    (RateLimit(3), ["±3 per s"]),
    (DeadTime(0.5), ["delay 0.5 s"]),
    (SampleHold(0.1), ["Ts = 0.1 s"]),
    (Constant([1, 2], unit="m"), ["[1, 2] m"]),
    (Step(2, at=1), ["2 at 1 s"]),
    (Step(2, at=1, duration=3), ["2 at 1 s", "for 3 s"]),
    (Ramp(0.5, at=2), ["0.5 per s", "from 2 s"]),
    (Sine(2, 50), ["amplitude 2", "50 Hz"]),
    (Noise(0.1, period=1, seed=0), ["\N{GREEK SMALL LETTER SIGMA} = 0.1", "Ts = 1 s"]),
    (Table([0, 1], [2, 3]), ["2 points"]),
    (Table([0], [[2, 3]], hold=True), ["1 point"]),
]


def test_limits_delays_and_sources_have_their_values_and_a_picture_of_their_own():
    assert [words(block) for block, _ in PICTURED] == [expected for _, expected in PICTURED]
    pictures = {shape_of(block).ink.plots[0].icon for block, _ in PICTURED}
    assert len(pictures) == len(PICTURED)


def test_an_integrator_has_a_mark_for_limits_and_one_for_a_reset():
    blocks = [Integrator(), Integrator(high=1), Integrator(resettable=True), Integrator(high=1, resettable=True)]
    assert [len(shape_of(block).ink.plots) for block in blocks] == [0, 1, 1, 2]


@pytest.mark.parametrize("signs", ["-", "+-", "-+", "++", "-++", "+--+", "-+-++", "+--+-++"])
def test_each_sign_stands_by_its_own_input(signs):
    shape = shape_of(Sum(signs))
    for index, sign in enumerate(signs, start=1):
        tip = shape.pins[f"input{index}"].tip
        nearest = min(shape.ink.labels, key=lambda label: math.dist(label.centre, tip))
        assert nearest.text == sign.replace("-", MINUS)
    radii = np.hypot(*np.transpose(shape.outline))
    assert np.allclose(radii, radii[0]) == (len(signs) <= 5)


@pytest.mark.parametrize(
    ("value", "text"),
    [(-0.0, "0"), (1 / 3, "0.3333"), (123456.0, "123456"), (12345.678, "12350"), (2e10, "2e10"), (0.1 + 0.2, "0.3")],
)
def test_numbers_are_short(value, text):
    assert number(value) == text


def test_a_subclass_has_its_parents_symbol_unless_it_adds_ports():
    class Amplifier(Gain):
        pass

    class Scheduled(Gain):
        schedule = Input()

    assert len(shape_of(Amplifier(3)).outline) == 3
    assert words(Amplifier(3)) == ["3"]
    assert words(Scheduled(3)) == ["input", "schedule", "Scheduled", "3"]


@attrs.frozen
class Tank(Block):
    text: object = None

    input = Input()
    output = Output(needs=())

    @property
    def caption(self):
        return self.text

    def timing(self, inputs):
        return Timing(period=2.0 * inputs["input"].size)


@pytest.mark.parametrize(
    ("caption", "expected"), [("a\nb", ["a", "b"]), (None, ["Tank"]), (3, ["Tank"]), ("", ["Tank"])]
)
def test_a_caption_that_is_text_stands_inside(caption, expected):
    assert words(Tank(caption)) == expected


def test_a_caption_replaces_a_standard_picture_but_not_its_values_or_signs():
    class Valve(Saturation):
        caption = "valve!"

    class Balance(Sum):
        caption = "mass"

    assert words(Valve(0, 1)) == ["valve!", "0 to 1"]
    assert words(Balance("+-")) == ["+", "-", "mass"]


def test_a_period_may_depend_on_what_is_wired():
    assert '"tank<br>Tank<br>Ts = 6 s"' in chained(Constant([1, 2, 3]), Tank()).to_mermaid()


def test_fields_are_heavier_wires_and_branches_have_dots():
    loop = load_scenario("paper", {"observer.kind": "inlet"}).diagram()
    kinds = [wire["type"].kind for *_, wire in loop.graph.edges(data=True)]
    axes = loop.draw().axes[0]
    groups = {group.get_gid(): group for group in axes.collections}
    assert len(groups["fields"].get_paths()) == kinds.count("field")
    assert len(groups["wires"].get_paths()) == len(kinds) - kinds.count("field")
    assert groups["fields"].get_linewidth()[0] > 2 * groups["wires"].get_linewidth()[0]
    nets = {(start, wire["source"]) for start, _, wire in loop.graph.edges(data=True)}
    assert sum(len(dots.get_xdata()) for dots in axes.lines) == len(kinds) - len(nets)


def test_users_text_stays_text_in_a_notebook():
    texts = ['$a$ <b>"x"</b> \\', r"$\nonsense{$", "_hidden & 50%", "道路", "уровень"]
    diagram = chained(*(Tank(text, name=text) for text in texts), Tank("bell\a\ud800!"))
    with matplotlib.rc_context({"text.usetex": True}):
        svg = ElementTree.fromstring(diagram._repr_svg_())
    shown = [element.text for element in svg.iterfind(".//{*}text")]
    assert all(shown.count(text) == 2 for text in texts)
    assert "bell  !" in shown


def test_a_character_that_the_usual_font_lacks_comes_from_another():
    """Matplotlib ships a font with this letter, and warns if it has to paint a placeholder."""
    chained(Step(name="\N{MATHEMATICAL SCRIPT CAPITAL A}")).draw().canvas.draw()


def test_an_empty_diagram_draws():
    assert ElementTree.fromstring(Diagram()._repr_svg_()).tag.endswith("svg")
