"""A table's chunks, as columns in SI units."""

import collections
from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from stillwave.diagrams.traffic.data import cells
from stillwave.diagrams.traffic.data.layouts import Column, Layout
from stillwave.diagrams.traffic.data.tables import Table
from stillwave.solvers.checks import Array, InputError

MAX_ROWS = 50_000_000


@attrs.frozen(kw_only=True)
class Options:
    """What the user says about the files; see `read_traffic`."""

    columns: Mapping[str, str]
    units: Mapping[str, str]
    interval: float | None
    spacing: float | None
    day_first: bool | None


@attrs.frozen(eq=False)
class Rows:
    table: Table
    layout: Layout
    options: Options
    missing: collections.Counter[str]

    def __iter__(self) -> Iterator[Any]:
        """The chunks, without empty rows, repeated headers and lines of totals: none has a digit in its time."""
        clock, count = self.layout.columns.get("date") or self.layout.columns["time"], 0
        wanted = {column.index for column in (*self.layout.columns.values(), *self.layout.per_class.values())}
        for chunk in self.table.chunks(wanted):
            if (count := count + len(chunk)) > MAX_ROWS:
                raise InputError(f"The file has more than {MAX_ROWS:,} rows, the limit. Split it.")
            times = chunk[clock.index]
            timed = times.notna()
            if times.dtype.kind not in "iufM":
                timed &= times.astype(str).str.contains(r"\d") & (times != clock.title)
            if not timed.all():
                self.missing["rows without a time"] += int((~timed & chunk.notna().any(axis=1)).sum())
                chunk = chunk[timed]
            if len(chunk):
                yield chunk

    def quantity(self, chunk: Any, role: str, column: Column | None = None) -> Array:
        column = column or self.layout.columns[role]
        return cells.numbers(chunk[column.index], column.title, self.table.decimal) * column.factor(role)

    def times(self, chunk: Any) -> Array:
        habit = {"WebTRIS": True, "PeMS": False}.get(self.layout.format)
        total: Any = 0.0
        for role in sorted({"date", "time"} & self.layout.columns.keys()):
            column = self.layout.columns[role]
            if role == "time" and cells.is_numeric(chunk[column.index]):
                total = total + self.quantity(chunk, role)
            else:
                total = total + cells.moments(chunk[column.index], column.title, self.options.day_first, habit)
        times: Array = total
        return times
