"""Readings at fixed places: one row for each time, place and perhaps class. Several files add up to one set."""

import collections
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stillwave.blocks.extras import require
from stillwave.diagrams.traffic.data import cells
from stillwave.diagrams.traffic.data.rows import Rows
from stillwave.diagrams.traffic.data.screening import Fields, reconciled, screened
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import ALL, TrafficData, interleaved, require_size

_KEYS = ["time", "name", "x"]
_MEASURED = ("count", "flow", "density", "speed", "occupancy")
_OF_STATION = ("lanes", "observed")
_DIGITS = 3  # times are kept to the millisecond, and places to the millimetre
_TIME_SLACK = 1e-4  # s, well below those digits
_MOST_BEATS = 20  # for each time that has a reading


class _Classes(NamedTuple):
    """As `TrafficData` takes them."""

    names: list[str]
    values: Array
    flows: dict[str, Array]


def readings(rows: Rows) -> Any:
    """A long data frame in SI units. The name "all" stands for all classes together."""
    pandas = require("pandas", "data")
    chunks = list(rows)
    if not chunks:
        raise InputError("The file has a header but no rows.")
    table = pandas.concat(chunks)  # whole, since one date can settle the order of day and month for all

    shared = _when_and_where(rows, table)
    parts = []
    measured = {role: rows.quantity(table, role) for role in _MEASURED if rows.has(role)}
    if measured:
        parts.append({**shared, "name": _class_names(rows, table), **measured})
    for name, columns in rows.layout.per_class.items():
        measured = {role: rows.quantity(table, role, column) for role, column in columns.items()}
        parts.append({**shared, "name": name, **measured})
    frame = pandas.concat([pandas.DataFrame(part) for part in parts], ignore_index=True)

    rows.missing["incomplete rows"] += int(frame[_KEYS].isna().any(axis=1).sum())
    frame = frame.dropna(subset=_KEYS)
    rows.missing["repeated rows"] += int(frame.duplicated(_KEYS).sum())
    return frame


def _when_and_where(rows: Rows, table: Any) -> dict[str, Any]:
    """The columns that all classes in a row share."""
    stations = [rows.written(table, role).nunique() for role in ("station", "site") if rows.has(role)]
    if not rows.has("position") and max(stations, default=1) > 1:
        raise InputError('The file has several stations but not their places. Add a column like "position (km)".')
    time = rows.times(table).round(_DIGITS)
    x = rows.quantity(table, "position").round(_DIGITS) if rows.has("position") else 0.0
    station = {role: rows.quantity(table, role) for role in _OF_STATION if rows.has(role)}
    return {"time": time, "x": x, **station}


def _class_names(rows: Rows, table: Any) -> Any:
    """One for each row, or one for them all."""
    if not rows.has("class"):
        return ALL
    written = rows.written(table, "class")
    labels = {cell: cells.label(cell) for cell in written.dropna().unique()}
    return written.map(labels).to_numpy() if labels else ALL


def gridded(frames: Sequence[Any], interval: float | None, missing: collections.Counter[str]) -> TrafficData:
    """From the `readings` of all files. `interval` is the span of a count; by default, the time between readings."""
    frame = require("pandas", "data").concat(frames, ignore_index=True)
    if frame.empty:
        raise InputError("No row has both a time and a place.")
    names = sorted(set(frame["name"]))
    frame = frame.reindex(columns=[*_KEYS, *_MEASURED, *_OF_STATION])
    frame = frame.groupby(_KEYS, as_index=False).mean()

    x = np.unique(frame["x"])
    time = np.unique(frame["time"])
    if len(time) > 1:
        beat = float(np.median(np.diff(time)).round(_DIGITS))
        time = _with_skipped_beats(time, beat)
        interval = interval or beat
    grids = _on_grid(frame, time, names, x)

    fields = screened(_measured_fields(grids, interval), grids["observed"], interval, missing)
    classes = _classes(_with_speeds(fields), names, interval, missing)
    return TrafficData(
        time=time - time[0],
        x=x - x[0],
        classes=classes.names,
        values=classes.values,
        lanes=_lanes(grids["lanes"]),
        class_flows=classes.flows,
    )


def _with_skipped_beats(time: Array, beat: float) -> Array:
    """Where the readings lie on a regular beat, the axis includes the beats that have none."""
    beats = (time - time[0]) / beat
    is_regular = np.abs(beats - beats.round()).max() < 1e-6
    if is_regular and beats[-1] < _MOST_BEATS * len(time):
        return np.asarray(time[0] + beat * np.arange(round(beats[-1]) + 1))
    return time


def _on_grid(frame: Any, time: Array, names: list[str], x: Array) -> dict[str, Array]:
    """Each of the frame's quantities as [time, name, x]."""
    require_size(len(time), len(_MEASURED) * len(names), len(x))
    when = np.searchsorted(time, frame["time"] - _TIME_SLACK)
    who = frame["name"].map(names.index).to_numpy(dtype=int)
    where = np.searchsorted(x, frame["x"])
    grids = {}
    for role in (*_MEASURED, *_OF_STATION):
        grids[role] = np.full((len(time), len(names), len(x)), np.nan)
        grids[role][when, who, where] = frame[role]
    return grids


def _measured_fields(grids: Mapping[str, Array], interval: float | None) -> Fields:
    """A count over a known interval stands in for a flow."""
    flow = grids["flow"]
    if interval is not None:
        flow = np.where(np.isnan(flow), grids["count"] / interval, flow)
    fields = Fields(grids["density"], grids["speed"], flow)
    known = [field for field in fields if not np.isnan(field).all()]
    if len(known) < 2:
        raise InputError(
            "Two of flow, speed and density are needed. PeMS exports one a file: pass flow and speed together."
        )
    return fields


def _with_speeds(fields: Fields) -> Fields:
    """A missing speed is the flow over the density."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return fields._replace(speed=np.where(np.isnan(fields.speed), fields.flow / fields.density, fields.speed))


def _classes(fields: Fields, names: list[str], interval: float | None, missing: collections.Counter[str]) -> _Classes:
    """Those that have a speed of their own. If none has, they are read as one, and only their flows are kept apart."""
    own = [index for index, name in enumerate(names) if name != ALL and not np.isnan(fields.speed[:, index]).all()]
    if own:
        values = _state(fields.density[:, own], fields.speed[:, own], fields.flow[:, own])
        return _Classes([names[index] for index in own], values, flows={})
    if ALL not in names:
        raise InputError("The classes have counts but no speed. Add a column of speeds.")
    whole = names.index(ALL)
    counted = {name: fields.flow[:, index] for index, name in enumerate(names) if name != ALL}
    total, flows = reconciled(fields.flow[:, whole], counted, interval, missing)
    values = _state(fields.density[:, [whole]], fields.speed[:, [whole]], total[:, None])
    return _Classes([ALL], values, flows)


def _state(density: Array, speed: Array, flow: Array) -> Array:
    """z. A missing density is the flow over the speed, and an empty road has no speed."""
    with np.errstate(invalid="ignore", divide="ignore"):
        implied = np.where(flow == 0, 0.0, flow / speed)
    density = np.where(np.isnan(density), implied, density)
    values = interleaved(density, np.where(density == 0, np.nan, speed))
    return np.where(np.isinf(values), np.nan, values)


def _lanes(grid: Array) -> Array | None:
    """The most that each place reports; None unless every place does."""
    lanes = np.fmax.reduce(grid, axis=(0, 1))
    return lanes if (lanes > 0).all() else None
