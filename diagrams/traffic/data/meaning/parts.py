"""The directions, sites, days and runs in one table, and which of its columns and rows are read."""

import re
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.blocks.extras import require
from stillwave.diagrams.traffic.data.choices import Selection, chosen, in_order
from stillwave.diagrams.traffic.data.files.tables import Table
from stillwave.diagrams.traffic.data.meaning.columns import Columns
from stillwave.diagrams.traffic.data.meaning.headings import Owner
from stillwave.diagrams.traffic.data.meaning.layouts import Layout
from stillwave.diagrams.traffic.data.meaning.roles import MEASURED, PLAIN
from stillwave.diagrams.traffic.data.spelling import cells, dates, directions

_SITE = re.compile(r"(?<![a-z])(?:site|station|vds)[ _-]?(\d+[a-z]?)(?![a-z\d])(?!\s*_?min)", re.IGNORECASE)
_WEBTRIS_SITE = re.compile(r"^\W*(?:MIDAS|TMU|TAME) ID\b.*\n\W*(\w+)")
_LANE = re.compile(r"(?<![a-z])lane[ _-]?(\d+)", re.IGNORECASE)
_START_DATE = re.compile(r"^\W*Start Date\W+(\d[\d/.-]+)", re.MULTILINE)
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d[-_]?[01]\d[-_]?[0-3]\d)(?!\d)")
_SYNONYMS = {"site": "station", "station": "site", "detector": "station", "freeway": "road"}
_FACILITY = re.compile(r"ml|main ?line|(?:on|off)[ _-]?ramp|ramp|hov")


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
    """The lanes NB1 and SB1 are two directions, and so are the lanes -1 and 1."""
    if layout.has_trajectories or "direction" in layout.columns:
        return
    is_signed = any(re.fullmatch(r"-\d", cell) for cell in _sample(table, layout, "lane"))
    readers = dict.fromkeys(("station", "site", "road"), _direction_in_name)
    readers["lane"] = _sign if is_signed else _direction_of_lane
    for role, reader in readers.items():
        if role in layout.columns and (is_signed or not all(map(str.isdecimal, _sample(table, layout, role) or [""]))):
            yield Sieve("direction", layout.columns[role].index, True, reader)


def _direction(cell: object) -> str:
    return directions.compass(cells.label(cell))


def _direction_in_name(cell: object) -> str:
    return directions.named_in(str(cell))


def _direction_of_lane(cell: object) -> str:
    direction = directions.compass(cells.label(cell).rstrip("0123456789"))
    return direction if direction in ("N", "S", "E", "W") and len(cells.label(cell)) > 1 else _direction_in_name(cell)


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
    if "date" not in layout.columns and all(len(cell) <= len("00:00:00") for cell in _sample(table, layout, "time")):
        stated["day"] = _first(_START_DATE, table.caption) or _first(_DATE, name)
    if among_several and "lane" not in layout.columns and not any(owner.lane for owner in layout.owned):
        stated["lane"] = _first(_LANE, name)
    return {kind: label for kind, label in stated.items() if label}


def _first(pattern: re.Pattern[str], text: str) -> str:
    found = pattern.search(text)
    return found[1] if found else ""


def _sample(table: Table, layout: Layout, role: str) -> list[str]:
    column = layout.columns.get(role)
    return [] if column is None else sample(table, column.index)


def sample(table: Table, index: int) -> list[str]:
    """The first cells of a column as they are written, without the empty ones."""
    return [row[index].strip() for row in table.first_rows if index < len(row) and row[index].strip()]


def narrowed(layout: Layout, table: Table, select: Selection) -> Layout:
    """With the roles that the first rows bear out, and only the columns of the chosen direction, station and lanes."""
    columns = dict(layout.columns)
    days = _sample(table, layout, "date")
    if days and "time" in columns and not any(map(dates.has_digit, days)):  # Monday
        del columns["date"]
    if any(_FACILITY.fullmatch(cell.lower()) for cell in _sample(table, layout, "class")):
        columns.setdefault("facility", columns.pop("class"))
    if layout.has_trajectories and _stands_still(table, layout):
        del columns["vehicle"]
    layout = attrs.evolve(layout, columns=columns)

    for kind in sorted({kind for owner in layout.owned for kind, _ in owner.parts}):
        layout = _one_part(layout, kind, select)
    if "lane" in select and any(owner.lane for owner in layout.owned):
        owned = {owner: own for owner, own in layout.owned.items() if owner.lane and select.allows("lane", owner.lane)}
        layout = _without_totals(layout, owned)
    return layout


def _stands_still(table: Table, layout: Layout) -> bool:
    """Whether a column "id" numbers the rows or the stations of some speeds, and not vehicles."""
    ids = _sample(table, layout, "vehicle")
    places = _sample(table, layout, "position")
    speeds = _sample(table, layout, "speed")
    if layout.columns["vehicle"].title.lower() != "id" or not 0 < len(ids) == len(places) == len(speeds):
        return False
    each_keeps_its_place = len(set(zip(ids, places, strict=True))) == len(set(ids))
    all_move = all(re.search(r"[1-9]", speed) for speed in speeds)
    return each_keeps_its_place and all_move and len(set(places)) <= len(places) / 2


def _one_part(layout: Layout, kind: str, select: Selection) -> Layout:
    """Of the columns for several directions, stations, days or runs, those of the chosen one."""
    labels = {owner: dict(owner.parts).get(kind) for owner in layout.owned}
    offered = in_order({label for label in labels.values() if label})
    stands_alone = len(layout.columns.keys() & set(MEASURED)) > 1
    if not offered or (stands_alone and kind not in select and (kind != "direction" or len(offered) == 1)):
        return attrs.evolve(layout, owned={owner: own for owner, own in layout.owned.items() if not labels[owner]})

    choice = chosen(kind, offered, select)
    select.offered[kind].update(offered)
    select.never_mix(kind, [choice])
    owned: dict[Owner, Columns] = {}
    for owner, own in layout.owned.items():
        if labels[owner] == choice:
            owned[owner._replace(parts=tuple(part for part in owner.parts if part[0] != kind))] = own
    layout = _without_totals(layout, owned)
    whole = owned.pop(Owner(), {})
    return attrs.evolve(
        layout, columns=layout.columns | whole, directions=offered if kind == "direction" else layout.directions
    )


def _without_totals(layout: Layout, owned: dict[Owner, Columns]) -> Layout:
    """What is given for the whole does not hold for a part."""
    columns = {role: column for role, column in layout.columns.items() if role not in MEASURED}
    passed_over = layout.indices - attrs.evolve(layout, columns=columns, owned=owned).indices
    return attrs.evolve(layout, columns=columns, owned=owned, passed_over=layout.passed_over | passed_over)
