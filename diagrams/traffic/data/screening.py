"""Blanks the detector readings that cannot be trusted, and counts them by reason in `missing`.

`interval` is the span of a reading in seconds. It is None when the data has a single time and the user has not said.
"""

import collections
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array

_FULLY_OBSERVED = 100  # %
_STUCK_SECONDS = 900.0
_STUCK_READINGS = 3
_COUNT_TOLERANCE = 2 + 1e-6  # vehicles


class Fields(NamedTuple):
    """Each is [time, class, x], with NaN where there is no value."""

    density: Array
    speed: Array
    flow: Array


def screened(fields: Fields, observed: Array, interval: float | None, missing: collections.Counter[str]) -> Fields:
    """`observed` is the percentage of each reading that was measured. A reading counts under its first fault only."""
    density, speed, flow = fields
    blank = np.isnan(density) & np.isnan(speed) & np.isnan(flow)
    missing["gaps"] += int(blank.all(axis=1).sum())
    faults = {
        "imputed readings": observed < _FULLY_OBSERVED,
        "negative values": (density < 0) | (speed < 0) | (flow < 0),
        "stuck zeros": _stuck(flow, interval)[:, None],
        "zero speeds with a flow": (speed == 0) & (flow > 0),
    }
    for reason, bad in faults.items():
        missing[reason] += int((bad & ~blank).any(axis=1).sum())
        blank |= bad
    return Fields._make(np.where(blank, np.nan, field) for field in fields)


def _stuck(flow: Array, interval: float | None) -> NDArray[np.bool_]:
    """[time, x]: where a detector has counted nothing for too long."""
    reports = ~np.isnan(flow).all(axis=1)
    idle: NDArray[np.bool_] = reports & (np.nansum(flow, axis=1) == 0)
    if interval is None:
        return np.zeros_like(idle)
    run = _run_lengths(idle)
    return idle & (run >= _STUCK_READINGS) & (run * interval >= _STUCK_SECONDS)


def _run_lengths(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """For each entry of [time, x], the length in time of the run of equal flags that it lies in."""
    by_place = flags.T
    starts_run = np.ones(by_place.shape, dtype=bool)
    starts_run[:, 1:] = by_place[:, 1:] != by_place[:, :-1]
    run_number = np.cumsum(starts_run)
    lengths = np.bincount(run_number)
    return np.reshape(lengths[run_number], by_place.shape).T


def reconciled(
    total: Array, class_flows: dict[str, Array], interval: float | None, missing: collections.Counter[str]
) -> tuple[Array, dict[str, Array]]:
    """The total flow, filled in from the classes; and theirs, blank where they miss it by more than two vehicles."""
    if not class_flows:
        return total, {}
    summed = np.sum(list(class_flows.values()), axis=0)
    total = np.where(np.isnan(total), summed, total)
    missing["totals without class counts"] += int((np.isnan(summed) & ~np.isnan(total)).sum())
    if interval is None:
        return total, class_flows
    wrong = np.abs(summed - total) * interval > _COUNT_TOLERANCE
    missing["class counts that miss their total"] += int(wrong.sum())
    return total, {name: np.where(wrong, np.nan, flow) for name, flow in class_flows.items()}
