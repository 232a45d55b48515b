"""What counts add to an estimate in real time: where more vehicles came in than went out, a queue is denser and slower.

With f the flow of the last minutes as a share of a detector's own usual flow, the surplus at a place is

    f_upstream(t) - f_downstream(t - delay)

Shares cancel a steady ramp flow, and a detector's steady miscount. The balance of the whole gap has no delay, and
Newell's balance at the place has the wave's travel time from the downstream detector. Their mean is taken.
"""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.estimation.series import Series

_RECENT = 100.0  # s
_USUAL = 2000.0  # s
_GAIN = 0.6  # the share by which the speed falls in the middle of a gap, for a surplus of 1
_MOST = 0.25  # of that share


def slowing(flow: Series, places: Array, wave_speed: float) -> Array:
    """The share [time, place] by which congested traffic is slower than the detectors' speeds suggest."""
    recent = _fading_mean(flow, _RECENT)
    usual = _fading_mean(flow, _USUAL)
    shares = np.divide(recent, usual, out=np.full_like(recent, np.nan), where=usual > 0)

    slower = np.zeros((len(flow.time), len(places)))
    for index in np.flatnonzero((places > flow.x[0]) & (places < flow.x[-1])):
        after = np.searchsorted(flow.x, places[index])
        to_go = flow.x[after] - places[index]
        when_the_wave_left = np.searchsorted(flow.time, flow.time - to_go / wave_speed)
        leaving = (shares[:, after] + shares[when_the_wave_left, after]) / 2
        along = to_go / (flow.x[after] - flow.x[after - 1])
        slower[:, index] = _GAIN * 4 * along * (1 - along) * (shares[:, after - 1] - leaving)
    return np.asarray(np.nan_to_num(slower).clip(-_MOST, _MOST))


def _fading_mean(readings: Series, memory: float) -> Array:
    """Of the readings so far, which weigh `exp(-age / memory)`. It is NaN once the latest is older than the memory."""
    is_read = ~np.isnan(readings.values)
    totals = np.stack([np.nan_to_num(readings.values), is_read], axis=1)
    for row, kept in enumerate(np.exp(-np.diff(readings.time) / memory)):
        totals[row + 1] += kept * totals[row]
    sums, weights = totals.swapaxes(0, 1)
    last_read = np.maximum.accumulate(np.where(is_read, readings.time[:, None], -np.inf))
    is_fresh = readings.time[:, None] - last_read <= memory
    return np.asarray(np.divide(sums, weights, out=np.full_like(sums, np.nan), where=is_fresh))
