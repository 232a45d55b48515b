"""Kriging of a road from any detectors, with a covariance that is learnt from their own readings.

The road is cut into stretches of two gaps between detectors, and time into blocks. Each is kriged from the readings
around it, so that the work grows only in step with the record. Congested and free traffic each have their own pattern,
and the two estimates are blended.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.estimation.kriging_window import Targets, WindowKriging
from stillwave.solvers.traffic.estimation.patterns import CONGESTED, Pattern
from stillwave.solvers.traffic.estimation.queue_tail import Approach, approach
from stillwave.solvers.traffic.estimation.regimes import (
    Learner,
    Regimes,
    congested_share,
    queues,
    triples,
    usual_regimes,
)
from stillwave.solvers.traffic.estimation.series import Indices, Series, interpolated, pooled
from stillwave.solvers.traffic.estimation.surplus import slowing

_BLOCK = 16  # times that are kriged at once
_MOST_PLACES = 64  # likewise
_FEWEST_ROWS = 8  # of readings on either side of a block
_MOST_ROWS = 80  # more are pooled
_FIT_ROWS = (32, 160)  # the fewest and the most in one window of a fit
_WIDEST_GAP = 4000.0  # m; no wave is followed farther
_SLOWER = 1.3  # waves may turn out so much slower than expected
_USUAL_SPREAD = 0.3  # of the value, until a scale has been learnt
_SITE_SPREAD = 0.04  # of the value: places differ so much for good, even where all the detectors happen to agree
_SITE_SIZE = 100.0  # m
WAVES_BLUR = 90.0  # s between readings
_TRAINING_DETECTORS = 5


class Estimate(NamedTuple):
    """Arrays [time, place]."""

    mean: Array
    std: Array


class _Stretch(NamedTuple):
    detectors: Indices
    places: Indices


def krige(readings: Series, speed: Series, places: Array, usual: Regimes, *, causal: bool) -> Estimate:
    """One quantity at the readings' times. It is NaN until there is a reading that may be used.

    `speed` is that at the same detectors, and tells congested traffic from free.
    """
    record = _Record(readings, speed, places, usual, causal=causal)
    congested = congested_share(record.queued, places)
    solve = WindowKriging()
    mean = np.zeros(congested.shape)
    variance = np.zeros(congested.shape)
    for stretch in _stretches(readings.x, places):
        for start in range(0, len(readings.time), _BLOCK):
            block = slice(start, start + _BLOCK)
            cells = (block, stretch.places)
            window, rows_known = record.around(block, stretch.detectors)
            targets = Targets(readings.time[block], places[stretch.places], rows_known)
            for learner, weight in zip(record.learners, (congested[cells], 1 - congested[cells]), strict=True):
                if not weight.any():
                    continue
                fit = learner.latest(record.known[start]) if causal else learner.final()
                kriged = solve(fit.pattern, window, targets)
                scale = (_USUAL_SPREAD * kriged.mean) ** 2 if fit.scale is None else fit.scale
                mean[cells] += weight * kriged.mean
                variance[cells] += weight * scale * kriged.variance

    variance += (_SITE_SPREAD * mean) ** 2 * _remoteness(readings.x, places)
    for place, detector in np.argwhere(places[:, None] == readings.x):
        is_read = ~np.isnan(readings.values[:, detector])
        mean[is_read, place] = readings.values[is_read, detector]
        variance[is_read, place] = 0.0
    return Estimate(mean, np.sqrt(variance))


def krige_speed(speed: Series, flow: Series, places: Array, usual: Regimes, *, causal: bool) -> Estimate:
    """In real time, speeds v are kriged as `p = 1 / (v + c)`, for waves that run upstream at c.

    On the congested branch of a triangular flow-density diagram, density and flow are both linear in p, and they are
    what a wave carries unchanged. A jam then counts for more than a fast spell, which soon fades. Afterwards a wave has
    been seen on both sides of a place, and the speeds themselves do as well. So they do in readings too slow to show
    single waves. `flow` is that of all classes at the same detectors, for `slowing`, and may be all NaN.
    """
    if not _follows_single_waves(speed.interval, causal):
        return krige(speed, speed, places, usual, causal=causal)
    crowding = krige(_crowding(speed), speed, places, usual, causal=True)
    mean = 1 / crowding.mean - CONGESTED.wave_speed
    queued = queues(speed, _horizon(usual.congested, speed.x, places), causal=True)
    within_a_queue = np.nan_to_num(interpolated(queued, places)) == 1
    mean *= 1 - within_a_queue * slowing(flow, places, usual.congested.wave_speed)
    fastest = np.fmax.accumulate(np.fmax.reduce(speed.values, axis=1))[:, None]
    in_the_queue = Estimate(mean.clip(0, fastest), crowding.std / crowding.mean**2)  # to first order
    return _either(in_the_queue, approach(speed, queued.values, places))


def _either(in_the_queue: Estimate, free: Approach) -> Estimate:
    """The mean and the spread of a speed that is one or the other."""
    faster_by = (free.speed - in_the_queue.mean).clip(0)
    variance = in_the_queue.std**2 + free.chance * (1 - free.chance) * faster_by**2
    return Estimate(in_the_queue.mean + free.chance * faster_by, np.sqrt(variance))


def _follows_single_waves(interval: float, causal: bool) -> bool:
    return causal and interval <= WAVES_BLUR


def _crowding(speed: Series) -> Series:
    return speed._replace(values=1 / (speed.values + CONGESTED.wave_speed))


def trained(field: Series, speed: Series, interval: float) -> Regimes:
    """The usual patterns for readings `interval` apart, with each constant moved as a fit to a field moves it."""
    alive = np.flatnonzero(~np.isnan(field.values).all(axis=0))
    if not len(alive):
        return usual_regimes(interval)
    picks = np.unique(alive[np.linspace(0, len(alive) - 1, _TRAINING_DETECTORS).round().astype(int)])
    start = usual_regimes(field.interval)
    record = _Record(field.columns(picks), speed.columns(picks), field.x[picks], start, causal=False)
    moves = np.divide([learner.final().pattern for learner in record.learners], start)
    return Regimes(*(Pattern(*constants) for constants in (moves * usual_regimes(interval)).tolist()))


def trained_on_speed(speed: Series, interval: float, *, causal: bool) -> Regimes:
    """The same, for `krige_speed`."""
    return trained(_crowding(speed) if _follows_single_waves(interval, causal) else speed, speed, interval)


class _Record:
    """The readings, ready to be cut into windows and learnt from."""

    def __init__(self, readings: Series, speed: Series, places: Array, usual: Regimes, *, causal: bool) -> None:
        horizon = _horizon(usual.congested, readings.x, places)
        intervals = horizon / readings.interval
        pool = math.ceil(intervals / _MOST_ROWS)
        self._causal = causal
        self._margin = max(math.ceil(intervals / pool), _FEWEST_ROWS)
        self._rows, known_from = pooled(readings, pool)
        self.known = np.searchsorted(known_from, readings.time, side="right")  # how many rows, at each time
        self.queued = queues(speed, horizon, causal=causal)

        queued_rows = self.queued.values[np.searchsorted(readings.time, known_from)]
        fit_rows = int(np.clip(3 * self._margin, *_FIT_ROWS))
        self.learners = (
            Learner(usual.congested, self._rows, queued_rows, fit_rows, free=False),
            Learner(usual.free, self._rows, queued_rows, fit_rows, free=True),
        )

    def around(self, block: slice, own: Indices) -> tuple[Series, Indices]:
        """The readings for a block, and how many of their rows each of its times may use.

        They are those of the detectors `own`, and of the nearest on either side that is known to work.
        """
        known = self.known[block]
        first = max(known[0] - self._margin, 0)
        last = known[-1] if self._causal else known[-1] + self._margin
        window = self._rows.rows(slice(first, last))
        rows_known = known - first if self._causal else np.full_like(known, len(window.time))

        seen = window.values[: max(rows_known[0], 1)]  # nothing is estimated before the first row
        alive = np.flatnonzero(~np.isnan(seen).all(axis=0))
        upstream = alive[alive < own[0]][-1:]
        downstream = alive[alive > own[-1]][:1]
        return window.columns(np.concatenate([upstream, own, downstream])), rows_known


def _horizon(pattern: Pattern, detectors: Array, places: Array) -> float:
    """How long a reading matters: until its wave has crossed the widest gap, and has faded."""
    widest = max(*np.diff(detectors), detectors[0] - places[0], places[-1] - detectors[-1], 0.0)
    return float(_SLOWER * min(widest, _WIDEST_GAP) / pattern.wave_speed + 2 * pattern.wave_memory)


def _remoteness(detectors: Array, places: Array) -> Array:
    """0 at a detector, and 1 far from all."""
    distance = np.array([np.abs(detectors - place).min() for place in places])
    return np.asarray(-np.expm1(-distance / _SITE_SIZE))


def _stretches(detectors: Array, places: Array) -> Iterator[_Stretch]:
    groups = triples(len(detectors))
    owner = np.searchsorted([detectors[group[0]] for group in groups[1:]], places)
    for index, group in enumerate(groups):
        own = np.flatnonzero(owner == index)
        for first in range(0, len(own), _MOST_PLACES):
            yield _Stretch(group, own[first : first + _MOST_PLACES])
