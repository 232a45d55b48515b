"""Single vehicles: the fields that they make, and how one brakes for an order."""

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import between, trapezoid_weights

_NOBODY = 1e-9  # veh/m; a moving mean leaves round-off where vehicles have been


def density_and_flow(x: Array, position: Array, speed: Array, kind: NDArray[np.intp], classes: int) -> Array:
    """Both at the nodes `x`, shaped [2, class, x].

    Each vehicle is shared between its two nodes, so the densities integrate to the counts.
    """
    left, share = between(x, position)
    first = kind * len(x) + left
    nodes = np.concatenate([first, first + 1])
    weights = np.concatenate([1 - share, share])
    counts = np.bincount(nodes, weights, minlength=classes * len(x))
    speed_sums = np.bincount(nodes, weights * np.concatenate([speed, speed]), minlength=classes * len(x))
    return np.asarray(np.array([counts, speed_sums]).reshape(2, classes, len(x)) / trapezoid_weights(x))


def state_of_vehicles(x: Array, position: Array, speed: Array, kind: NDArray[np.intp], free_speeds: Array) -> Array:
    """z at the nodes `x`. Where a class is absent it has the speed of the others, up to its free speed."""
    densities, flows = density_and_flow(x, position, speed, kind, len(free_speeds))
    speed_of_all = _speed_of_all(x, densities, flows) if densities.any() else np.full(len(x), np.inf)
    speeds = np.minimum(speed_of_all, free_speeds[:, None])
    np.divide(flows, densities, out=speeds, where=densities > 0)
    return by_class(densities, speeds)


def state_from_probes(x: Array, densities: Array, flows: Array, reach: float) -> Array:
    """z from the reports within `reach` of each node; NaN throughout if there are none at all.

    A class that is not heard of at a node has the speed of the others, and between reports that is interpolated.
    """
    densities = _mean_within(x, densities, reach)
    flows = _mean_within(x, flows, reach).clip(min=0)
    is_heard = densities > _NOBODY
    if not is_heard.any():
        return np.full((2 * len(densities), len(x)), np.nan)
    speeds = np.tile(_speed_of_all(x, densities * is_heard, flows * is_heard), (len(densities), 1))
    np.divide(flows, densities, out=speeds, where=is_heard)
    return by_class(densities * is_heard, speeds)


def speed_cap(speed: Array, ordered: Array, response: Array, step: float, most_braking: float) -> Array:
    """The most that a vehicle may drive after a `step`. Above the order u it follows dv/dt = (u - v) / T."""
    excess = (speed - ordered).clip(min=0)
    relaxed = ordered + excess * np.exp(-step / response)
    return np.asarray(np.maximum(relaxed, speed - most_braking * step))


def by_class(first: Array, second: Array) -> Array:
    """Two quantities [class, x] as the channels of a field: both for each class in turn."""
    channels = np.empty((2 * len(first), first.shape[1]))
    channels[::2] = first
    channels[1::2] = second
    return channels


def _speed_of_all(x: Array, densities: Array, flows: Array) -> Array:
    """It is interpolated across the gaps between vehicles. With the free speed there, every gap would be a wave."""
    density = densities.sum(axis=0)
    is_taken = density > 0
    return np.asarray(np.interp(x, x[is_taken], flows.sum(axis=0)[is_taken] / density[is_taken]))


def _mean_within(x: Array, values: Array, reach: float) -> Array:
    weights = trapezoid_weights(x)
    start = np.searchsorted(x, x - reach, side="left")
    end = np.searchsorted(x, x + reach, side="right")
    amounts = np.insert(np.cumsum(values * weights, axis=1), 0, 0.0, axis=1)
    lengths = np.insert(np.cumsum(weights), 0, 0.0)
    return np.asarray((amounts[:, end] - amounts[:, start]) / (lengths[end] - lengths[start]))
