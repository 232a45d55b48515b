"""The scheduler's inner loops. Every value of a run (time, states, signals) has a slot in one list, and each of a
block's functions is a `Call` that reads some slots and writes one."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stillwave.diagrams.errors import SimulationError

Slots = list[Any]
TIME, UNWIRED = 0, 1
_FLOAT = np.dtype(float)


class Call(NamedTuple):
    function: Callable[..., Any]
    arguments: Callable[[Slots], tuple[Any, ...]]
    slot: int
    shape: tuple[int, ...]
    name: str
    gaps: bool = False


def evaluate(calls: Sequence[Call], slots: Slots) -> None:
    """Work out signals. Arrays are copied and locked, so that no block can change what another holds."""
    name = ""
    try:
        for function, arguments, slot, shape, name, gaps in calls:  # noqa: B007 (the handler reports the name)
            value = function(*arguments(slots))
            # A finite float is the only one whose difference from itself is zero.
            slots[slot] = (
                value if type(value) is float and not (shape or value - value) else _checked(value, shape, gaps)
            )
    except Exception as error:
        raise failure(name, slots[TIME], error) from error


def advance(calls: Sequence[Call], slots: Slots) -> None:
    """Work out states."""
    name = ""
    try:
        for function, arguments, slot, _, name, _ in calls:  # noqa: B007 (the handler reports the name)
            slots[slot] = function(*arguments(slots))
    except Exception as error:
        raise failure(name, slots[TIME], error) from error


class _BadSignal(Exception):
    pass


class _NotFinite(_BadSignal):
    pass


def _checked(value: Any, shape: tuple[int, ...], gaps: bool) -> Any:
    array = np.array(value)
    if array.dtype is not _FLOAT:
        if array.dtype.kind not in "biuf":
            raise _BadSignal(f"it must be real numbers, but is {value!r:.60}.")
        array = array.astype(float)
    if array.shape != shape:
        raise _BadSignal(f"it should have shape {shape}, but has shape {array.shape}. Check the declared type.")
    if not math.isfinite(np.vdot(array, array)) and (np.isinf(array) if gaps else ~np.isfinite(array)).any():
        what = "NaN" if not np.isinf(array).any() else "infinite"
        raise _NotFinite(f"it is {what}. If the loop should be stable, check its signs and try a shorter step.")
    array.setflags(write=False)
    return array if shape else float(array)


def failure(name: str, t: float, error: Exception) -> SimulationError:
    cause = str(error) if isinstance(error, _BadSignal) else f"{type(error).__name__}: {error}"
    failed = SimulationError(f"{name} failed at t = {t:.10g} s: {cause}")
    failed.diverged = isinstance(error, _NotFinite | OverflowError)
    return failed
