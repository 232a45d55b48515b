"""The directions, sites, days and runs in one table, and which of its rows are read."""

import re
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwave.blocks.extras import require
from stillwave.diagrams.traffic.data.choices import Selection
from stillwave.diagrams.traffic.data.files.tables import Table
from stillwave.diagrams.traffic.data.meaning.layouts import Layout
from stillwave.diagrams.traffic.data.meaning.roles import PLAIN
from stillwave.diagrams.traffic.data.spelling import cells, directions

_SITE = re.compile(r"(?<![a-z])(?:site|station|vds)[ _-]?(\d+[a-z]?)(?![a-z\d])(?!\s*_?min)", re.IGNORECASE)
_WEBTRIS_SITE = re.compile(r"^\W*(?:MIDAS|TMU|TAME) ID\b.*\n\W*(\w+)")
_LANE = re.compile(r"(?<![a-z])lane[ _-]?(\d+)", re.IGNORECASE)
_START_DATE = re.compile(r"^\W*Start Date\W+(\d[\d/.-]+)", re.MULTILINE)
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d[-_]?[01]\d[-_]?[0-3]\d)(?!\d)")
_SYNONYMS = {"site": "station", "station": "site", "detector": "station", "freeway": "road"}
_WAYS = (*directions.COMPASS_POINTS, *directions.WAYS)
_RAMP = re.compile(r"ramp|slip", re.IGNORECASE)


class Sieve(NamedTuple):
    """The cells of one column name a `kind` of part, such as a direction. `never_mixed`: the user must choose one."""

    kind: str
    column: int
    never_mixed: bool
    label: Callable[[object], str] = cells.label

    def kept(self, chunk: Any, select: Selection) -> NDArray[np.bool_]:
        codes, distinct = require("pandas", "data").factorize(chunk[self.column])
        labels = [*map(self.label, distinct.tolist()), ""]  # an empty cell has the code -1
        if not any(labels):
            return np.ones(len(chunk), dtype=bool)
        allowed = np.array([select.allows(self.kind, label) for label in labels])
        if self.never_mixed and self.kind not in select:
            select.never_mix(self.kind, labels)
        return np.asarray(allowed[codes])


def sieves(layout: Layout, table: Table, select: Selection) -> list[Sieve]:
    """One for each key of `select` that is a column here, and one for each column that parts the rows."""
    columns = layout.columns
    found = {}
    for kind in select:
        column = columns.get(kind) or layout.titled(kind) or columns.get(_SYNONYMS.get(kind, ""))
        if column:
            is_direction = column == columns.get("direction")
            found[column.index] = Sieve(kind, column.index, False, _direction if is_direction else cells.label)
    for kind in _never_mixed(layout):
        if kind in columns and (columns[kind].index not in found or kind in select):
            label = _direction if kind == "direction" else cells.label
            found[columns[kind].index] = Sieve(kind, columns[kind].index, True, label)
    return [*found.values(), *_hidden_in_labels(layout, table)]


def _never_mixed(layout: Layout) -> tuple[str, ...]:
    if not layout.has_trajectories:
        return ("direction", "road", "facility", "run")
    return ("direction", "site", "run") if layout.format is PLAIN else ("run",)


def _hidden_in_labels(layout: Layout, table: Table) -> Iterator[Sieve]:
    """The lanes NB1 and SB1 are two directions, and so are the lanes -1 and 1. A ramp is no lane of the road."""
    if layout.has_trajectories:
        return
    lanes = sample_of(table, layout, "lane")
    if "facility" not in layout.columns and any(map(_RAMP.search, lanes)):
        yield Sieve("facility", layout.columns["lane"].index, True, _facility_of_lane)
    if "direction" in layout.columns:
        return
    is_signed = any(re.fullmatch(r"-\d", cell) for cell in lanes)
    readers = dict.fromkeys(("station", "site", "road"), _direction_in_name)
    readers["lane"] = _sign if is_signed else _direction_of_lane
    for role, reader in readers.items():
        are_numbers = all(map(str.isdecimal, sample_of(table, layout, role) or [""]))
        if role in layout.columns and (is_signed or not are_numbers):
            yield Sieve("direction", layout.columns[role].index, True, reader)


def _direction(cell: object) -> str:
    return directions.compass(cells.label(cell))


def _direction_in_name(cell: object) -> str:
    return directions.named_in(str(cell))


def _direction_of_lane(cell: object) -> str:
    """As in N1, 1N, "lane 1 north" or "inbound 2"."""
    label = cells.label(cell)
    words = re.findall(r"[^\W\d_]+", label) if len(label) > 1 else []
    named = [word for word in map(directions.compass, words) if word in _WAYS]
    return named[0] if named else _direction_in_name(cell)


def _facility_of_lane(cell: object) -> str:
    return "ramp" if _RAMP.search(str(cell)) else "mainline"


def _sign(cell: object) -> str:
    return "minus" if cells.label(cell).startswith("-") else "plus"


def stated_outside(table: Table, layout: Layout, *, among_several: bool) -> dict[str, str]:
    """The parts that a table's title or file name states, and its columns do not."""
    name = PurePath(table.name).name
    stated = {}
    if "direction" not in layout.columns and not layout.directions:
        stated["direction"] = directions.named_in(table.caption) or directions.named_in(name)
    if not layout.columns.keys() & {"position", "station", "site"}:
        stated["site"] = _first(_SITE, name) or _first(_SITE, table.caption) or _first(_WEBTRIS_SITE, table.caption)
        if among_several and not stated["site"] and (link := layout.titled("Network Link Id")):
            stated["site"] = next(iter(sample(table, link.index)), "")
    if "date" not in layout.columns and all(len(cell) <= len("00:00:00") for cell in sample_of(table, layout, "time")):
        stated["day"] = _first(_START_DATE, table.caption) or _first(_DATE, name)
    if among_several and "lane" not in layout.columns and not any(owner.lane for owner in layout.owned):
        stated["lane"] = _first(_LANE, name)
    return {kind: label for kind, label in stated.items() if label}


def _first(pattern: re.Pattern[str], text: str) -> str:
    found = pattern.search(text)
    return found[1] if found else ""


def sample_of(table: Table, layout: Layout, role: str) -> list[str]:
    column = layout.columns.get(role)
    return [] if column is None else sample(table, column.index)


def sample(table: Table, index: int) -> list[str]:
    """The first cells of a column as they are written, without the empty ones."""
    return [row[index].strip() for row in table.first_rows if index < len(row) and row[index].strip()]
