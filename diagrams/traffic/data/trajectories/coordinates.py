"""Which of a trajectory table's columns say where a vehicle is."""

import re
from typing import Any, Literal, NamedTuple

import attrs
import numpy as np

from stillwave.diagrams.traffic.data.meaning import parts
from stillwave.diagrams.traffic.data.meaning.habits import SUMO
from stillwave.diagrams.traffic.data.meaning.rows import Rows
from stillwave.diagrams.traffic.data.spelling import cells
from stillwave.solvers.checks import Array, InputError

_DEGREES = re.compile(r"deg(rees?)?(_?[en](ast|orth)?)?|\N{DEGREE SIGN}[en]?", re.IGNORECASE)
_IS_AN_X = re.compile(r"(?<![a-z])x|x(?![a-z])|east", re.IGNORECASE)


@attrs.frozen
class Measure:
    """A column of numbers, and the factor to its SI unit or to degrees."""

    index: int
    title: str
    factor: float

    def read(self, rows: Rows, chunk: Any) -> Array:
        values = cells.numbers(chunk[self.index], self.title, rows.table.decimal)
        return values if self.factor == 1 else values * self.factor


@attrs.frozen
class Speed(Measure):
    """It only checks the positions, so a cell that cannot be read does no harm."""

    has_unit: bool

    def read(self, rows: Rows, chunk: Any) -> Array:
        try:
            return super().read(rows, chunk)
        except InputError:
            return np.full(len(chunk), np.nan)


@attrs.frozen
class Link:
    """The columns of the links and of SUMO's lanes, which are named after their edges: "in_0" lies on "in"."""

    links: int | None
    lanes: int | None

    def written(self, chunk: Any) -> Any:
        """SUMO's tables have both columns, and fill one."""
        if self.lanes is None:
            return chunk[self.links]
        if self.links is None or chunk[self.links].isna().all():
            return chunk[self.lanes]
        return chunk[self.links].map("{}_0".format, na_action="ignore")

    def name_of(self, cell: object) -> str:
        name = cells.clean(cell) if isinstance(cell, str) else cells.label(cell)
        return name if self.lanes is None else name.rsplit("_", 1)[0]


class Coordinates(NamedTuple):
    """`directions` names the traffic toward higher positions, and toward lower ones.

    choice: the key of `select` that picks one. It is "direction", unless the table has a column of that name.
    """

    kind: Literal["position", "odometer", "degrees"]
    x: Measure
    y: Measure | None
    speed: Speed | None
    link: Link | None
    directions: tuple[str, str]
    choice: str


def coordinates_of(rows: Rows) -> Coordinates:
    columns = rows.layout.columns
    extras = (_speed(rows), _link(rows), rows.table.directions, "heading" if rows.has("direction") else "direction")

    def degrees(role: str) -> Measure:
        return Measure(columns[role].index, columns[role].title, 1.0)

    def metres(role: str, like: str | None = None) -> Measure:
        with_unit = columns[role] if columns[role].unit or like is None else columns[like]
        return Measure(columns[role].index, columns[role].title, with_unit.factor(role))

    if not rows.has("position"):
        if rows.has("longitude") and rows.has("latitude"):
            return Coordinates("degrees", degrees("longitude"), degrees("latitude"), *extras)
        return Coordinates("odometer", metres("odometer"), None, *extras)

    is_plane = _is_plane(rows)
    if is_plane and _DEGREES.fullmatch(columns["position"].unit):
        return Coordinates("degrees", degrees("position"), degrees("sideways"), *extras)
    return Coordinates("position", metres("position"), metres("sideways", "position") if is_plane else None, *extras)


def _is_plane(rows: Rows) -> bool:
    """A y goes with an x, and not with a distance along the road. A column that is left empty is none."""
    if not rows.has("sideways") or _is_left_empty(rows, "sideways"):
        return False
    return "sideways" in rows.options.columns or bool(_IS_AN_X.search(rows.layout.columns["position"].title))


def _speed(rows: Rows) -> Speed | None:
    if not rows.has("speed"):
        return None
    column = rows.layout.columns["speed"]
    try:
        return Speed(column.index, column.title, column.factor("speed"), has_unit=True)
    except InputError:
        return Speed(column.index, column.title, 1.0, has_unit=False)


def _link(rows: Rows) -> Link | None:
    columns = rows.layout.columns
    links = columns["link"].index if rows.has("link") and not _is_left_empty(rows, "link") else None
    lanes = columns["lane"].index if rows.has("lane") and rows.layout.format is SUMO else None
    return None if links is None and lanes is None else Link(links, lanes)


def _is_left_empty(rows: Rows, role: str) -> bool:
    """By the first rows; but SUMO starts with an empty row for each time at which no vehicle drives."""
    if rows.layout.format is SUMO or not rows.table.first_rows:
        return False
    return all(map(cells.BLANK.fullmatch, parts.sample(rows.table, rows.layout.columns[role].index)))
