"""Readings at fixed places, from one or more files, as one road."""

import collections
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from stillwave.diagrams.traffic.data import clashes, lanes, loops
from stillwave.diagrams.traffic.data.choices import in_order, offer
from stillwave.diagrams.traffic.data.grids import Grid, on_grid
from stillwave.diagrams.traffic.data.lanes import Fields
from stillwave.diagrams.traffic.data.layouts import Column
from stillwave.diagrams.traffic.data.readings import WHOLE_ROAD, Readings
from stillwave.diagrams.traffic.data.rows import Options
from stillwave.diagrams.traffic.data.screening import reconciled, screen
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.plausibility import require_agreement
from stillwave.solvers.traffic.records import ALL, TrafficData, interleaved

_OTHER = "other"
_MISCOUNTED = 0.05  # of the total


class _Classes(NamedTuple):
    """As `TrafficData` takes them."""

    names: list[str]
    values: Array
    flows: dict[str, Array]


def gridded(files: list[Readings], options: Options, missing: collections.Counter[str]) -> TrafficData:
    """This uses up the `files`, to spare memory."""
    notes: list[str] = []
    states_occupancy_unit = all(column.unit for column in _occupancy_columns(files))
    grid = _merged(files, options, missing, notes)
    files.clear()
    _require_enough(grid, notes)
    fields = grid.fields
    given = np.logical_or.reduce([~np.isnan(field).all(axis=0) for field in fields.values()])
    widths = lanes.counts_by_slot(grid.lanes)
    length = options.vehicle_length or loops.USUAL_LENGTH

    screen(fields, grid.imputed, widths, grid.interval, missing)
    if options.check and fields.keys() >= {"density", "speed", "flow"}:
        require_agreement(fields["density"], fields["speed"], fields["flow"])
    if loops.add_densities(fields, widths, length, notes) and not states_occupancy_unit:
        loops.require_movement(fields)
    if standstills := loops.explain_zeros(fields, widths, length, grid.interval, missing):
        notes.append(
            f"At {standstills} of the readings nothing passed in a jam: they are a standstill. Its density is known "
            f"only from an occupancy and the number of lanes, for an effective vehicle length of {length:g} m."
        )
    are_chosen = "lane" in options.select
    road = lanes.added(lanes.completed(fields), given, grid.lanes, are_chosen=are_chosen, missing=missing, notes=notes)
    classes = _classes(road.fields, grid.names, grid.interval, missing, notes)
    return TrafficData(
        time=grid.time - grid.time[0],
        x=grid.x - grid.x[0],
        classes=classes.names,
        values=classes.values,
        lanes=None if np.isnan(road.lanes).any() else road.lanes,
        class_flows=classes.flows,
        notes=tuple(notes),
    )


def _occupancy_columns(files: Sequence[Readings]) -> list[Column]:
    groups = [own for file in files for own in (file.rows.layout.columns, *file.rows.layout.owned.values())]
    return [own["occupancy"] for own in groups if "occupancy" in own]


def _merged(files: Sequence[Readings], options: Options, missing: collections.Counter[str], notes: list[str]) -> Grid:
    _require_places(files, options.select)
    grid, placed = on_grid(files, options.interval, notes)
    clashes.resolve(grid, placed, missing, notes)
    return grid


