"""One decision of the planner: from the moves that it had in mind to better ones.

The meter and the advice are improved together by L-BFGS-B. Signs move in whole steps, so `sign_search` does theirs.
"""

import functools
import math
from typing import NamedTuple

import attrs
import numpy as np
from scipy.optimize import Bounds, minimize

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import interpolate
from stillwave.solvers.traffic.planning.forecast import Drive, V
from stillwave.solvers.traffic.planning.levers import Advice, Gantries, Meter, Rows, by_row, greatest_by_row
from stillwave.solvers.traffic.planning.outlook import PLANNED, Outlook, Trial, hold_of
from stillwave.solvers.traffic.table import RATE, SPEED, TARGET

CALM = 1e-12  # a J under which nothing is left to gain: speeds vary by a millionth
_BROKEN = 1e3  # what the search is told of a forecast that broke down, as a multiple of the first J
_QUEUE_WEIGHT = 10.0  # in J, of a queue that is out of bounds by one period's traffic
_MARGIN = 3.0  # how far advice keeps under the speeds, as a multiple of their last forecast's error
_LEAST_HOLD = 1e-4  # keeps the scale of the advice to a class with no connected vehicles finite


class Moves(NamedTuple):
    """The meter's [row], and the advice [row, class, node] or the signs [row, gantry]. With no lever there are none."""

    commands: Array
    orders: Array

    def copy(self) -> "Moves":
        return Moves(self.commands.copy(), self.orders.copy())

    def flat(self) -> Array:
        return np.concatenate([self.commands, self.orders.ravel()])

    def filled(self, flat: Array) -> "Moves":
        commands, orders = np.split(flat, [len(self.commands)])
        return Moves(commands, orders.reshape(self.orders.shape))


class Given(NamedTuple):
    """What others do, and is taken to last: U, and `braking` [actuator, TARGET or RATE, class, cell]. And the queue."""

    outflow: float
    braking: Array
    queue: float


