"""Puts the readings of all files on one grid, shaped [time, class, slot, x].

Slot 0 holds what is given for the whole road. The slots after it hold each place's lanes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.blocks.extras import require
from stillwave.diagrams.traffic.data import clocks
from stillwave.diagrams.traffic.data.choices import in_order
from stillwave.diagrams.traffic.data.dates import DAY
from stillwave.diagrams.traffic.data.formats import PEMS
from stillwave.diagrams.traffic.data.readings import WHOLE_ROAD, Labels, Readings, Series
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import require_size

Indices = NDArray[np.intp]

_DIGITS = 3  # times are kept to the millisecond, and places to the millimetre
_TIME_SLACK = 1e-4  # s, well below those digits
_MOST_BEATS = 20  # for each time that has a reading
_MOST_LANES = 20
_STEPS_FOR_OWN_SPAN = 5
_LANE_POINT = 300.0  # s; PeMS counts a lane once for each five minutes
_FULLY_OBSERVED = 100  # %


class Placed(NamedTuple):
    """A series on the grid: `cells` are flat indices, one for each row of the `source`. Counts have become flows."""

    source: Readings
    cells: Indices
    values: dict[str, Array]


class Lanes(NamedTuple):
    """`present` is [name, x]: which lanes each place has. `stated` is [x]: how many a column says it has, or NaN."""

    names: list[str]
    present: NDArray[np.bool_]
    stated: Array


@attrs.frozen(eq=False)
class Grid:
    """`fields` has a flow, a speed, a density or an occupancy where some file gives one. `interval` is a reading's span."""

    time: Array
    x: Array
    names: list[str]
    lanes: Lanes
    interval: float | None
    fields: dict[str, Array]
    imputed: NDArray[np.bool_]


class _Axis(NamedTuple):
    """Its values, rising, and for each file the index of each row."""

    values: Array
    indices: list[Indices]


def on_grid(files: Sequence[Readings], interval: float | None, notes: list[str]) -> tuple[Grid, list[Placed]]:
    """Where several rows share a cell, the last one stands until `clashes` has looked at them."""
    places = _axis([np.zeros(len(file.time)) if file.x is None else file.x for file in files])
    times = _axis([file.time for file in files])
    if times.values[-1] <= DAY and all(file.rows.has_clock for file in files):
        times = _past_midnight(times, places, notes)
    require_size(len(times.values), len(places.values))
    spans = [interval or _spans(times, places, number) for number in range(len(files))]
    usual_span = interval or _usual(np.diff(times.values))
    times = _with_skipped_beats(times)

    names = sorted({name for file in files for series in file.series for name in series.name.names})
    lanes = _lanes(files, places, spans)
    slots = np.cumsum(lanes.present, axis=0)
    shape = (len(times.values), len(names), 1 + int(slots.max(initial=0)), len(places.values))
    require_size(shape[0], 2 * shape[1] * shape[2], shape[3])

    placed = []
    imputed = np.zeros(shape, dtype=bool)
    for file, when, where, span in zip(files, times.indices, places.indices, spans, strict=True):
        for series in file.series:
            channel = _numbered(series.name, names) * shape[2] + _slots(series.lane, lanes.names, slots, where)
            cells = when * (shape[1] * shape[2] * shape[3]) + where
            cells += channel * shape[3]
            placed.append(Placed(file, cells, _with_flows(series, span, usual_span, where, notes)))
            if series.observed is not None:
                imputed.ravel()[cells[series.observed < _FULLY_OBSERVED]] = True
    known_spans = np.concatenate([np.ravel(span) for span in spans])
    interval = _usual(known_spans[~np.isnan(known_spans)]) or usual_span
    return Grid(times.values, places.values, names, lanes, interval, _scattered(placed, shape), imputed), placed


def _axis(columns: Sequence[Array]) -> _Axis:
    coded = [_coded(column) for column in columns]
    rounded = [distinct.round(_DIGITS) for _, distinct in coded]
    values, positions = np.unique(np.concatenate(rounded), return_inverse=True)
    of_files = np.split(positions, np.cumsum([len(distinct) for distinct in rounded])[:-1])
    return _Axis(values, [of_file[codes] for of_file, (codes, _) in zip(of_files, coded, strict=True)])


def _coded(column: Array) -> tuple[Indices, Array]:
    """Each row's number among the distinct values, and those. A sorted column needs no hashing."""
    if (column[1:] >= column[:-1]).all():
        starts = np.flatnonzero(np.concatenate([[True], column[1:] > column[:-1]]))
        return np.repeat(np.arange(len(starts)), np.diff(starts, append=len(column))), column[starts]
    codes, distinct = require("pandas", "data").factorize(column, size_hint=1024)
    return codes, distinct


def _past_midnight(times: _Axis, places: _Axis, notes: list[str]) -> _Axis:
    series = ((times.values[when], where) for when, where in zip(times.indices, places.indices, strict=True))
    start = clocks.start_of_night(times.values, list(series))
    if start is None:
        return times
    notes.append(f"The times have no date, and are taken to run from {clocks.spelt(start)} past midnight.")
    unwound = np.where(times.values < start, times.values + DAY, times.values)
    values, positions = np.unique(unwound, return_inverse=True)
    return _Axis(values, [positions[when] for when in times.indices])


