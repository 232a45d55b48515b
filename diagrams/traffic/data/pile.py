"""Gathers what the files give, and says how they were understood."""

import collections
from collections.abc import Collection, Sequence
from typing import Self

import attrs

from stillwave.diagrams.traffic.data.choices import listed
from stillwave.diagrams.traffic.data.detectors.readings import WHOLE_ROAD, Readings, readings
from stillwave.diagrams.traffic.data.detectors.road import gridded
from stillwave.diagrams.traffic.data.files.tables import Table
from stillwave.diagrams.traffic.data.matrices import Matrices
from stillwave.diagrams.traffic.data.meaning import parts
from stillwave.diagrams.traffic.data.meaning.habits import NGSIM_TEXT
from stillwave.diagrams.traffic.data.meaning.headings import heading, measure, unit_in
from stillwave.diagrams.traffic.data.meaning.layouts import Layout, recognise
from stillwave.diagrams.traffic.data.meaning.narrowing import narrowed
from stillwave.diagrams.traffic.data.meaning.roles import OF_VEHICLES, PLAIN
from stillwave.diagrams.traffic.data.meaning.rows import Rows
from stillwave.diagrams.traffic.data.opening import Sources, naming, open_sources
from stillwave.diagrams.traffic.data.options import Options
from stillwave.diagrams.traffic.data.spelling import dates, directions
from stillwave.diagrams.traffic.data.spelling.cells import key
from stillwave.diagrams.traffic.data.trajectories.gathering import Trajectories
from stillwave.solvers.checks import InputError
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.screening.findings import ImplausibleError

_MOST_TITLES = 60
_NOT_UNDERSTOOD = "These columns were not understood, and not read: "


@attrs.define
class Pile:
    """What the files have given so far."""

    options: Options
    calendar: dates.Calendar
    trajectories: Trajectories | None = None
    matrices: Matrices | None = None
    readings: list[Readings] = attrs.Factory(list)
    missing: collections.Counter[str] = attrs.Factory(collections.Counter)
    notes: list[str] = attrs.Factory(list)
    outside_directions: set[str] = attrs.Factory(set)  # named in a title or a file's name

    @classmethod
    def of(cls, files: Sources, options: Options) -> Self:
        pile = cls(options, dates.Calendar(options.day_first))
        opened = open_sources(files, options, pile._is_header)
        pile.matrices = opened.matrices
        pile.notes += opened.notes
        for source in opened.tables:
            with naming(source.name):
                pile._add(source.table, among_several=len(opened.tables) > 1)
        return pile

    def data(self) -> TrafficData:
        select = self.options.select
        select.settle()
        data = self._gridded()
        select.refuse_unused()
        missing = self.missing + collections.Counter(data.missing)  # adding drops the reasons that never applied
        notes = dict.fromkeys([*self.notes, *select.notes(), *data.notes])
        return attrs.evolve(data, missing={reason: int(count) for reason, count in missing.items()}, notes=tuple(notes))

    def _add(self, table: Table, *, among_several: bool) -> None:
        select = self.options.select
        if not select.allows_file(table.name):
            return
        layout = narrowed(self._layout(table), table, select)
        rows = Rows(table, layout, self.options, self.missing, self.calendar, self.notes)
        if layout.has_trajectories:
            self.notes += _how_it_is_read(layout, select)
            self.trajectories = self.trajectories or Trajectories()
            self.trajectories.add(rows)
            return

        stated = parts.stated_outside(table, layout, among_several=among_several)
        allowed = [select.allows(kind, label) for kind, label in stated.items()]
        if not all(allowed):
            return
        lane = stated.pop("lane", WHOLE_ROAD)
        day = stated.pop("day", "")
        for kind, label in stated.items():
            select.never_mix(kind, [label])
        self.outside_directions.add(stated.get("direction", ""))
        self.notes += _how_it_is_read(layout, select)
        found = readings(rows, lane, day)
        if found:
            self.readings.append(found)
        elif not select:
            raise InputError("The file has a header but no rows with a time and a place.")

    def _is_header(self, cells: Sequence[str]) -> bool:
        return recognise(cells, self.options.columns, self.options.units).usable

    def _layout(self, table: Table) -> Layout:
        header = _with_row_of_units(table) if table.header else NGSIM_TEXT
        layout = recognise(header, self.options.columns, self.options.units)
        for name in self.options.columns.values():
            if layout.titled(name) is None:
                raise InputError(f"It has no column {name!r}, only {', '.join(table.header or ())}.")
        return layout

    def _gridded(self) -> TrafficData:
        options = self.options
        kinds = [kind for kind in (self.trajectories, self.matrices, self.readings) if kind]
        if not kinds and options.select:
            raise InputError("No row is left of what select names.")
        if len(kinds) != 1:
            raise InputError("Pass one or more files of one kind: trajectories, detector readings or matrices.")
        if self.trajectories:
            if options.reverse is not None:
                self.notes.append("The vehicles show which way traffic runs, so reverse has no effect.")
            return self.trajectories.binned(options.interval, options.spacing)
        if self.matrices:
            data = self.matrices.combined(options.interval, options.spacing)
            return directions.turned(data, "as reverse=True says") if options.reverse else data
        bearing = self._bearing()
        try:
            data = gridded(self.readings, options, self.missing)
        except ImplausibleError:
            raise
        except InputError as error:  # a column that was passed over is often the cause
            unknown = [note for note in dict.fromkeys(self.notes) if note.startswith(_NOT_UNDERSTOOD)]
            raise InputError(" ".join([str(error), *(unknown[:1] if "select=" not in str(error) else [])])) from None
        return directions.oriented(data, bearing, options.reverse)

    def _bearing(self) -> directions.Bearing:
        select = self.options.select
        layouts = [file.rows.layout for file in self.readings]
        titles = [key(layout.columns["direction"].title) for layout in layouts if "direction" in layout.columns]
        kind = next((title for title in titles if title in select), "direction")
        return directions.Bearing(
            taken=select.taken[kind],
            offered=select.offered[kind],
            mileposts=any("position" in each.columns and each.columns["position"].unit == "mile" for each in layouts),
            in_the_table="" in self.outside_directions or len(select.offered[kind]) > 1,
        )


