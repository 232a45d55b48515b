"""One quantity as detectors read it, and the plain things that estimators do with such readings."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


class Series(NamedTuple):
    """Readings [time, detector], which are NaN where they are missing."""

    time: Array
    x: Array
    values: Array

    @property
    def interval(self) -> float:
        """The usual time between readings. It belongs to the timetable, and so is known in real time too."""
        return float(np.median(np.diff(self.time)))

    def rows(self, which: slice | Mask | Indices) -> "Series":
        return Series(self.time[which], self.x, self.values[which])

    def columns(self, which: slice | Mask | Indices) -> "Series":
        return Series(self.time, self.x[which], self.values[:, which])


def interpolated(readings: Series, places: Array) -> Array:
    """[time, place]: straight lines between the detectors that report at each time, and level beyond the last."""
    estimate = np.full((len(readings.time), len(places)), np.nan)
    for row, values in zip(estimate, readings.values, strict=True):
        known = ~np.isnan(values)
        if known.any():
            row[:] = np.interp(places, readings.x[known], values[known])
    return estimate


class Pooled(NamedTuple):
    """Readings in rows that each hold at least one, and the time from which each row is known."""

    readings: Series
    known_from: Array


def pooled(readings: Series, count: int) -> Pooled:
    """The means over spans of `count` intervals."""
    means, known_from = (readings, readings.time) if count == 1 else _means(readings, count)
    has_readings = np.flatnonzero(~np.isnan(means.values).all(axis=1))
    return Pooled(means.rows(has_readings), known_from[has_readings])


def _means(readings: Series, count: int) -> Pooled:
    """The first span ends with the first reading, so that there is no wait at the start."""
    start = readings.time[np.isnan(readings.values).all(axis=1).argmin()]
    ticks = np.round((readings.time - start) / readings.interval)
    _, starts, sizes = np.unique(np.ceil(ticks / count), return_index=True, return_counts=True)
    known = np.add.reduceat(~np.isnan(readings.values), starts, dtype=float)
    sums = np.add.reduceat(np.nan_to_num(readings.values), starts)
    means = np.divide(sums, known, out=np.full_like(sums, np.nan), where=known > 0)
    first = readings.time[starts]
    last = readings.time[starts + sizes - 1]
    return Pooled(Series((first + last) / 2, readings.x, means), last)
