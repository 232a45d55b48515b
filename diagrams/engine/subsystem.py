"""A diagram as a block, and the way back to a diagram without such blocks."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import networkx as nx

from stillwave.blocks.block import Block
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import ANY, SignalType
from stillwave.blocks.standard.common import common_type
from stillwave.diagrams.engine.places import Enclosure
from stillwave.diagrams.engine.wiring import Wiring, owner
from stillwave.diagrams.errors import WiringError


@attrs.frozen(eq=False)
class Subsystem(Enclosure):
    """Made by `Diagram.expose`."""

    inner: Wiring = attrs.field(repr=False)
    _inputs: Mapping[str, Input] = attrs.field(repr=False)
    _outputs: Mapping[str, Output] = attrs.field(repr=False)

    @classmethod
    def of(
        cls, wiring: Wiring, inputs: Mapping[str, Sequence[str]], outputs: Mapping[str, str], name: str | None
    ) -> "Subsystem":
        """`inputs` and `outputs` have the addresses in `wiring` that each new port stands for."""
        for port in (*inputs, *outputs):
            is_a_name = isinstance(port, str) and port.isidentifier()
            if not is_a_name or (port in inputs and port in outputs):
                raise WiringError(f"Each exposed port needs a name of its own, like a Python variable; got {port!r}.")
        inner = wiring.copy()
        input_ports = {}
        for port, targets in inputs.items():
            input_ports[port] = _expose_input(inner, port, targets)
        inner.require_closed()

        reached_from = {port: nx.descendants(inner.ports, f".{port}") for port in inputs}
        output_ports = {}
        for port, source in outputs.items():
            if source not in inner.types:
                raise WiringError(f"Cannot expose {source} as {port!r}: it is not an output.")
            output_ports[port] = Output(needs=[each for each in inputs if source in reached_from[each]])
        return cls(inner=inner, sources=dict(outputs), inputs=input_ports, outputs=output_ports, name=name)

    def input_ports(self) -> Mapping[str, Input]:
        return self._inputs

    def output_ports(self) -> Mapping[str, Output]:
        return self._outputs

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        types = self.inner.types_given({f".{port}": signal for port, signal in inputs.items()})
        return {port: types[source] for port, source in self.sources.items()}


def _expose_input(inner: Wiring, port: str, targets: Sequence[str]) -> Input:
    """Wire a new source to `targets`, and declare the input that stands for it outside."""
    source = f".{port}"
    inner.types[source] = ANY
    inner.ports.add_node(source)
    for target in targets:
        if not inner.is_open_input(target):
            raise WiringError(f"Cannot expose {target} as {port!r}: it is not an open input.")
        inner.connect(source, target)
    accepted = common_type(map(inner.accepts, targets))
    return Input(accepted, optional=all(map(inner.is_optional, targets)))


class Flattened(NamedTuple):
    """A diagram with the inside of each subsystem in that subsystem's place.

    blocks: all of them by their dotted names, the subsystems too.
    aliases: the output behind each input, and behind each port of a subsystem.
    """

    wiring: Wiring
    blocks: dict[str, Block]
    aliases: dict[str, str]


def flatten(wiring: Wiring) -> Flattened:
    if not any(isinstance(block, Subsystem) for block in wiring.blocks.values()):
        return Flattened(wiring, dict(wiring.blocks), dict(wiring.drivers))
    wiring.require_closed()
    blocks: dict[str, Block] = {}
    links: dict[str, str] = {}
    _collect(wiring, "", blocks, links)

    flat = Wiring()
    for name, block in blocks.items():
        if not isinstance(block, Subsystem):
            flat.add(name, block)
    aliases = {}
    for port, source in links.items():
        while source in links:
            source = links[source]
        if source not in flat.types:  # it ends at an optional input that was left open
            continue
        aliases[port] = source
        if owner(port) in flat.blocks:
            flat.connect(source, port)
    return Flattened(flat, blocks, aliases)


def _collect(wiring: Wiring, prefix: str, blocks: dict[str, Block], links: dict[str, str]) -> None:
    """Add all blocks at any depth to `blocks`, and to `links` the port from which each port takes its value."""
    for target, source in wiring.drivers.items():
        links[prefix + target] = prefix + source.removeprefix(".")
    for name, block in wiring.blocks.items():
        blocks[prefix + name] = block
        if isinstance(block, Subsystem):
            inside = f"{prefix}{name}."
            for port, source in block.sources.items():
                links[inside + port] = inside + source
            _collect(block.inner, inside, blocks, links)
