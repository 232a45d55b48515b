"""Recognises each file's format, and reads them all into one set of data."""

import collections
import os
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from stillwave.diagrams.files import PathLike, unicode_encoding
from stillwave.diagrams.traffic.data import detectors, matrices
from stillwave.diagrams.traffic.data.chunks import unpacked
from stillwave.diagrams.traffic.data.layouts import NGSIM_TEXT, recognise
from stillwave.diagrams.traffic.data.rows import Options, Rows
from stillwave.diagrams.traffic.data.tables import Table, find_table
from stillwave.diagrams.traffic.data.trajectories import Trajectories, floating_car_table
from stillwave.solvers.checks import Array, InputError, Number
from stillwave.solvers.traffic.records import TrafficData

_HABITS = {
    "PeMS": "Flows are counts over all lanes and speeds are in mph; traffic is taken to run toward higher postmiles.",
    "WebTRIS": "Flows are counts, and the speed is in km/h.",
}


def read_traffic(
    files: PathLike | Sequence[PathLike],
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    interval: float | None = None,
    spacing: float | None = None,
    day_first: bool | None = None,
) -> TrafficData:
    """Read trajectories, detector series or space-time matrices of one road.

    columns, units: by role, such as {"speed": "v"} and {"speed": "km/h"}, where the header does not say.
    interval, spacing: the cells for trajectories (5 s, 25 m), a matrix's grid, or the span of a detector's count.
    day_first: whether 01/02/2024 is in February, where the dates do not show it.
    """
    paths = list(dict.fromkeys([files] if isinstance(files, str | os.PathLike) else files))
    for name, value, unit in (("interval", interval, "s"), ("spacing", spacing, "m")):
        if value is not None:
            Number(unit, above=0).check(name, value)
    pile = _Pile(
        Options(columns=columns or {}, units=units or {}, interval=interval, spacing=spacing, day_first=day_first)
    )
    for path in paths:
        try:
            pile.add(path)
        except InputError as error:
            raise (
                error if str(path) in str(error) or isinstance(error, ImportError) else InputError(f"{path}: {error}")
            ) from None
    return pile.data()


@attrs.define
class _Pile:
    options: Options
    trajectories: Trajectories | None = None
    readings: list[Any] = attrs.Factory(list)
    grids: dict[str, Array] = attrs.Factory(dict)
    ngsim_grids: bool = True
    missing: collections.Counter[str] = attrs.Factory(collections.Counter)
    notes: list[str] = attrs.Factory(list)

    def add(self, path: PathLike) -> None:
        table, role = self._table(path), matrices.quantity_in(path)
        self.notes += table.notes
        if table.header is None and role:
            if role in self.grids:
                raise InputError(f"This is a second matrix of {role}. Read one recording at a time.")
            self.grids[role] = matrices.read_matrix(path, table, role, self.options)
            self.ngsim_grids &= matrices.is_ngsim(path)
            self.notes.append("Read as space-time matrices.")
            return
        if table.header is None and table.width not in (18, 24):
            raise InputError(
                f"It has {table.width} columns of numbers and no header. Add a header; or, for a space-time matrix, "
                "put density, speed or flow in the file's name."
            )
        layout = recognise(table.header or NGSIM_TEXT, self.options.columns, self.options.units)
        for unfound in self.options.columns.keys() - layout.columns.keys():
            raise InputError(
                f"It has no column {self.options.columns[unfound]!r}, only {', '.join(table.header or ())}."
            )
        rows = Rows(table, layout, self.options, self.missing)
        kind = "trajectories" if layout.has_trajectories else "detector readings"
        self.notes.append(
            f"Read as {kind if layout.format == 'table' else layout.format}. {_HABITS.get(layout.format, '')}".strip()
        )
        if layout.has_trajectories:
            self.trajectories = self.trajectories or Trajectories()
            self.trajectories.add(rows)
        else:
            self.readings.append(detectors.readings(rows))

    def data(self) -> TrafficData:
        if sum(map(bool, (self.trajectories, self.readings, self.grids))) != 1:
            raise InputError("Pass one or more files of one kind: trajectories, detector readings or matrices.")
        if self.trajectories:
            data = self.trajectories.binned(self.options.interval, self.options.spacing)
        elif self.readings:
            data = detectors.gridded(self.readings, self.options.interval, self.missing)
        else:
            data = matrices.from_matrices(self.grids, self.ngsim_grids, self.options)
        missing = self.missing + collections.Counter(data.missing)
        return attrs.evolve(data, missing=dict(missing), notes=tuple(dict.fromkeys([*self.notes, *data.notes])))

    def _table(self, path: PathLike) -> Table:
        with unpacked(path) as file:
            start = file.read(200)
        if start.decode(unicode_encoding(start), errors="ignore").lstrip().startswith("<"):
            return floating_car_table(path)
        return find_table(path, lambda cells: recognise(cells, self.options.columns, self.options.units).usable)
