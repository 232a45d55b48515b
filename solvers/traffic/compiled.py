"""What the compiled routines share."""

import contextlib
import math
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.table import AREA, EXPONENT, FREE_SPEED, GAIN, JAM

Routine = TypeVar("Routine", bound=Callable[..., Any])

EMPTY = 1e-30  # stands in for zero under a division or a logarithm


class _OptionalCache(FunctionCache):
    """The cache only saves time, so a full disk or a damaged file costs a compilation and no more."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except Exception:  # unpickling a damaged file can raise anything
            self._drop_index()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]
        except Exception:
            self._drop_index()  # it is written first, and might now point at the code of an earlier version

    def _drop_index(self) -> None:
        with contextlib.suppress(OSError, AttributeError):
            os.unlink(self._cache_file._index_path)  # noqa: PTH108


def compiled(routine: Routine) -> Routine:
    dispatcher: Any = numba.njit(error_model="numpy")(routine)
    with contextlib.suppress(RuntimeError, OSError):  # no writable folder for the cache
        dispatcher._cache = _OptionalCache(routine)  # type: ignore[no-untyped-call]
    return cast(Routine, dispatcher)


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
