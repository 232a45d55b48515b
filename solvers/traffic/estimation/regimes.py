"""Congested and free traffic: where each is, and what the readings so far say of its pattern."""

import math
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.estimation.pattern_fit import Fit, fitted
from stillwave.solvers.traffic.estimation.patterns import CONGESTED, FREE, Pattern
from stillwave.solvers.traffic.estimation.series import Indices, Mask, Series, interpolated

SLOW = 60 / 3.6  # m/s
_SPILL = 3.0  # a queue at one detector counts fully for two thirds of the way to the next
_FIRST_FIT = 16  # rows
_GROWTH = 1.5  # of the rows, from one fit to the next
_SETTLED = 1000  # rows, after which fits are rarer
_LATE_GROWTH = 4.0
_MOST_WINDOWS = 8  # in one fit


class Regimes(NamedTuple):
    congested: Pattern
    free: Pattern

    def with_wave(self, wave: float) -> "Regimes":
        return Regimes(*(pattern._replace(wave_speed=abs(wave)) for pattern in self))


def usual_regimes(interval: float) -> Regimes:
    return Regimes(CONGESTED.averaged_over(interval), FREE.averaged_over(interval))


def queues(speed: Series, horizon: float, *, causal: bool) -> Series:
    """1 where a detector read a slow speed within the horizon, 0 if only fast ones, and NaN if none."""

    def is_near(happens: Mask) -> Mask:
        time = speed.time[:, None]
        since = time - np.maximum.accumulate(np.where(happens, time, -np.inf))
        if causal:
            return np.asarray(since <= horizon)
        until = np.minimum.accumulate(np.where(happens, time, np.inf)[::-1])[::-1] - time
        return np.asarray(np.minimum(since, until) <= horizon)

    is_read = is_near(~np.isnan(speed.values))
    return speed._replace(values=np.where(is_read, is_near(speed.values < SLOW), np.nan))


def congested_share(queued: Series, places: Array) -> Array:
    """The weight [time, place] of the congested estimate. Traffic of unknown speed counts as congested."""
    share = np.nan_to_num(_SPILL * interpolated(queued, places), nan=1.0)
    return np.asarray(share.clip(max=1.0))


def triples(count: int) -> list[Indices]:
    """Neighbouring detectors in threes, or fewer at the end. Each set starts with the last of the one before."""
    return [np.arange(first, min(first + 3, count)) for first in range(0, max(count - 1, 1), 2)]


class Learner:
    """Fits one regime's pattern to the rows in which neighbouring detectors were in that regime."""

    def __init__(self, usual: Pattern, readings: Series, queued: Array, window: int, *, free: bool) -> None:
        self._usual = usual
        self._readings = readings
        self._window = window
        self._members = []
        for triple in triples(len(readings.x)):
            is_free = np.fmax.reduce(queued[:, triple], axis=1) == 0
            is_read = ~np.isnan(readings.values[:, triple]).all(axis=1)
            self._members.append((triple, np.flatnonzero(is_read & (is_free == free))))
        self._due = _schedule(np.unique(np.concatenate([rows for _, rows in self._members])))
        self._fits = {0: Fit(usual, None)}

    def latest(self, known: int) -> Fit:
        """The last fit that was due when so many rows were known."""
        return self._fit(int(self._due[np.searchsorted(self._due, known, side="right") - 1]))

    def final(self) -> Fit:
        return self._fit(len(self._readings.time))

    def _fit(self, known: int) -> Fit:
        if known not in self._fits:
            self._fits[known] = fitted(self._usual, self._windows(known))
        return self._fits[known]

    def _windows(self, known: int) -> list[Series]:
        """A few, spread evenly over the road and the first `known` rows."""
        offered = []
        for triple, rows in self._members:
            so_far = rows[rows < known]
            if len(so_far):
                offered += [(triple, part) for part in np.array_split(so_far, math.ceil(len(so_far) / self._window))]
        picks = np.linspace(0, len(offered) - 1, min(len(offered), _MOST_WINDOWS)).round().astype(int)
        return [self._readings.rows(part).columns(triple) for triple, part in (offered[pick] for pick in picks)]


def _schedule(rows: Indices) -> Indices:
    """How many rows of any kind are known whenever `rows` have grown enough for a new fit."""
    due = [0]
    count = _FIRST_FIT
    while count <= len(rows):
        due.append(rows[count - 1] + 1)
        count = round(count * (_GROWTH if count < _SETTLED else _LATE_GROWTH))
    return np.array(due)
