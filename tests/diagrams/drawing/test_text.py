"""Mermaid and DOT."""

import html

import pytest

from stillwave.blocks import Constant, Gain, Step, TransferFunction
from stillwave.diagrams import load_scenario
from stillwave.diagrams.drawing.notation import MINUS, TIMES, quotient
from support import chained, feedback_loop

AWKWARD = '=1+$a$ <b>"x"</b> \\ `|'


@pytest.fixture
def loop():
    return feedback_loop(Step(), Gain(2.5, name="end"), TransferFunction([1], [1, 0.5], period=0.1, name="lag"))


def test_mermaid_has_signs_values_and_periods(loop):
    assert loop.to_mermaid().splitlines() == [
        "flowchart LR",
        '    b0["step<br>Step<br>1 at 0 s"]',
        '    b1(("sum<br>Σ"))',
        f'    b2["end<br>{TIMES} 2.5"]',
        '    b3["lag<br>1/(z + 0.5)<br>Ts = 0.1 s"]',
        '    b0 -->|"(+)"| b1',
        f'    b3 -->|"({MINUS})"| b1',
        "    b1 --> b2",
        "    b2 --> b3",
    ]


def test_dot_has_signs_values_and_periods(loop):
    dot = loop.to_dot()
    assert r'b1 [label="sum\nΣ", shape=circle' in dot
    assert rf'b2 [label="end\n{TIMES} 2.5", shape=triangle' in dot
    assert r'b3 [label="lag\n1/(z + 0.5)\nTs = 0.1 s"];' in dot
    assert 'b0 -> b1 [headlabel="+"' in dot
    assert f'b3 -> b1 [headlabel="{MINUS}"' in dot


def test_fields_are_heavy_and_ports_are_named():
    loop = load_scenario("paper", {"meter.period": "5 s"}).diagram()
    fields = [wire for *_, wire in loop.graph.edges(data=True) if wire["type"].kind == "field"]
    assert loop.to_mermaid().count("==>") == loop.to_dot().count("penwidth=3") == len(fields) > 0
    for text in (loop.to_mermaid(), loop.to_dot()):
        assert "Ts = 5 s" in text
        assert '"outflow"' in text


@pytest.mark.parametrize(
    ("above", "below", "expected"),
    [("1", "s", "1/s"), ("1", "2s", "1/(2s)"), ("s + 1", "s²", "(s + 1)/s²"), ("2s", "s + 1", "2s/(s + 1)")],
)
def test_a_fraction_on_one_line_keeps_its_meaning(above, below, expected):
    assert quotient(above, below) == expected


@pytest.mark.parametrize("text", [AWKWARD, "**bold** _it_", "- item", "1) item", "a:b #35; &lt;", "%%{x}%%", "道路"])
def test_names_and_captions_stay_text_in_mermaid(text):
    class Captioned(Constant):
        caption = f"{text}\nmore"

    node = chained(Captioned(1, name=text)).to_mermaid().splitlines()[1]
    lines = node.removeprefix('    b0["').removesuffix('"]').split("<br>")
    assert not set("".join(lines)) & set('"<>`|$\\*_%&:-')
    assert [html.unescape(line.replace("#", "&#")) for line in lines] == [text, text, "more", "1"]


@pytest.mark.parametrize("markup", ["$$", "\\n", "fa:fa-car"])
def test_what_mermaid_reads_even_when_escaped_is_broken_up(markup):
    shown = html.unescape(chained(Constant(1, name=markup)).to_mermaid().replace("#", "&#"))
    assert markup not in shown
    assert markup in shown.replace("\N{ZERO WIDTH SPACE}", "")


def test_names_stay_text_in_dot():
    dot = chained(Constant(1, name=AWKWARD + "\n&lt;\\N")).to_dot()
    assert r'label="=1+$a$ <b>\"x\"</b> \\ `|\n&amp;lt;\\N\nConstant\n1"' in dot
