"""Vissim's vehicle record, an .fzp file. Its user picks the columns, and comments above them give their units."""

import re
from collections.abc import Sequence
from typing import Any

from stillwave.diagrams.traffic.data.files.lines import split
from stillwave.diagrams.traffic.data.files.tables import Sample, Start, Table, derived, places_of, unknown_format
from stillwave.diagrams.traffic.data.spelling import cells
from stillwave.solvers.checks import InputError

_HEADER = re.compile(r"[\s\"']*\$VEHICLE\s*:", re.IGNORECASE)
_UNIT_IN_COMMENT = re.compile(r"^\W*(?P<name>\w+):.*\[(?P<unit>[^\]]+)\]\W*$", re.MULTILINE)  # * POS: Pos, ... [m]

# For each role, the columns that can give it, the best first; and Vissim's default units.
_SOURCES = {
    "time": ("simsec", "simtime"),
    "vehicle": ("no",),
    "position": ("pos",),
    "link": ("lanelinkno", "lanelink", "linkno", "link"),
    "lane": ("laneindex",),
    "speed": ("speed",),
    "class": ("vehtypename", "vehtype", "vehtypeno"),
    "length": ("length",),
    "width": ("width",),
    "run": ("simrun", "simrunno"),
    "x": ("coordfrontx",),
    "y": ("coordfronty",),
}
_USUAL_UNITS = {"time": "s", "position": "m", "speed": "km/h", "length": "m", "width": "m", "x": "m", "y": "m"}


def is_record(header: Sequence[str]) -> bool:
    return any(_HEADER.match(title) for title in header)


def start_of(sample: Sample) -> Start | None:
    """None if the text is not Vissim's."""
    for number, line in enumerate(sample.lines):
        if "$" in line and _HEADER.match(line):
            separator = max(";\t,|", key=line.count)
            (header,) = split([line], separator)
            return Start(number + 1, separator, header, len(header))
    if sample.lines[0].startswith("$VISION"):
        raise unknown_format("Of Vissim's files, only the vehicle record in English is read, with its line $VEHICLE:.")
    return None


def record_table(table: Table) -> Table:
    places = {re.sub("^vehicle", "", key): index for key, index in places_of(table).items()}
    keys = {role: next((key for key in offered if key in places), "") for role, offered in _SOURCES.items()}
    keys = {role: key for role, key in keys.items() if key}
    if "lane" in places and "link" not in keys:
        keys["link"] = "lane"  # written as link-lane, like 3-2
    if "coordfront" in places and "x" not in keys:
        keys |= {"x": "coordfront", "y": "coordfront"}  # written as "x y z"
    unused = ("x", "y") if keys.keys() >= {"position", "link"} or "x" not in keys else ("position",)
    keys = {role: key for role, key in keys.items() if role not in unused}
    if not (keys.keys() >= {"time", "vehicle"} and ("position" in keys or keys.keys() >= {"x", "y"})):
        raise InputError(r"This Vissim record needs the attributes SimSec, No, Lane\Link\No and Pos. Add them.")

    stated = {found["name"].lower(): found["unit"] for found in _UNIT_IN_COMMENT.finditer(table.caption)}
    units = {role: stated.get(key, _USUAL_UNITS[role]) for role, key in keys.items() if role in _USUAL_UNITS}
    titles = {role: f"{role} ({units[role]})" if role in units else role for role in keys}

    def columns(chunk: Any) -> dict[str, Any]:
        return {titles[role]: _part(chunk[places[key]], role, key) for role, key in keys.items()}

    along = "position" if "position" in keys else "x"
    basis = "as its comments say" if keys[along] in stated else "Vissim's default, since the file does not say"
    note = f"Read as a Vissim vehicle record. Positions are in {units[along]}, {basis}."
    return derived(
        table, list(titles.values()), list(dict.fromkeys(places[key] for key in keys.values())), columns, note
    )


def _part(column: Any, role: str, key: str) -> Any:
    """Of a cell that holds several values, the one for this role."""
    if key == "coordfront":
        return column.astype(str).str.split().str["xy".index(role)]
    if key != "lane":
        return column
    if cells.parsed_as_numbers(column):
        raise InputError(r"The record has lanes but no links. Add the attribute Lane\Link\No.")
    return column.map({cell: str(cell).split("-")[0] for cell in column.dropna().unique()})
