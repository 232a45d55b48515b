"""Mermaid and DOT. Names appear only inside escaped labels, never as identifiers."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

from stillwave.diagrams.drawing.circuit import Circuit, Part
from stillwave.diagrams.drawing.notation import TIMES, lines_of, quotient
from stillwave.diagrams.drawing.symbols import Form

_DOT_SHAPES = {
    Form.SUM: "shape=circle, margin=0",
    Form.GAIN: "shape=triangle, orientation=270, margin=0",
}

# Mermaid reads HTML and Markdown in a label, so ASCII punctuation stays only where it is harmless.
_MERMAID_SPECIAL = re.compile(
    r"""
    (?<= [ (] ) [+]                     # harmless: a sign
    | (?<= \d ) [.] (?= \d )            # a decimal point
    | (?<= [^\W_] ) _ (?= [^\W_] )      # an underscore within a word
    | (?P<special>
        [!"\#$%&'*+\-.:;<>?@\[\\\]^_`{|}~]
        | ^ [ ]                         # would indent a block of code
        | (?<= \d ) [)] (?= [ ] )       # would number a list
    )
    """,
    re.VERBOSE,
)
# It finds formulas, line breaks, icons and its own placeholders even in escaped text. An unseen space breaks them up.
_MERMAID_MARKUP = re.compile(r"(?<=\$)(?=\$)|(?<=\\)(?=n)|(?<=:)(?=fa-)|(?<=\ufb02)(?=°)|(?<=¶)(?=ß)")


class _Edge(NamedTuple):
    """A wire between two node identifiers. `ports` names those of its ends that need a name."""

    start: str
    end: str
    ports: str
    sign: str
    is_field: bool


def to_mermaid(graph: "nx.MultiDiGraph[str]") -> str:
    circuit = Circuit.of(graph)
    lines = ["flowchart LR"]
    for name, node in _identifiers(circuit).items():
        part = circuit.parts[name]
        label = _mermaid_label(_description(part))
        lines.append(f"    {node}(({label}))" if part.symbol.form is Form.SUM else f"    {node}[{label}]")
    for edge in _edges(circuit):
        arrow = "==>" if edge.is_field else "-->"
        words = [edge.ports] if edge.ports else []
        if edge.sign:
            words.append(f"({edge.sign})")  # a bare minus would vanish in the wire
        if words:
            arrow += f"|{_mermaid_label(words)}|"
        lines.append(f"    {edge.start} {arrow} {edge.end}")
    return "\n".join(lines) + "\n"


def to_dot(graph: "nx.MultiDiGraph[str]") -> str:
    circuit = Circuit.of(graph)
    lines = ["digraph {", "    rankdir=LR;", "    node [shape=box];"]
    for name, node in _identifiers(circuit).items():
        part = circuit.parts[name]
        attributes = [f"label={_dot_label(_description(part))}"]
        if part.symbol.form in _DOT_SHAPES:
            attributes.append(_DOT_SHAPES[part.symbol.form])
        lines.append(f"    {node} [{', '.join(attributes)}];")
    for edge in _edges(circuit):
        lines.append(f"    {edge.start} -> {edge.end}{_dot_attributes(edge)};")
    return "\n".join([*lines, "}"]) + "\n"


def _identifiers(circuit: Circuit) -> dict[str, str]:
    return {name: f"b{index}" for index, name in enumerate(circuit.parts)}


def _description(part: Part) -> list[str]:
    """The block's name, then all that a picture would show of it."""
    symbol = part.symbol
    if symbol.fraction:
        inside = quotient(*symbol.fraction)
    elif symbol.form is Form.GAIN:
        inside = f"{TIMES} {symbol.text}"
    elif symbol.form is Form.SWITCH:
        inside = f"Switch: condition {symbol.text}"
    else:
        inside = symbol.text
    return [part.name, inside, *symbol.values, *part.timing]


def _edges(circuit: Circuit) -> Iterator[_Edge]:
    nodes = _identifiers(circuit)
    for target, source in circuit.drivers.items():
        sign = circuit.parts[target.block].symbol.signs.get(target.port, "")
        ports = []
        if circuit.parts[source.block].outputs != ["output"]:
            ports.append(source.port)
        if circuit.parts[target.block].inputs != ["input"] and not sign and target.port not in ports:
            ports.append(target.port)
        yield _Edge(nodes[source.block], nodes[target.block], " to ".join(ports), sign, source in circuit.fields)


def _mermaid_label(texts: list[str]) -> str:
    def entity(match: re.Match[str]) -> str:
        return f"#{ord(match[0])};" if match["special"] else match[0]

    def escape(line: str) -> str:
        return _MERMAID_SPECIAL.sub(entity, _MERMAID_MARKUP.sub("\N{ZERO WIDTH SPACE}", line))

    lines = [escape(line) for text in texts for line in lines_of(text)]
    return '"' + "<br>".join(lines) + '"'


def _dot_label(texts: list[str]) -> str:
    def escape(line: str) -> str:
        return line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")

    lines = [escape(line) for text in texts for line in lines_of(text)]
    return '"' + r"\n".join(lines) + '"'


def _dot_attributes(edge: _Edge) -> str:
    attributes = []
    if edge.ports:
        attributes.append(f"label={_dot_label([edge.ports])}")
    if edge.sign:
        attributes.append(f'headlabel="{edge.sign}", labeldistance=1.8')
    if edge.is_field:
        attributes.append("penwidth=3")
    return f" [{', '.join(attributes)}]" if attributes else ""
