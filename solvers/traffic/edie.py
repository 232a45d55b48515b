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

_BATCH = 100_000  # steps
_FASTEST = 100.0  # m/s; a quicker jump is a fault, or another vehicle with the same name
_LONGEST_GAP = 10  # usual sampling periods
_LEAST_WRONG_WAY = 1.0  # m; a standing vehicle's recorded position may drift back by less
_ROUNDING = 1e-9  # of a cell


class Samples(NamedTuple):
    """One entry a row, in any order. `kind` indexes the classes."""

    vehicle: NDArray[np.int64]
    time: Array
    x: Array
    kind: NDArray[np.int16]


class _Steps(NamedTuple):
    """A step leads from one row to the next.

    usable: whether each is a piece of a trajectory. missing: how many are not, by reason.
    backward: whether the traffic runs toward lower positions.
    """

    usable: NDArray[np.bool_]
    missing: dict[str, int]
    backward: bool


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
    kind: NDArray[np.int16]


class _Sums(NamedTuple):
    """The time spent and the distance covered in each cell [time, class, x], in units of cells."""

    spent: Array
    covered: Array


def bin_trajectories(samples: Samples, classes: Sequence[str], interval: float, spacing: float) -> TrafficData:
    """`spacing` is adjusted so that whole cells span the road. Times and positions are the cells' centres.

    The samples are sorted in place.
    """
    _sort(samples)
    steps = _usable_steps(samples)
    notes: tuple[str, ...] = ()
    if steps.backward:
        samples = samples._replace(x=-samples.x)
        notes = ("Vehicles drive toward lower positions, so the road was turned round.",)

    time, x = _grid(samples, steps.usable, len(classes), interval, spacing)
    spent, covered = _sums(samples, steps.usable, time, len(classes), x)
    visited = spent > _ROUNDING
    density = np.where(visited, spent / x.size, 0.0)
    speed = np.divide(covered * x.size, spent * time.size, out=np.full(spent.shape, np.nan), where=visited)
    values = interleaved(density, speed)
    return TrafficData(time.centres(), x.centres() + x.origin, classes, values, missing=steps.missing, notes=notes)


def _sort(samples: Samples) -> None:
    """By vehicle, then by time. Files mostly come in one of the two orders, which a quick stable sort completes."""
    if not _is_sorted(samples):
        _reorder(samples, np.argsort(_narrowed(samples.vehicle), kind="stable"))
        if not _is_sorted(samples):
            _reorder(samples, np.lexsort((samples.time, _narrowed(samples.vehicle))))


def _is_sorted(samples: Samples) -> bool:
    next_vehicle = samples.vehicle[1:] > samples.vehicle[:-1]
    same_vehicle = samples.vehicle[1:] == samples.vehicle[:-1]
    no_earlier = samples.time[1:] >= samples.time[:-1]
    return bool((next_vehicle | (same_vehicle & no_earlier)).all())


def _narrowed(numbers: NDArray[np.int64]) -> NDArray[np.integer]:
    """In the smallest type that holds them, which numpy sorts fastest."""
    return numbers.astype(np.min_scalar_type(numbers.max()))


def _reorder(samples: Samples, order: NDArray[np.intp]) -> None:
    for column in samples:  # in place, one at a time, to spare memory
        column[:] = column[order]


def _usable_steps(samples: Samples) -> _Steps:
    same_vehicle = samples.vehicle[1:] == samples.vehicle[:-1]
    spans = np.diff(samples.time)
    moves = np.diff(samples.x)
    repeated = same_vehicle & (spans == 0)
    onward = same_vehicle & ~repeated
    stride = len(spans) // _BATCH + 1
    period = np.median(spans[onward][::stride]) if onward.any() else 0.0
    usable = onward & (spans <= _LONGEST_GAP * period) & (np.abs(moves) <= _FASTEST * spans)
    if not usable.any():
        raise InputError("No vehicle has two samples close in time, so there is no trajectory to bin.")

    moves[~usable] = 0.0
    first_steps = np.flatnonzero(np.append(True, ~same_vehicle[:-1]))  # of each vehicle
    travelled = np.add.reduceat(moves, first_steps)
    backward = bool(travelled.sum() < 0)
    progress = -travelled if backward else travelled
    wrong_way = progress < -_LEAST_WRONG_WAY
    missing = {
        "repeated rows": int(repeated.sum()),
        "gaps or jumps in a trajectory": int((onward & ~usable).sum()),
        "vehicles going the other way": int(wrong_way.sum()),
    }
    steps_of_each = np.diff(first_steps, append=len(usable))
    return _Steps(usable & ~np.repeat(wrong_way, steps_of_each), missing, backward)


def _grid(
    samples: Samples, usable: NDArray[np.bool_], classes: int, interval: float, spacing: float
) -> tuple[_Axis, _Axis]:
    """The axes of time and of position. A last interval that is not whole is left out."""
    used = np.append(usable, False) | np.append(False, usable)  # the rows that start or end a step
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
    for first in range(0, len(usable), _BATCH):
        rows = first + np.flatnonzero(usable[first : first + _BATCH])
        pieces = _Pieces(
            t=time.in_cells(samples.time[rows]),
            x=x.in_cells(samples.x[rows]),
            t_end=time.in_cells(samples.time[rows + 1]),
            x_end=x.in_cells(samples.x[rows + 1]),
            kind=samples.kind[rows],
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
    cell = (row.astype(int) * classes + kind) * places + column.clip(0, places - 1).astype(int)
    np.add.at(sums.spent.reshape(-1), cell, spent)
    np.add.at(sums.covered.reshape(-1), cell, covered)

    rest = np.flatnonzero(t + spent < t_end - _ROUNDING)
    return _Pieces(t[rest] + spent[rest], x[rest] + covered[rest], t_end[rest], x_end[rest], kind[rest])
