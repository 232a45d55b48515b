"""Puts the readings of all files on one grid, shaped [time, class, slot, x].

Slot 0 holds what is given for the whole road. The slots after it hold each place's lanes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.traffic.data.choices import Selection, chosen, in_order, listed, offer
from stillwave.diagrams.traffic.data.detectors import axes, passes
from stillwave.diagrams.traffic.data.detectors.readings import WHOLE_ROAD, Labels, Readings, Series
from stillwave.diagrams.traffic.data.meaning.habits import PEMS
from stillwave.diagrams.traffic.data.spelling.clocks import Indices
from stillwave.diagrams.traffic.data.spelling.stamps import DAY
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import require_size

_MOST_LANES = 20
_LANE_POINT = 300.0  # s; PeMS counts a lane once for each five minutes
_NEARLY = 0.8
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
    """`fields` has those of flow, speed, density and occupancy that are given. `interval` is a reading's span."""

    time: Array
    x: Array
    names: list[str]
    lanes: Lanes
    interval: float | None
    fields: dict[str, Array]
    imputed: NDArray[np.bool_]


def on_grid(files: Sequence[Readings], interval: float | None, notes: list[str]) -> tuple[Grid, list[Placed]]:
    """Where several rows share a cell, the last one stands until `clashes` has looked at them."""
    places = axes.axis([np.zeros(len(file.time)) if file.x is None else file.x for file in files])
    times = _times(files, places, notes)
    require_size(len(times.values), len(places.values))
    spans = [_spans(file, number, times, places, interval) for number, file in enumerate(files)]
    usual_span = interval or axes.usual_step(np.diff(times.values))
    times = axes.with_skipped_beats(times)

    names = sorted({name for file in files for series in file.series for name in series.name.names})
    lanes = _lanes(files, places, spans)
    shape = (len(times.values), len(names), 1 + int(lanes.present.sum(axis=0).max()), len(places.values))
    require_size(shape[0], 2 * shape[1] * shape[2], shape[3])

    placed = []
    imputed = np.zeros(shape, dtype=bool)
    for file, when, where, span in zip(files, times.indices, places.indices, spans, strict=True):
        stated = None if interval else file.spans
        for series in file.series:
            cells = _cells(series, when, where, names, lanes, shape)
            values = _with_flows(series, span, usual_span, where, stated, notes)
            placed.append(_of_selected_pass(Placed(file, cells, values), file.rows.options.select))
            if series.observed is not None:
                imputed.ravel()[cells[series.observed < _FULLY_OBSERVED]] = True
    known_spans = np.concatenate(spans)
    interval = axes.usual_step(known_spans[~np.isnan(known_spans)]) or usual_span
    return Grid(times.values, places.values, names, lanes, interval, _scattered(placed, shape), imputed), placed


def _times(files: Sequence[Readings], places: axes.Axis, notes: list[str]) -> axes.Axis:
    times = axes.axis([file.time for file in files])
    have_clocks = all(file.rows.has_clock for file in files)
    if have_clocks:
        times = axes.without_jitter(times, notes)
    are_undated = times.values[-1] <= DAY
    if are_undated or all(file.rows.has("date") and file.rows.has("time") for file in files):  # a date may lag
        times = axes.unwound(times, places, notes, are_clock_times=are_undated and have_clocks)
    days = in_order({file.day for file in files} - {""})
    if len(days) > 1 and times.values[-1] <= DAY:
        raise InputError(f"The files give only the time of day, and are of more than one day: {offer('day', days)}")
    return times


def _cells(
    series: Series, when: Indices, where: Indices, names: list[str], lanes: Lanes, shape: Sequence[int]
) -> Indices:
    """Each row's flat index. It is built in place, to spare memory."""
    _, classes, slots, places = shape
    cells = when * classes
    if classes > 1:
        cells += _numbered(series.name, names)[series.name.codes]
    if slots > 1:
        # A place's lanes take the slots from 1 on, and the row for the name -1 holds the whole road's 0.
        slot_of = np.vstack([np.cumsum(lanes.present, axis=0), np.zeros(places)]).astype(np.int8)
        cells *= slots
        cells += slot_of[_numbered(series.lane, lanes.names)][series.lane.codes, where]
    cells *= places
    cells += where
    return cells


