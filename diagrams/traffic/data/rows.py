"""A table's chunks, as columns in SI units."""

import collections
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.diagrams.traffic.data import cells, dates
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
    select: Mapping[str, object]
    vehicle_length: float | None = None
    reverse: bool | None = None
    transpose: bool = False
    check: bool = True


@attrs.frozen(eq=False)
class Rows:
    """A table whose columns are understood. `missing` counts what is set aside, by reason."""

    table: Table
    layout: Layout
    options: Options
    missing: collections.Counter[str]

    def __iter__(self) -> Iterator[Any]:
        """The chunks, with only the rows that have a time."""
        count = 0
        for chunk in self.table.chunks(self.layout.indices):
            count += len(chunk)
            if count > MAX_ROWS:
                raise InputError(f"The file has more than {MAX_ROWS:,} rows, the limit. Split it.")
            timed = self._has_time(chunk)
            if not timed.all():
                filled = chunk.notna().any(axis=1)
                self.missing["rows without a time"] += int((filled & ~timed).sum())
                chunk = chunk[timed]
            if len(chunk):
                yield chunk

    def has(self, role: str) -> bool:
        return role in self.layout.columns

    def written(self, chunk: Any, role: str) -> Any:
        """A column as it stands in the file."""
        return chunk[self.layout.columns[role].index]

    def quantity(self, chunk: Any, role: str, column: Column | None = None) -> Array:
        """A column in SI units. Give `column` for one that belongs to a class."""
        column = column or self.layout.columns[role]
        return cells.numbers(chunk[column.index], column.title, self.table.decimal) * column.factor(role)

    def times(self, chunk: Any) -> Array:
        """In seconds: the date plus the time, of which one may be absent."""
        times = np.zeros(len(chunk))
        if self.has("date"):
            times += self._moments(chunk, "date")
        if self.has("time"):
            is_numeric = dates.is_numeric(self.written(chunk, "time"))
            times += self.quantity(chunk, "time") if is_numeric else self._moments(chunk, "time")
        return times

    def _moments(self, chunk: Any, role: str) -> Array:
        column = self.layout.columns[role]
        return dates.moments(chunk[column.index], column.title, self.options.day_first, self.layout.format.day_first)

    def _has_time(self, chunk: Any) -> Any:
        """False for empty rows, repeated headers and lines of totals."""
        clock = self.layout.columns["date" if self.has("date") else "time"]
        times = chunk[clock.index]
        timed = times.notna()
        parsed_as_dates = times.dtype.kind == "M"
        if cells.parsed_as_numbers(times) or parsed_as_dates:
            return timed
        has_digit = times.astype(str).str.contains(r"\d")
        return timed & has_digit & (times != clock.title)