@attrs.frozen(eq=False, slots=False)
class Decision:
    """The problem at time t."""

    t: float
    outlook: Outlook
    meter: Meter | None
    actuator: Advice | Gantries | None
    given: Given

    @functools.cached_property
    def middles(self) -> Array:
        return (np.arange(self.outlook.start.shape[-1]) + 0.5) * self.outlook.model.dx

    def in_force(self, lever: Meter | Advice | Gantries, moves: Array) -> Rows:
        """The row of its moves that acts in each step."""
        times = self.t + (np.arange(self.outlook.steps) + 0.5) * self.outlook.model.dt
        return lever.schedule.in_force(self.t, times, len(moves))

    def tried(self, moves: Moves) -> Trial:
        outflow = np.full(self.outlook.steps, self.given.outflow)
        if self.meter:
            outflow = moves.commands[self.in_force(self.meter, moves.commands)]

        others = self.given.braking
        braking = np.zeros((self.outlook.steps, 1 + len(others), *others.shape[1:]))
        braking[:, PLANNED + 1 :] = others
        if self.actuator:
            braking[:, PLANNED, TARGET], braking[:, PLANNED, RATE] = self._ordered(self.actuator, moves)
        quickest = 0.5 / self.outlook.model.dt  # that the steps can follow; it is as good as at once
        braking[:, :, RATE] = braking[:, :, RATE].clip(max=quickest)
        return self.outlook.tried(Drive(outflow, braking))

    def cost_and_slopes(self, moves: Moves) -> tuple[float, Moves]:
        """J, with a charge for a queue out of bounds, and its slopes by the commands and the advice."""
        trial = self.tried(moves)
        by_moves = Moves(np.zeros(moves.commands.shape), np.zeros(moves.orders.shape))
        if math.isinf(trial.cost):
            return trial.cost, by_moves
        slopes = self.outlook.slopes(trial)
        charge, by_outflow = self._queue_charge(trial.drive.outflow)
        if self.meter:
            rows = self.in_force(self.meter, moves.commands)
            by_moves.commands[:] = by_row(slopes.by_outflow + by_outflow, rows, len(moves.commands))
        if isinstance(self.actuator, Advice):
            rows = self.in_force(self.actuator, moves.orders)
            by_moves.orders[:] = by_row(slopes.by_target, rows, len(moves.orders)) @ self._spread(moves).T
        return trial.cost + charge, by_moves

    def improved(self, moves: Moves, trial: Trial, surprise: Array, iterations: int) -> Moves:
        """Better commands and advice than the `moves` of this `trial`, within their limits.

        surprise: how far each class's speeds lie from those that were last foreseen, shaped [class, 1].
        """
        low, high = self._bounds(moves, trial, surprise)
        moves = moves.filled(moves.flat().clip(low.flat(), high.flat()))
        is_open = low.flat() < high.flat()
        if trial.cost < CALM or not is_open.any():
            return moves

        # In these units J starts near 1, and so does its curvature, however small the waves are.
        units = math.sqrt(trial.cost) * self._units(moves).flat()[is_open]
        flat = moves.flat()
        best = moves
        least = math.inf

        def objective(x: Array) -> tuple[float, Array]:
            nonlocal best, least
            flat[is_open] = x * units
            candidate = moves.filled(flat.clip(low.flat(), high.flat()))
            cost, slopes = self.cost_and_slopes(candidate)
            if cost < least:
                best = candidate
                least = cost
            return min(cost / trial.cost, _BROKEN), slopes.flat()[is_open] * units / trial.cost

        bounds = Bounds(low.flat()[is_open] / units, high.flat()[is_open] / units)
        minimize(
            objective,
            flat[is_open] / units,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxiter": iterations, "maxfun": 2 * iterations, "maxls": 5},
        )
        return best

    def within_storage(self, moves: Moves) -> Moves:
        """The same, with each command changed to the U that the ramp's queue lets the meter apply."""
        if self.meter is None or self.meter.storage is None:
            return moves
        steps = np.bincount(self.in_force(self.meter, moves.commands), minlength=len(moves.commands))
        commands = moves.commands.copy()
        queue = self.given.queue
        for row, span in enumerate(steps * self.outlook.model.dt):
            commands[row], queue = self.meter.applied(commands[row], queue, span)
        return Moves(commands, moves.orders)

    def _ordered(self, actuator: Advice | Gantries, moves: Moves) -> tuple[Array, Array]:
        """The speed that drivers brake toward, and how fast. Both broadcast to [step, class, cell]."""
        rows = self.in_force(actuator, moves.orders)
        if isinstance(actuator, Advice):
            return (moves.orders @ self._spread(moves))[rows], actuator.rates
        shown = actuator.shown_at(moves.orders, self.middles)[rows, None]
        is_lit = shown < actuator.rules.highest
        return shown * actuator.step, np.where(is_lit, actuator.rate, 0.0)

    def _spread(self, moves: Moves) -> Array:
        """From the nodes of the advice to the cells."""
        return interpolate(np.eye(moves.orders.shape[-1]), self._nodes(moves), self.middles)

    def _nodes(self, moves: Moves) -> Array:
        return np.linspace(0, len(self.middles) * self.outlook.model.dx, moves.orders.shape[-1])

    def _bounds(self, moves: Moves, trial: Trial, surprise: Array) -> tuple[Moves, Moves]:
        """Advice over the speeds that it meets does nothing, and has no slope. So those speeds bound it.

        It keeps under them by a margin that grows with the `surprise`, and so damps waves too short for the model.
        """
        low = moves.copy()
        high = moves.copy()
        if self.meter:
            sent = self.meter.schedule.sent
            low.commands[sent:] = self.meter.low
            high.commands[sent:] = np.maximum(self.meter.high, moves.commands[sent:])  # an empty ramp passes the range
        if isinstance(self.actuator, Advice):
            sent = self.actuator.schedule.sent
            floor = self.actuator.floor * trial.forecast.stages[0, V].mean(axis=1, keepdims=True)
            fastest = greatest_by_row(trial.speeds, self.in_force(self.actuator, moves.orders), len(moves.orders))
            margin = _MARGIN * surprise * (1 - hold_of(self.actuator.rates, self.outlook.model.classes))
            ceiling = interpolate(fastest[sent:], self.middles, self._nodes(moves)) - margin
            low.orders[sent:] = floor
            high.orders[sent:] = np.maximum(ceiling, floor)
        return low, high

    def _units(self, moves: Moves) -> Moves:
        """The change of each move that alone adds about 1 to J."""
        units = moves.filled(np.ones(len(moves.flat())))
        units.commands[:] = math.sqrt(len(moves.commands)) * self.outlook.usual_flow / 2
        if isinstance(self.actuator, Advice):
            classes = self.outlook.model.classes
            hold = hold_of(self.actuator.rates, classes) + _LEAST_HOLD
            units.orders[:] = math.sqrt(moves.orders.size) * classes[SPEED, :, None] / hold
        return units

    def _queue_charge(self, outflow: Array) -> tuple[float, Array]:
        """For vehicles that the ramp lacks or has no room for, against those that leave the road in a period."""
        if self.meter is None or self.meter.storage is None:
            return 0.0, np.zeros(len(outflow))
        surplus, longest, _ = self.meter.storage
        dt = self.outlook.model.dt
        queue = self.given.queue + dt * np.cumsum(surplus + outflow)
        shortest = self.given.queue + dt * np.cumsum(np.full(len(outflow), surplus + self.meter.low))
        beyond = queue - queue.clip(0, np.maximum(longest, shortest))
        weight = _QUEUE_WEIGHT / (len(outflow) * (self.outlook.usual_flow * self.meter.schedule.period) ** 2)
        return weight * float(beyond @ beyond), 2 * weight * dt * np.cumsum(beyond[::-1])[::-1]
