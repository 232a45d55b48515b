"""A diagram as plain functions of one vector, which holds its states and its open inputs."""

import contextlib
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import networkx as nx
import numpy as np

from stillwave.blocks.timing import Timing, exact
from stillwave.diagrams.engine.calls import TIME, Call, Slots, advance, evaluate
from stillwave.diagrams.engine.continuous.crossings import apply_resets, crossings_of
from stillwave.diagrams.engine.linear.stand_ins import Delay, Shift, stand_in
from stillwave.diagrams.engine.linear.variables import Variable, Variables, flattened, is_numeric
from stillwave.diagrams.engine.plan import Plan
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.timeline import ALWAYS, Timeline
from stillwave.diagrams.engine.wiring import owner
from stillwave.diagrams.errors import WiringError
from stillwave.solvers.checks import Array, InputError, Number, finite_array, suggestion

MAX_SIZE = 5000
EVERY_CLOCK = -1


class Response(NamedTuple):
    """`moved` is the vector after an instant, except that continuous states are replaced by their rates."""

    moved: Array
    outputs: Array


class Equations:
    """Only the blocks that can affect `outputs` count, unless it is `whole`.

    periods: a block's name for each time base, with None for continuous time.
    """

    def __init__(self, plan: Plan, outputs: Sequence[str], step: float | None, whole: bool = False) -> None:
        if step is not None:
            Number("s", above=0).check("step", step)
        self.plan = plan
        self.outputs = list(outputs)
        self._whole = whole
        self.names = sorted(plan.wiring.blocks if whole else _upstream(plan, outputs))
        self.timeline = Timeline(plan.timings, 1.0, None if step is None else exact(step), 1)
        with contextlib.ExitStack() as resources:
            self.program = Program(plan.wiring, plan.types, plan.timings, self.timeline, lambda _: None, resources)
        self.behaviours = {name: self.program.behaviours[name] for name in self.names}
        self.periods = self._time_bases()
        self.crossings = [crossing for crossing in crossings_of(self.program) if crossing.name in self.behaviours]

        self.slots = self.program.initial_slots()
        for source in plan.supplied:
            self.slots[self.program.slot[owner(source)]] = plan.types[source].zeros()
        self.variables = self._variables()
        if max(self.variables.size, sum(math.prod(plan.types[each].shape) for each in self.outputs)) > MAX_SIZE:
            raise WiringError(f"An export is limited to {MAX_SIZE:,} states and inputs, or outputs. Use fewer cells.")
        self._rates = [
            attrs.evolve(self.program.state_call(name, each.derivative), shape=np.shape(each.initial))
            for name, each in self.behaviours.items()
            if each.derivative
        ]

    def with_stand_ins(self, order: int) -> "Equations":
        """The same, with states of fixed size for dead times and rate limits."""
        periods = [period for period in self.periods if period]
        period = periods[0] if len(periods) == 1 else None
        blocks = self.plan.wiring.blocks
        sampled = {name for name, each in self.behaviours.items() if each.follow and self._meets_only_samples(name)}
        stand_ins = {name: stand_in(blocks[name], period if name in sampled else None, order) for name in self.names}
        replaced = {name: new for name, new in stand_ins.items() if new}
        if not replaced:
            return self
        timings = {name: Timing(period=period if isinstance(new, Shift) else None) for name, new in replaced.items()}
        wiring = attrs.evolve(self.plan.wiring, blocks=blocks | replaced)
        plan = attrs.evolve(self.plan, wiring=wiring, timings={**self.plan.timings, **timings})
        return Equations(plan, self.outputs, float(self.timeline.step), self._whole)

    def _meets_only_samples(self, name: str) -> bool:
        """Whether a dead time's input only changes at ticks, or its output is only read at them."""
        if None not in self.periods:
            return True
        program = self.program
        others = [
            other for other, each in self.behaviours.items() if other != name and (each.derivative or each.follow)
        ]
        is_held = program.downstream(others).isdisjoint(program.inputs_of(name))
        is_sampled = program.downstream([name]).isdisjoint(
            port for other in others for port in program.inputs_of(other)
        )
        return is_held or is_sampled

    def require_fixed_size(self) -> None:
        for name, each in self.behaviours.items():
            if each.follow or each.close or ((each.update or each.derivative) and not is_numeric(each.initial)):
                raise WiringError(
                    f"{name} keeps a history, which no state space of fixed size holds. Replace it; `linearise` "
                    "takes a DeadTime and a SampleHold for a delay and a period."
                )

    def point(self, about: Mapping[str, Any], time: float) -> Array:
        """The vector for these states and inputs, by name. It becomes the point that all responses start from."""
        Number("s").check("time", time)
        self.slots[TIME] = float(time)
        known = {variable.name: variable for variable in self.variables if variable.kind != "held"}
        for name, value in about.items():
            if name in known:
                self._place(known[name], value)
            elif name in self.names or name not in self.plan.wiring.blocks:
                raise InputError(f"{name} has no state to set. {suggestion(name, known)}")
        self._rest_delays()
        apply_resets(self.crossings, self._signals(EVERY_CLOCK), self.slots)
        return self.variables.read(self.slots)

    def settled(self, vector: Array, mask: int = EVERY_CLOCK) -> Slots:
        slots = self.variables.written(self.slots, vector)
        signals = self._signals(mask)
        evaluate(signals, slots)
        apply_resets([crossing for crossing in self.crossings if not crossing.continuous], signals, slots)
        return slots

    def respond(self, vector: Array, mask: int = EVERY_CLOCK) -> Response:
        """What an instant at which the clocks of `mask` strike makes of the vector."""
        slots = self.settled(vector, mask)
        outputs = flattened([slots[self.program.slot[address]] for address in self.outputs])
        evaluate(self._rates, slots)
        advance([call for call in self.program.updates_at(mask) if call.name in self.behaviours], slots)
        return Response(self.variables.read(slots), outputs)

    def unrest(self, vector: Array) -> Array:
        """Each state's rate, or its change at a firing; then the outputs. At an equilibrium the former are zero."""
        response = self.respond(vector)
        change = response.moved.copy()
        sampled = self.variables.of_kind("sampled")
        change[sampled] -= vector[sampled]
        return np.concatenate([change[self.variables.of_kind("continuous", "sampled")], response.outputs])

    def _signals(self, mask: int) -> list[Call]:
        return [call for call in self.program.outputs_at(mask, False) if owner(call.name) in self.behaviours]

    def _place(self, variable: Variable, value: Any) -> None:
        numbers = finite_array(f"The value for {variable.name}", value).ravel()
        if len(numbers) != len(variable.entries):
            raise InputError(f"{variable.name} takes {len(variable.entries)} numbers; got {len(numbers)}.")
        variable.write(self.slots, numbers)

    def _rest_delays(self) -> None:
        """Fill each dead time with its present input. One may feed another, or itself."""
        blocks = self.plan.wiring.blocks
        delays = {name: block for name in self.names if isinstance(block := blocks[name], Delay)}
        for _ in range(200):
            evaluate(self._signals(EVERY_CLOCK), self.slots)
            before = self.variables.read(self.slots)
            for name, delay in delays.items():
                source = self.plan.wiring.drivers[f"{name}.input"]
                self.slots[self.program.slot[name]] = delay.at_rest(self.slots[self.program.slot[source]])
            if np.array_equal(before, self.variables.read(self.slots)):
                return

    def _time_bases(self) -> dict[float | None, str]:
        periods: dict[float | None, str] = {}
        for name, behaviour in self.behaviours.items():
            timing = self.plan.timings[name]
            if behaviour.derivative:
                periods[None] = name
            elif self.program.clocks[name] != ALWAYS and (behaviour.update or self.program.inputs_of(name)):
                periods[timing.period or float(self.timeline.step)] = name
        return periods

    def _variables(self) -> Variables:
        variables = Variables()
        slot = self.program.slot
        for name, each in self.behaviours.items():
            if (each.update or each.derivative) and is_numeric(each.initial):
                kind = "continuous" if each.derivative else "sampled"
                variables.add(name, kind, slot[name], len(flattened(each.initial)), each.discrete)
        if len(self.periods) > 1:  # else every sampled output is fresh whenever it is read
            for call in self._signals(EVERY_CLOCK):
                if self.program.clocks[owner(call.name)] != ALWAYS:
                    variables.add(call.name, "held", call.slot, math.prod(call.shape))
        for source in self.plan.supplied:
            name = source.removesuffix(".supplied.output")
            variables.add(name, "input", slot[owner(source)], math.prod(self.plan.types[source].shape))
        return variables


def _upstream(plan: Plan, outputs: Iterable[str]) -> set[str]:
    graph = plan.wiring.block_graph()
    return {name for block in set(map(owner, outputs)) for name in (block, *nx.ancestors(graph, block))}
