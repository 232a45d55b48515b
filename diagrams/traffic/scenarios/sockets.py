"""The standard loop wires by the names of ports. This gives a user's block those names, where it has others."""

from collections.abc import Callable
from typing import NamedTuple

import attrs

from stillwave.blocks.block import Block
from stillwave.blocks.parameters import described
from stillwave.blocks.signals import SignalType
from stillwave.blocks.traffic.orders import ORDER_PORTS
from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.engine.subsystem import Subsystem
from stillwave.solvers.checks import InputError


class Socket(NamedTuple):
    """The ports of one place in the loop. The first of each side is the usual one."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


_SPEED_LAW = Socket(("state", "waves", "measurement", "outflow", "queue", *ORDER_PORTS), ("speeds",))
SOCKETS = {
    "plant": Socket(("outflow", "inflow", "ramp_inflow", *ORDER_PORTS), ("state",)),
    "sensor": Socket(("state", "probes"), ("measurement",)),
    "observer": Socket(("measurement", "state", "outflow", *ORDER_PORTS), ("waves", "state")),
    "controller": Socket(("waves", "state", "measurement", "outflow", "queue", *ORDER_PORTS), ("command",)),
    "meter": Socket(("command",), ("outflow",)),
    "speed_limit": _SPEED_LAW,
    "advice": _SPEED_LAW,
}
_LAWS = ("controller", "advice", "speed_limit")  # they may read the road in any of three forms


@attrs.frozen(eq=False)
class Adapter(Subsystem):
    """One block under other names for its ports."""

    @property
    def caption(self) -> str:  # type: ignore[override]
        (block,) = self.inner.blocks.values()
        return block.caption or type(block).__name__


def fitted(block: Block, section: str, warn: Callable[[str], None]) -> Block:
    """`block` itself if its ports have the loop's names; else a subsystem around it that has them."""
    inputs = _input_names(block, section, warn)
    outputs = _output_names(block, section)
    if all(name == port for name, port in (*inputs.items(), *outputs.items())):
        return block
    inside = Diagram()
    inside.add(block)
    return Adapter.of(
        inside._wiring,
        inputs={name: [f"{block.label}.{port}"] for name, port in inputs.items()},
        outputs={name: f"{block.label}.{port}" for name, port in outputs.items()},
        name=None,
    )


def within(block: Block) -> list[Block]:
    """The block, or all that a subsystem holds."""
    if not isinstance(block, Subsystem):
        return [block]
    return [each for inner in block.inner.blocks.values() for each in within(inner)]


def needs(block: Block, port: str) -> SignalType | None:
    """What the block takes on an input that must be wired; None if it has no such input."""
    declared = block.input_ports().get(port)
    return None if declared is None or declared.optional else declared.accepts(block)


def _input_names(block: Block, section: str, warn: Callable[[str], None]) -> dict[str, str]:
    """For each name in the loop, the block's port. An optional input with another name stays open."""
    known = SOCKETS[section].inputs
    names = {port: port for port in block.input_ports() if port in known}
    for port in block.input_ports():
        wanted = needs(block, port)
        if port in known or wanted is None:
            continue
        name = _name_by_type(wanted) if section in _LAWS else known[0]
        if name is None and known[0] not in names:
            name = known[0]
            warn(
                f"{section}: the input {port!r} of {described(block)} does not say what it takes, and gets the "
                f"{name}. To choose, name it one of {', '.join(known)}."
            )
        if name is None or name in names or name not in known:
            raise InputError(
                f"The loop has nothing for the input {port!r} of {described(block)}. As the {section}, its inputs may "
                f"be named {', '.join(known)}; make any other optional."
            )
        names[name] = port
    return names


def _output_names(block: Block, section: str) -> dict[str, str]:
    known = SOCKETS[section].outputs
    ports = block.output_ports()
    if any(name in ports for name in known):
        return {port: port for port in ports}
    taken_for_another = [name for name, socket in SOCKETS.items() if set(socket.outputs) & ports.keys()]
    if len(ports) != 1 or taken_for_another:
        hint = f" Is it meant as the {taken_for_another[-1]}?" if taken_for_another else ""
        raise InputError(
            f"As the {section}, {described(block)} needs an output named {' or '.join(known)}, but it has "
            f"{', '.join(ports) or 'none'}.{hint}"
        )
    ((port, declared),) = ports.items()
    if len(known) == 1:
        return {known[0]: port}
    name = _name_by_type(declared.carries(block) or SignalType())
    if name not in known:
        raise InputError(f"Name the output {port!r} of {described(block)} {' or '.join(known)}, to say which it is.")
    return {name: port}


def _name_by_type(signal: SignalType) -> str | None:
    if signal.quantity == "waves" or "riemann" in (signal.coordinates or ""):
        return "waves"
    if signal.kind == "vector":
        return "measurement"
    if signal.quantity == "traffic state" or signal.coordinates == "physical":
        return "state"
    return None
