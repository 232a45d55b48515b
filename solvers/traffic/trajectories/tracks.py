"""Vehicles' samples, put in order and joined by steps. A step leads from one row to the next."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array, InputError

FASTEST = 100.0  # m/s; a quicker jump is a fault, or another vehicle with the same name
LONGEST_GAP = 10  # usual sampling periods

_BATCH = 32_768  # rows; so few stay in the processor's cache
_SAMPLED_STEPS = 10_000
_LEAST_STEPS = 3  # that show a vehicle's own period

Mask: TypeAlias = NDArray[np.bool_]


class Samples(NamedTuple):
    """One entry a row, in any order. `kind` indexes the classes, and `link` the links that `x` is measured along."""

    vehicle: NDArray[np.integer]
    time: Array
    x: Array
    kind: NDArray[np.integer]
    y: Array | None = None
    speed: NDArray[np.floating] | None = None
    link: NDArray[np.integer] | None = None

    def only(self, rows: Mask | slice) -> "Samples":
        return Samples._make(None if column is None else column[rows] for column in self)


class Steps(NamedTuple):
    """For each step, whether it stays with one vehicle, takes no time, and takes a usual time; and that usual time."""

    same_vehicle: Mask
    repeated: Mask
    timely: Mask
    period: float


def batches(size: int) -> Iterator[slice]:
    return (slice(first, min(first + _BATCH, size)) for first in range(0, size, _BATCH))


def sort(samples: Samples) -> None:
    """In place: by vehicle, then by time. Files mostly come in one of these orders, which a stable sort completes."""
    if not _is_sorted(samples):
        _reorder(samples, np.argsort(_narrowed(samples.vehicle), kind="stable"))
        if not _is_sorted(samples):
            _reorder(samples, np.lexsort((samples.time, _narrowed(samples.vehicle))))


def steps_of(samples: Samples) -> Steps:
    """Of sorted samples."""
    same_vehicle = samples.vehicle[1:] == samples.vehicle[:-1]
    spans = np.diff(samples.time)
    repeated = same_vehicle & (spans == 0)
    onward = same_vehicle & ~repeated
    if not onward.any():
        raise no_trajectory()
    stride = np.count_nonzero(onward) // _SAMPLED_STEPS + 1
    period = float(np.median(spans[onward][::stride]))
    timely = onward & (spans <= LONGEST_GAP * period)
    for own in _steps_of_slow_loggers(samples, onward, timely):
        timely[own] = onward[own] & (spans[own] <= LONGEST_GAP * np.median(spans[own][onward[own]]))
    return Steps(same_vehicle, repeated, timely, period)


def drivable(samples: Samples, timely: Mask) -> Mask:
    """The timely steps that are no jumps."""
    usable = timely.copy()
    for steps in batches(len(usable)):
        part = samples.only(slice(steps.start, steps.stop + 1))
        moves = np.abs(np.diff(part.x)) if part.y is None else np.hypot(np.diff(part.x), np.diff(part.y))
        usable[steps] &= moves <= FASTEST * np.diff(part.time)
    return usable


def first_rows(samples: Samples) -> NDArray[np.intp]:
    """Of each vehicle."""
    return np.flatnonzero(np.append(True, samples.vehicle[1:] != samples.vehicle[:-1]))


def rows_of(steps: Mask) -> Mask:
    """The rows that start or end one of these steps."""
    return np.asarray(np.append(steps, False) | np.append(False, steps))


def no_trajectory() -> InputError:
    return InputError(
        f"No vehicle has two samples close in time, and under {FASTEST:g} m/s apart, so there is no trajectory to bin. "
        'Check the units of time and position. If these are detectors, name their column: columns={"station": "id"}.'
    )


def _steps_of_slow_loggers(samples: Samples, onward: Mask, timely: Mask) -> Iterator[slice]:
    """Of the vehicles whose steps are mostly too long for the usual period. Each has a period of its own."""
    vehicles, late = np.unique(samples.vehicle[:-1][onward & ~timely], return_counts=True)
    first = np.searchsorted(samples.vehicle, vehicles)
    last = np.searchsorted(samples.vehicle, vehicles, side="right") - 1
    is_slow = (late >= _LEAST_STEPS) & (2 * late > last - first)
    return map(slice, first[is_slow], last[is_slow])


def _is_sorted(samples: Samples) -> bool:
    if (samples.vehicle[1:] < samples.vehicle[:-1]).any():
        return False
    same_vehicle = samples.vehicle[1:] == samples.vehicle[:-1]
    return not (same_vehicle & (samples.time[1:] < samples.time[:-1])).any()


def _narrowed(numbers: NDArray[np.integer]) -> NDArray[np.integer]:
    """In the smallest type that holds them, which numpy sorts fastest."""
    return numbers.astype(np.min_scalar_type(numbers.max()))


def _reorder(samples: Samples, order: NDArray[np.intp]) -> None:
    for column in samples:  # one at a time, to spare memory
        if column is not None:
            column[:] = column.take(order)
