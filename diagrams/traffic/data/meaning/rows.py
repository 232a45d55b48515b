"""A table's chunks, as columns in SI units."""

import collections
import datetime
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.traffic.data.choices import Selection
from stillwave.diagrams.traffic.data.files.tables import MAX_ROWS, Table
from stillwave.diagrams.traffic.data.meaning import parts
from stillwave.diagrams.traffic.data.meaning.columns import Column
from stillwave.diagrams.traffic.data.meaning.layouts import Layout
from stillwave.diagrams.traffic.data.options import Options
from stillwave.diagrams.traffic.data.spelling import cells, clocks, dates
from stillwave.diagrams.traffic.data.spelling.cells import key
from stillwave.diagrams.traffic.data.spelling.stamps import DAY
from stillwave.solvers.checks import Array, InputError

_SECONDS = -1  # the column that a chunk gets for its times


@attrs.define(eq=False)
class Rows:
    """A table whose columns are understood. `missing` counts what is set aside, by reason.

    `has_clock` tells, once the rows are read, whether their times were written as times of day.
    """

    table: Table
    layout: Layout
    options: Options
    missing: collections.Counter[str]
    calendar: dates.Calendar
    notes: list[str]
    has_clock: bool = attrs.field(default=False, init=False)
    _begins_at: float | None = attrs.field(default=None, init=False)
    _digits_of_clock: int | None = attrs.field(default=None, init=False)

    def __iter__(self) -> Iterator[Any]:
        """The chunks, with only the rows that have a time and that the user has selected."""
        select = self.options.select
        sieves = parts.sieves(self.layout, self.table, select)
        by_date = "day" in select and not any(sieve.kind == "day" for sieve in sieves)
        count = 0
        for chunk in self.table.chunks(self.layout.indices | {sieve.column for sieve in sieves}):
            count += len(chunk)
            if count > MAX_ROWS:
                raise InputError(f"The file has more than {MAX_ROWS:,} rows, the limit. Split it.")
            chunk = self._timed(chunk)
            for sieve in sieves:
                chunk = _where(chunk, sieve.kept(chunk, select))
            if by_date:
                chunk = _where(chunk, _on_selected_days(self.times(chunk), select))
            if len(chunk):
                yield chunk
        self.missing.update(self.table.set_aside)

    def has(self, role: str) -> bool:
        return role in self.layout.columns

    def written(self, chunk: Any, role: str) -> Any:
        """A column as it stands in the file."""
        return chunk[self.layout.columns[role].index]

    def numbers(self, chunk: Any, column: Column) -> Array:
        """A column in its own unit."""
        return cells.numbers(chunk[column.index], column.title, self.table.decimal)

    def quantity(self, chunk: Any, role: str) -> Array:
        """A column in SI units."""
        column = self.layout.columns[role]
        return _scaled(self.numbers(chunk, column), column.factor(role))

    def times(self, chunk: Any) -> Array:
        """In seconds: the date plus the time, of which one may be absent."""
        return np.asarray(chunk[_SECONDS])

    def spans(self, chunk: Any) -> Array:
        """In seconds, from a column of durations or of the times at which the counts ended."""
        if self.has("duration"):
            return self.quantity(chunk, "duration")
        end = self.layout.columns["end"]
        ends = self._times(chunk, attrs.evolve(end, unit=end.unit or self.layout.columns["time"].unit))
        return (ends - self.times(chunk)) % DAY

    def _timed(self, chunk: Any) -> Any:
        """With its times, and without empty rows, repeated headers and lines of totals."""
        columns = self.layout.columns
        seconds = self._times(chunk, columns["time"]) if self.has("time") else np.zeros(len(chunk))
        if self.has("minute"):
            seconds = seconds + 60 * self._numbers_of_time(chunk, columns["minute"])
        if self.has("date"):
            days = self._days_from_parts(chunk) if self.has("month") else self._moments(chunk, columns["date"])
            seconds = np.where(seconds > dates.LEAST_STAMP, seconds, seconds + days)  # a stamp has its own date
        elif self.has_clock and self.layout.has_trajectories:
            seconds = self._past_midnight(seconds)
        untimed = np.isnan(seconds)
        if untimed.any():
            self._refuse_other_header(chunk[untimed])
            self.missing["rows without a time"] += int(chunk[untimed].notna().any(axis=1).sum())
        chunk = chunk.copy(deep=False)
        chunk[_SECONDS] = seconds
        return _where(chunk, ~untimed)

    def _past_midnight(self, seconds: Array) -> Array:
        """In a recording that begins in the evening, the small hours are the next day's."""
        if self._begins_at is None and not np.isnan(seconds).all():
            self._begins_at = float(seconds[~np.isnan(seconds)][0])
        if self._begins_at is None or not 0.75 * DAY < self._begins_at <= DAY:
            return seconds
        return np.where(seconds < 0.25 * DAY, seconds + DAY, seconds)

    def _refuse_other_header(self, untimed: Any) -> None:
        """Tables that were pasted together must have their columns in the same order."""
        titles = {each.title for each in self.layout.headings if each.place in self.layout.indices}
        for each in self.layout.headings:
            if each.place in self.layout.indices and not cells.parsed_as_numbers(untimed[each.place]):
                is_other = untimed[each.place].astype(str).str.strip().isin(titles - {each.title})
                if is_other.any():
                    raise InputError(f"Row {is_other.idxmax()} starts a table with other columns. Split the file.")

    def _days_from_parts(self, chunk: Any) -> Array:
        columns = self.layout.columns
        year = self._numbers_of_time(chunk, columns["year"]) if self.has("year") else None
        month = cells.converted(chunk[columns["month"].index], columns["month"].title, dates.month_number)
        return dates.from_parts(year, month, self._numbers_of_time(chunk, columns["date"]))

    def _numbers_of_time(self, chunk: Any, column: Column) -> Array:
        return cells.numbers(dates.without_words(chunk[column.index], column.title), column.title, self.table.decimal)

    def _times(self, chunk: Any, column: Column) -> Array:
        written = chunk[column.index]
        if not dates.is_numeric(written):
            self.has_clock = True
            return self._moments(chunk, column)
        numbers = self._numbers_of_time(chunk, column)
        if key(column.title) == "hour" and np.nanmax(numbers, initial=0) >= 100 and not (numbers % 5 > 0).any():
            column = attrs.evolve(column, unit="hhmm")  # 0, 100, ..., 2300
        if column.unit and column.unit != "day" and not clocks.is_clock_unit(column.unit):
            return _scaled(numbers, column.factor("time"))
        if np.isnan(numbers).all():
            return numbers
        if clocks.are_stamps(numbers):
            return self._moments(chunk, column)

        as_written = parts.sample(self.table, column.index)
        digits = numbers
        if column.unit != "day" and clocks.have_points(as_written):
            digits = np.round(100 * numbers, 6)
            as_written = [cell.replace(".", "") for cell in as_written]
        self._digits_of_clock = self._digits_of_clock or clocks.digits_of_clock(digits, column.unit, as_written)
        if self._digits_of_clock is None:
            self.has_clock = self.layout.format.day_first is not None  # a spreadsheet's share of a day
            return numbers * column.factor("time")
        self.has_clock = True
        self.notes.append(f"Column {column.title!r} is read as clock times with no colon.")
        return clocks.since_midnight(digits, self._digits_of_clock, column.title)

    def _moments(self, chunk: Any, column: Column) -> Array:
        return self.calendar.moments(chunk[column.index], column.title, self.layout.format.day_first)


def _scaled(values: Array, factor: float) -> Array:
    return values if factor == 1 else values * factor


def _where(chunk: Any, kept: NDArray[np.bool_]) -> Any:
    return chunk if kept.all() else chunk[kept]


def _on_selected_days(times: Array, select: Selection) -> NDArray[np.bool_]:
    """Days go by their ISO names. Times of day alone are all kept."""
    if not len(times) or times.max() < dates.LEAST_STAMP:
        return np.ones(len(times), dtype=bool)
    days, day_of_row = np.unique(times // DAY, return_inverse=True)
    names = [(datetime.date(1970, 1, 1) + datetime.timedelta(days=day)).isoformat() for day in days.tolist()]
    return np.array([select.allows("day", name) for name in names])[day_of_row]
