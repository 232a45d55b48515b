"""A plan, compiled for one run: each kind of instant gets its list of calls, in order."""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

import networkx as nx

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup, Surroundings
from stillwave.blocks.signals import SignalType
from stillwave.blocks.standard.algebra import Function
from stillwave.blocks.standard.continuous import Ode
from stillwave.blocks.timing import Timing
from stillwave.diagrams.engine.calls import FIRST_FREE_SLOT, TIME, UNWIRED, Arguments, Call, Slots
from stillwave.diagrams.engine.places import place_of
from stillwave.diagrams.engine.plan import Plan
from stillwave.diagrams.engine.timeline import ALWAYS, BETWEEN, END, FRAME, STEP, Timeline
from stillwave.diagrams.engine.wiring import owner, port_name
from stillwave.diagrams.errors import WiringError


class Program:
    """The blocks' functions as calls on slots. An output is late if it depends at once on a value that the user feeds.

    slot: that of each block's state, by its name, and of each output, by its address.
    clocks: the bits of an instant's mask at which each block fires; `ALWAYS` alone for one that has no clock.
    unread: the fields that no block reads. They are worked out only when somebody looks at them.
    between: the signals that can change between two instants. movers: the blocks that set them moving.
    """

    def __init__(
        self, plan: Plan, timeline: Timeline, warn: Callable[[str], None], resources: contextlib.ExitStack
    ) -> None:
        """`resources` is given all that has to be closed."""
        self.wiring = plan.wiring
        keys = sorted([*self.wiring.blocks, *plan.types])
        self.slot = {key: index for index, key in enumerate(keys, FIRST_FREE_SLOT)}
        self.behaviours: dict[str, Behaviour] = {}
        self.clocks: dict[str, int] = {}
        for name in sorted(self.wiring.blocks):
            behaviour = _behaviour(plan, name, timeline, warn)
            if behaviour.close:
                resources.callback(behaviour.close)
            self.behaviours[name] = behaviour
            self.clocks[name] = _clock(name, behaviour, plan.timings[name], timeline)

        in_order = nx.lexicographical_topological_sort(self.wiring.ports)
        self._outputs = [self._output_call(port, plan.types[port]) for port in in_order if port in plan.types]
        self._updates = [self.state_call(name, each.update) for name, each in self.behaviours.items() if each.update]
        self._late = set(plan.supplied)
        for source in plan.supplied:
            self._late |= nx.descendants(self.wiring.ports, source)
        self.is_supplied = bool(plan.supplied)
        self.unread = [call for call in self._outputs if self._is_an_unread_field(call)]
        self.between = self._due(BETWEEN)
        self.movers = [name for name in self.behaviours if self._moves_by_itself(name)]
        self._due_outputs: dict[tuple[int, bool], list[Call]] = {}
        self._due_updates: dict[int, list[Call]] = {}

    def initial_slots(self) -> Slots:
        slots: Slots = [None] * (FIRST_FREE_SLOT + len(self.slot))
        slots[TIME] = 0.0
        for name, behaviour in self.behaviours.items():
            slots[self.slot[name]] = behaviour.initial
        return slots

    # The calls

    def outputs_at(self, mask: int, late: bool) -> list[Call]:
        """The late outputs of an instant, or the others."""
        calls = self._due_outputs.get((mask, late))
        if calls is None:
            calls = [call for call in self._due(mask) if (call.name in self._late) == late]
            self._due_outputs[mask, late] = calls
        return calls

    def outputs_until(self, mask: int, late: bool) -> list[Call]:
        """The early outputs and, with `late`, the late ones after them."""
        early = self.outputs_at(mask, late=False)
        if late:
            return early + self.outputs_at(mask, late=True)
        return early

    def updates_at(self, mask: int) -> list[Call]:
        if mask not in self._due_updates:
            self._due_updates[mask] = [call for call in self._updates if mask & self.clocks[call.name]]
        return self._due_updates[mask]

    def outputs_of(self, name: str) -> list[Call]:
        return [call for call in self._outputs if owner(call.name) == name]

    def state_call(self, name: str, function: Callable[..., Any]) -> Call:
        """A function of the time, a block's state and all its inputs, which gives that state."""
        arguments = self._arguments(name, self.wiring.blocks[name].input_ports())
        return Call(function, arguments, self.slot[name], shape=(), name=name)

    def _output_call(self, address: str, signal: SignalType) -> Call:
        name = owner(address)
        port = port_name(address)
        block = self.wiring.blocks[name]
        return Call(
            function=self.behaviours[name].outputs[port],
            arguments=self._arguments(name, block.output_ports()[port].needs(block)),
            slot=self.slot[address],
            shape=signal.shape,
            name=address,
            gaps=bool(signal.gaps),
            shape_mend=block._type_mend,
        )

    def _arguments(self, name: str, ports: Iterable[str]) -> Callable[[Slots], Arguments]:
        sources = [self.wiring.drivers.get(f"{name}.{port}") for port in ports]
        input_slots = [UNWIRED if source is None else self.slot[source] for source in sources]
        return operator.itemgetter(TIME, self.slot[name], *input_slots)

    def _due(self, mask: int) -> list[Call]:
        skipped = set() if mask & FRAME else {call.name for call in self.unread}
        return [call for call in self._outputs if self._fires(owner(call.name), mask) and call.name not in skipped]

    def _fires(self, name: str, mask: int) -> bool:
        clock = self.clocks[name]
        if clock == ALWAYS or mask & clock:
            return True
        return bool(mask & END and self.behaviours[name].partial)

    def _is_an_unread_field(self, call: Call) -> bool:
        is_field = len(call.shape) == 2
        if not is_field or self.is_clocked(owner(call.name)):
            return False
        return self.wiring.ports.out_degree(call.name) == 0 and call.name not in self._late

    # What depends on what

    def inputs_of(self, name: str) -> list[str]:
        return [f"{name}.{port}" for port in self.wiring.blocks[name].input_ports()]

    def is_clocked(self, name: str) -> bool:
        """Whether the block holds its outputs between two instants."""
        return self.clocks[name] != ALWAYS

    def waits(self, name: str) -> bool:
        """Whether an input of the block depends at once on a supplied value."""
        return self.is_supplied and not self._late.isdisjoint(self.inputs_of(name))

    def moves(self, name: str) -> bool:
        """Whether what the block sees, be it the time, its state or an input, can change between two instants."""
        if name in self.movers or _may_read_the_time(self.wiring.blocks[name]):
            return True
        return not self._moving_ports.isdisjoint(self.inputs_of(name))

    @property
    def may_hide_pulses(self) -> bool:
        """Whether a user's code runs between the instants."""
        unclocked = (block for name, block in self.wiring.blocks.items() if not self.is_clocked(name))
        return any(_may_read_the_time(block) or isinstance(block, Ode) for block in unclocked)

    def observers_of(self, name: str) -> list[str]:
        """The blocks that sample or remember a signal which depends at once on this block."""
        reached = self.downstream([name])
        readers = {owner(target) for target, source in self.wiring.drivers.items() if source in reached}
        return sorted(filter(self._samples_or_follows, readers))

    def loops_through_memory(self) -> bool:
        """Whether a continuous state lies in a loop with a sampled block or a follower."""
        for loop in nx.strongly_connected_components(self.wiring.block_graph()):
            has_memory = any(map(self._samples_or_follows, loop))
            if has_memory and any(self.behaviours[name].derivative for name in loop):
                return True
        return False

    def downstream(self, names: Iterable[str]) -> set[str]:
        """The ports that the outputs of these blocks reach between two instants."""
        outputs = [f"{name}.{port}" for name in names for port in self.wiring.blocks[name].output_ports()]
        return self._reach(outputs, self.wiring.ports.successors)

    def feeding(self, names: Iterable[str]) -> list[Call]:
        """The calls that the inputs of these blocks depend on between two instants."""
        inputs = [port for name in names for port in self.inputs_of(name)]
        needed = self._reach(inputs, self.wiring.ports.predecessors)
        return [call for call in self._outputs if call.name in needed]

    def _moves_by_itself(self, name: str) -> bool:
        if self.is_clocked(name):
            return False
        behaviour = self.behaviours[name]
        return bool(behaviour.derivative or behaviour.follow or not self.inputs_of(name))

    def _samples_or_follows(self, name: str) -> bool:
        return self.is_clocked(name) or self.behaviours[name].follow is not None

    @functools.cached_property
    def _moving_ports(self) -> set[str]:
        timed = [name for name, block in self.wiring.blocks.items() if _may_read_the_time(block)]
        return self.downstream(name for name in (*self.movers, *timed) if not self.is_clocked(name))

    def _reach(self, pending: list[str], neighbours: Callable[[str], Iterable[str]]) -> set[str]:
        """These ports, and all that can be reached from them without entering a clocked block."""
        reached = set(pending)
        while pending:
            for address in neighbours(pending.pop()):
                if address not in reached and not self.is_clocked(owner(address)):
                    reached.add(address)
                    pending.append(address)
        return reached


