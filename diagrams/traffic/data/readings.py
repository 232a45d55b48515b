"""One table of detector readings, as compact arrays with a value for each row."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.blocks.extras import require
from stillwave.diagrams.traffic.data import cells
from stillwave.diagrams.traffic.data.columns import Column, Columns
from stillwave.diagrams.traffic.data.headings import Owner
from stillwave.diagrams.traffic.data.roles import MEASURED
from stillwave.diagrams.traffic.data.rows import Rows
from stillwave.diagrams.traffic.data.screening import IMPOSSIBLE, error_codes
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import ALL

WHOLE_ROAD = ""  # in place of a lane's name
_TOTALS = {
    "all",
    "total",
    "sum",
    "all lanes",
    "all vehicles",
    "all classes",
    "any",
    "anyvehicle",
    "overall",
    "combined",
}
_MOST_NAMES = 100_000


class Labels(NamedTuple):
    """Row i has the name `names[codes[i]]`. A lone code stands for all rows."""

    names: Sequence[str]
    codes: NDArray[np.int32]


class Series(NamedTuple):
    """The columns of one owner, in SI units and by role. `observed` is in percent, and None if it is not given."""

    name: Labels
    lane: Labels
    values: dict[str, Array]
    observed: Array | None
    is_own_column: bool


@attrs.frozen(eq=False)
class Readings:
    """`lines` has each chunk's row numbers. `spans` is how long each count took.

    `x`, `stations`, `lanes` and `spans` are None where the table has no such column.
    """

    rows: Rows
    lines: list[Any]
    time: Array
    x: Array | None
    stations: Labels | None
    lanes: Array | None
    spans: Array | None
    series: list[Series]
    day: str


def readings(rows: Rows, lane: str, day: str) -> Readings | None:
    """None if no row is left. `lane` and `day` are those that the whole table is about, or empty."""
    layout = rows.layout
    owners = {Owner(): layout.columns, **layout.owned}
    numeric = [column for own in owners.values() for role, column in own.items() if role in (*MEASURED, "observed")]
    numeric += [layout.columns[role] for role in ("position", "lanes") if rows.has(role)]
    named = {role: layout.columns[role] for role in ("class", "lane") if rows.has(role)}
    if not rows.has("position"):
        named |= {role: layout.columns[role] for role in ("site", "station") if rows.has(role)}

    gathered = _Gathered(rows, numeric, named)
    for chunk in rows:
        gathered.add(chunk)
    if not gathered.lines:
        return None

    name = _renamed(gathered.labels("class"), ALL, blank=ALL) or _lone(ALL)
    lanes_of_rows = _renamed(gathered.labels("lane"), WHOLE_ROAD, blank=WHOLE_ROAD) or _lone(lane)
    lanes = gathered.quantity("lanes", layout.columns)
    observed = _observed(gathered, layout.columns)
    series = []
    for owner, own in owners.items():
        own_lane = _lone(owner.lane) if owner.lane else lanes_of_rows
        values = {role: _measured(gathered, role, own[role], own_lane, lanes) for role in MEASURED if role in own}
        if values:
            own_observed = _observed(gathered, own) if owner.lane and "observed" in own else observed
            own_name = _lone(owner.name) if owner.name else name
            series.append(Series(own_name, own_lane, values, own_observed, is_own_column=bool(owner.lane)))
    x = gathered.quantity("position", layout.columns)
    stations = gathered.labels("station") or gathered.labels("site")
    spans = np.concatenate(gathered.spans) if gathered.spans else None
    return Readings(rows, gathered.lines, np.concatenate(gathered.times), x, stations, lanes, spans, series, day)


class _Gathered:
    """The chunks' columns as numbers, so that no text is kept."""

    def __init__(self, rows: Rows, numeric: Sequence[Column], named: Mapping[str, Column]) -> None:
        self.rows = rows
        self.lines: list[Any] = []
        self.times: list[Array] = []
        self.spans: list[Array] = []
        self._counts = any("count" in own for own in (rows.layout.columns, *rows.layout.owned.values()))
        self._numbers: dict[Column, list[Array]] = {column: [] for column in numeric}
        self._codes: dict[str, list[NDArray[np.int32]]] = {role: [] for role in named}
        self._names: dict[str, dict[str, int]] = {role: {} for role in named}

    def add(self, chunk: Any) -> None:
        if self.rows.has("position"):
            unplaced = np.isnan(self.rows.numbers(chunk, self.rows.layout.columns["position"]))
            self.rows.missing["incomplete rows"] += int(np.count_nonzero(unplaced))
            chunk = chunk[~unplaced] if unplaced.any() else chunk
        if not len(chunk):
            return
        self.lines.append(chunk.index)
        self.times.append(self.rows.times(chunk))
        if self._counts and (self.rows.has("duration") or self.rows.has("end")):
            self.spans.append(self.rows.spans(chunk))
        for column, pieces in self._numbers.items():
            pieces.append(self.rows.numbers(chunk, column))
        for role, names in self._names.items():
            codes, distinct = require("pandas", "data").factorize(self.rows.written(chunk, role))
            labels = [
                *map(cells.label, distinct.tolist()),
                *([""] if codes.min() < 0 else []),
            ]  # an empty cell's code is -1
            numbers = np.array([names.setdefault(label, len(names)) for label in labels], dtype=np.int32)
            self._codes[role].append(numbers[codes])
            if len(names) > _MOST_NAMES:
                raise InputError(f"The {role} column has over {_MOST_NAMES:,} different values. Is it the right one?")

    def numbers(self, column: Column) -> Array:
        """Once for each column, to spare memory."""
        return np.concatenate(self._numbers.pop(column))

    def quantity(self, role: str, columns: Columns) -> Array | None:
        if role not in columns:
            return None
        values = self.numbers(columns[role])
        values *= columns[role].factor(role)
        return values

    def labels(self, role: str) -> Labels | None:
        return Labels(list(self._names[role]), np.concatenate(self._codes[role])) if role in self._names else None


