"""From trajectories to fields, by Edie's definitions.

In a cell of space and time, density is the time that vehicles spent there, and flow the distance that they covered,
each over the cell's area. A vehicle moves evenly between its samples, and its path is cut exactly at the cells' edges.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import TrafficData, interleaved, require_size

_BATCH = 100_000
_FASTEST = 100.0  # m/s; a quicker jump is a fault, or another vehicle with the same name
_LONGEST_GAP = 10  # usual sampling periods


class Samples(NamedTuple):
    """One entry a row, in any order. `kind` indexes the classes."""

    vehicle: NDArray[np.int64]
    time: Array
    x: Array
    kind: NDArray[np.int16]


def bin_trajectories(samples: Samples, classes: Sequence[str], interval: float, spacing: float) -> TrafficData:
    """`spacing` is adjusted so that whole cells span the road. Times and positions are the cells' centres."""
    samples = _in_order(samples)
    usable, missing, backward = _usable_steps(samples)
    if not usable.any():
        raise InputError("No vehicle has two samples close in time, so there is no trajectory to bin.")
    x, used = -samples.x if backward else samples.x, np.append(usable, False) | np.append(False, usable)
    (start, end), (left, right) = (
        (each.min(where=used, initial=np.inf), each.max(where=used, initial=-np.inf)) for each in (samples.time, x)
    )
    if end - start < interval or right == left:
        raise InputError(f"The trajectories span {end - start:g} s and {right - left:g} m: too little for one cell.")
    require_size((end - start) / interval, 2 * len(classes), max(1, (right - left) / spacing))
    shape = (int((end - start) / interval + 1e-9), len(classes), max(1, round((right - left) / spacing)))
    spacing = (right - left) / shape[2]

    spent, covered = np.zeros((2, shape[0] + 2, *shape[1:]))
    for first in range(0, len(usable), _BATCH):
        rows = first + np.flatnonzero(usable[first : first + _BATCH])
        ends = [
            ((each[rows] - origin) / size, (each[rows + 1] - origin) / size)
            for each, origin, size in ((samples.time, start, interval), (x, left, spacing))
        ]
        _deposit(*ends[0], *ends[1], samples.kind[rows], spent, covered)
    spent, covered = spent[: shape[0]], covered[: shape[0]].clip(0)
    speed = np.divide(covered * spacing, spent * interval, out=np.full(shape, np.nan), where=spent > 1e-9)
    centres = [(np.arange(count) + 0.5) * size for count, size in ((shape[0], interval), (shape[2], spacing))]
    notes = ("Vehicles drive toward lower positions, so the road was turned round.",) if backward else ()
    values = interleaved(np.where(spent > 1e-9, spent / spacing, 0.0), speed)
    return TrafficData(centres[0], centres[1] + left, classes, values, missing=missing, notes=notes)


def _in_order(samples: Samples) -> Samples:
    """By vehicle, then by time. Files mostly come in one of the two orders, which a quick stable sort completes."""
    vehicle, time = samples.vehicle, samples.time
    for quick in (True, False):
        if ((vehicle[1:] > vehicle[:-1]) | ((vehicle[1:] == vehicle[:-1]) & (time[1:] >= time[:-1]))).all():
            break
        narrow = vehicle.astype(np.min_scalar_type(vehicle.max()))
        order = np.argsort(narrow, kind="stable") if quick else np.lexsort((time, narrow))
        for column in samples:  # in place, one at a time, to spare memory
            column[:] = column[order]
    return samples


def _usable_steps(samples: Samples) -> tuple[NDArray[np.bool_], dict[str, int], bool]:
    """Which neighbouring rows are a piece of a trajectory; what was set aside; whether traffic runs backward."""
    same, spans, moves = samples.vehicle[1:] == samples.vehicle[:-1], np.diff(samples.time), np.diff(samples.x)
    repeated = same & (spans == 0)
    usable = same & ~repeated
    period = np.median(spans[usable][:: len(spans) // _BATCH + 1]) if usable.any() else 0.0
    usable &= (spans <= _LONGEST_GAP * period) & (np.abs(moves) <= _FASTEST * spans)
    missing = {
        "repeated rows": int(repeated.sum()),
        "gaps or jumps in a trajectory": int((same & ~repeated & ~usable).sum()),
    }
    if not usable.any():
        return usable, missing, False
    moves[~usable] = 0.0
    starts = np.flatnonzero(np.append(True, ~same[:-1]))
    travelled = np.add.reduceat(moves, starts)
    backward = bool(travelled.sum() < 0)
    against = travelled > 1 if backward else travelled < -1
    missing["vehicles going the other way"] = int(against.sum())
    return usable & ~np.repeat(against, np.diff(np.append(starts, len(usable)))), missing, backward


def _deposit(
    t: Array, t_end: Array, x: Array, x_end: Array, kind: NDArray[np.int16], spent: Array, covered: Array
) -> None:
    """Add straight pieces, in units of cells. Each pass takes them up to the next edge."""
    _, classes, cells = spent.shape
    while len(t):
        rate, row = (x_end - x) / (t_end - t), np.floor(t + 1e-9)
        column = np.floor(x + np.copysign(1e-9, rate))
        to_edge = np.divide(column + (rate > 0) - x, rate, out=np.full_like(t, np.inf), where=rate != 0)
        span = np.minimum(np.minimum(row + 1, t_end) - t, to_edge)
        index = (row.astype(int) * classes + kind) * cells + column.clip(0, cells - 1).astype(int)
        np.add.at(spent.reshape(-1), index, span)
        np.add.at(covered.reshape(-1), index, span * rate)
        left = np.flatnonzero(t + span < t_end - 1e-9)
        t, x, t_end, x_end, kind = (
            t[left] + span[left],
            x[left] + (span * rate)[left],
            t_end[left],
            x_end[left],
            kind[left],
        )
