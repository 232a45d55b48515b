"""Which way patterns drift through congested traffic, and how fast.

A pattern that drifts at the speed c passes x + d a time d / c after it passes x. So the changes of speed at two places
correlate best at that lag. One end of a queue may move either way, so it never counts by itself.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.totals import Totals

USUAL_WAVE = 5.0  # m/s
SLOWEST_REAL_WAVE = 8 / 3.6  # m/s
FASTEST_REAL_WAVE = 32 / 3.6  # m/s; what runs downstream faster rides with the vehicles
CONGESTED = 55 / 3.6  # m/s
_SLOWEST = 0.7  # m/s; slower patterns are not looked for
_CHANGE_TAKES = 20.0  # s; over less, single vehicles drown the waves
_STEPS_A_CHANGE = 4  # at most; finer data is thinned
_BASELINES = (1, 2)  # in the distance that a usual wave covers during a change
_MOST_LAGS = 60
_MOST_PAIRS = 60
_MOST_CELLS = 100_000
_FEWEST_TIMES = 12
_FEWEST_SAMPLES = 20
_LEAST_CORRELATION = 0.2
_SIGNIFICANT = 3.5  # standard errors
_CLEARLY_MORE = 1.6  # times the best correlation the other way
_SAME_SLOPE = 1.6  # a factor
_HIGH_PEAK = 0.8  # of the highest
_LEAST_CHANGE = 0.02  # m/s; less is round-off in a steady road


class Drift(NamedTuple):
    """`speed` is in m/s, and negative upstream. `score` is the correlation in standard errors."""

    speed: float
    score: float


class _Pairs(NamedTuple):
    """The indices of places about `distance` apart. `independent` is the share of the pairs that do not overlap."""

    upstream: NDArray[np.intp]
    downstream: NDArray[np.intp]
    distance: float
    independent: float


def drift(speed: Array, time: Array, x: Array) -> Drift | None:
    """From speeds [time, x]. It is None unless the field shows one direction clearly."""
    if len(x) < 2 or len(time) < _FEWEST_TIMES or not (speed < CONGESTED).any():
        return None
    interval = float(np.median(np.diff(time)))
    stride = max(1, int(_CHANGE_TAKES / _STEPS_A_CHANGE / interval))
    step = stride * interval
    steps = max(1, round(_CHANGE_TAKES / step))
    speed = speed[::stride]
    time = time[::stride]

    within_jams = _changes(np.where(speed < CONGESTED, speed, np.nan), time, steps, step)
    found = _drift_of(within_jams, x, steps, step)
    if found:
        return found
    # A jam that is even inside still shows its drift, if traffic enters it and leaves it along the same slope.
    at_the_ends = _changes(speed.clip(max=CONGESTED), time, steps, step)
    entering = _drift_of(at_the_ends.clip(max=0), x, steps, step)
    leaving = _drift_of(at_the_ends.clip(min=0), x, steps, step) if entering else None
    if entering and leaving and 1 / _SAME_SLOPE < entering.speed / leaving.speed < _SAME_SLOPE:
        return min(entering, leaving, key=lambda each: each.score)
    return None


def kinematic_speed(whole: Totals) -> float:
    """dq / d(rho) in congestion: the speed at which the conservation of vehicles carries a change. NaN if unknown.

    Both changes are weighted by that of the speed, which leaves out the platoons that ride with the traffic.
    """
    stride = whole.speed.shape[1] // _MOST_PAIRS + 1
    density, speed, flow = (field[:, ::stride] for field in whole)
    congested = (speed < CONGESTED) & ~np.isnan(flow)
    count = np.maximum(congested.sum(axis=0), 1)
    swing = np.where(congested, speed - np.sum(speed, axis=0, where=congested) / count, 0.0)
    with_flow = float(np.sum(swing * flow, where=congested))
    with_density = float(np.sum(swing * density, where=congested))
    return with_flow / with_density if with_density else np.nan


def _drift_of(changes: Array, x: Array, steps: int, step: float) -> Drift | None:
    """`changes` are over `steps` rows, each `step` seconds apart."""
    reach = max(USUAL_WAVE * steps * step, float(np.median(np.diff(x))))
    reach = min(reach, x[-1] - x[0])
    found = []
    for baseline in _BASELINES:
        pairs = _pairs(x, baseline * reach)
        if pairs:
            found.append(_drift_between(changes, pairs, step, overlap=steps))
    clear = [each for each in found if each]
    if len({np.sign(each.speed) for each in clear}) != 1:
        return None
    return max(clear, key=lambda each: each.score)


def _changes(speed: Array, time: Array, steps: int, step: float) -> Array:
    """The change of speed over `steps` rows; NaN across a gap in time."""
    changes = speed[steps:] - speed[:-steps]
    takes = time[steps:] - time[:-steps]
    changes[np.abs(takes - steps * step) > step / 2] = np.nan
    return changes


def _pairs(x: Array, distance: float) -> _Pairs | None:
    """Each place with the one that lies most nearly `distance` downstream, if that is within 40 % of it."""
    upstream = np.arange(0, len(x), len(x) // _MOST_PAIRS + 1)
    downstream = np.interp(x[upstream] + distance, x, np.arange(len(x))).round().astype(np.intp)
    apart = x[downstream] - x[upstream]
    evenly_spaced = np.allclose(np.diff(x), x[1] - x[0], rtol=0.01)
    fits = np.isclose(apart, apart[0], rtol=0.01) if evenly_spaced else True
    fits &= np.abs(apart - distance) <= 0.4 * distance
    if not fits.any():
        return None
    places = x[upstream[fits]]
    stretches = 1 + np.ptp(places) / (USUAL_WAVE * _CHANGE_TAKES)
    return _Pairs(upstream[fits], downstream[fits], float(apart[fits].mean()), min(1.0, stretches / len(places)))


def _drift_between(changes: Array, pairs: _Pairs, step: float, overlap: int) -> Drift | None:
    """A positive lag is one by which the upstream place follows the downstream one."""
    most = min(int(pairs.distance / _SLOWEST / step), len(changes) // 3, _MOST_LAGS)
    if most < 2:
        return None
    rows = _busiest_rows(changes[:, pairs.upstream])
    lags = np.arange(-most, most + 1)
    correlation, samples = _correlations(changes[rows][:, pairs.upstream], changes[rows][:, pairs.downstream], lags)
    score = correlation * np.sqrt(samples * pairs.independent / overlap)

    runs_upstream = lags > 0
    runs_downstream = -lags * step * FASTEST_REAL_WAVE >= pairs.distance
    at_a_wave_speed = (np.abs(lags) - 1) * step * SLOWEST_REAL_WAVE <= pairs.distance
    for way, other_way in ((runs_upstream, runs_downstream), (runs_downstream, runs_upstream)):
        peak = _nearest_peak(correlation, lags, way & (score >= _SIGNIFICANT))
        if peak is None:
            continue
        # Regular waves correlate again a period away, so between distant places they may seem to run both ways.
        rivals = (other_way & at_a_wave_speed) | (lags == -lags[peak])
        if correlation[peak] >= _CLEARLY_MORE * correlation[rivals].max():
            return Drift(-pairs.distance / float(lags[peak] * step), float(score[peak]))
    return None


def _busiest_rows(changes: Array) -> slice:
    """The stretch of time with the most congestion, of a size that is quick to work on."""
    length = _MOST_CELLS // changes.shape[1]
    if len(changes) <= length:
        return slice(None)
    so_far = np.cumsum((~np.isnan(changes)).sum(axis=1))
    first = int((so_far[length:] - so_far[:-length]).argmax())
    return slice(first, first + length)


def _correlations(upstream: Array, downstream: Array, lags: NDArray[np.intp]) -> tuple[Array, Array]:
    """At each lag, the correlation over the samples that both places have, and their number."""
    first = _Moments.of(upstream)
    second = _Moments.of(downstream)
    correlation = np.zeros(len(lags))
    samples = np.zeros(len(lags))
    for index, lag in enumerate(lags):
        later = slice(max(lag, 0), len(upstream) + min(lag, 0))
        earlier = slice(max(-lag, 0), len(upstream) - max(lag, 0))
        count = np.vdot(first.known[later], second.known[earlier])
        first_power = np.vdot(first.square[later], second.known[earlier])
        second_power = np.vdot(first.known[later], second.square[earlier])
        if count >= _FEWEST_SAMPLES and min(first_power, second_power) > count * _LEAST_CHANGE**2:
            correlation[index] = np.vdot(first.value[later], second.value[earlier]) / np.sqrt(
                first_power * second_power
            )
            samples[index] = count
    return correlation, samples


class _Moments(NamedTuple):
    """A field, less its mean, to the powers 0, 1 and 2, with zeros in its gaps."""

    known: Array
    value: Array
    square: Array

    @classmethod
    def of(cls, field: Array) -> "_Moments":
        known = np.ascontiguousarray(~np.isnan(field), dtype=float)
        value = np.ascontiguousarray(np.nan_to_num(field))
        value -= known * value.sum() / max(known.sum(), 1)
        return cls(known, value, value**2)


def _nearest_peak(correlation: Array, lags: NDArray[np.intp], allowed: NDArray[np.bool_]) -> int | None:
    """The index of the high peak with the shortest lag."""
    padded = np.pad(correlation, 1, constant_values=np.inf)
    is_peak = allowed & (correlation >= padded[:-2]) & (correlation >= padded[2:]) & (correlation >= _LEAST_CORRELATION)
    if not is_peak.any():
        return None
    high = np.flatnonzero(is_peak & (correlation >= _HIGH_PEAK * correlation[is_peak].max()))
    return int(high[np.abs(lags[high]).argmin()])
