"""The best linear estimate of a road's inside from its two ends, if patterns ride upstream at one speed and fade.

Two readings correlate by `exp(-|dt - dx / wave| / memory - |dx| / reach)`.
"""

import itertools

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.records import TrafficData, held

_NOISE = 0.05  # of a reading, as a share of the variance
_MOST_LAGS = 400
USUAL = (60.0, 1000.0)  # memory in s and reach in m
_CANDIDATES = list(itertools.product((15.0, 30.0, 60.0, 120.0, 240.0), (250.0, 500.0, 1000.0, 2000.0, 4000.0)))


def krige(data: TrafficData, wave: float, start: Array, fading: tuple[float, float]) -> Array:
    """z on the data's grid, from present and past readings at the ends. `start` stands in until an end has reported."""
    (memory, reach), x = fading, data.x - data.x[0]
    lags = data.interval * np.arange(min(_MOST_LAGS, 2 + int((x[-1] / -wave + 2 * memory) / data.interval)))
    places, times = np.repeat(x[[0, -1]], len(lags)), np.tile(-lags, 2)

    def correlation(dx: Array, dt: Array) -> Array:
        return np.exp(-np.abs(dt - dx / wave) / memory - np.abs(dx) / reach)

    # The last row and column make the weights add up to 1, so that no mean has to be known.
    system, target = np.ones((len(places) + 1,) * 2), np.ones((len(places) + 1, len(x)))
    system[:-1, :-1] = correlation(places[:, None] - places, times[:, None] - times) + _NOISE * np.eye(len(places))
    system[-1, -1], target[:-1] = 0.0, correlation(places[:, None] - x, times[:, None])
    weights = np.linalg.solve(system, target)[:-1].reshape(2, len(lags), len(x))

    ends, estimate = held(data.values[..., [0, -1]], start[:, None]), np.zeros(data.values.shape)
    for index, lag in enumerate(lags):
        estimate += ends[np.searchsorted(data.time, data.time - lag + 1e-6).clip(1)] @ weights[:, index]
    return estimate.clip(0)


def best_fading(training: TrafficData, wave: float, start: Array) -> tuple[float, float]:
    """The memory and reach that rebuild the speeds of `training` best."""
    return min(
        _CANDIDATES,
        key=lambda each: float(np.nanmean((krige(training, wave, start, each)[:, 1::2] - training.speed) ** 2)),
    )
