"""A wiring, compiled for one run.

Every value of the run (the time, the states, the signals) has a slot in one list. Each of a block's functions
becomes a `Call` that reads some slots and writes one, and each kind of instant gets its list of calls, in order.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from stillwave.blocks.block import Behaviour, Setup
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.diagrams.engine.timeline import ALWAYS, END, STEP, Timeline
from stillwave.diagrams.engine.wiring import Wiring, owner
from stillwave.diagrams.errors import SimulationError, WiringError

Slots = list[Any]
TIME, UNWIRED = 0, 1


class Call(NamedTuple):
    function: Callable[..., Any]
    arguments: Callable[[Slots], tuple[Any, ...]]
    slot: int
    shape: tuple[int, ...]
    name: str


class Program:
    def __init__(
        self,
        wiring: Wiring,
        types: dict[str, SignalType],
        timings: Mapping[str, Timing],
        timeline: Timeline,
        warn: Callable[[str], None],
    ) -> None:
        self.wiring = wiring
        self.slot = {key: index + 2 for index, key in enumerate(sorted([*wiring.blocks, *types]))}
        self.behaviours: dict[str, Behaviour] = {}
        self.clocks: dict[str, int] = {}
        for name in sorted(wiring.blocks):
            timing = timings[name]
            step = timing.period if timing.period and not timing.every_step else float(timeline.step)
            behaviour = self.behaviours[name] = _behaviour(wiring, name, types, step, warn)
            self.clocks[name] = timeline.clock(timing) or (STEP if behaviour.update else ALWAYS)

        order = [address for address in nx.lexicographical_topological_sort(wiring.ports) if address in types]
        self._outputs = [self._output_call(address, types[address]) for address in order]
        self._updates = [self.state_call(name, each.update) for name, each in self.behaviours.items() if each.update]
        self.outputs_at = functools.lru_cache(maxsize=256)(self._outputs_at)
        self.updates_at = functools.lru_cache(maxsize=256)(self._updates_at)

    def initial_slots(self) -> Slots:
        slots: Slots = [None] * (len(self.slot) + 2)
        for name, behaviour in self.behaviours.items():
            slots[self.slot[name]] = behaviour.initial
        return slots

    def state_call(self, name: str, function: Callable[..., Any]) -> Call:
        """A function of the time, a block's state and all its inputs, which gives that state."""
        return Call(function, self._arguments(name, self.wiring.blocks[name].input_ports()), self.slot[name], (), name)

    def _output_call(self, address: str, signal: SignalType) -> Call:
        name, _, port = address.rpartition(".")
        block = self.wiring.blocks[name]
        arguments = self._arguments(name, block.output_ports()[port].needs(block))
        return Call(self.behaviours[name].outputs[port], arguments, self.slot[address], signal.shape, address)

    def _arguments(self, name: str, ports: Iterable[str]) -> Callable[[Slots], tuple[Any, ...]]:
        sources = [self.wiring.drivers.get(f"{name}.{port}") for port in ports]
        return operator.itemgetter(TIME, self.slot[name], *(self.slot[each] if each else UNWIRED for each in sources))

    def _outputs_at(self, mask: int) -> list[Call]:
        def fires(name: str) -> bool:
            return bool(mask & self.clocks[name] or (mask & END and self.behaviours[name].partial))

        return [call for call in self._outputs if fires(owner(call.name))]

    def _updates_at(self, mask: int) -> list[Call]:
        return [call for call in self._updates if mask & self.clocks[call.name]]


def evaluate(calls: Sequence[Call], slots: Slots) -> None:
    """Work out signals. Arrays are copied and locked, so that no block can change what another holds."""
    name = ""
    try:
        for function, arguments, slot, shape, name in calls:  # noqa: B007 (the handler reports the name)
            value = function(*arguments(slots))
            # A finite float is the only one whose difference from itself is zero.
            slots[slot] = _checked(value, shape) if shape or type(value) is not float or value - value else value
    except Exception as error:
        raise _failure(name, slots[TIME], error) from error


def advance(calls: Sequence[Call], slots: Slots) -> None:
    """Work out states."""
    name = ""
    try:
        for function, arguments, slot, _, name in calls:  # noqa: B007 (the handler reports the name)
            slots[slot] = function(*arguments(slots))
    except Exception as error:
        raise _failure(name, slots[TIME], error) from error


class _BadSignal(Exception):
    pass


def _checked(value: Any, shape: tuple[int, ...]) -> Any:
    array = np.array(value)
    if array.dtype != float:
        if array.dtype.kind not in "biuf":
            raise _BadSignal(f"it must be real numbers, but is {value!r:.60}.")
        array = array.astype(float)
    if array.shape != shape:
        raise _BadSignal(f"its type has shape {shape}, but its value has shape {array.shape}. Declare the port's type.")
    if not math.isfinite(np.vdot(array, array)) and not np.isfinite(array).all():
        what = "NaN" if np.isnan(array).any() else "infinite"
        raise _BadSignal(f"it is {what}. If the loop should be stable, check its signs and try a shorter step.")
    array.setflags(write=False)
    return array if shape else float(array)


def _failure(name: str, t: float, error: Exception) -> SimulationError:
    cause = str(error) if isinstance(error, _BadSignal) else f"{type(error).__name__}: {error}"
    return SimulationError(f"{name} failed at t = {t:.10g} s: {cause}")


def _behaviour(
    wiring: Wiring, name: str, types: dict[str, SignalType], step: float, warn: Callable[[str], None]
) -> Behaviour:
    block = wiring.blocks[name]
    inputs = {
        port: each for port, each in wiring.input_types(name, types).items() if f"{name}.{port}" in wiring.drivers
    }
    outputs = {port: types[f"{name}.{port}"] for port in block.output_ports()}
    behaviour = block.behaviour(
        Setup(inputs=inputs, outputs=outputs, step=step, warn=lambda text: warn(f"{name}: {text}"))
    )
    if not isinstance(behaviour, Behaviour) or set(behaviour.outputs) != set(outputs):
        raise WiringError(f"{name}: behaviour() must return a Behaviour with a function for each of {list(outputs)}.")
    return behaviour
