"""A diagram as a block."""

from collections.abc import Mapping, Sequence

import attrs
import networkx as nx

from stillwave.blocks.block import Block
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import ANY, SignalType
from stillwave.blocks.standard.common import common_type
from stillwave.diagrams.engine.wiring import Wiring, owner
from stillwave.diagrams.errors import WiringError


@attrs.frozen(eq=False)
class Subsystem(Block):
    """Made by `Diagram.expose`. Inside, the exposed input `x` is a source with the address ".x"."""

    inner: Wiring = attrs.field(repr=False)
    _inputs: Mapping[str, Input] = attrs.field(repr=False)
    _outputs: Mapping[str, Output] = attrs.field(repr=False)
    sources: Mapping[str, str]

    @classmethod
    def of(
        cls, wiring: Wiring, inputs: Mapping[str, Sequence[str]], outputs: Mapping[str, str], name: str | None
    ) -> "Subsystem":
        for port in (*inputs, *outputs):
            if not (isinstance(port, str) and port.isidentifier()) or (port in inputs and port in outputs):
                raise WiringError(f"Each exposed port needs a name of its own, like a Python variable; got {port!r}.")
        inner, declared = wiring.copy(), {}
        for port, targets in inputs.items():
            inner.types[f".{port}"] = ANY
            inner.ports.add_node(f".{port}")
            for target in targets:
                if target in inner.drivers or target in inner.types:
                    raise WiringError(f"Cannot expose {target} as {port!r}: it is not an open input.")
                inner.connect(f".{port}", target)
            declared[port] = Input(
                common_type(map(inner.accepts, targets)), optional=all(map(inner.is_optional, targets))
            )
        inner.require_closed()
        for port, source in outputs.items():
            if source not in inner.types:
                raise WiringError(f"Cannot expose {source} as {port!r}: it is not an output.")
        reach = {port: nx.descendants(inner.ports, f".{port}") for port in inputs}
        feedthrough = {
            port: Output(needs=[each for each in inputs if source in reach[each]]) for port, source in outputs.items()
        }
        return cls(inner, declared, feedthrough, dict(outputs), name=name)

    def input_ports(self) -> Mapping[str, Input]:
        return self._inputs

    def output_ports(self) -> Mapping[str, Output]:
        return self._outputs

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        types = self.inner.types_given({f".{port}": signal for port, signal in inputs.items()})
        return {port: types[source] for port, source in self.sources.items()}


def flatten(wiring: Wiring) -> tuple[Wiring, dict[str, Block], dict[str, str]]:
    """The same diagram without subsystems; all blocks by their dotted names; and the output behind each other port."""
    if not any(isinstance(block, Subsystem) for block in wiring.blocks.values()):
        return wiring, dict(wiring.blocks), dict(wiring.drivers)
    wiring.require_closed()
    flat, blocks, links = Wiring(), {}, {}

    def collect(inner: Wiring, prefix: str) -> None:
        for target, source in inner.drivers.items():
            links[prefix + target] = prefix + source.removeprefix(".")
        for name, block in inner.blocks.items():
            blocks[prefix + name] = block
            if isinstance(block, Subsystem):
                links.update(
                    {f"{prefix}{name}.{port}": f"{prefix}{name}.{each}" for port, each in block.sources.items()}
                )
                collect(block.inner, f"{prefix}{name}.")
            else:
                flat.add(prefix + name, block)

    collect(wiring, "")
    aliases = {}
    for port, source in links.items():
        while source in links:
            source = links[source]
        if source in flat.types:  # not so behind an optional input that was left open
            aliases[port] = source
            if owner(port) in flat.blocks:
                flat.connect(source, port)
    return flat, blocks, aliases
