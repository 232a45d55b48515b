"""A Kalman filter for readings that are averaged, late, or missing.

Each reading on its way has extra states that gather its mean as its window passes, so that on arrival it corrects
the present state with the right weight.
"""

import math
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array

_ROUNDING = 1e-9  # of a period or an interval


class Belief(NamedTuple):
    """The expected readings that are on their way, and the covariance of [state, those readings]."""

    pending: Array
    covariance: Array


class KalmanFilter:
    """Acts every `interval`. It keeps the covariance; the caller keeps the state's mean, on a finer grid if it likes.

    Over one interval, `state' = transition @ state` plus noise whose covariance is `disturbance`. A reading is
    `probe @ state` plus noise with these `variances`.

    sampling: the readings' (period, averaging, delay); the period is at least `interval`, or 0 for a steady stream.
    """

    def __init__(
        self,
        transition: Array,
        disturbance: Array,
        probe: Array,
        variances: Array,
        interval: float,
        sampling: tuple[float, float, float],
    ) -> None:
        period, averaging, delay = sampling
        self._transition = transition
        self._disturbance = disturbance
        self._probe = probe
        self._variances = variances
        self._interval = interval
        self._period = max(period, interval)
        self._averaging = averaging
        self._delay = delay
        # A stream is read at the filter's own instants, so those readings were taken one delay before them.
        self._first_taken = 0.0 if period >= interval else -delay
        self._states = len(transition)
        self._slots = math.ceil((averaging + delay + 2 * interval) / self._period) + 1
        self.size = self._states + self._slots * len(probe)

    def start(self, covariance: Array) -> Belief:
        whole = np.zeros((self.size, self.size))
        whole[: self._states, : self._states] = covariance
        return Belief(pending=np.zeros(self.size - self._states), covariance=whole)

    def __call__(self, count: int, belief: Belief, expected: Array, reading: Array) -> tuple[Array, Belief]:
        """The correction to the state at instant number `count`, and the belief for the next instant.

        `expected` is what the detectors would see of the present mean; `reading` is what the sensor holds.
        """
        t = count * self._interval
        pending, covariance = belief
        mean = np.append(np.zeros(self._states), pending)
        covariance = covariance.copy()

        oldest_unused = max(self._latest_arrival(t - self._interval) + 1, 0)
        for number in range(oldest_unused, oldest_unused + self._slots):
            weight = self._weight(number, t)
            if weight:
                self._gather(mean, covariance, self._slot(number), weight, expected)
        latest = self._latest_arrival(t)
        if latest >= oldest_unused:
            self._correct(mean, covariance, self._slot(latest), reading)
        self._predict(covariance)

        symmetric = (covariance + covariance.T) / 2
        return mean[: self._states], Belief(mean[self._states :], symmetric)

    def _gather(self, mean: Array, covariance: Array, slot: slice, weight: float, expected: Array) -> None:
        """In place: `slot += weight probe @ state`."""
        share = weight * self._probe
        mean[slot] += weight * expected
        covariance[slot] += share @ covariance[: self._states]
        covariance[:, slot] += covariance[:, : self._states] @ share.T

    def _correct(self, mean: Array, covariance: Array, slot: slice, reading: Array) -> None:
        """In place: condition on the detectors that did report, and clear the slot for a later reading."""
        reported = ~np.isnan(reading)
        rows = np.arange(self.size)[slot][reported]
        with_readings = covariance[rows]
        spread = with_readings[:, rows] + np.diag(self._variances[reported])
        gain = np.linalg.solve(spread, with_readings).T
        mean += gain @ (reading[reported] - mean[rows])
        covariance -= gain @ with_readings

        mean[slot] = 0.0
        covariance[slot] = 0.0
        covariance[:, slot] = 0.0

    def _predict(self, covariance: Array) -> None:
        """In place: `P = A P A' + disturbance` for the state, while the slots stand still."""
        state = slice(self._states)
        covariance[state] = self._transition @ covariance[state]
        covariance[:, state] = covariance[:, state] @ self._transition.T
        covariance[state, state] += self._disturbance

    def _latest_arrival(self, t: float) -> int:
        """The number of the last reading that has arrived by `t`."""
        return math.floor((t - self._delay - self._first_taken) / self._period + _ROUNDING)

    def _slot(self, number: int) -> slice:
        """Where a reading is gathered. The slots are used in turn."""
        detectors = len(self._probe)
        start = self._states + (number % self._slots) * detectors
        return slice(start, start + detectors)

    def _weight(self, number: int, t: float) -> float:
        """The share of the state at `t` in a reading, were the state linear in time between the filter's instants.

        That is the mean of the hat `1 - |u|` over the reading's window, with u counted in intervals from `t`.
        """
        taken = self._first_taken + number * self._period
        opened = max(taken - self._averaging, 0.0)
        start = (opened - t) / self._interval
        end = (taken - t) / self._interval
        if taken < 0 or start >= 1 - _ROUNDING or end <= -1 + _ROUNDING:
            return 0.0
        if end - start < _ROUNDING:
            return 1 - abs(end)
        low = max(start, -1.0)
        high = min(end, 1.0)
        area = high - high * abs(high) / 2 - low + low * abs(low) / 2
        return area / (end - start)
