"""What the compiled routines share: the compiler with its cache, and the pressure law.

`classes` is always a `class_table`. The routines loop over classes and cells, because numba compiles a loop several
times faster than the same thing as an array expression.
"""

import contextlib
import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.table import AREA, EXPONENT, FREE_SPEED, GAIN, JAM, W

Routine = TypeVar("Routine", bound=Callable[..., Any])

EMPTY = 1e-30  # stands in for zero under a division or a logarithm
# Inlining lets numba drop its reference counts between routines, so that a stage of its own costs no time.
OPTIONS: Any = {"error_model": "numpy", "forceinline": True, "no_cfunc_wrapper": True}


class _OptionalCache(FunctionCache):
    """The cache only saves time, so a full disk or a damaged file costs a compilation and no more."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            loaded = super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except Exception:  # unpickling a damaged file can raise anything
            self._drop_index()
            return None
        # Two processes that save a routine for different types at the same moment may pick the same file.
        if loaded is not None and loaded.signature.args != tuple(sig):
            return None
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]
        except Exception:
            self._drop_index()  # it is written first, and might now point at the code of an earlier version

    def _drop_index(self) -> None:
        with contextlib.suppress(OSError, AttributeError):
            os.unlink(self._cache_file._index_path)  # noqa: PTH108


def compiled(routine: Routine) -> Routine:
    dispatcher: Any = numba.njit(**OPTIONS)(routine)
    with contextlib.suppress(RuntimeError, OSError):  # no writable folder for the cache
        dispatcher._cache = _OptionalCache(routine)  # type: ignore[no-untyped-call]
    return cast(Routine, dispatcher)


class Crowding(NamedTuple):
    """What the densities make drivers feel: the occupancy [cell], and the pressure [class, cell]."""

    occupancy: Array
    pressure: Array


@compiled
def dot(first: Array, second: Array) -> float:
    """The sum of products. Unlike `@`, it needs no BLAS, and adds in the same order on every machine."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@compiled
def occupancy_of(density: Array, classes: Array) -> float:
    """AO = sum_i a_i rho_i / W, at one place."""
    total = EMPTY
    for i in range(len(density)):
        total += classes[AREA, i] * density[i]
    return total


@compiled
def pressure_at(occupancy: float, classes: Array, i: int) -> float:
    """p_i = g V_i (AO / AOmax_i)^gamma_i."""
    return float(classes[GAIN, i] * classes[FREE_SPEED, i] * (occupancy / classes[JAM, i]) ** classes[EXPONENT, i])


@compiled
def crowding_of(density: Array, classes: Array) -> Crowding:
    """AO and p for densities [class, cell]. One logarithm serves all classes, which is faster than their powers."""
    class_count, cell_count = density.shape
    occupancy = np.full(cell_count, EMPTY)
    for i in range(class_count):
        for j in range(cell_count):
            occupancy[j] += classes[AREA, i] * density[i, j]

    logarithm = np.log(occupancy)
    pressure = np.empty(density.shape)
    for i in range(class_count):
        when_full = pressure_at(1.0, classes, i)
        exponent = classes[EXPONENT, i]
        for j in range(cell_count):
            pressure[i, j] = when_full * math.exp(exponent * logarithm[j])
    return Crowding(occupancy, pressure)


@compiled
def fill_speeds(speed: Array, cells: Array, crowding: Crowding) -> None:
    """v = w - p, but a class that others squeeze stands still."""
    class_count, cell_count = speed.shape
    for i in range(class_count):
        for j in range(cell_count):
            speed[i, j] = max(cells[W, i, j] - crowding.pressure[i, j], 0.0)
