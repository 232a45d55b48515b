"""The scheduler's inner loops.

Every value of a run (time, states, signals) has a slot in one list, and each of a block's functions is a `Call` that
reads some slots and writes one.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from stillwave.diagrams.errors import SimulationError
from stillwave.solvers.checks import Array, InputError

Slots = list[Any]
Arguments = tuple[Any, ...]
"""What a block's function takes: the time, the block's state, and then its inputs."""

TIME = 0
UNWIRED = 1  # this slot holds None, which an optional input reads while it is open
FIRST_FREE_SLOT = 2
_FLOAT = np.dtype(float)


@attrs.frozen
class Call:
    """A function, with the slots that it reads and the one that it writes.

    shape: that which its value must have, and `shape_mend` what to tell the user if it has another.
    gaps: whether its value may be missing, as NaN.
    """

    function: Callable[..., Any]
    arguments: Callable[[Slots], Arguments]
    slot: int
    shape: tuple[int, ...]
    name: str
    gaps: bool = False
    shape_mend: str | None = None


def evaluate(calls: Iterable[Call], slots: Slots) -> None:
    """Work out signals. Arrays are copied and locked, so that no block can change what another holds."""
    for call in calls:
        try:
            value = call.function(*call.arguments(slots))
            # A finite float is the only one whose difference from itself is zero.
            if type(value) is not float or call.shape or value - value != 0.0:
                value = _checked(value, call)
        except Exception as error:
            raise failure(call.name, slots[TIME], error) from error
        slots[call.slot] = value


def advance(calls: Sequence[Call], slots: Slots) -> None:
    """Work out states."""
    for call in calls:
        try:
            slots[call.slot] = call.function(*call.arguments(slots))
        except Exception as error:
            raise failure(call.name, slots[TIME], error) from error


class _BadSignal(Exception):
    pass


class _NotFinite(_BadSignal):
    pass


def _checked(value: Any, call: Call) -> Any:
    """`value` as a float, or as a locked array of floats."""
    shape = call.shape
    if not shape and isinstance(value, float) and math.isfinite(value):  # one of numpy's
        return float(value)
    array = np.array(value)
    if array.dtype is not _FLOAT:
        if array.dtype.kind not in "biuf":
            raise _BadSignal(f"it must be real numbers, but is {value!r:.60}.")
        array = array.astype(float)
    if array.shape != shape:
        mend = call.shape_mend or "Check the declared type."
        raise _BadSignal(f"it should have shape {shape}, but has shape {array.shape}. {mend}")
    if not math.isfinite(np.vdot(array, array)):  # far cheaper than a look at each entry
        _require_finite(array, call.gaps)
    array.setflags(write=False)
    return array if shape else float(array)


def _require_finite(array: Array, may_have_gaps: bool) -> None:
    if np.isinf(array).any():
        what = "infinite"
    elif not may_have_gaps and np.isnan(array).any():
        what = "NaN"
    else:
        return
    raise _NotFinite(f"it is {what}. If the loop should be stable, check its signs and any fixed step.")


def failure(name: str, t: float, error: Exception) -> SimulationError:
    """`error`, put down to a block or a signal and to a time."""
    speaks_for_itself = isinstance(error, _BadSignal | InputError)
    cause = str(error) if speaks_for_itself else f"{type(error).__name__}: {error}"
    failed = SimulationError(f"{name} failed at t = {t:.10g} s: {cause}")
    failed.diverged = isinstance(error, _NotFinite | OverflowError)
    return failed
