"""A diagram as plain functions of one vector, which holds its states and its open inputs."""

import contextlib
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import networkx as nx
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.timing import Timing, exact
from stillwave.diagrams.engine.calls import TIME, Call, Slots, advance, evaluate
from stillwave.diagrams.engine.continuous.crossings import apply_resets, crossings_of
from stillwave.diagrams.engine.linear.stand_ins import Delay, Shift, stand_in
from stillwave.diagrams.engine.linear.variables import Kind, Variable, Variables, flattened, is_numeric
from stillwave.diagrams.engine.plan import Plan, supplied_input
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.timeline import Timeline
from stillwave.diagrams.engine.wiring import owner
from stillwave.diagrams.errors import WiringError
from stillwave.solvers.checks import Array, InputError, Number, finite_array, suggestion

MAX_SIZE = 5000
EVERY_CLOCK = -1  # a mask with all bits set
_MAX_FILLINGS = 200


class Response(NamedTuple):
    """`moved` is the vector after an instant, except that continuous states are replaced by their rates."""

    moved: Array
    outputs: Array


class Equations:
    """Only the blocks that can affect `outputs` count, unless it is `whole`.

    names: the blocks that count. periods: one's name for each time base, with None for continuous time.
    slots: the values at the point that all responses start from.
    """

    def __init__(self, plan: Plan, outputs: Sequence[str], step: float | None, whole: bool = False) -> None:
        if step is not None:
            Number("s", above=0).check("step", step)
        self.plan = plan
        self.outputs = list(outputs)
        self._whole = whole
        self.names = sorted(plan.wiring.blocks if whole else _upstream(plan, outputs))
        self.timeline = Timeline(plan.timings, until=1.0, step=None if step is None else exact(step), frames=1)
        all_at_once = attrs.evolve(plan, supplied=())  # no signal waits for the inputs, which are known
        with contextlib.ExitStack() as resources:
            self.program = Program(all_at_once, self.timeline, lambda _: None, resources)
        self.behaviours = {name: self.program.behaviours[name] for name in self.names}
        self.periods = self._time_bases()
        self.crossings = [crossing for crossing in crossings_of(self.program) if crossing.name in self.behaviours]

        self.slots = self.program.initial_slots()
        for source in plan.supplied:
            self.slots[self.program.slot[owner(source)]] = plan.types[source].zeros()
        self.variables = self._variables()
        output_size = sum(math.prod(plan.types[address].shape) for address in self.outputs)
        if max(self.variables.size, output_size) > MAX_SIZE:
            raise WiringError(f"An export is limited to {MAX_SIZE:,} states and inputs, or outputs. Use fewer cells.")
        self._rates = [
            attrs.evolve(self.program.state_call(name, each.derivative), shape=np.shape(each.initial))
            for name, each in self.behaviours.items()
            if each.derivative
        ]

    def with_stand_ins(self, order: int) -> "Equations":
        """The same, with states of fixed size for dead times and rate limits."""
        periods = [period for period in self.periods if period]
        only_period = periods[0] if len(periods) == 1 else None
        blocks = dict(self.plan.wiring.blocks)
        timings = dict(self.plan.timings)
        has_stand_ins = False
        for name, behaviour in self.behaviours.items():
            is_sampled = behaviour.follow is not None and self._meets_only_samples(name)
            new = stand_in(blocks[name], only_period if is_sampled else None, order)
            if new is not None:
                has_stand_ins = True
                blocks[name] = new
                timings[name] = Timing(period=only_period if isinstance(new, Shift) else None)
        if not has_stand_ins:
            return self
        plan = attrs.evolve(self.plan, wiring=attrs.evolve(self.plan.wiring, blocks=blocks), timings=timings)
        return Equations(plan, self.outputs, float(self.timeline.step), self._whole)

    def _meets_only_samples(self, name: str) -> bool:
        """Whether a dead time's input only changes at ticks, or its output is only read at them."""
        if None not in self.periods:
            return True
        program = self.program
        continuous = [other for other, each in self.behaviours.items() if each.derivative or each.follow]
        others = [other for other in continuous if other != name]
        their_inputs = [port for other in others for port in program.inputs_of(other)]
        is_held = program.downstream(others).isdisjoint(program.inputs_of(name))
        is_sampled = program.downstream([name]).isdisjoint(their_inputs)
        return is_held or is_sampled

    def require_a_linear_model(self) -> None:
        """A block that has none says why, and what to do instead, in the attribute `_no_linear_model`."""
        for name in self.names:
            if reason := getattr(self.plan.wiring.blocks[name], "_no_linear_model", None):
                raise WiringError(f"{name} has no linear model: {reason}")
        self.require_fixed_size()

    def require_fixed_size(self) -> None:
        for name, behaviour in self.behaviours.items():
            may_grow = _has_a_state(behaviour) and not is_numeric(behaviour.initial)
            if may_grow or behaviour.follow or behaviour.close:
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
        """All values at this vector, once the switches have taken their branches."""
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

    def stacked(self, vector: Array, mask: int = EVERY_CLOCK) -> Array:
        """The response as one vector. Its Jacobian has a row for each variable, and then one for each output."""
        return np.concatenate(self.respond(vector, mask))

    def unrest(self, vector: Array) -> Array:
        """Each state's rate, or its change at a firing; then the outputs. At an equilibrium the former are zero."""
        response = self.respond(vector)
        change = response.moved.copy()
        sampled = self.variables.of_kind("sampled")
        change[sampled] -= vector[sampled]
        return np.concatenate([change[self.variables.states()], response.outputs])

    def _signals(self, mask: int) -> list[Call]:
        return [call for call in self.program.outputs_at(mask, late=False) if owner(call.name) in self.behaviours]

    def _place(self, variable: Variable, value: Any) -> None:
        numbers = finite_array(f"The value for {variable.name}", value).ravel()
        if len(numbers) != len(variable.entries):
            raise InputError(f"{variable.name} takes {len(variable.entries)} numbers; got {len(numbers)}.")
        variable.write(self.slots, numbers)

    def _rest_delays(self) -> None:
        """Fill each dead time with its present input. One may feed another, or itself."""
        blocks = {name: self.plan.wiring.blocks[name] for name in self.names}
        delays = {name: block for name, block in blocks.items() if isinstance(block, Delay)}
        slot = self.program.slot
        for _ in range(_MAX_FILLINGS):
            evaluate(self._signals(EVERY_CLOCK), self.slots)
            before = self.variables.read(self.slots)
            for name, delay in delays.items():
                source = self.plan.wiring.drivers[f"{name}.input"]
                self.slots[slot[name]] = delay.at_rest(self.slots[slot[source]])
            if np.array_equal(before, self.variables.read(self.slots)):
                return

    def _time_bases(self) -> dict[float | None, str]:
        periods: dict[float | None, str] = {}
        for name, behaviour in self.behaviours.items():
            timing = self.plan.timings[name]
            if behaviour.derivative:
                periods[None] = name
            elif self.program.is_clocked(name) and (behaviour.update or self.program.inputs_of(name)):
                periods[timing.period or float(self.timeline.step)] = name
        return periods

    def _variables(self) -> Variables:
        variables = Variables()
        slot = self.program.slot
        for name, behaviour in self.behaviours.items():
            if _has_a_state(behaviour) and is_numeric(behaviour.initial):
                kind: Kind = "continuous" if behaviour.derivative else "sampled"
                variables.add(name, kind, slot[name], len(flattened(behaviour.initial)), left_out=behaviour.discrete)
        if len(self.periods) > 1:  # else every sampled output is fresh whenever it is read
            for call in self._signals(EVERY_CLOCK):
                if self.program.is_clocked(owner(call.name)):
                    variables.add(call.name, "held", call.slot, math.prod(call.shape))
        for source in self.plan.supplied:
            count = math.prod(self.plan.types[source].shape)
            variables.add(supplied_input(source), "input", slot[owner(source)], count)
        return variables


def _has_a_state(behaviour: Behaviour) -> bool:
    return behaviour.update is not None or behaviour.derivative is not None


def _upstream(plan: Plan, outputs: Iterable[str]) -> set[str]:
    """The blocks of these outputs, and all that can affect them."""
    graph = plan.wiring.block_graph()
    names = set(map(owner, outputs))
    return names.union(*(nx.ancestors(graph, name) for name in names))
