"""A diagram made ready to run: subsystems flattened, supplied inputs driven, types and timings resolved."""

from collections.abc import Iterable, Mapping

import attrs

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.ports import Output, Port
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.diagrams.engine.subsystem import flatten
from stillwave.diagrams.engine.wiring import Wiring, owner
from stillwave.diagrams.errors import WiringError
from stillwave.diagrams.results.result import UnknownSignal, find_address
from stillwave.solvers.checks import suggestion


@attrs.frozen(eq=False)
class Supplied(Block):
    """Stands in for the user's own loop. Its state is the value."""

    signal: SignalType

    output = Output(lambda self: self.signal)

    def behaviour(self, setup: Setup) -> Behaviour:
        return Behaviour(outputs={"output": lambda t, value: value})


@attrs.frozen(eq=False)
class Plan:
    """All that a run needs to know of a diagram.

    wiring: without subsystems.
    blocks: by full name, subsystems included.
    aliases: the output behind each input and each subsystem's port.
    supplied: the outputs that stand for the user's own loop.
    """

    wiring: Wiring
    blocks: Mapping[str, Block]
    aliases: Mapping[str, str]
    types: dict[str, SignalType]
    timings: Mapping[str, Timing]
    supplied: tuple[str, ...]

    @classmethod
    def of(cls, wiring: Wiring, supplied: Mapping[str, SignalType]) -> "Plan":
        """`supplied` gives the open inputs that the user will feed, with their types."""
        if supplied:
            wiring = wiring.copy()
        sources = []
        for target, signal in supplied.items():
            sources.append(_supply(wiring, target, signal))
        flat, blocks, aliases = flatten(wiring)
        types = flat.resolved_types()
        timings = {name: block.timing(flat.input_types(name, types)) for name, block in flat.blocks.items()}
        return cls(flat, blocks, aliases, types, timings, tuple(sources))

    def layout(self) -> dict[str, str]:
        """Each block's class and each signal's shape, by which a checkpoint knows its diagram."""
        classes = {name: type(block).__name__ for name, block in self.wiring.blocks.items()}
        shapes = {address: str(signal.shape) for address, signal in self.types.items()}
        return classes | shapes

    def address(self, port: Port | str) -> str:
        """That of the output whose value `port` has."""
        try:
            address = find_address(port, self.blocks, self.aliases)
        except UnknownSignal as error:
            raise WiringError(str(error)) from None
        if address not in self.types:
            raise WiringError(f"The diagram has no signal {address!r}. {suggestion(address, self.types)}")
        return address

    def supplier(self, port: Port | str) -> str:
        """The block that holds the value of a supplied input."""
        address = self.address(port)
        if address not in self.supplied:
            raise WiringError(f"{port} was not named in `inputs` when the run was started.")
        return owner(address)

    def recorded(self, ports: Iterable[Port | str] | Port | str | None) -> dict[str, SignalType]:
        if ports is None:
            return self.types
        if isinstance(ports, Port | str):
            ports = [ports]
        return {address: self.types[address] for address in map(self.address, ports)}


def supplied_input(source: str) -> str:
    """The address of the input that one of a plan's `supplied` outputs feeds."""
    return source.removesuffix(".supplied.output")


def _supply(wiring: Wiring, target: str, signal: SignalType) -> str:
    """Drive an open input by a new `Supplied` block. Returns the address of its output."""
    if not wiring.is_open_input(target):
        raise WiringError(f"{target} is not an open input, so it cannot be fed from outside the diagram.")
    signal = signal.merged(wiring.accepts(target))
    if signal.kind == "field" and signal.grid is None:
        signal = attrs.evolve(signal, grid=_own_grid(wiring, owner(target)))
    wiring.add(f"{target}.supplied", Supplied(signal))
    source = f"{target}.supplied.output"
    wiring.connect(source, target)
    return source


def _own_grid(wiring: Wiring, name: str) -> tuple[float, ...] | None:
    """That of the first field which the block gives out."""
    outputs = (wiring.types[f"{name}.{port}"] for port in wiring.blocks[name].output_ports())
    return next((signal.grid for signal in outputs if signal.kind == "field"), None)
