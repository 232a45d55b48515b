"""A block of delimited text as a data frame. The cells of every row are counted, so none can slip into another column.

Arrow counts them as it parses, and takes the blocks in which all rows are whole. pandas takes the others.
"""

import codecs
import csv
import io
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.blocks.extras import MissingExtra, require

_NEWLINE = ord("\n")
_SPACE = ord(" ")
_WIDEST_FOR_ARROW = 200  # columns; it spends much on each


@attrs.frozen(kw_only=True)
class Dialect:
    """How a text file is written.

    skip: the lines before the first row. width: the most cells in a row.
    least: the fewest, where the columns after them are not read. textual: the columns that hold more than numbers.
    stamps: those of them that start with times like 2024-01-31 17:45.
    is_matrix: whether a row's place has a meaning, so that none can be left out.
    """

    encoding: str
    separator: str
    decimal: str | None
    skip: int
    width: int
    least: int
    textual: frozenset[int] = frozenset()
    stamps: frozenset[int] = frozenset()
    is_matrix: bool = False


class Parsed(NamedTuple):
    """The frame's index and `short`, the rows with too few cells, count the block's `lines` from 0."""

    frame: Any
    lines: int
    short: NDArray[np.intp]


class LongLineError(Exception):
    """The line at `offset` in a block has too many cells."""

    def __init__(self, offset: int) -> None:
        self.offset = offset


class _Rows(NamedTuple):
    """For each row, its first line and its cells; an empty line has none. A quoted cell may span lines."""

    line: NDArray[np.intp]
    cells: NDArray[np.intp]


def parse(block: bytes, dialect: Dialect, wanted: list[int]) -> Parsed:
    block = block.removeprefix(codecs.BOM_UTF8)
    if not block.endswith(b"\n"):
        block += b"\n"
    frame = _by_arrow(block, dialect, wanted)
    if frame is not None and (b'"' not in block or len(frame) == block.count(b"\n")):  # a quoted cell may span lines
        return Parsed(frame, len(frame), short=np.empty(0, np.intp))
    return _by_pandas(block, dialect, wanted)


def _by_arrow(block: bytes, dialect: Dialect, wanted: list[int]) -> Any:
    """None if the block is not regular, or pyarrow is not installed."""
    if dialect.separator == " " or dialect.width > _WIDEST_FOR_ARROW or dialect.is_matrix:
        return None
    try:
        arrow = require("pyarrow", "data")
        arrow_csv = require("pyarrow.csv", "data")
    except MissingExtra:
        return None
    names = [str(index) for index in range(dialect.width)]
    as_text = wanted if dialect.decimal == "," else dialect.textual
    types = {names[index]: arrow.string() for index in as_text}
    types |= {names[index]: arrow.timestamp("s") for index in dialect.stamps}
    blanks = arrow_csv.ConvertOptions().null_values
    if b"#" not in block:  # marks like 1.#IND start as numbers do, which makes them costly to look for
        blanks = [mark for mark in blanks if "#" not in mark]
    try:
        table = arrow_csv.read_csv(
            arrow.py_buffer(block),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            arrow_csv.ParseOptions(delimiter=dialect.separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                include_columns=[names[index] for index in wanted],
                column_types=types,
                null_values=blanks,
                strings_can_be_null=True,
            ),
        )
    except arrow.ArrowInvalid:
        return None
    inferred = {field.type for field in table.schema if field.name not in types}
    if not inferred <= {arrow.int64(), arrow.float64(), arrow.string(), arrow.null()}:
        return None
    if all(column.null_count for column in table.columns):  # there may be an empty line
        return None
    if any(column.type == "string" and _is_padded(column) for column in table.columns):
        return None
    columns = {index: _as_array(table[names[index]]) for index in wanted}
    return require("pandas", "data").DataFrame(columns, copy=False)


def _is_padded(column: Any) -> bool:
    """Arrow keeps the spaces after a separator."""
    compute = require("pyarrow.compute", "data")
    return bool(compute.any(compute.starts_with(column, " ")).as_py())


