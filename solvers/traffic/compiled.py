"""What the compiled routines share."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.table import AREA, EXPONENT, FREE_SPEED, GAIN, JAM

Routine = TypeVar("Routine", bound=Callable[..., Any])

EMPTY = 1e-30  # stands in for zero under a division or a logarithm


def compiled(routine: Routine) -> Routine:
    try:
        return cast(Routine, numba.njit(cache=True, error_model="numpy")(routine))
    except RuntimeError:  # no writable folder for the cache
        return cast(Routine, numba.njit(error_model="numpy")(routine))


@compiled
def pressure_at(occupancy: float, classes: Array, i: int) -> float:
    return float(classes[GAIN, i] * classes[FREE_SPEED, i] * (occupancy / classes[JAM, i]) ** classes[EXPONENT, i])


@compiled
def occupancy_of(density: Array, classes: Array) -> float:
    total = EMPTY
    for i in range(len(density)):
        total += classes[AREA, i] * density[i]
    return total


@compiled
def pressures(density: Array, classes: Array, pressure: Array) -> Array:
    """Fill `pressure` [class, cell], and return each cell's occupancy."""
    n, count = density.shape
    occupancy = np.full(count, EMPTY)
    for i in range(n):
        for j in range(count):
            occupancy[j] += classes[AREA, i] * density[i, j]
    logarithm = np.log(occupancy)
    for i in range(n):
        scale, exponent = pressure_at(1.0, classes, i), classes[EXPONENT, i]
        for j in range(count):
            pressure[i, j] = scale * math.exp(exponent * logarithm[j])
    return occupancy
