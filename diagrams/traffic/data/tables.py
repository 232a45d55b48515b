"""Finds the table in a file, however it was saved, and reads it in chunks."""

import codecs
import csv
import functools
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import attrs

from stillwave.blocks.extras import require
from stillwave.diagrams.files import PathLike, reading, unicode_encoding
from stillwave.diagrams.traffic.data.cells import NUMBER, decimal_mark
from stillwave.diagrams.traffic.data.chunks import Dialect, text_chunks, unpacked
from stillwave.solvers.checks import InputError

_ZIP_MARK = b"PK\x03\x04"
_SAMPLE_BYTES = 2_000_000
_SAMPLE_ROWS = 2000
_HEADER_ROWS = 60  # within which the header must stand
_FEWEST_NUMBERS = 3  # in a row that starts a table with no header
_MAX_WORKBOOK_BYTES = 500_000_000
_SEPARATORS = ("\t", ";", ",", "|", " ")

HeaderTest = Callable[[Sequence[str]], bool]


@attrs.frozen(eq=False)
class Table:
    """`header` is None for a table of bare numbers. `chunks(wanted)` gives data frames with numbered columns."""

    header: Sequence[str] | None
    width: int
    decimal: str | None
    chunks: Callable[[Collection[int]], Iterator[Any]]
    notes: tuple[str, ...] = ()


class _Decoded(NamedTuple):
    text: str
    encoding: str
    notes: tuple[str, ...] = ()


class _Start(NamedTuple):
    """Where a table's rows begin in a text, and what they look like."""

    line: int
    separator: str
    header: list[str] | None
    width: int


def find_table(path: PathLike, is_header: HeaderTest) -> Table:
    with unpacked(path) as file:
        sample = file.read(_SAMPLE_BYTES)
    if sample.startswith(_ZIP_MARK):
        return _in_workbook(path, is_header)
    return _in_text(path, sample, is_header)


def _in_text(path: PathLike, sample: bytes, is_header: HeaderTest) -> Table:
    decoded = _decode(sample)
    if "\0" in decoded.text:
        raise InputError("This is neither text nor an .xlsx workbook. Save it as one of those.")
    lines = re.split(r"\r\n|\r|\n", decoded.text, maxsplit=_SAMPLE_ROWS)[:_SAMPLE_ROWS]
    if len(sample) == _SAMPLE_BYTES:
        lines.pop()  # it may be cut off

    start = _find_start(lines, is_header)
    rows = _split(lines[start.line :], start.separator)
    decimal = decimal_mark([cell for row in rows for cell in row], start.separator)
    dialect = Dialect(
        encoding=decoded.encoding, separator=start.separator, decimal=decimal, skip=start.line, width=start.width
    )
    return Table(start.header, start.width, decimal, functools.partial(text_chunks, path, dialect), decoded.notes)


def _decode(sample: bytes) -> _Decoded:
    encoding = unicode_encoding(sample)
    decoder = codecs.getincrementaldecoder(encoding)()  # the sample may end inside a letter
    try:
        return _Decoded(decoder.decode(sample), encoding)
    except UnicodeDecodeError:
        if encoding == "utf-8":
            encoding = "cp1252"
        note = f"The file is not clean Unicode and was read as {encoding}; that affects names only."
        return _Decoded(sample.decode(encoding, errors="replace"), encoding, (note,))


def _find_start(lines: Sequence[str], is_header: HeaderTest) -> _Start:
    """At the first line that some separator splits into numbers or into a header. A header may be a comment."""
    for number, line in enumerate(lines[:_HEADER_ROWS]):
        for separator in _likeliest_first(line):
            (cells,) = _split([line.lstrip("# ")], separator)
            commas_are_decimal = separator == "," and ("\t" in line or ";" in line)
            if _all_numbers(cells) and not commas_are_decimal and not line.startswith("#"):
                width = len(cells) if cells[-1].strip() else len(cells) - 1
                return _Start(number, separator, None, width)
            if is_header(cells):
                return _Start(number + 1, separator, cells, len(cells))
    first_words = next((line for line in lines if line.strip()), "")
    raise _no_table(first_words)


def _likeliest_first(line: str) -> list[str]:
    """The separators. A space says little, since titles hold spaces too."""
    present = [separator for separator in _SEPARATORS if separator in line and separator != " "]
    others = [separator for separator in _SEPARATORS if separator not in present]
    return present + others


def _split(lines: Sequence[str], separator: str) -> list[list[str]]:
    if separator == " ":
        return [line.split() for line in lines]
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [[] for _ in lines]


def _all_numbers(cells: Sequence[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    return len(filled) >= _FEWEST_NUMBERS and all(NUMBER.fullmatch(cell) or cell.lower() == "nan" for cell in filled)


def _in_workbook(path: PathLike, is_header: HeaderTest) -> Table:
    """The first sheet with a header; failing that, the first with bare numbers."""
    sheets = _sheets(path)
    found = [_in_sheet(sheet, is_header) for sheet in sheets.values()]
    tables = [table for table in found if table is not None]
    if not tables:
        raise _no_table(", ".join(sheets))
    with_header = [table for table in tables if table.header]
    first, *others = with_header or tables
    if others:
        return attrs.evolve(first, notes=("The workbook has several sheets with data; only the first was read.",))
    return first


def _sheets(path: PathLike) -> Any:
    """Data frames, by name."""
    pandas = require("pandas", "data")
    require("openpyxl", "data")
    with reading(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles, which do not matter here
        try:
            size = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
            if size <= _MAX_WORKBOOK_BYTES:
                return pandas.read_excel(file, sheet_name=None, header=None, engine="openpyxl")
        except Exception as error:  # openpyxl has no error of its own for a bad file
            raise InputError(f"The workbook is damaged, or no .xlsx file ({error}). Save it again.") from None
    raise InputError(f"The workbook unpacks to over {_MAX_WORKBOOK_BYTES / 1e6:g} MB. Save the sheet as CSV.")


def _in_sheet(sheet: Any, is_header: HeaderTest) -> Table | None:
    sheet = sheet.dropna(axis=1, how="all")
    sheet = sheet.set_axis(range(sheet.shape[1]), axis=1)
    sheet = sheet.set_axis(sheet.index + 1)  # as the spreadsheet numbers its rows
    top = sheet.head(_HEADER_ROWS).fillna("").astype(str)
    for number, row in enumerate(top.to_numpy().tolist()):
        if _all_numbers(row):
            return _sheet_table(None, sheet.iloc[number:])
        if is_header(row):
            return _sheet_table(row, sheet.iloc[number + 1 :])
    return None


def _sheet_table(header: Sequence[str] | None, body: Any) -> Table:
    sample = body.head(_SAMPLE_ROWS).to_numpy().ravel()
    decimal = decimal_mark([cell for cell in sample if isinstance(cell, str)], separator="")
    return Table(header, body.shape[1], decimal, chunks=lambda wanted: iter([body]))


def _no_table(start: str) -> InputError:
    if not start:
        return InputError("The file is empty.")
    return InputError(
        f"No header with a time and a measurement was found; the file starts with {start[:80]!r}. Name the columns "
        'like "time (s)", "position (m)", "flow (veh/h)" and "speed (km/h)", or pass --column time=NAME and so on.'
    )
