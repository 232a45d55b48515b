"""A wiring, compiled for one run: each kind of instant gets its list of calls, in order."""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import networkx as nx

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.signals import SignalType
from stillwave.blocks.standard.algebra import Function
from stillwave.blocks.standard.continuous import Ode
from stillwave.blocks.surroundings import Surroundings
from stillwave.blocks.timing import Timing
from stillwave.diagrams.engine.calls import TIME, UNWIRED, Call, Slots
from stillwave.diagrams.engine.places import place_of
from stillwave.diagrams.engine.timeline import ALWAYS, BETWEEN, END, FRAME, STEP, Timeline
from stillwave.diagrams.engine.wiring import Wiring, owner
from stillwave.diagrams.errors import WiringError


class Program:
    def __init__(
        self,
        wiring: Wiring,
        types: dict[str, SignalType],
        timings: Mapping[str, Timing],
        timeline: Timeline,
        warn: Callable[[str], None],
        resources: contextlib.ExitStack,
        supplied: Iterable[str] = (),
    ) -> None:
        """`resources` is given all that has to be closed. `supplied` are the outputs that the user's loop feeds."""
        self.wiring = wiring
        self.slot = {key: index + 2 for index, key in enumerate(sorted([*wiring.blocks, *types]))}
        self.behaviours: dict[str, Behaviour] = {}
        self.clocks: dict[str, int] = {}
        for name in sorted(wiring.blocks):
            timing = timings[name]
            step = timing.period if timing.period and not timing.every_step else float(timeline.step)
            around = Surroundings(place_of(wiring, name), float(timeline.step), timeline.end / timeline.rate, warn)
            behaviour = self.behaviours[name] = _behaviour(wiring, name, types, step, warn, around)
            if behaviour.close:
                resources.callback(behaviour.close)
            self.clocks[name] = timeline.clock(timing) or (STEP if behaviour.update else ALWAYS)
            if timing.clocked and (behaviour.derivative or behaviour.follow):
                raise WiringError(f"{name} is continuous, so its timing can have no period, max_step or every_step.")
            if behaviour.crossings and self.clocks[name] != ALWAYS:
                raise WiringError(f"{name} acts only at its ticks, so it can have no crossings. Test for them there.")

        order = [address for address in nx.lexicographical_topological_sort(wiring.ports) if address in types]
        self._outputs = [self._output_call(address, types[address]) for address in order]
        self._updates = [self.state_call(name, each.update) for name, each in self.behaviours.items() if each.update]
        self._late = {port for each in supplied for port in (each, *nx.descendants(wiring.ports, each))}
        # A field that no block reads is worked out only when somebody looks at it.
        self.unread = [
            call
            for call in self._outputs
            if len(call.shape) == 2
            and self.clocks[owner(call.name)] == ALWAYS
            and not (wiring.ports.out_degree(call.name) or call.name in self._late)
        ]
        self.is_supplied = bool(self._late)
        # The signals that can change between two instants, and the blocks that set them moving.
        self.between = self._due(BETWEEN)
        self.movers = [
            name
            for name, behaviour in self.behaviours.items()
            if self.clocks[name] == ALWAYS and (behaviour.derivative or behaviour.follow or not self.inputs_of(name))
        ]
        self._due_outputs: dict[tuple[int, bool], list[Call]] = {}
        self._due_updates: dict[int, list[Call]] = {}

    def initial_slots(self) -> Slots:
        slots: Slots = [None] * (len(self.slot) + 2)
        slots[TIME] = 0.0
        for name, behaviour in self.behaviours.items():
            slots[self.slot[name]] = behaviour.initial
        return slots

    def state_call(self, name: str, function: Callable[..., Any]) -> Call:
        """A function of the time, a block's state and all its inputs, which gives that state."""
        return Call(function, self._arguments(name, self.wiring.blocks[name].input_ports()), self.slot[name], (), name)

    def inputs_of(self, name: str) -> list[str]:
        return [f"{name}.{port}" for port in self.wiring.blocks[name].input_ports()]

    def outputs_of(self, name: str) -> list[Call]:
        return [call for call in self._outputs if owner(call.name) == name]

    def waits(self, name: str) -> bool:
        """Whether an input of the block depends at once on a supplied value."""
        return self.is_supplied and not self._late.isdisjoint(self.inputs_of(name))

    def moves(self, name: str) -> bool:
        """Whether what the block sees, be it the time, its state or an input, can change between two instants."""
        by_itself = name in self.movers or _may_read_the_time(self.wiring.blocks[name])
        return by_itself or not self._moving.isdisjoint(self.inputs_of(name))

    @functools.cached_property
    def _moving(self) -> set[str]:
        timed = [name for name, block in self.wiring.blocks.items() if _may_read_the_time(block)]
        return self.downstream(name for name in (*self.movers, *timed) if self.clocks[name] == ALWAYS)

    @property
    def may_hide_pulses(self) -> bool:
        """Whether a user's code runs between the instants."""
        continuous = (block for name, block in self.wiring.blocks.items() if self.clocks[name] == ALWAYS)
        return any(_may_read_the_time(block) or isinstance(block, Ode) for block in continuous)

    def observers_of(self, name: str) -> list[str]:
        """The blocks that sample or remember a signal which depends at once on this block."""
        reached = self.downstream([name])
        readers = {owner(target) for target, source in self.wiring.drivers.items() if source in reached}
        return sorted(each for each in readers if self.clocks[each] != ALWAYS or self.behaviours[each].follow)

    def loops_through_memory(self) -> bool:
        """Whether a continuous state lies in a loop with a sampled block or a follower."""
        for loop in nx.strongly_connected_components(self.wiring.block_graph()):
            has_memory = any(self.clocks[name] != ALWAYS or self.behaviours[name].follow for name in loop)
            if has_memory and any(self.behaviours[name].derivative for name in loop):
                return True
        return False

    def downstream(self, names: Iterable[str]) -> set[str]:
        """The ports that the outputs of these blocks reach between two instants."""
        pending = [f"{name}.{port}" for name in names for port in self.wiring.blocks[name].output_ports()]
        return self._reach(pending, self.wiring.ports.successors)

    def feeding(self, names: Iterable[str]) -> list[Call]:
        """The calls that the inputs of these blocks depend on between two instants."""
        needed = self._reach([port for name in names for port in self.inputs_of(name)], self.wiring.ports.predecessors)
        return [call for call in self._outputs if call.name in needed]

    def _reach(self, pending: list[str], neighbours: Callable[[str], Iterable[str]]) -> set[str]:
        reached = set(pending)
        while pending:
            for address in neighbours(pending.pop()):
                if address not in reached and self.clocks[owner(address)] == ALWAYS:
                    reached.add(address)
                    pending.append(address)
        return reached

    def _output_call(self, address: str, signal: SignalType) -> Call:
        name, _, port = address.rpartition(".")
        block = self.wiring.blocks[name]
        arguments = self._arguments(name, block.output_ports()[port].needs(block))
        function = self.behaviours[name].outputs[port]
        return Call(function, arguments, self.slot[address], signal.shape, address, bool(signal.gaps), block._type_mend)

    def _arguments(self, name: str, ports: Iterable[str]) -> Callable[[Slots], tuple[Any, ...]]:
        sources = [self.wiring.drivers.get(f"{name}.{port}") for port in ports]
        return operator.itemgetter(TIME, self.slot[name], *(self.slot[each] if each else UNWIRED for each in sources))

    def outputs_at(self, mask: int, late: bool) -> list[Call]:
        """The late outputs are those that wait for a supplied value."""
        calls = self._due_outputs.get((mask, late))
        if calls is None:
            calls = [call for call in self._due(mask) if (call.name in self._late) == late]
            self._due_outputs[mask, late] = calls
        return calls

    def outputs_until(self, mask: int, late: bool) -> list[Call]:
        """The early outputs and, with `late`, the late ones after them."""
        early = self.outputs_at(mask, False)
        return early + self.outputs_at(mask, True) if late else early

    def _due(self, mask: int) -> list[Call]:
        skipped = set() if mask & FRAME else {call.name for call in self.unread}
        return [call for call in self._outputs if self._fires(owner(call.name), mask) and call.name not in skipped]

    def updates_at(self, mask: int) -> list[Call]:
        if mask not in self._due_updates:
            self._due_updates[mask] = [call for call in self._updates if mask & self.clocks[call.name]]
        return self._due_updates[mask]

    def _fires(self, name: str, mask: int) -> bool:
        clock = self.clocks[name]
        return bool(clock == ALWAYS or mask & clock or (mask & END and self.behaviours[name].partial))


def _may_read_the_time(block: Block) -> bool:
    """Of the library's blocks with inputs and no state, only a Function does. A user's own block may."""
    return isinstance(block, Function) or not type(block).__module__.startswith("stillwave.")


def _behaviour(
    wiring: Wiring,
    name: str,
    types: dict[str, SignalType],
    step: float,
    warn: Callable[[str], None],
    around: Surroundings,
) -> Behaviour:
    block = wiring.blocks[name]
    inputs = {
        port: each for port, each in wiring.input_types(name, types).items() if f"{name}.{port}" in wiring.drivers
    }
    outputs = {port: types[f"{name}.{port}"] for port in block.output_ports()}
    behaviour = block.behaviour(
        Setup(inputs=inputs, outputs=outputs, step=step, warn=lambda text: warn(f"{name}: {text}"), surroundings=around)
    )
    if not isinstance(behaviour, Behaviour) or set(behaviour.outputs) != set(outputs):
        raise WiringError(f"{name}: behaviour() must return a Behaviour with a function for each of {list(outputs)}.")
    return behaviour