def _lone(name: str) -> Labels:
    return Labels([name], np.zeros(1, dtype=np.int32))


def _renamed(labels: Labels | None, total: str, blank: str) -> Labels | None:
    """With one name for the rows of totals, however they are spelt."""
    if labels is None:
        return None
    return labels._replace(names=[total if name in _TOTALS else name or blank for name in labels.names])


def _observed(gathered: _Gathered, columns: Columns) -> Array | None:
    """In percent. Without a percent sign, values up to 1 are shares or flags."""
    values = gathered.quantity("observed", columns)
    if values is not None and "%" not in columns["observed"].title and not (values > 1).any():
        values *= 100
    return values


def _measured(gathered: _Gathered, role: str, column: Column, lane: Labels, lanes: Array | None) -> Array:
    """In SI units, with the marker IMPOSSIBLE in place of an error code."""
    values = gathered.numbers(column)
    for code in error_codes(values, role):
        values[values == code] = IMPOSSIBLE
        gathered.rows.notes.append(f"In column {column.title!r}, {code:.10g} is taken for an error code.")
    if role == "occupancy" and not column.unit:
        known = values[np.isfinite(values)]
        is_percent = np.count_nonzero(known > 1) > 0.01 * len(known) or "%" in column.title
        gathered.rows.notes.append(f"Occupancy is taken to be {'in percent' if is_percent else 'a fraction'}.")
        column = attrs.evolve(column, unit="%" if is_percent else "")
    values *= column.factor(role)
    if column.is_per_lane and set(lane.names) == {WHOLE_ROAD}:
        if lanes is None:
            raise InputError(f'Column {column.title!r} is for each lane. Add a column "lanes" with their number.')
        values *= lanes
    return values
