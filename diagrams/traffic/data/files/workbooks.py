"""The table in an .xlsx workbook."""

import warnings
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from stillwave.blocks.extras import require
from stillwave.diagrams.files import PathLike, reading
from stillwave.diagrams.traffic.data.choices import chosen, offer
from stillwave.diagrams.traffic.data.files.lines import all_numbers, under_groups
from stillwave.diagrams.traffic.data.files.tables import (
    FIRST_ROWS,
    HEADER_ROWS,
    HeaderTest,
    Table,
    no_table,
)
from stillwave.diagrams.traffic.data.spelling.cells import decimal_mark
from stillwave.solvers.checks import InputError

_MOST_BYTES = 500_000_000
_MOST_CELLS = 20_000_000
_SAMPLE_ROWS = 2000
_BLANKS = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None")


def workbook_table(path: PathLike, is_header: HeaderTest, select: Mapping[str, object]) -> Table:
    """The sheet that is selected; or the first with a header; failing that, the first with bare numbers."""
    sheets = _sheets(path)
    found = {name: _in_sheet(sheet, is_header) for name, sheet in sheets.items()}
    tables = {name: table for name, table in found.items() if table is not None}
    if not tables:
        raise no_table(", ".join(sheets))
    offered = [name for name, table in tables.items() if table.header] or list(tables)
    picked = chosen("sheet", list(tables), select) if "sheet" in select else offered[0]
    about = [_as_text(_top(sheets[name])) for name, table in found.items() if table is None]
    notes = (f"Only the sheet {picked!r} was read, of {offer('sheet', offered)}",) if len(offered) > 1 else ()
    return attrs.evolve(tables[picked], notes=notes, caption="\n".join([tables[picked].caption, *about]).strip())


def _sheets(path: PathLike) -> dict[str, Any]:
    """Data frames, by name."""
    openpyxl = require("openpyxl", "data")
    with reading(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles, which do not matter here
        try:
            if sum(entry.file_size for entry in zipfile.ZipFile(file).infolist()) > _MOST_BYTES:
                raise InputError(f"The workbook unpacks to over {_MOST_BYTES / 1e6:g} MB. Save the sheet as CSV.")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            return {sheet.title: _frame(sheet) for sheet in book.worksheets}
        except InputError:
            raise
        except Exception as error:  # openpyxl has no error of its own for a bad file
            raise InputError(f"The workbook is damaged, or no .xlsx file ({error}). Save it again.") from None


def _frame(sheet: Any) -> Any:
    """Indexed as the spreadsheet numbers its rows. One stray cell far away can make a small file span billions."""
    sheet.reset_dimensions()  # what the file declares is often wrong
    rows = {}
    width = 1
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        if row.count(None) < len(row):
            rows[number] = [None if cell in _BLANKS else cell for cell in row]
            width = max(width, len(row))
        if max(number, len(rows) * width) > _MOST_CELLS:
            raise InputError(f"Sheet {sheet.title!r} spans over {_MOST_CELLS:,} cells, the limit. Save it as CSV.")
    padded = [row + [None] * (width - len(row)) for row in rows.values()]
    frame = require("pandas", "data").DataFrame(padded, index=list(rows), dtype=object)
    frame = frame.dropna(axis=1, how="all")
    return frame.set_axis(range(frame.shape[1]), axis=1)


def _in_sheet(sheet: Any, is_header: HeaderTest) -> Table | None:
    top = _top(sheet)
    for number, row in enumerate(top):
        if all_numbers(row):
            return _sheet_table(None, sheet.iloc[number:], top[:number])
        header = under_groups(row, top[:number])
        if is_header(header):
            return _sheet_table(header, sheet.iloc[number + 1 :], top[:number])
    return None


def _sheet_table(header: Sequence[str] | None, body: Any, above: Sequence[Sequence[str]]) -> Table:
    sample = body.head(_SAMPLE_ROWS).to_numpy().ravel()
    decimal = decimal_mark([cell for cell in sample if isinstance(cell, str)], separator="")
    return Table(
        header,
        body.shape[1],
        decimal,
        chunks=lambda wanted: iter([body.infer_objects()]),
        caption=_as_text(above),
        first_rows=_top(body)[:FIRST_ROWS],
    )


def _top(sheet: Any) -> list[list[str]]:
    return [["" if cell is None else str(cell) for cell in row] for row in sheet.head(HEADER_ROWS).to_numpy().tolist()]


def _as_text(rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(" ".join(filter(None, row)) for row in rows)