def _of_selected_pass(series: Placed, select: Selection) -> Placed:
    """`select` may name a day or a run that only the order of the rows shows."""
    for kind in passes.KINDS:
        found = passes.passes_in(series.cells) if kind in select and not select.offered[kind] else None
        if found:
            kept = found.number == found.names.index(chosen(kind, found.names, select))
            return series._replace(values={role: np.where(kept, own, np.nan) for role, own in series.values.items()})
    return series


def _spans(file: Readings, number: int, times: axes.Axis, places: axes.Axis, interval: float | None) -> Array:
    """[x]: how long a reading of this file took, going by its times."""
    if interval:
        return np.full(len(places.values), interval)
    needs_them = file.spans is None and any("count" in own.values and "flow" not in own.values for own in file.series)
    other = axes.other_beat(times, number) if needs_them else None
    if other:
        raise InputError(
            f"{file.rows.table.name}: For a stretch the readings are {other:g} s apart, unlike the rest, so the span "
            'of a count is not known. Pass interval (--interval) if all have the same, or add a column "duration (s)".'
        )
    return axes.spans_of(times, places, number)


def _numbered(labels: Labels, names: Sequence[str]) -> Indices:
    """The place of each of the labels' names in `names`, or -1."""
    places = {name: place for place, name in enumerate(names)}
    return np.array([places.get(name, -1) for name in labels.names], dtype=np.int32)


def _lanes(files: Sequence[Readings], places: axes.Axis, spans: Sequence[Array]) -> Lanes:
    """A lane is there if it has a row, or if its columns have a value."""
    names = in_order({name for file in files for series in file.series for name in series.lane.names} - {WHOLE_ROAD})
    require_size(len(names), len(places.values))
    present = np.zeros((len(names) + 1, len(places.values)), dtype=bool)  # the last row takes the whole road's
    stated = np.zeros(len(places.values))
    for file, where, span in zip(files, places.indices, spans, strict=True):
        for series in file.series if names else ():
            lane = np.broadcast_to(_numbered(series.lane, names)[series.lane.codes], where.shape)
            filled = ~np.isnan(list(series.values.values())).all(axis=0) if series.is_own_column else slice(None)
            present.ravel()[lane[filled] * np.intp(len(places.values)) + where[filled]] = True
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


def _with_flows(
    series: Series, spans: Array, usual: float | None, where: Indices, stated: Array | None, notes: list[str]
) -> dict[str, Array]:
    """A count over a known span stands in for a flow. `spans` is by place, and `stated` by row."""
    values = dict(series.values)
    count = values.pop("count", None)
    if count is None or ("flow" in values and not np.isnan(values["flow"]).any()):
        return values
    spans = np.where(np.isnan(spans), usual or np.nan, spans)
    if stated is not None:
        # An end at 08:14 or 08:14:59 means the quarter of an hour.
        is_the_step = (stated <= spans[where]) & (stated >= _NEARLY * spans[where])
        spans = np.where((stated > 0) & ~is_the_step, stated, spans[where])
    elif np.ptp(spans) > 0:
        spans = spans[where]
    else:
        spans = spans[:1]
    if np.isnan(spans).any():
        if "flow" in values:
            return values
        raise InputError("There is a single time, so the span of a count is not known. Pass interval (--interval).")
    notes.append(f"A count is taken to cover {listed([f'{span:g}' for span in np.unique(spans)])} s.")
    count /= spans
    values["flow"] = np.where(np.isnan(values["flow"]), count, values["flow"]) if "flow" in values else count
    return values


def _scattered(placed: Sequence[Placed], shape: tuple[int, ...]) -> dict[str, Array]:
    fields: dict[str, Array] = {}
    for series in placed:
        is_in_order = len(series.cells) == math.prod(shape) and (series.cells[1:] > series.cells[:-1]).all()
        for role, values in series.values.items():
            if is_in_order and len(placed) == 1:  # the rows are the grid
                fields[role] = values.reshape(shape)
                continue
            if role not in fields:
                fields[role] = np.full(shape, np.nan)
            blank = np.isnan(values)
            known = ~blank if blank.any() else slice(None)
            fields[role].ravel()[series.cells[known]] = values[known]
    return {role: field for role, field in fields.items() if not np.isnan(field).all()}
