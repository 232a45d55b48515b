"""Readings at fixed places, from one or more files, as one road."""

import collections
from collections.abc import Collection, Sequence

import numpy as np

from stillwave.diagrams.traffic.data.choices import in_order, listed, offer
from stillwave.diagrams.traffic.data.detectors import clashes, lanes, loops
from stillwave.diagrams.traffic.data.detectors.classes import classes_of
from stillwave.diagrams.traffic.data.detectors.grids import Grid, on_grid
from stillwave.diagrams.traffic.data.detectors.readings import WHOLE_ROAD, Readings
from stillwave.diagrams.traffic.data.detectors.screening import screen
from stillwave.diagrams.traffic.data.meaning.columns import Column
from stillwave.diagrams.traffic.data.options import Options
from stillwave.solvers.checks import InputError
from stillwave.solvers.traffic.records import ALL, TrafficData
from stillwave.solvers.traffic.screening.plausibility import require_agreement

_SPARSE = 0.75  # of a grid's cells are empty


def gridded(files: list[Readings], options: Options, missing: collections.Counter[str]) -> TrafficData:
    """This uses up the `files`, to spare memory."""
    notes: list[str] = []
    states_occupancy_unit = all(column.unit for column in _occupancy_columns(files))
    _require_places(files, options.select)
    grid, placed = on_grid(files, options.interval, notes)
    faults = {"readings that contradict each other": clashes.resolve(grid, placed, missing, notes)}
    faults["imputed readings"] = grid.imputed
    files.clear()
    placed.clear()
    _require_enough(grid, notes)
    _require_one_owner(grid)
    fields = grid.fields
    given = np.logical_or.reduce([~np.isnan(field).all(axis=0) for field in fields.values()])
    widths = lanes.counts_by_slot(grid.lanes)
    length = options.vehicle_length or loops.USUAL_LENGTH

    screen(fields, faults, widths, grid.interval, missing)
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
    classes = classes_of(road.fields, grid.names, grid.interval, missing, notes)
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
        if np.isnan(grid.fields["speed"]).mean() > _SPARSE:
            notes.append('Most places lack most times. If rows are of single vehicles, name the column "vehicle".')
    elif len(grid.fields) < 2 or grid.fields.keys() == {"density", "occupancy"}:
        raise InputError(
            f"There are {'only values of ' + ' and '.join(grid.fields) if grid.fields else 'no values'}. A speed is "
            "needed, or a flow with a density or an occupancy. Name their columns with columns (--column). "
            "PeMS exports one a file: pass flow and speed together."
        )


def _require_one_owner(grid: Grid) -> None:
    """A word that was taken for a class can part a speed or an occupancy from the flow that it goes with."""
    if len(grid.names) == 1 or ALL not in grid.names:
        return
    of_all = grid.names.index(ALL)
    owners = {role: np.asarray(~np.isnan(field).all(axis=(0, 2, 3))) for role, field in grid.fields.items()}
    roles_of_all = [role for role, has_it in owners.items() if has_it[of_all]]
    if roles_of_all == ["flow"] and owners["flow"].sum() == 1:
        role = next(role for role in owners if role != "flow")
        classes = listed([name for name in grid.names if name != ALL])
        raise InputError(
            f"The flow is that of all vehicles, but the {role} is taken to be that of the class {classes}. Name the "
            f'column that has the {role} of all, with columns={{"{role}": ...}} (--column {role}=...).'
        )
