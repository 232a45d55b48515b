"""A diagram made ready to run: subsystems flattened, supplied inputs driven, types and timings resolved."""

from collections.abc import Iterable, Mapping

import attrs

from stillwave.blocks.block import Behaviour, Block, Setup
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
    """blocks: by full name, subsystems included. aliases: the output behind each input and each subsystem's port."""

    wiring: Wiring
    blocks: Mapping[str, Block]
    aliases: Mapping[str, str]
    types: dict[str, SignalType]
    timings: Mapping[str, Timing]
    supplied: tuple[str, ...]

    @classmethod
    def of(cls, wiring: Wiring, supplied: Mapping[str, SignalType]) -> "Plan":
        """`supplied` gives the open inputs that the user will feed, with their types."""
        wiring, sources = wiring.copy() if supplied else wiring, []
        for target, signal in supplied.items():
            if target in wiring.drivers or target in wiring.types:
                raise WiringError(f"{target} is not an open input, so it cannot be fed from outside the diagram.")
            wiring.add(f"{target}.supplied", Supplied(signal.merged(wiring.accepts(target))))
            sources.append(f"{target}.supplied.output")
            wiring.connect(sources[-1], target)
        flat, blocks, aliases = flatten(wiring)
        types = flat.resolved_types()
        timings = {name: block.timing(flat.input_types(name, types)) for name, block in flat.blocks.items()}
        return cls(flat, blocks, aliases, types, timings, tuple(sources))

    def address(self, port: Port | str) -> str:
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
        addresses = map(self.address, [ports] if isinstance(ports, Port | str) else ports)
        return {address: self.types[address] for address in addresses}
