"""A diagram's graph as all drawings need it: a part for each block, and a net for each output that is wired."""

from collections.abc import Mapping
from typing import NamedTuple

import attrs
import networkx as nx

from stillwave.blocks.block import Block
from stillwave.blocks.signals import SignalType
from stillwave.diagrams.drawing.notation import seconds
from stillwave.diagrams.drawing.symbols import Symbol, symbol_of


class End(NamedTuple):
    """A port of a named block. An output also stands for the net that it drives."""

    block: str
    port: str


@attrs.frozen
class Part:
    """A block with its symbol. `timing` has a line for its period and one for its delay, where it has them."""

    name: str
    symbol: Symbol
    inputs: list[str]
    outputs: list[str]
    timing: list[str]


@attrs.frozen
class Circuit:
    """drivers: the output behind each wired input. nets: the inputs of each wired output. fields: the heavy nets."""

    parts: dict[str, Part]
    drivers: dict[End, End]
    nets: dict[End, list[End]]
    fields: set[End]

    @classmethod
    def of(cls, graph: "nx.MultiDiGraph[str]") -> "Circuit":
        circuit = cls(parts={}, drivers={}, nets={}, fields=set())
        for name, block in nx.get_node_attributes(graph, "block").items():
            types = {port: declared.accepts(block) for port, declared in block.input_ports().items()}
            for driver, _, wire in graph.in_edges(name, data=True):
                source = End(driver, wire["source"])
                target = End(name, wire["target"])
                circuit.drivers[target] = source
                circuit.nets.setdefault(source, []).append(target)
                types[target.port] = wire["type"].merged(types[target.port])
                if types[target.port].kind == "field":
                    circuit.fields.add(source)
            outputs = list(block.output_ports())
            circuit.parts[name] = Part(name, symbol_of(block), list(types), outputs, _timing(block, types))
        return circuit

    def wires_into(self, name: str) -> dict[str, End]:
        """The driver of each wired input of a block, in the order of its ports."""
        inputs = (End(name, port) for port in self.parts[name].inputs)
        return {target.port: self.drivers[target] for target in inputs if target in self.drivers}

    def readers(self, name: str) -> list[End]:
        """The inputs that a block drives."""
        return [target for port in self.parts[name].outputs for target in self.nets.get(End(name, port), [])]


def _timing(block: Block, inputs: Mapping[str, SignalType]) -> list[str]:
    try:
        timing = block.timing(inputs)
    except Exception:  # It may need types that a half-wired diagram lacks. A run reports what is really wrong.
        return []
    lines = []
    if timing.period:
        lines.append(f"Ts = {seconds(timing.period)}")
    if timing.delay:
        lines.append(f"delay {seconds(timing.delay)}")
    return lines
