"""Which of a trajectory table's columns say where a vehicle is."""

import re
from typing import Any, Literal, NamedTuple

import attrs
import numpy as np

from stillwave.diagrams.traffic.data import cells
from stillwave.diagrams.traffic.data.rows import Rows
from stillwave.diagrams.traffic.data.trajectory_formats import NGSIM, SUMO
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
    """SUMO names a lane after its edge: "in_0" lies on "in"."""

    index: int
    is_lane: bool

    def name_of(self, cell: object) -> str:
        name = cells.clean(cell) if isinstance(cell, str) else cells.label(cell)
        return name.rsplit("_", 1)[0] if self.is_lane else name


class Coordinates(NamedTuple):
    """`directions` names the traffic toward higher positions, and toward lower ones.

    has_direction: whether a column names the directions, so that the user chooses by that.
    """

    kind: Literal["position", "odometer", "degrees"]
    x: Measure
    y: Measure | None
    speed: Speed | None
    link: Link | None
    directions: tuple[str, str]
    has_direction: bool


def coordinates_of(rows: Rows) -> Coordinates:
    columns = rows.layout.columns
    extras = (_speed(rows), _link(rows), rows.table.directions, rows.has("direction"))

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
    if not rows.has("sideways") or rows.layout.format is NGSIM:
        return False
    index = rows.layout.columns["sideways"].index
    written = [row[index] for row in rows.table.first_rows if len(row) > index]
    if written and rows.layout.format is not SUMO and all(cells.BLANK.fullmatch(cell.strip()) for cell in written):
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
    if rows.has("link"):
        return Link(rows.layout.columns["link"].index, is_lane=False)
    if rows.has("lane") and rows.layout.format is SUMO:
        return Link(rows.layout.columns["lane"].index, is_lane=True)
    return None