def _may_read_the_time(block: Block) -> bool:
    """Of the library's blocks with inputs and no state, only a Function does. A user's own block may."""
    return isinstance(block, Function) or not type(block).__module__.startswith("stillwave.")


def _behaviour(plan: Plan, name: str, timeline: Timeline, warn: Callable[[str], None]) -> Behaviour:
    """Set a block up for this run."""
    wiring = plan.wiring
    block = wiring.blocks[name]
    timing = plan.timings[name]
    diagram_step = float(timeline.step)
    input_types = wiring.input_types(name, plan.types)
    output_types = {port: plan.types[f"{name}.{port}"] for port in block.output_ports()}
    setup = Setup(
        inputs={port: signal for port, signal in input_types.items() if f"{name}.{port}" in wiring.drivers},
        outputs=output_types,
        step=timing.period if timing.period and not timing.every_step else diagram_step,
        warn=lambda text: warn(f"{name}: {text}"),
        surroundings=Surroundings(place_of(wiring, name), diagram_step, timeline.until, warn),
    )
    behaviour = block.behaviour(setup)
    if not isinstance(behaviour, Behaviour) or set(behaviour.outputs) != set(output_types):
        raise WiringError(
            f"{name}: behaviour() must return a Behaviour with a function for each of {list(output_types)}."
        )
    return behaviour


def _clock(name: str, behaviour: Behaviour, timing: Timing, timeline: Timeline) -> int:
    """The bits at which a block fires. With no clock of its own, one with an update takes the diagram's step."""
    if timing.clocked and (behaviour.derivative or behaviour.follow):
        raise WiringError(f"{name} is continuous, so its timing can have no period, max_step or every_step.")
    clock = timeline.clock(timing)
    if not clock:
        clock = STEP if behaviour.update else ALWAYS
    if behaviour.crossings and clock != ALWAYS:
        raise WiringError(f"{name} acts only at its ticks, so it can have no crossings. Test for them there.")
    return clock
