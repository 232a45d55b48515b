"""A `PlanningController` in one run: from its wires to the solver and back. Importing this loads numba."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stillwave.blocks.signals import SignalType
from stillwave.blocks.traffic.orders import ORDER_PORTS, Braking
from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.decision import Given, Moves
from stillwave.solvers.traffic.levers import Advice, Gantries, Schedule
from stillwave.solvers.traffic.receding import RecedingHorizon

_LOOKS = 8  # in each cell of the model, for its mean
_SLICES = 10  # of a tick, in which a delayed command may arrive


class Plan(NamedTuple):
    """The planner's state: its `Moves`, and what it was last `Given`."""

    commands: Array
    orders: Array
    outflow: float
    braking: Array
    queue: float


class PlannerRun:
    """The outputs and the update, which fire every `tick`. In one instant they share a decision."""

    def __init__(self, horizon: RecedingHorizon, inputs: Mapping[str, SignalType], tick: float) -> None:
        self._horizon = horizon
        self._meter = horizon.meter
        self._actuator = horizon.actuator
        self._tick = tick
        self._grid = np.array(inputs["state"].grid)
        dx = horizon.road.length / horizon.cells
        self._looks = dx * np.add.outer(np.arange(horizon.cells), (np.arange(_LOOKS) + 0.5) / _LOOKS)

        own_port = {Advice: "advised", Gantries: "posted"}.get(type(horizon.actuator))
        self._others = {port: inputs[port] for port in ORDER_PORTS if port in inputs and port != own_port}
        self._braking = Braking(horizon.road, self._others, self._looks.mean(axis=1))
        self._last: tuple[float, Plan, Array, Moves] | None = None

    def initial(self) -> Plan:
        storage = self._meter.storage if self._meter else None
        braking = np.zeros((len(self._others), 2, len(self._horizon.road.classes), self._horizon.cells))
        return Plan(*self._horizon.idle(), outflow=0.0, braking=braking, queue=storage.initial if storage else 0.0)

    def command(self, t: float, plan: Plan, state: Array) -> float:
        assert self._meter
        command = _latest(self._meter.schedule, t, self._decided(t, plan, state).commands)
        return float(np.clip(command, self._meter.low, self._meter.high))

    def speeds(self, t: float, plan: Plan, state: Array) -> Array:
        assert self._actuator
        order = _latest(self._actuator.schedule, t, self._decided(t, plan, state).orders)
        if isinstance(self._actuator, Advice):
            return order
        governing = self._actuator.governing(self._horizon.nodes)
        limits = np.append(order, self._actuator.rules.highest)[governing]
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
        commands, orders = self._decided(t, plan, state)
        waiting = self._queue_after(t, commands, plan.queue if queue is None or np.isnan(queue) else queue)
        return Plan(
            commands=self._meter.schedule.after(t, commands) if self._meter else commands,
            orders=self._actuator.schedule.after(t, orders) if self._actuator else orders,
            outflow=0.0 if outflow is None else float(outflow),
            braking=self._braking.of(advised, posted).copy(),
            queue=waiting,
        )

    def _decided(self, t: float, plan: Plan, state: Array) -> Moves:
        moves = Moves(plan.commands, plan.orders)
        if not any(lever.schedule.is_due(t) for lever in (self._meter, self._actuator) if lever):
            return moves
        if self._last:
            last_t, last_plan, last_state, decided = self._last
            if t == last_t and plan is last_plan and np.array_equal(state, last_state, equal_nan=True):
                return decided
        decided = self._horizon.planned(t, self._in_cells(state), moves, Given(plan.outflow, plan.braking, plan.queue))
        self._last = (t, plan, state.copy(), decided)
        return decided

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