def _with_row_of_units(table: Table) -> list[str]:
    """The header, with the units that stand in a row of their own below it."""
    header = list(table.header or ())
    below = table.first_rows[0] if table.first_rows else ()
    units = [unit_in(cell) for cell in below]
    if any(dates.has_digit(cell) and not unit for cell, unit in zip(below, units, strict=True)):
        return header
    for place, unit in enumerate(units[: len(header)]):
        if unit and not heading(place, header[place]).unit:
            header[place] += f" ({unit})"
    return header


def _how_it_is_read(layout: Layout, selected: Collection[str]) -> list[str]:
    if layout.format is PLAIN:
        notes = ["Read as trajectories." if layout.has_trajectories else "Read as detector readings."]
    else:
        notes = [f"Read as {layout.format.name}. {layout.format.note}".strip()]
    if any(owner.numbered for owner in layout.owned):
        notes.append('The numbers in the headings are taken to be lanes. If they are not, choose one: {"lane": 1}.')
    classes = sorted({owner.name for owner in layout.owned if owner.name})
    if classes and layout.format is PLAIN and not layout.has_trajectories:
        notes.append(f"Headings name these classes of vehicles: {listed(classes)}.")
    speed = layout.columns.get("speed")
    found = measure(layout.headings[speed.index].stem) if speed else None
    if speed and found and found.owner.name:
        notes.append(f"Column {speed.title!r} is taken for the speed of all vehicles.")
    if layout.has_trajectories and layout.format is not PLAIN:
        return notes

    understood = layout.indices | layout.passed_over
    if not layout.has_trajectories:
        understood -= {column.index for role, column in layout.columns.items() if role in OF_VEHICLES}
    unknown = [
        repr(each.title)
        for each in layout.headings
        if each.place not in understood and key(each.title) not in ("", *layout.format.harmless, *selected)
    ]
    if unknown:
        notes.append(
            f"{_NOT_UNDERSTOOD}{listed(unknown, _MOST_TITLES)}. To read one, name its role in columns (--column)."
        )
    return notes
