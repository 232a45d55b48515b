"""Numbers and names as people spell them. A column is a pandas series whose index is the row's number in the file."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwave.blocks.extras import require
from stillwave.solvers.checks import Array, InputError

NUMBER = re.compile(r"[-+]?[\d.,]*\d[.,]?(?:[eE][-+]?\d+)?")
BLANK = re.compile(r"|-+|\N{EM DASH}|\N{EN DASH}|\?|\.|#?n\.?/?a\.?|nan|null|none|missing|#.*[!?]|\x1a", re.IGNORECASE)
MAY_BE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")  # 1,800 or 1.800
_GAP_IN_DIGITS = re.compile(r"(?<=\d)[ '\u2019](?=\d{3})")  # 1 800 or 1'800
_GROUPED_BY = {
    ",": re.compile(r"[-+]?\d{1,3}(,\d{2,3})*,\d{3}([^\d,]\d*)?"),
    ".": re.compile(r"[-+]?\d{1,3}(\.\d{2,3})*\.\d{3}([^\d.]\d*)?"),
}
_MOST_VOTES = 3000
_CLEAR_LEAD = 200  # votes
_SMALL_NUMBER = 100_000
_USUAL_NAMES = 1000  # in a chunk; a table sized for them stays in the processor's cache


def clean(cell: str) -> str:
    """Without the padding, quotes and unusual forms of signs that spreadsheets add."""
    return unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").strip(" \t'\"=\u200b\ufeff")


def label(cell: object) -> str:
    """A name as trimmed text in lower case, so that 2, 2.0 and " 2" are one."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", clean(str(cell))).lower()


@functools.lru_cache(maxsize=10_000)  # a header is tried many times
def key(title: str) -> str:
    """A title without case, accents, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unaccented(title).casefold())


def unaccented(text: str) -> str:
    return text if text.isascii() else re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """The comma or the point, from the cells that can be read only one way; None if there are none."""
    votes = {".": 0, ",": 0}
    marked = (cell for cell in cells if "." in cell or "," in cell)
    for written in itertools.islice(marked, _MOST_VOTES):
        cell = re.sub(r"[ '\u2019%]", "", clean(written))
        if NUMBER.fullmatch(cell) and not MAY_BE_GROUPED.fullmatch(cell):
            last_mark = max(".,", key=cell.rfind)
            if cell.count(last_mark) == 1:
                votes[last_mark] += 1
        if abs(votes["."] - votes[","]) >= _CLEAR_LEAD:
            break
    if votes[","] > votes["."]:
        return ","
    if votes["."] or separator == ",":
        return "."
    return None


def parsed_as_numbers(column: Any) -> bool:
    """Whether pandas has made numbers of it already."""
    return column.dtype.kind in "iuf"


def has_digits(column: Any) -> Any:
    """For each cell. An empty row has none, and neither has a repeated header or a line of totals."""
    if parsed_as_numbers(column):
        return column.notna()
    return column.isin([cell for cell in column.dropna().unique() if re.search(r"\d", str(cell))])


def numbers(column: Any, title: str, decimal: str | None) -> Array:
    """Blank cells become NaN; anything else that is no number is an error. The result may be the column's own array."""
    if parsed_as_numbers(column):
        values: Array = column.to_numpy(dtype=float)
    else:
        values = converted(column, title, lambda cell: _number(cell, decimal))
    if column.dtype.kind not in "iu" and (infinite := np.isinf(values)).any():
        return np.where(infinite, np.nan, values)
    return values


def coded(column: Any) -> tuple[NDArray[np.integer], list[Any]]:
    """Each row's place among the distinct cells, or -1 if it is empty; and those cells."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i" and len(column):
        values = np.asarray(column)
        if values.min() >= 0 and values.max() < _SMALL_NUMBER:  # counting is much quicker than hashing
            occurs = np.bincount(values) > 0
            return (np.cumsum(occurs) - 1).take(values), np.flatnonzero(occurs).tolist()
    codes, distinct = require("pandas", "data").factorize(column, size_hint=_USUAL_NAMES)
    return codes, distinct.tolist()


def converted(column: Any, title: str, convert: Callable[[Any], float]) -> Array:
    """Each distinct cell is converted once. A failure names its row."""
    codes, distinct = require("pandas", "data").factorize(column)
    values = np.full(len(distinct) + 1, np.nan)  # an empty cell has the code -1, and so gets the spare NaN
    for code, cell in enumerate(distinct.tolist()):
        try:
            values[code] = convert(cell)
        except (TypeError, ValueError, OverflowError) as error:
            row = column.index[np.argmax(codes == code)]
            raise InputError(f"Cannot read {str(cell)[:40]!r} in column {title!r}, near row {row}: {error}.") from None
    return np.asarray(values[codes])


def _number(cell: Any, decimal: str | None) -> float:
    if not isinstance(cell, str):
        return float(cell)
    text = _GAP_IN_DIGITS.sub("", clean(cell))
    text = text.removesuffix("%").strip()
    if BLANK.fullmatch(text):
        return np.nan
    thousands = "." if decimal == "," else ","
    if thousands in text:
        if not _GROUPED_BY[thousands].fullmatch(text):
            raise ValueError(f"its {thousands!r} does not fit the decimal mark of the rest of the file")
        if decimal is None:
            raise ValueError("its comma may be a decimal mark or group thousands; save the file without grouping")
    try:
        return float(text.replace(thousands, "").replace(",", "."))
    except ValueError:
        raise ValueError("it is not a number; correct it or leave the cell empty") from None