def _require_places(files: Sequence[Readings], select: Collection[str]) -> None:
    """Without positions there can be one station, or one detector for each lane."""
    unplaced = [file for file in files if file.x is None]
    if unplaced and any(file.x is not None and np.ptp(file.x) > 0 for file in files):
        raise InputError(
            f"{unplaced[0].rows.table.name} has no positions, and the other files have. "
            'Add a column like "position (km)".'
        )
    stations_of_lane = collections.defaultdict(set)
    for file in unplaced:
        for series in file.series if file.stations else ():
            assert file.stations is not None
            count = len(series.lane.names)
            for pair in np.unique(file.stations.codes.astype(np.int64) * count + series.lane.codes).tolist():
                stations_of_lane[series.lane.names[pair % count]].add(file.stations.names[pair // count])
    stations = in_order(set().union(*stations_of_lane.values()) - {""})
    is_wanted = any(kind in select for kind in ("station", "site"))  # a detector may have changed its name
    if any(len(own - {""}) > 1 for own in stations_of_lane.values()) and not is_wanted:
        kind = "station" if any(file.rows.has("station") for file in unplaced) else "site"
        as_lanes = f' If they are lanes, pass columns={{"lane": "{_title(unplaced, kind)}"}} (--column).'
        raise InputError(
            f"The data has several stations but not their places: {offer(kind, stations)} "
            f'Or add a column like "position (km)".{as_lanes if set(stations_of_lane) == {WHOLE_ROAD} else ""}'
        )


def _title(files: Sequence[Readings], role: str) -> str:
    return next(file.rows.layout.columns[role].title for file in files if file.rows.has(role))


def _require_enough(grid: Grid, notes: list[str]) -> None:
    if grid.fields.keys() == {"speed"}:
        notes.append("There are speeds only, so the density is missing.")
    elif len(grid.fields) < 2 or grid.fields.keys() == {"density", "occupancy"}:
        raise InputError(
            f"There are {'only values of ' + ' and '.join(grid.fields) if grid.fields else 'no values'}. A speed is "
            "needed, or a flow with a density or an occupancy. Name their columns with columns (--column). "
            "PeMS exports one a file: pass flow and speed together."
        )


def _classes(
    fields: Fields, names: list[str], interval: float | None, missing: collections.Counter[str], notes: list[str]
) -> _Classes:
    """Those that have a speed of their own. If they are not all the traffic, only their flows are kept apart."""
    has_speed = dict(zip(names, (fields.speed > 0).any(axis=(0, 2)), strict=True))
    is_counted = dict(zip(names, (fields.flow > 0).any(axis=(0, 2)), strict=True))
    classes = [name for name in names if name != ALL]
    own = [name for name in classes if has_speed[name]]
    left_out = [name for name in classes if is_counted[name] and not has_speed[name]]
    lack_flows = any(is_counted.values()) and not any(is_counted[name] for name in own)
    counted = {name: fields.flow[:, names.index(name)] for name in classes}
    counted = {name: flow for name, flow in counted.items() if not np.isnan(flow).all()}
    rest = _rest(fields.flow[:, names.index(ALL)], counted) if ALL in names else None
    if own and not (has_speed.get(ALL) and (left_out or lack_flows or rest is not None)):
        if left_out:
            notes.append(f"The class {', '.join(left_out)} has no speed, and is left out.")
        return _Classes(
            own, _state(Fields._make(field[:, [names.index(name) for name in own]] for field in fields)), {}
        )
    if ALL not in names:
        if left_out:
            raise InputError("The classes have counts but no speed. Add a column of speeds.")
        return _Classes(names, _state(fields), {})

    whole = slice(names.index(ALL), names.index(ALL) + 1)
    road = Fields._make(field[:, whole] for field in fields)
    if not counted:
        return _Classes([ALL], _state(road), {})
    if rest is not None:
        notes.append(f'The total is more than the class {", ".join(counted)}; the rest is called "{_OTHER}".')
        counted[_OTHER] = counted.get(_OTHER, 0) + rest
    total, flows = reconciled(road.flow[:, 0], counted, interval, missing)
    is_empty = (total[:, None] == 0) & np.isnan(road.flow) & (fields.density == 0).any(axis=1, keepdims=True)
    density = np.where(is_empty, 0.0, road.density)
    return _Classes(
        [ALL], _state(lanes.completed({**road._asdict(), "density": density, "flow": total[:, None]})), flows
    )


def _rest(total: Array, counted: dict[str, Array]) -> Array | None:
    """The flow of the vehicles that no class holds; None if the classes are, as a rule, all the traffic."""
    if not counted:
        return None
    rest = total - np.sum(list(counted.values()), axis=0)
    known = (total > 0) & ~np.isnan(rest)
    is_large = rest[known] > _MISCOUNTED * total[known]
    return np.maximum(rest, 0) if is_large.sum() > 0.9 * known.sum() else None


def _state(fields: Fields) -> Array:
    """z. An empty road has no speed."""
    values = interleaved(fields.density, fields.speed)
    np.copyto(values[:, 1::2], np.nan, where=fields.density == 0)
    np.copyto(values, np.nan, where=np.isinf(values))
    return values
