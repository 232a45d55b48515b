"""Finds the table in a file, however it was saved, and reads it in chunks."""

import codecs
import csv
import functools
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import attrs

from stillwave.blocks.extras import require
from stillwave.diagrams.files import PathLike, reading, unicode_encoding
from stillwave.diagrams.traffic.data.cells import NUMBER, decimal_mark
from stillwave.diagrams.traffic.data.chunks import text_chunks, unpacked
from stillwave.solvers.checks import InputError

_SAMPLE_BYTES = 2_000_000
_SAMPLE_ROWS = 2000
_HEADER_ROWS = 60  # within which the header must stand
_MAX_WORKBOOK_BYTES = 500_000_000
_SEPARATORS = ("\t", ";", ",", "|", " ")


@attrs.frozen(eq=False)
class Table:
    """`header` is None for a table of bare numbers. `chunks(wanted)` gives data frames with numbered columns."""

    header: Sequence[str] | None
    width: int
    decimal: str | None
    chunks: Callable[[Collection[int]], Iterator[Any]]
    notes: tuple[str, ...] = ()


def find_table(path: PathLike, is_header: Callable[[Sequence[str]], bool]) -> Table:
    with unpacked(path) as file:
        sample = file.read(_SAMPLE_BYTES)
    if sample.startswith(b"PK\x03\x04"):
        return _sheet(path, is_header)
    encoding, notes = unicode_encoding(sample), list[str]()
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(sample)
    except UnicodeDecodeError:
        encoding = "cp1252" if encoding == "utf-8" else encoding
        text = sample.decode(encoding, errors="replace")
        notes.append(f"The file is not clean Unicode and was read as {encoding}; that affects names only.")
    if "\0" in text:
        raise InputError("This is neither text nor an .xlsx workbook. Save it as one of those.")
    lines = re.split(r"\r\n|\r|\n", text, maxsplit=_SAMPLE_ROWS)[:_SAMPLE_ROWS]
    lines = lines[:-1] if len(sample) == _SAMPLE_BYTES else lines  # the last one may be cut off
    for number, line in enumerate(lines[:_HEADER_ROWS]):
        for separator in sorted(_SEPARATORS, key=lambda each: each == " " or each not in line):
            (cells,) = _split([line.lstrip("# ")], separator)
            numbers = _all_numbers(cells) and (separator != "," or not re.search(r"[\t;]", line))
            if (numbers and not line.startswith("#")) or is_header(cells):
                first = number + (not numbers)
                rows = _split(lines[first:], separator)
                decimal = decimal_mark([cell for row in rows for cell in row], separator)
                width = len(cells) - (numbers and not cells[-1].strip())
                chunks = functools.partial(text_chunks, path, encoding, separator, first, width, decimal)
                return Table(None if numbers else cells, width, decimal, chunks, tuple(notes))
    raise _no_table(next((line for line in lines if line.strip()), ""))


def _split(lines: Sequence[str], separator: str) -> list[list[str]]:
    if separator == " ":
        return [line.split() for line in lines]
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [[] for _ in lines]


def _all_numbers(cells: Sequence[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    return len(filled) >= 3 and all(NUMBER.fullmatch(cell) or cell.lower() == "nan" for cell in filled)


def _sheet(path: PathLike, is_header: Callable[[Sequence[str]], bool]) -> Table:
    pandas = require("pandas", "data")
    require("openpyxl", "data")
    with reading(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles, which do not matter here
        try:
            if sum(entry.file_size for entry in zipfile.ZipFile(file).infolist()) > _MAX_WORKBOOK_BYTES:
                raise InputError(
                    f"The workbook unpacks to over {_MAX_WORKBOOK_BYTES / 1e6:g} MB. Save the sheet as CSV."
                )
            sheets = pandas.read_excel(file, sheet_name=None, header=None, engine="openpyxl")
        except InputError:
            raise
        except Exception as error:  # openpyxl has no error of its own for a bad file
            raise InputError(f"The workbook is damaged, or no .xlsx file ({error}). Save it again.") from None
    found = [table for sheet in sheets.values() if (table := _in_sheet(sheet, is_header))]
    if not found:
        raise _no_table(", ".join(sheets))
    named = [table for table in found if table.header] or found
    notes = ("The workbook has several sheets with data; only the first was read.",) * (len(named) > 1)
    return attrs.evolve(named[0], notes=notes)


def _in_sheet(sheet: Any, is_header: Callable[[Sequence[str]], bool]) -> Table | None:
    sheet = sheet.dropna(axis=1, how="all")
    sheet = sheet.set_axis(range(sheet.shape[1]), axis=1).set_axis(sheet.index + 1)
    for number, row in enumerate(sheet.head(_HEADER_ROWS).fillna("").astype(str).to_numpy().tolist()):
        if _all_numbers(row) or is_header(row):
            body = sheet.iloc[number + (not _all_numbers(row)) :]
            typed = [cell for cell in body.head(_SAMPLE_ROWS).to_numpy().ravel() if isinstance(cell, str)]
            return Table(
                None if _all_numbers(row) else row, len(row), decimal_mark(typed, ""), functools.partial(_whole, body)
            )
    return None


def _whole(frame: Any, wanted: Collection[int]) -> Iterator[Any]:
    yield frame


def _no_table(start: str) -> InputError:
    if not start:
        return InputError("The file is empty.")
    return InputError(
        f"No header with a time and a measurement was found; the file starts with {start[:80]!r}. Name the columns "
        'like "time (s)", "position (m)", "flow (veh/h)" and "speed (km/h)", or pass --column time=NAME and so on.'
    )
