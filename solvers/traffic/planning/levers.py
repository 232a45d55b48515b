"""What a plan may move, and when: the meter, the advice to connected vehicles, and the signs on gantries.

A lever's `moves` are an array with one row for each of its periods: first those that were sent and may still act, and
then those that are open.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.signs import SignRules

Rows = NDArray[np.intp]

_ROUND_OFF = 1e-9  # of a period


class Schedule(NamedTuple):
    """The move that is sent at `k period` is in force from `k period + delay` until the next arrives."""

    period: float
    delay: float

    @property
    def sent(self) -> int:
        """How many rows hold moves that were sent."""
        return math.ceil(self.delay / self.period) + 1

    def rows(self, horizon: float) -> int:
        """How many rows reach so far ahead."""
        return self.sent + max(math.ceil((horizon - self.delay) / self.period - _ROUND_OFF), 1)

    def is_due(self, t: float) -> bool:
        return self._next(t) <= t / self.period + _ROUND_OFF

    def next_after(self, t: float) -> float:
        """The time at which the next move is due."""
        return (self._next(t) + self.is_due(t)) * self.period

    def in_force(self, t: float, times: Array, rows: int) -> Rows:
        """The row that acts at each of the `times`, in the moves of time t."""
        arrived = np.floor((times - self.delay) / self.period).astype(np.intp)
        return np.clip(arrived - self._next(t) + self.sent, 0, rows - 1)

    def after(self, t: float, moves: Array) -> Array:
        """The moves once any that is due at t has been sent. The last is then planned twice."""
        return np.concatenate([moves[1:], moves[-1:]]) if self.is_due(t) else moves

    def _next(self, t: float) -> int:
        return math.ceil(t / self.period - _ROUND_OFF)


def by_row(by_step: Array, in_force: Rows, rows: int) -> Array:
    """Add up the steps in which each row acts."""
    totals = np.zeros((rows, *by_step.shape[1:]))
    acting, first_steps = np.unique(in_force, return_index=True)
    totals[acting] = np.add.reduceat(by_step, first_steps)
    return totals


def greatest_by_row(by_step: Array, in_force: Rows, rows: int) -> Array:
    """The greatest in the steps in which each row acts. A row that acts in none takes that of the next, or the last."""
    acting, first_steps = np.unique(in_force, return_index=True)
    nearest = np.searchsorted(acting, np.arange(rows)).clip(max=len(acting) - 1)
    return np.asarray(np.maximum.reduceat(by_step, first_steps)[nearest])


class Storage(NamedTuple):
    """A ramp's queue grows at `surplus + U`, from `initial`. The meter keeps it between zero and `longest`."""

    surplus: float
    longest: float
    initial: float


class Meter(NamedTuple):
    """A move is U, from `low` to `high`."""

    schedule: Schedule
    low: float
    high: float
    storage: Storage | None = None

    def applied(self, command: float, queue: float, span: float) -> tuple[float, float]:
        """The mean U that comes of a command over a span of time, and the queue after it."""
        if self.storage is None or not span:
            return command, queue
        surplus, longest, _ = self.storage
        fills_the_ramp = (longest - queue) / span - surplus
        empties_the_ramp = -queue / span - surplus
        outflow = max(min(command, fills_the_ramp), self.low, empties_the_ramp)
        return outflow, queue + (surplus + outflow) * span


class Advice(NamedTuple):
    """A move is each class's speed at some even nodes.

    rates: s / T, shaped [class, 1]. floor: the least advice, as a share of the class's mean speed.
    """

    schedule: Schedule
    rates: Array
    floor: float


class Gantries(NamedTuple):
    """A move is each sign's limit, as a number of `step`. A lit sign makes drivers brake at `rate`."""

    schedule: Schedule
    places: Array
    rules: SignRules
    step: float
    rate: float

    def governing(self, x: Array) -> Rows:
        """The gantry whose limit holds at each x; -1 before the first."""
        return np.searchsorted(self.places, x, side="right") - 1

    def shown_at(self, limits: Array, x: Array) -> Array:
        """The limit that holds at each x, of `limits` [..., gantry]. Before the first gantry it is a dark sign's."""
        governing = self.governing(x)
        return np.where(governing < 0, self.rules.highest, limits[..., governing])

    def nearest_allowed(self, wanted: Array, shown: Array) -> Array:
        """The limits [move, gantry] that follow those `shown`. They start down in time for the lowest `wanted`."""
        limits = wanted.copy()
        for move in reversed(range(len(limits) - 1)):
            limits[move] = np.minimum(limits[move], limits[move + 1] + self.rules.change)
        for move, in_time in enumerate(limits):
            limits[move] = shown = self.rules.allowed(in_time, shown)
        return limits
