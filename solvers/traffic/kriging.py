"""The best linear estimate of a road's inside from its two ends, if patterns ride upstream at one speed and fade."""

from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.records import TrafficData, held

_NOISE = 0.05  # of a reading, as a share of the variance
_MOST_LAGS = 400
_TIME_SLACK = 1e-6  # s
_MEMORIES = (15.0, 30.0, 60.0, 120.0, 240.0)
_REACHES = (250.0, 500.0, 1000.0, 2000.0, 4000.0)


class Fading(NamedTuple):
    """A pattern fades by a factor e in `memory` seconds at one place, and over `reach` metres along its path."""

    memory: float
    reach: float


USUAL = Fading(memory=60.0, reach=1000.0)


def krige(data: TrafficData, wave: float, start: Array, fading: Fading) -> Array:
    """z on the data's grid, from present and past readings at the ends. `start` stands in until an end has reported."""
    x = data.x - data.x[0]
    crossing_time = x[-1] / -wave
    useful_lags = 2 + int((crossing_time + 2 * fading.memory) / data.interval)
    lags = np.arange(min(useful_lags, _MOST_LAGS), dtype=float) * data.interval
    weights = _weights(x, lags, wave, fading)

    ends = held(data.values[..., [0, -1]], start[:, None])  # row k + 1 is the reading at time k
    estimate = np.zeros(data.values.shape)
    for index, lag in enumerate(lags):
        readings_by_then = np.searchsorted(data.time, data.time - lag + _TIME_SLACK)
        estimate += ends[readings_by_then.clip(1)] @ weights[:, index]
    return estimate.clip(0)


def best_fading(training: TrafficData, wave: float, start: Array) -> Fading:
    """The one that rebuilds the speeds of `training` best."""

    def mean_square_error(fading: Fading) -> float:
        speed = krige(training, wave, start, fading)[:, 1::2]
        return float(np.nanmean((speed - training.speed) ** 2))

    candidates = [Fading(memory, reach) for memory in _MEMORIES for reach in _REACHES]
    return min(candidates, key=mean_square_error)


def _weights(x: Array, lags: Array, wave: float, fading: Fading) -> Array:
    """The weight [end, lag, x] of each past reading in the present value at each place.

    With C the correlations among the readings, and c theirs with the place, ordinary kriging solves

        | C + noise I   1 | | weights    |   | c |
        | 1'            0 | | multiplier | = | 1 |

    The last row makes the weights add up to 1, so that no mean has to be known.
    """
    places = np.repeat(x[[0, -1]], len(lags))
    times = np.tile(-lags, 2)
    readings = len(places)
    among_readings = _correlation(places[:, None] - places, times[:, None] - times, wave, fading)
    with_places = _correlation(places[:, None] - x, times[:, None], wave, fading)

    system = np.ones((readings + 1, readings + 1))
    system[:-1, :-1] = among_readings + _NOISE * np.eye(readings)
    system[-1, -1] = 0.0
    target = np.ones((readings + 1, len(x)))
    target[:-1] = with_places
    solution = np.asarray(np.linalg.solve(system, target), dtype=float)
    return solution[:-1].reshape(2, len(lags), len(x))


def _correlation(dx: Array, dt: Array, wave: float, fading: Fading) -> Array:
    """Of two readings that lie dx and dt apart: `exp(-|dt - dx / wave| / memory - |dx| / reach)`."""
    off_the_wave = np.abs(dt - dx / wave)
    return np.exp(-off_the_wave / fading.memory - np.abs(dx) / fading.reach)
