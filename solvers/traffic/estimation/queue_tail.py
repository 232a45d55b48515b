"""The tail of a queue in real time. It moves more slowly than the waves inside the queue, and may stand still.

While one detector reads free traffic and the next one downstream a queue, the tail may lie anywhere between them. A
place is then still free with the chance that the tail lies downstream of it, which is its share of the gap to go.
"""

from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.estimation.regimes import SLOW
from stillwave.solvers.traffic.estimation.series import Series

_SURELY_FREE = 80 / 3.6  # m/s


class Approach(NamedTuple):
    """Arrays [time, place]: the chance that a queue has not reached a place, and the speed there if so."""

    chance: Array
    speed: Array


def approach(speed: Series, queued: Array, places: Array) -> Approach:
    """`queued` is [time, detector]: 1 in a queue, 0 outside, and NaN where a detector has long been silent."""
    latest = np.where(np.isnan(queued), np.nan, _latest(speed.values))
    freedom = np.clip((latest - SLOW) / (_SURELY_FREE - SLOW), 0, 1)
    chance = np.zeros((len(speed.time), len(places)))
    arriving = np.zeros_like(chance)
    for row in np.flatnonzero((freedom > 0).any(axis=1) & (queued == 1).any(axis=1)):
        working = np.flatnonzero(~np.isnan(latest[row]))
        x = speed.x[working]
        inside = np.flatnonzero((places > x[0]) & (places < x[-1]))
        after = np.searchsorted(x, places[inside])
        to_go = (x[after] - places[inside]) / (x[after] - x[after - 1])
        upstream = working[after - 1]
        downstream = working[after]
        chance[row, inside] = freedom[row, upstream] * queued[row, downstream] * to_go
        arriving[row, inside] = latest[row, upstream]
    return Approach(chance, arriving)


def _latest(values: Array) -> Array:
    rows = np.arange(len(values))[:, None]
    last_read = np.maximum.accumulate(np.where(np.isnan(values), 0, rows))
    return np.take_along_axis(values, last_read, axis=0)
