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
    counts, sums = np.zeros((2, len(free_speeds), len(x)))
    for node, weight in ((left, 1 - share), (left + 1, share)):
        np.add.at(counts, (kind, node), weight)
        np.add.at(sums, (kind, node), weight * speed)
    others = np.divide(sums.sum(axis=0), counts.sum(axis=0), out=np.full(len(x), np.inf), where=counts.any(axis=0))
    speeds = np.divide(sums, counts, out=np.minimum(others, free_speeds[:, None]), where=counts > 0)
    return np.stack([counts / trapezoid_weights(x), speeds], axis=1).reshape(-1, len(x))