def _usual(steps: Array) -> float | None:
    """The lower median, since a skipped reading lengthens a step and nothing shortens one."""
    return float(np.quantile(steps, 0.5, method="lower").round(_DIGITS)) if len(steps) else None


def _spans(times: _Axis, places: _Axis, file: int) -> Array:
    """[x]: the time between one file's readings. Places may keep clocks of their own. NaN if there is a single time."""
    reports = np.zeros((len(places.values), len(times.values)), dtype=bool)
    reports[places.indices[file], times.indices[file]] = True
    steps = [np.diff(times.values[at_place]).round(_DIGITS) for at_place in (reports[:1] if reports.all() else reports)]
    usual = _usual(np.concatenate(steps))
    spans = np.full(len(places.values), usual or np.nan)
    for place, own in enumerate(steps):
        if len(own) >= _STEPS_FOR_OWN_SPAN and not (own == usual).any():
            spans[place] = _usual(own)
    return spans


def _with_skipped_beats(times: _Axis) -> _Axis:
    """Where the readings lie on a regular beat, the axis includes the beats that have none."""
    time = times.values
    beat = _usual(np.diff(time))
    if not beat:
        return times
    beats = (time - time[0]) / beat
    is_regular = np.abs(beats - beats.round()).max() < _TIME_SLACK / beat
    if not is_regular or not len(time) - 0.5 < beats[-1] < _MOST_BEATS * len(time):
        return times
    positions = beats.round().astype(np.intp)
    return _Axis(time[0] + beat * np.arange(positions[-1] + 1), [positions[when] for when in times.indices])


def _numbered(labels: Labels, names: Sequence[str]) -> Indices:
    """Each row's place in `names`, or -1."""
    places = {name: place for place, name in enumerate(names)}
    return np.array([places.get(name, -1) for name in labels.names], dtype=np.intp)[labels.codes]


def _lanes(files: Sequence[Readings], places: _Axis, spans: Sequence[Any]) -> Lanes:
    """A lane is there if it has a row, or if its columns have a value."""
    names = in_order({name for file in files for series in file.series for name in series.lane.names} - {WHOLE_ROAD})
    require_size(len(names), len(places.values))
    present = np.zeros((len(names) + 1, len(places.values)), dtype=bool)  # the last row takes the whole road's
    stated = np.zeros(len(places.values))
    for file, where, span in zip(files, places.indices, spans, strict=True):
        for series in file.series if names else ():
            lane = np.broadcast_to(_numbered(series.lane, names), where.shape)
            filled = ~np.isnan(list(series.values.values())).all(axis=0) if series.is_own_column else slice(None)
            present[lane[filled], where[filled]] = True
        if file.lanes is not None:
            most = np.zeros(len(places.values))
            np.maximum.at(most, where, np.where(file.lanes > 0, file.lanes, 0))
            if file.rows.layout.format is PEMS:
                points = np.fmax(span / _LANE_POINT, 1)
                most = np.where(most % points == 0, most / points, most)
            stated = np.maximum(stated, most)
    if present[:-1].sum(axis=0).max() > _MOST_LANES:
        raise InputError(f"One place has more than {_MOST_LANES} lanes. Is the lane column the right one?")
    return Lanes(names, present[:-1], np.where(stated > 0, stated, np.nan))


def _slots(lane: Labels, names: Sequence[str], slots: Indices, where: Indices) -> Indices:
    if set(lane.names) == {WHOLE_ROAD}:
        return np.zeros(1, dtype=np.intp)
    with_whole_road = np.vstack([slots, np.zeros_like(slots[0])])
    return np.asarray(with_whole_road[_numbered(lane, names), where])


def _with_flows(series: Series, spans: Any, usual: float | None, where: Indices, notes: list[str]) -> dict[str, Array]:
    """A count over a known span stands in for a flow."""
    values = dict(series.values)
    count = values.pop("count", None)
    if count is None or ("flow" in values and not np.isnan(values["flow"]).any()):
        return values
    spans = np.where(np.isnan(spans), usual or np.nan, spans)
    if np.isnan(spans).any():
        if "flow" in values:
            return values
        raise InputError("There is a single time, so the span of a count is not known. Pass interval (--interval).")
    distinct = np.unique(spans)
    notes.append(f"A count is taken to cover {' or '.join(f'{span:g}' for span in distinct[:5])} s.")
    count /= distinct[0] if len(distinct) == 1 else spans[where]
    values["flow"] = np.where(np.isnan(values["flow"]), count, values["flow"]) if "flow" in values else count
    return values


def _scattered(placed: Sequence[Placed], shape: tuple[int, ...]) -> dict[str, Array]:
    fields: dict[str, Array] = {}
    for series in placed:
        for role, values in series.values.items():
            if role not in fields:
                fields[role] = np.full(shape, np.nan)
            blank = np.isnan(values)
            known = ~blank if blank.any() else slice(None)
            fields[role].ravel()[series.cells[known]] = values[known]
    return {role: field for role, field in fields.items() if not np.isnan(field).all()}
