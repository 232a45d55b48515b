"""From trajectories to fields, by Edie's definitions.

In a cell of space and time, density is the time that vehicles spent there, and flow the distance that they covered,
each over the cell's area. A vehicle moves evenly between its samples, and its path is cut exactly at the cells' edges.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import TrafficData, interleaved, require_size
from stillwave.solvers.traffic.trajectories.legs import Legs, legs_of
from stillwave.solvers.traffic.trajectories.tracks import Samples, Steps, batches, rows_of, sort, steps_of

_ROUNDING = 1e-9  # of a cell
_MOST_CLASHES = 0.05  # of the steps
_SAME_PLACE = 0.5  # m


class _Axis(NamedTuple):
    """A row of equal cells, in time or in space."""

    origin: float
    size: float
    cells: int

    def in_cells(self, values: Array) -> Array:
        return (values - self.origin) / self.size

    def centres(self) -> Array:
        """Counted from the origin."""
        return (np.arange(self.cells) + 0.5) * self.size


class _Pieces(NamedTuple):
    """Straight pieces of trajectories, in units of cells."""

    t: Array
    x: Array
    t_end: Array
    x_end: Array
    kind: NDArray[np.integer]


class _Sums(NamedTuple):
    """The time spent and the distance covered in each cell [time, class, x], in units of cells."""

    spent: Array
    covered: Array


def bin_trajectories(
    samples: Samples,
    classes: Sequence[str],
    interval: float,
    spacing: float,
    is_backward: Callable[[Legs], bool] = lambda legs: legs.mostly_backward,
) -> TrafficData:
    """`spacing` is adjusted so that whole cells span the road. Times and positions are the cells' centres.

    `is_backward` picks the direction to bin. The samples are sorted, and turned round, in place.
    """
    sort(samples)
    steps = steps_of(samples)
    _refuse_clashes(samples, steps)
    legs = legs_of(samples, steps)
    backward = is_backward(legs)
    usable, left_out = legs.one_way(backward)
    if not usable.any():
        raise InputError("No vehicle drives in that direction. Choose the other.")
    missing = {
        "repeated rows": int(np.count_nonzero(steps.repeated)),
        "gaps or jumps in a trajectory": int(np.count_nonzero(steps.same_vehicle & ~steps.repeated & ~legs.usable)),
        **left_out,
    }
    notes: tuple[str, ...] = ()
    if backward:
        np.negative(samples.x, out=samples.x)
        notes = ("Vehicles drive toward lower positions, so the road was turned round.",)

    time, x = _grid(samples, usable, len(classes), interval, spacing)
    spent, covered = _sums(samples, usable, time, len(classes), x)
    stride = steps.period * covered.sum() * x.size / max(spent.sum() * time.size, _ROUNDING)
    if stride > x.size / 2:
        notes += (f"Vehicles move {stride:.0f} m between samples, so within that of an end the density may be low.",)
    visited = spent > _ROUNDING
    density = np.where(visited, spent / x.size, 0.0)
    unseen = _between_stretches(np.asarray(visited.any(axis=(0, 1))))
    density[..., unseen] = np.nan
    missing["places where no vehicle was ever seen"] = int(unseen.sum())
    speed = np.divide(covered * x.size, spent * time.size, out=np.full(spent.shape, np.nan), where=visited)
    values = interleaved(density, speed)
    return TrafficData(time.centres(), x.centres() + x.origin, classes, values, missing=missing, notes=notes)


def _between_stretches(seen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The places with traffic before them and after them, but none of their own: they were out of sight."""
    return np.asarray(~seen & np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1])


def _refuse_clashes(samples: Samples, steps: Steps) -> None:
    repeated = np.flatnonzero(steps.repeated)
    clashes = repeated[np.abs(samples.x[repeated + 1] - samples.x[repeated]) > _SAME_PLACE]
    if len(clashes) > max(1, _MOST_CLASHES * len(steps.repeated)):
        raise InputError(
            f"A vehicle is in two places at once, {len(clashes):,} times. If the rows are of several runs that use the "
            "same names, choose one by its column (--select NAME=VALUE). Or the times may have lost digits."
        )


def _grid(
    samples: Samples, usable: NDArray[np.bool_], classes: int, interval: float, spacing: float
) -> tuple[_Axis, _Axis]:
    """The axes of time and of position. A last interval that is not whole is left out."""
    used = rows_of(usable)
    start, end = _extent(samples.time, used)
    left, right = _extent(samples.x, used)
    duration = end - start
    length = right - left
    if duration < interval or length == 0:
        raise InputError(f"The trajectories span {duration:g} s and {length:g} m: too little for one cell.")
    require_size(duration / interval, 2 * classes, max(1, length / spacing))
    times = int(duration / interval + _ROUNDING)
    places = max(1, round(length / spacing))
    return _Axis(start, interval, times), _Axis(left, length / places, places)


def _extent(values: Array, used: NDArray[np.bool_]) -> tuple[float, float]:
    return values.min(where=used, initial=np.inf), values.max(where=used, initial=-np.inf)


def _sums(samples: Samples, usable: NDArray[np.bool_], time: _Axis, classes: int, x: _Axis) -> _Sums:
    shape = (time.cells + 2, classes, x.cells)  # two spare rows take what comes after the last whole interval
    sums = _Sums(np.zeros(shape), np.zeros(shape))
    for steps in batches(len(usable)):
        part = samples.only(slice(steps.start, steps.stop + 1))
        when = time.in_cells(part.time)
        where = x.in_cells(part.x)
        used = usable[steps]
        pieces = _Pieces(
            t=when[:-1][used],
            x=where[:-1][used],
            t_end=when[1:][used],
            x_end=where[1:][used],
            kind=part.kind[:-1][used],
        )
        while len(pieces.t):
            pieces = _add_up_to_next_edge(pieces, sums)
    return _Sums(sums.spent[: time.cells], sums.covered[: time.cells].clip(0))


def _add_up_to_next_edge(pieces: _Pieces, sums: _Sums) -> _Pieces:
    """Add the part of each piece that lies in its first cell, and return the rest."""
    t, x, t_end, x_end, kind = pieces
    speed = (x_end - x) / (t_end - t)
    # A piece that starts on an edge belongs to the cell that it moves into.
    row = np.floor(t + _ROUNDING)
    column = np.floor(x + np.copysign(_ROUNDING, speed))

    edge_ahead = column + (speed > 0)
    time_to_edge = np.divide(edge_ahead - x, speed, out=np.full_like(t, np.inf), where=speed != 0)
    time_in_row = np.minimum(row + 1, t_end) - t
    spent = np.minimum(time_in_row, time_to_edge)
    covered = spent * speed

    # `add.at` is far quicker with one flat index than with three.
    _, classes, places = sums.spent.shape
    cell = ((row * classes + kind) * places + column.clip(0, places - 1)).astype(int)
    np.add.at(sums.spent.reshape(-1), cell, spent)
    np.add.at(sums.covered.reshape(-1), cell, covered)

    rest = np.flatnonzero(t + spent < t_end - _ROUNDING)
    return _Pieces(t[rest] + spent[rest], x[rest] + covered[rest], t_end[rest], x_end[rest], kind[rest])