def _as_array(column: Any) -> Any:
    """Text stays in Arrow's form where pandas can hold that: Python's strings take longer than the parsing."""
    if column.null_count == len(column):
        return np.full(len(column), np.nan)
    return column.to_pandas() if column.type == "string" else column.to_numpy()


def _by_pandas(block: bytes, dialect: Dialect, wanted: list[int]) -> Parsed:
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    codes = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(codes == _NEWLINE) + 1
    rows = _quoted_rows(block, dialect) if b'"' in block else _plain_rows(codes, ends, dialect)

    too_long = rows.cells > dialect.width
    if too_long.any():
        raise LongLineError(int(rows.line[too_long.argmax()]))
    whole = rows.cells >= max(dialect.least, max(wanted, default=0) + 1)
    if not whole.all():
        kept_lines = np.repeat(whole, np.diff(rows.line, append=len(ends)))
        block = codes[np.repeat(kept_lines, np.diff(ends, prepend=0))].tobytes()

    frame = _read_csv(block, dialect, wanted, rows.line[whole])
    return Parsed(frame, len(ends), short=rows.line[~whole & (rows.cells > 0)])


def _plain_rows(codes: NDArray[np.uint8], ends: NDArray[np.intp], dialect: Dialect) -> _Rows:
    """Of a block with no quotes, in which a row is a line. Empty cells past the last column do not count."""
    starts = np.append(0, ends[:-1])
    visible = codes > _SPACE
    if dialect.separator == " ":
        word_ends = np.flatnonzero(visible[:-1] & ~visible[1:])
        return _Rows(np.arange(len(ends)), np.diff(np.searchsorted(word_ends, ends), prepend=0))

    is_separator = codes == ord(dialect.separator)
    separators = np.flatnonzero(is_separator)
    before = np.searchsorted(separators, starts)
    cells = np.diff(before, append=len(separators)) + 1
    filled = visible & ~is_separator
    cells[~np.logical_or.reduceat(filled, starts)] = 0

    long = np.flatnonzero(cells > dialect.width)
    if len(long):
        surplus_starts = separators[before[long] + dialect.width - 1]
        bounds = np.column_stack([surplus_starts, ends[long] - 1]).ravel()
        has_surplus = np.logical_or.reduceat(filled, bounds)[::2]
        cells[long[~has_surplus]] = dialect.width
    return _Rows(np.arange(len(ends)), cells)


def _quoted_rows(block: bytes, dialect: Dialect) -> _Rows:
    text = block.decode(errors="replace")
    if dialect.separator == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=dialect.separator, skipinitialspace=True)
    lines = [0]
    cells = []
    try:
        for row in reader:
            lines.append(reader.line_num)
            if not "".join(row).strip():
                cells.append(0)
            elif "".join(row[dialect.width :]).strip():
                cells.append(len(row))
            else:
                cells.append(min(len(row), dialect.width))
    except csv.Error:
        raise LongLineError(lines[-1]) from None
    if cells[-1] and lines[-1] - lines[-2] > 1 and row[-1].endswith("\n"):  # a quote was never closed
        raise LongLineError(lines[-2])
    return _Rows(np.array(lines[:-1]), np.array(cells))


def _read_csv(block: bytes, dialect: Dialect, wanted: list[int], lines: NDArray[np.intp]) -> Any:
    """The rows, which start at `lines`. None of them is too short or too long."""
    pandas = require("pandas", "data")
    if not len(lines):
        return pandas.DataFrame(columns=wanted, index=lines, dtype=float)
    try:
        frame = pandas.read_csv(
            io.BytesIO(block),
            encoding_errors="replace",
            sep=r"\s+" if dialect.separator == " " else dialect.separator,
            header=None,
            usecols=wanted,
            skipinitialspace=True,
            low_memory=False,
            dtype=str if dialect.decimal == "," else None,  # a point then groups thousands, and pandas would misread it
        )
        return frame.set_axis(lines)
    except ValueError:  # stray quotes
        raise LongLineError(int(lines[0])) from None
