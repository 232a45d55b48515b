"""What the compiled routines share: the compiler with its cache.

`classes` is always a `class_table`. The routines loop over classes and cells, because numba compiles a loop several
times faster than the same thing as an array expression.
"""

import contextlib
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from stillwave.solvers.checks import Array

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
    return _cached(routine, OPTIONS)


def compiled_apart(routine: Routine) -> Routine:
    """For a long routine with many callers, whose copies would cost more to compile than its calls cost to run."""
    return _cached(routine, OPTIONS | {"forceinline": False})


def _cached(routine: Routine, options: Any) -> Routine:
    dispatcher: Any = numba.njit(**options)(routine)
    with contextlib.suppress(RuntimeError, OSError):  # no writable folder for the cache
        dispatcher._cache = _OptionalCache(routine)  # type: ignore[no-untyped-call]
    return cast(Routine, dispatcher)


@compiled
def dot(first: Array, second: Array) -> float:
    """The sum of products. Unlike `@`, it needs no BLAS, and adds in the same order on every machine."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
