"""The files that say what a format's rows leave out. They are passed with the data, or lie beside it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stillwave.blocks.extras import require
from stillwave.diagrams.traffic.data.files.tables import Table, find_start, places_of, text_sample, text_table
from stillwave.diagrams.traffic.data.spelling import cells
from stillwave.solvers.checks import InputError

HIGHD_RECORDING = frozenset({"id", "framerate"})
HIGHD_VEHICLES = frozenset({"id", "class", "drivingdirection"})
PEMS_STATIONS = frozenset({"id", "fwy", "abspm"})
XML_ROOTS = ("additional", "additionals", "add", "detectors", "net")

_MOST_ROWS = 1_000_000


def is_companion(header: Sequence[str]) -> bool:
    keys = set(map(cells.key, header))
    is_data = not keys.isdisjoint({"frame", "time", "timestamp"})
    return not is_data and any(marks <= keys for marks in (HIGHD_RECORDING, HIGHD_VEHICLES, PEMS_STATIONS))


def passed(tables: Sequence[Table], marks: frozenset[str]) -> list[Table]:
    """Those that have the columns `marks`."""
    return [table for table in tables if marks <= places_of(table).keys()]


def beside(table: Table, pattern: str) -> list[Path]:
    """In the folder of the table's file. A data frame has none."""
    path = Path(table.name)
    return sorted(other for other in path.parent.glob(pattern) if other.is_file()) if path.is_file() else []


def opened(path: Path, marks: frozenset[str]) -> Table:
    try:
        sample = text_sample(path)
        start = find_start(sample, lambda row: marks <= set(map(cells.key, row)))
    except InputError:
        start = None
    if start is None or start.header is None:
        raise InputError(f"{path.name} lies beside it, but is no table with the columns {', '.join(sorted(marks))}.")
    return text_table(sample, start)


def whole(table: Table, keys: Sequence[str]) -> Any:
    """Those of these columns that a small table has, as one frame. Rows with no number in the first are left out."""
    places = places_of(table)
    titles = {places[key]: key for key in keys if key in places}
    chunks = []
    for chunk in table.chunks(titles):
        named = chunk[list(titles)].rename(columns=titles)
        chunks.append(named[cells.has_digits(named[keys[0]])])
        if sum(map(len, chunks)) > _MOST_ROWS:
            raise InputError(f"The companion file has more than {_MOST_ROWS:,} rows, the limit.")
    if not sum(map(len, chunks)):
        raise InputError("The companion file has a header but no rows.")
    return require("pandas", "data").concat(chunks)
