"""A `PlanningController` in one run: from its wires to the solver and back. Importing this loads numba."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stillwave.blocks.signals import SignalType
from stillwave.blocks.traffic.orders import ORDER_PORTS, Braking
from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.planning.decision import Given, Moves
from stillwave.solvers.traffic.planning.learning import PARAMETERS, Lesson, learnt
from stillwave.solvers.traffic.planning.levers import Advice, Gantries, Schedule
from stillwave.solvers.traffic.planning.receding import RecedingHorizon

_LOOKS = 8  # in each cell of the model, for its mean
_SLICES = 10  # of a tick, in which a delayed command may arrive


class Plan(NamedTuple):
    """The planner's state: its `Moves`, what it was last `Given`, and what it has learnt.

    corrections: to its model. foreseen: the road at its next decision, with the slopes by those; at first zero.
    misfit: the lasting error of the speeds that it foresaw, as a share of the road's.
    """

    commands: Array
    orders: Array
    outflow: float
    braking: Array
    queue: float
    corrections: Array
    foreseen: Array
    misfit: float


class _Decided(NamedTuple):
    """What one instant's decision started from, and what came of it. `cells` is the `state` on the model's grid."""

    t: float
    plan: Plan
    state: Array
    cells: Array
    lesson: Lesson
    moves: Moves

    def is_for(self, t: float, plan: Plan, state: Array) -> bool:
        return t == self.t and plan is self.plan and np.array_equal(state, self.state, equal_nan=True)


class PlannerRun:
    """The outputs and the update, which fire every `tick`. In one instant they share a decision."""

    def __init__(self, horizon: RecedingHorizon, inputs: Mapping[str, SignalType], tick: float, doubt: float) -> None:
        self._horizon = horizon
        self._meter = horizon.meter
        self._actuator = horizon.actuator
        self._tick = tick
        self._doubt = doubt
        self._grid = np.array(inputs["state"].grid)
        dx = horizon.road.length / horizon.cells
        self._looks = dx * np.add.outer(np.arange(horizon.cells), (np.arange(_LOOKS) + 0.5) / _LOOKS)

        own_port = {Advice: "advised", Gantries: "posted"}.get(type(horizon.actuator))
        self._others = {port: inputs[port] for port in ORDER_PORTS if port in inputs and port != own_port}
        self._braking = Braking(horizon.road, self._others, self._looks.mean(axis=1))
        self._last: _Decided | None = None

    def initial(self) -> Plan:
        storage = self._meter.storage if self._meter else None
        classes = len(self._horizon.road.classes)
        corrections = np.zeros((len(PARAMETERS), classes))
        return Plan(
            *self._horizon.idle(),
            outflow=0.0,
            braking=np.zeros((len(self._others), 2, classes, self._horizon.cells)),
            queue=float(storage.initial) if storage else 0.0,
            corrections=corrections,
            foreseen=np.zeros((1 + corrections.size, 2 * classes, self._horizon.cells)),
            misfit=0.0,
        )

    def command(self, t: float, plan: Plan, state: Array) -> float:
        assert self._meter
        command = _latest(self._meter.schedule, t, self._moves(t, plan, state).commands)
        return float(np.clip(command, self._meter.low, self._meter.high))

    def speeds(self, t: float, plan: Plan, state: Array) -> Array:
        assert self._actuator
        order = _latest(self._actuator.schedule, t, self._moves(t, plan, state).orders)
        if isinstance(self._actuator, Advice):
            return order
        limits = self._actuator.shown_at(order, self._horizon.nodes)
        return np.tile(limits * self._actuator.step, (len(self._horizon.road.classes), 1))

    def update(
        self,
        t: float,
        plan: Plan,
        state: Array,
        outflow: float | None,
        queue: float | None,
        advised: Array | None,
        posted: Array | None,
    ) -> Plan:
        given = Given(
            outflow=0.0 if outflow is None else float(outflow),
            braking=self._braking.of(advised, posted).copy(),
            queue=plan.queue if queue is None or np.isnan(queue) else queue,
        )
        moves = self._moves(t, plan, state)
        moved_on = plan._replace(
            commands=self._meter.schedule.after(t, moves.commands) if self._meter else moves.commands,
            orders=self._actuator.schedule.after(t, moves.orders) if self._actuator else moves.orders,
            outflow=given.outflow,
            braking=given.braking,
            queue=self._queue_after(t, moves.commands, given.queue),
        )
        if not self._is_due(t):
            return moved_on
        decided = self._decided(t, plan, state)
        lesson = decided.lesson
        return moved_on._replace(
            corrections=lesson.corrections,
            foreseen=self._horizon.foreseen(t, decided.cells, moves, given, lesson.corrections),
            misfit=lesson.misfit,
        )

    def _is_due(self, t: float) -> bool:
        return any(lever.schedule.is_due(t) for lever in (self._meter, self._actuator) if lever)

    def _moves(self, t: float, plan: Plan, state: Array) -> Moves:
        return self._decided(t, plan, state).moves if self._is_due(t) else Moves(plan.commands, plan.orders)

    def _decided(self, t: float, plan: Plan, state: Array) -> _Decided:
        if self._last and self._last.is_for(t, plan, state):
            return self._last
        cells = self._horizon.physical(self._in_cells(state))
        lesson = learnt(self._horizon.road, plan.corrections, plan.misfit, plan.foreseen, cells, self._doubt)
        given = Given(plan.outflow, plan.braking, plan.queue)
        moves = self._horizon.planned(t, cells, Moves(plan.commands, plan.orders), given, lesson)
        self._last = _Decided(t, plan, state.copy(), cells, lesson, moves)
        return self._last

    def _in_cells(self, state: Array) -> Array:
        """A gap is bridged by a straight line. A channel that is missing whole is taken to be at the equilibrium."""
        cells = np.tile(self._horizon.road.equilibrium[:, None], self._horizon.cells)
        for channel, values in enumerate(state):
            is_known = np.isfinite(values)
            if is_known.any():
                cells[channel] = np.interp(self._looks, self._grid[is_known], values[is_known]).mean(axis=1)
        return cells

    def _queue_after(self, t: float, commands: Array, queue: float) -> float:
        """At the next tick."""
        if self._meter is None or self._meter.storage is None:
            return 0.0
        span = self._tick / _SLICES
        for row in self._meter.schedule.in_force(t, t + span * (np.arange(_SLICES) + 0.5), len(commands)):
            _, queue = self._meter.applied(commands[row], queue, span)
        return float(queue)


def _latest(schedule: Schedule, t: float, moves: Array) -> Array:
    """The move that is sent at t, or else the last that was."""
    return np.asarray(schedule.after(t, moves)[schedule.sent - 1])
