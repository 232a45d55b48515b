"""From single vehicles at one instant to fields."""

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import between, trapezoid_weights


def state_of_vehicles(x: Array, position: Array, speed: Array, kind: NDArray[np.intp], free_speeds: Array) -> Array:
    """z at the nodes `x`. Each vehicle is shared between its two nodes, so the densities integrate to the counts.

    Where a class is absent it has the speed of the others, and on an empty stretch its free speed.
    """
    left, share = between(x, position)
    counts = np.zeros((len(free_speeds), len(x)))
    speed_sums = np.zeros_like(counts)
    for node, weight in ((left, 1 - share), (left + 1, share)):
        np.add.at(counts, (kind, node), weight)
        np.add.at(speed_sums, (kind, node), weight * speed)

    speed_of_all = np.full(len(x), np.inf)
    np.divide(speed_sums.sum(axis=0), counts.sum(axis=0), out=speed_of_all, where=counts.any(axis=0))
    speeds = np.minimum(speed_of_all, free_speeds[:, None])
    np.divide(speed_sums, counts, out=speeds, where=counts > 0)
    densities = counts / trapezoid_weights(x)
    return np.stack([densities, speeds], axis=1).reshape(-1, len(x))
