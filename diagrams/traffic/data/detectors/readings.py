"""One table of detector readings, as compact arrays with a value for each row."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.blocks.extras import require
from stillwave.diagrams.traffic.data.detectors.screening import IMPOSSIBLE, error_codes
from stillwave.diagrams.traffic.data.files.growing import Growing
from stillwave.diagrams.traffic.data.files.tables import Table
from stillwave.diagrams.traffic.data.meaning.columns import Column, Columns
from stillwave.diagrams.traffic.data.meaning.headings import Owner
from stillwave.diagrams.traffic.data.meaning.parts import sample
from stillwave.diagrams.traffic.data.meaning.roles import MEASURED, TOTALS
from stillwave.diagrams.traffic.data.meaning.rows import Rows
from stillwave.diagrams.traffic.data.spelling import cells
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import ALL

WHOLE_ROAD = ""  # in place of a lane's name
_NO_POSITION = (-999, -9999, -99999)
_HOURLY = 1 / 200  # 1/s; a flow in a smaller unit runs into thousands
_MOST_NAMES = 100_000
_MOST_STRAYS = 3  # rows at one place; more are a station that lacks the last column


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
    named = ("class", "lane") if rows.has("position") else ("class", "lane", "site", "station")

    gathered = _Gathered(rows, numeric, [role for role in named if rows.has(role)])
    for chunk in rows:
        gathered.add(chunk)
    if not gathered.lines:
        return None

    name = _with_totals(gathered.labels("class") or _lone(ALL), ALL)
    lanes_of_rows = _with_totals(gathered.labels("lane") or _lone(lane), WHOLE_ROAD)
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
    spans = gathered.spans.array() if gathered.spans else None
    return Readings(rows, gathered.lines, gathered.times.array(), x, stations, lanes, spans, series, day)


class _Gathered:
    """The chunks' columns as numbers, so that no text is kept."""

    def __init__(self, rows: Rows, numeric: Sequence[Column], named: Sequence[str]) -> None:
        self.rows = rows
        self.lines: list[Any] = []
        self.times = Growing()
        counts = any("count" in own for own in (rows.layout.columns, *rows.layout.owned.values()))
        self.spans = Growing() if counts and (rows.has("duration") or rows.has("end")) else None
        self._numbers = {column: Growing() for column in numeric}
        self._codes = {role: Growing(np.int32) for role in named}
        self._names: dict[str, dict[str, int]] = {role: {} for role in named}

    def add(self, chunk: Any) -> None:
        numbers = {column: self.rows.numbers(chunk, column) for column in self._numbers}
        if self.rows.has("position") and (unplaced := _unplaced(numbers[self.rows.layout.columns["position"]])).any():
            self.rows.missing["incomplete rows"] += int(unplaced.sum())
            if not unplaced.all():
                self.add(chunk[~unplaced])
            return
        if self.rows.has("position") and (slipped := _slipped(numbers, self.rows)).any():
            self.rows.missing["rows with too few cells"] += int(slipped.sum())
            chunk = chunk[~slipped]
            numbers = {column: values[~slipped] for column, values in numbers.items()}
        self.lines.append(chunk.index)
        self.times.extend(self.rows.times(chunk))
        if self.spans:
            self.spans.extend(self.rows.spans(chunk))
        for column, values in numbers.items():
            self._numbers[column].extend(values)
        for role, names in self._names.items():
            codes, distinct = cells.coded(self.rows.written(chunk, role))
            blank = [""] if codes.min() < 0 else []  # an empty cell has the code -1
            labels = [*map(cells.label, distinct), *blank]
            self._codes[role].extend(
                np.array([names.setdefault(label, len(names)) for label in labels], np.int32).take(codes)
            )
            if len(names) > _MOST_NAMES:
                raise InputError(f"The {role} column has over {_MOST_NAMES:,} different values. Is it the right one?")

    def numbers(self, column: Column) -> Array:
        """The array itself, which the caller may change."""
        return self._numbers[column].array()

    def quantity(self, role: str, columns: Columns) -> Array | None:
        if role not in columns:
            return None
        values = self.numbers(columns[role])
        values *= columns[role].factor(role)
        return values

    def labels(self, role: str) -> Labels | None:
        return Labels(list(self._names[role]), self._codes[role].array()) if role in self._names else None


def _unplaced(positions: Array) -> NDArray[np.bool_]:
    if positions.min() >= 0:  # false if one is NaN
        return np.zeros(len(positions), dtype=bool)
    return np.asarray(np.isnan(positions) | np.isin(positions, _NO_POSITION))


def _slipped(numbers: Mapping[Column, Array], rows: Rows) -> NDArray[np.bool_]:
    """A spreadsheet pads a short row. It then ends in an empty cell, and lies at a place that no whole row has."""
    positions = numbers[rows.layout.columns["position"]]
    ends_empty = np.isnan(numbers[max(numbers, key=lambda column: column.index)])
    if ends_empty.all() or not ends_empty.any():
        return np.zeros(len(positions), dtype=bool)
    place, _ = require("pandas", "data").factorize(positions)
    whole = np.bincount(place, ~ends_empty)
    is_stray = (whole == 0) & (np.bincount(place) <= min(np.median(whole[whole > 0]) / 2, _MOST_STRAYS))
    return np.asarray(is_stray[place])


def _lone(name: str) -> Labels:
    return Labels([name], np.zeros(1, dtype=np.int32))


def _with_totals(labels: Labels, total: str) -> Labels:
    """With one name for the rows of totals, however they are spelt, and with 02 as 2."""
    names = [re.sub(r"^0+(?=\d+$)", "", name) for name in labels.names]
    names = [total if not name or cells.key(name) in TOTALS else name for name in names]
    return labels._replace(names=names)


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
    if gathered.rows.table.decimal is None and (role == "count" or (role == "flow" and column.factor(role) < _HOURLY)):
        _refuse_grouping_points(values, column, gathered.rows.table)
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


def _refuse_grouping_points(values: Array, column: Column, table: Table) -> None:
    """Where nothing else shows the decimal mark, 1.200 vehicles may be 1200. Then no value reaches 1000."""
    broken = values[(values != np.floor(values)) & np.isfinite(values)]
    if not len(broken) or not 1 < broken.min() <= broken.max() < 100:
        return
    most = values[np.isfinite(values)].max()
    if 500 <= most < 1000 or any(map(cells.MAY_BE_GROUPED.fullmatch, sample(table, column.index))):
        raise InputError(
            f"In column {column.title!r}, the point in {broken[0]:.3f} may be a decimal mark or group thousands. "
            "Save the file without grouping, or with other than three decimals."
        )
