"""A Kalman filter for readings that are averaged, late, or missing.

Each reading on its way has extra states that gather its mean as its window passes, so that on arrival it corrects
the present state with the right weight.
"""

import math

import numpy as np

from stillwave.solvers.checks import Array

Belief = tuple[Array, Array]  # the expected readings on their way, and the covariance of [state, those readings]


class KalmanFilter:
    """Acts every `interval`. It keeps the covariance; the caller keeps the state's mean, on a finer grid if it likes.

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
        self._transition, self._disturbance, self._probe, self._variances = transition, disturbance, probe, variances
        period, self._averaging, self._delay = sampling
        self._interval, self._period = interval, max(period, interval)
        # A stream is read at the filter's own instants, so those readings were taken one delay before them.
        self._first = 0.0 if period >= interval else -self._delay
        self._slots = math.ceil((self._averaging + self._delay + 2 * interval) / self._period) + 1
        self.size = len(transition) + self._slots * len(probe)

    def start(self, covariance: Array) -> Belief:
        whole = np.zeros((self.size, self.size))
        whole[: len(covariance), : len(covariance)] = covariance
        return np.zeros(self.size - len(covariance)), whole

    def __call__(self, count: int, belief: Belief, expected: Array, reading: Array) -> tuple[Array, Belief]:
        """The correction to the state at instant number `count`, and the belief for the next instant.

        `expected` is what the detectors would see of the present mean; `reading` is what the sensor holds.
        """
        t, n = count * self._interval, len(self._transition)
        mean, covariance = np.append(np.zeros(n), belief[0]), belief[1].copy()
        latest = self._arrived(t)
        oldest = max(self._arrived(t - self._interval) + 1, 0)
        for number in range(oldest, oldest + self._slots):
            if weight := self._weight(number, t):
                own, gather = self._own(number), weight * self._probe
                mean[own] += weight * expected
                covariance[own] += gather @ covariance[:n]
                covariance[:, own] += covariance[:, :n] @ gather.T
        if latest >= oldest:
            own, present = self._own(latest), ~np.isnan(reading)
            rows = np.arange(self.size)[own][present]
            spread = covariance[np.ix_(rows, rows)] + np.diag(self._variances[present])
            gain = np.linalg.solve(spread, covariance[rows]).T
            mean += gain @ (reading[present] - mean[rows])
            covariance -= gain @ covariance[rows]
            mean[own] = covariance[own] = covariance[:, own] = 0.0
        covariance[:n] = self._transition @ covariance[:n]
        covariance[:, :n] = covariance[:, :n] @ self._transition.T
        covariance[:n, :n] += self._disturbance
        return mean[:n], (mean[n:], (covariance + covariance.T) / 2)

    def _arrived(self, t: float) -> int:
        return math.floor((t - self._delay - self._first) / self._period + 1e-9)

    def _own(self, number: int) -> slice:
        start = len(self._transition) + number % self._slots * len(self._probe)
        return slice(start, start + len(self._probe))

    def _weight(self, number: int, t: float) -> float:
        """The share of the state at `t` in a reading, were the state linear in time between the filter's instants."""
        taken = self._first + number * self._period
        start, end = (max(taken - self._averaging, 0.0) - t) / self._interval, (taken - t) / self._interval
        if taken < 0 or start >= 1 - 1e-9 or end <= -1 + 1e-9:
            return 0.0
        if end - start < 1e-9:
            return 1 - abs(end)
        low, high = max(start, -1.0), min(end, 1.0)
        return (high - high * abs(high) / 2 - low + low * abs(low) / 2) / (end - start)
