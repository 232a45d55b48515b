"""All classes together, from data in which densities or speeds may be missing."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.records import TrafficData

_MOST_SAMPLED = 100_000
_DRAWN = 20_000


class Totals(NamedTuple):
    """Each is [time, x] in SI units, with NaN where it is not known."""

    density: Array
    speed: Array
    flow: Array


def totals(data: TrafficData) -> Totals:
    """The speed is the mean over the vehicles. Where they were not counted, it is the mean over the classes."""
    if len(data.classes) == 1:
        return Totals(data.density[:, 0], data.speed[:, 0], data.flow[:, 0])
    density = data.density.sum(axis=1)
    flow = data.flow.sum(axis=1)
    speed = ratio(flow, density)
    uncounted = np.isnan(flow)
    if uncounted.any():
        by_class = np.moveaxis(data.speed, 1, 2)[uncounted]
        speed[uncounted] = ratio(np.nansum(by_class, axis=1), (~np.isnan(by_class)).sum(axis=1))
    return Totals(density, speed, flow)


def ratio(above: Array, below: Array) -> Array:
    """NaN wherever `below` is not positive."""
    quotient = np.full(above.shape, np.nan)
    np.divide(above, below, out=quotient, where=below > 0)
    return quotient


def block_means(field: Array, starts: NDArray[np.intp], axis: int = 0) -> Array:
    """The mean of the known values in each block along an axis. A block runs from its start to the next one's."""
    if len(starts) == field.shape[axis]:
        return field
    if field.ndim == 1:
        return block_means(field[:, None], starts)[:, 0]
    field = np.moveaxis(field, axis, 0)
    sizes = np.diff(starts, append=len(field))
    means = _block_sums(field, starts) / sizes[:, None]
    if np.isnan(means).any():
        known = ~np.isnan(field)
        means = ratio(_block_sums(np.where(known, field, 0.0), starts), _block_sums(known, starts))
    return np.moveaxis(means, 0, axis)


def _block_sums(field: NDArray[np.float64 | np.bool_], starts: NDArray[np.intp]) -> Array:
    """Down the rows. Blocks of one size, as all but the last mostly are, add up several times faster."""
    sizes = np.diff(starts)
    if not len(sizes) or np.ptp(sizes) > 0:
        return np.asarray(np.add.reduceat(field, starts, dtype=float))
    even = field[: starts[-1]].reshape(len(sizes), sizes[0], -1)
    sums = np.einsum("brx->bx", even, dtype=float)  # `sum` is slow along so short an axis
    return np.vstack([sums, field[starts[-1] :].sum(axis=0, dtype=float)])


def block_starts(axis: Array, size: float) -> NDArray[np.intp]:
    """Where a rising axis enters each new block of this size."""
    block = np.floor((axis - axis[0]) / size)
    return np.flatnonzero(np.diff(block, prepend=-1))


@functools.lru_cache(maxsize=4)
def _drawn_places(shape: tuple[int, ...]) -> tuple[NDArray[np.intp], ...]:
    """In the order in which they lie in memory."""
    places = np.random.default_rng(0).integers(math.prod(shape), size=_DRAWN)
    return np.unravel_index(np.sort(places), shape)


def percentile(values: Array, percent: float) -> float:
    """Of the known values, or of a fixed sample if they are many. It is NaN if there are none."""
    if values.size > _MOST_SAMPLED:  # drawing first spares a pass over them all
        drawn = values[_drawn_places(values.shape)]
        if np.count_nonzero(np.isnan(drawn)) < _DRAWN / 2:
            values = drawn
    known = values[~np.isnan(values)]
    if not known.size:
        return np.nan
    if known.size > _MOST_SAMPLED:
        known = np.random.default_rng(0).choice(known, _MOST_SAMPLED)  # a stride could beat with the places
    return float(np.percentile(known, percent))
