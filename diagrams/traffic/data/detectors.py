"""Readings at fixed places: one row for each time, place and perhaps class. Several files add up to one set."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np

from stillwave.blocks.extras import require
from stillwave.diagrams.traffic.data import cells
from stillwave.diagrams.traffic.data.rows import Rows
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import TrafficData, interleaved, require_size

_MEASURED = ("count", "flow", "density", "speed", "occupancy")
_KEYS = ["time", "name", "x"]
_ALL = "all"
_STUCK_SECONDS, _STUCK_READINGS = 900.0, 3


def readings(rows: Rows) -> Any:
    """A long data frame in SI units. The name "all" stands for all classes together."""
    pandas, columns, chunks = require("pandas", "data"), rows.layout.columns, list(rows)
    if not chunks:
        raise InputError("The file has a header but no rows.")
    table = pandas.concat(chunks)  # whole, since one date can settle the order of day and month for all
    if "position" not in columns and "station" in columns and table[columns["station"].index].nunique() > 1:
        raise InputError('The file has several stations but not their places. Add a column like "position (km)".')
    shared = {
        "time": rows.times(table).round(3),
        "x": rows.quantity(table, "position").round(3) if "position" in columns else 0.0,
    }
    shared |= {role: rows.quantity(table, role) for role in ("lanes", "observed") if role in columns}
    names: Any = _ALL
    if "class" in columns and (written := table[columns["class"].index]).notna().any():
        names = written.map({cell: cells.label(cell) for cell in written.dropna().unique()}).to_numpy()
    parts = [{"name": names, **{role: rows.quantity(table, role) for role in _MEASURED if role in columns}}]
    for name in dict.fromkeys(name for name, _ in rows.layout.per_class):
        own = {role: column for (owner, role), column in rows.layout.per_class.items() if owner == name}
        parts.append({"name": name, **{role: rows.quantity(table, role, column) for role, column in own.items()}})
    frame = pandas.concat([pandas.DataFrame(shared | part) for part in parts if len(part) > 1], ignore_index=True)
    rows.missing["incomplete rows"] += int(frame[_KEYS].isna().any(axis=1).sum())
    frame = frame.dropna(subset=_KEYS)
    rows.missing["repeated rows"] += int(frame.duplicated(_KEYS).sum())
    return frame


def gridded(frames: Sequence[Any], interval: float | None, missing: collections.Counter[str]) -> TrafficData:
    frame = require("pandas", "data").concat(frames, ignore_index=True)
    if frame.empty:
        raise InputError("No row has both a time and a place.")
    names = sorted(set(frame["name"]))
    frame = frame.reindex(columns=[*_KEYS, *_MEASURED, "lanes", "observed"]).groupby(_KEYS, as_index=False).mean()
    time, interval = _time_axis(np.unique(frame["time"]), interval)
    x = np.unique(frame["x"])
    require_size(len(time), len(_MEASURED) * len(names), len(x))
    where = (
        np.searchsorted(time, frame["time"] - 1e-4),
        frame["name"].map(names.index).to_numpy(dtype=int),
        np.searchsorted(x, frame["x"]),
    )
    grids = {role: np.full((len(time), len(names), len(x)), np.nan) for role in (*_MEASURED, "observed", "lanes")}
    for role, grid in grids.items():
        grid[where] = frame[role]
    density, speed, flow = (
        grids["density"],
        grids["speed"],
        np.where(np.isnan(grids["flow"]), grids["count"] / interval, grids["flow"]),
    )
    if sum(not np.isnan(each).all() for each in (density, speed, flow)) < 2:
        raise InputError(
            "Two of flow, speed and density are needed. PeMS exports one a file: pass flow and speed together."
        )
    density, speed, flow = _screened(density, speed, flow, grids["observed"], interval, missing)

    with np.errstate(invalid="ignore", divide="ignore"):
        speed = np.where(np.isnan(speed), flow / density, speed)
        own_speed = [index for index, name in enumerate(names) if name != _ALL and not np.isnan(speed[:, index]).all()]
        class_flows = {}
        if not own_speed:
            class_flows = {name: flow[:, index] for index, name in enumerate(names) if name != _ALL}
            if _ALL not in names:
                raise InputError("The classes have counts but no speed. Add a column of speeds.")
            own_speed = [names.index(_ALL)]
            _check_totals(flow[:, own_speed[0]], class_flows, interval, missing)
        density = np.where(np.isnan(density), np.where(flow == 0, 0.0, flow / speed), density)
    values = interleaved(density[:, own_speed], np.where(density == 0, np.nan, speed)[:, own_speed])
    lanes = np.fmax.reduce(grids["lanes"], axis=(0, 1))
    return TrafficData(
        time - time[0],
        x - x[0],
        [names[index] for index in own_speed],
        np.where(np.isinf(values), np.nan, values),
        lanes=lanes if (lanes > 0).all() else None,
        class_flows=class_flows,
    )


def _time_axis(times: Array, interval: float | None) -> tuple[Array, float]:
    """Where the readings lie on a regular beat, the axis includes the beats that have none."""
    if len(times) < 2:
        return times, interval or np.nan
    usual = float(np.median(np.diff(times)).round(3))
    beats = (times - times[0]) / usual
    if np.abs(beats - beats.round()).max() < 1e-6 and beats[-1] < 20 * len(times):
        times = times[0] + usual * np.arange(round(beats[-1]) + 1)
    return times, interval or usual


def _screened(
    density: Array, speed: Array, flow: Array, observed: Array, interval: float, missing: collections.Counter[str]
) -> tuple[Array, Array, Array]:
    """Blank the readings that cannot be trusted, and count them."""
    idle = np.nansum(flow, axis=1) == 0
    idle &= ~np.isnan(flow).all(axis=1)
    starts = np.cumsum(np.diff(idle.T.ravel(), prepend=False) | (np.arange(idle.size) % len(idle) == 0))
    run = np.bincount(starts)[starts].reshape(idle.T.shape).T
    blank = np.isnan(density) & np.isnan(speed) & np.isnan(flow)
    missing["gaps"] += int(blank.all(axis=1).sum())
    for reason, bad in (
        ("imputed readings", observed < 100),
        ("negative values", (density < 0) | (speed < 0) | (flow < 0)),
        ("stuck zeros", (idle & (run >= _STUCK_READINGS) & (run * interval >= _STUCK_SECONDS))[:, None]),
        ("zero speeds with a flow", (speed == 0) & (flow > 0)),
    ):
        missing[reason] += int((bad & ~blank).any(axis=1).sum())
        blank = blank | bad
    return np.where(blank, np.nan, density), np.where(blank, np.nan, speed), np.where(blank, np.nan, flow)


def _check_totals(
    total: Array, class_flows: dict[str, Array], interval: float, missing: collections.Counter[str]
) -> None:
    """Fill a missing total from the classes, and blank classes that miss their total by more than two vehicles."""
    if not class_flows:
        return
    summed = np.sum(list(class_flows.values()), axis=0)
    np.copyto(total, summed, where=np.isnan(total))
    wrong = np.abs(summed - total) * interval > 2 + 1e-6
    missing["totals without class counts"] += int((np.isnan(summed) & ~np.isnan(total)).sum())
    missing["class counts that miss their total"] += int(wrong.sum())
    for flows in class_flows.values():
        flows[wrong] = np.nan
