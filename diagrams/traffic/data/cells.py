"""Numbers and times as people spell them. A column is a pandas series whose index is the row's number in the file."""

import datetime
import itertools
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from stillwave.blocks.extras import require
from stillwave.solvers.checks import Array, InputError

NUMBER = re.compile(r"[-+]?[\d.,]*\d[.,]?(?:[eE][-+]?\d+)?")
_BLANK = re.compile(r"|-+|\N{EM DASH}|\N{EN DASH}|\?|\.|#?n\.?/?a\.?|nan|null|none|missing|#.*[!?]|\x1a", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d{2})(?!\d)")
_MOST_VOTES = 3000
_DAY = 86400.0


def _clean(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").strip(" \t'\"=\u200b\ufeff")


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """The comma or the point, from the cells that can be read only one way; None if there are none."""
    votes = dict.fromkeys(".,", 0)
    for written in itertools.islice((cell for cell in cells if "." in cell or "," in cell), _MOST_VOTES):
        cell = re.sub(r"[ '\u2019%]", "", _clean(written))
        if NUMBER.fullmatch(cell) and not re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*", cell):
            mark = max(".,", key=cell.rfind)
            votes[mark] += cell.count(mark) == 1
    if votes[","] > votes["."]:
        return ","
    return "." if votes["."] or separator == "," else None


def numbers(column: Any, title: str, decimal: str | None) -> Array:
    """Blank cells become NaN; anything else that is no number is an error."""
    if column.dtype.kind in "iuf":
        values: Array = column.to_numpy(dtype=float)
    else:
        values = _each_distinct(column, title, lambda cell: _number(cell, decimal))
    return np.where(np.isinf(values), np.nan, values)


def _number(cell: Any, decimal: str | None) -> float:
    if not isinstance(cell, str):
        return float(cell)
    text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3})", "", _clean(cell)).removesuffix("%").strip()
    if _BLANK.fullmatch(text):
        return np.nan
    group = "." if decimal == "," else ","
    if group in text:
        if not re.fullmatch(rf"[-+]?\d{{1,3}}([{group}]\d{{2,3}})*[{group}]\d{{3}}([^\d{group}]\d*)?", text):
            raise ValueError(f"its {group!r} does not fit the decimal mark of the rest of the file")
        if decimal is None:
            raise ValueError("its comma may be a decimal mark or group thousands; save the file without grouping")
    try:
        return float(text.replace(group, "").replace(",", "."))
    except ValueError:
        raise ValueError("it is not a number; correct it or leave the cell empty") from None


def _each_distinct(column: Any, title: str, convert: Any) -> Array:
    codes, distinct = require("pandas", "data").factorize(column)
    values = np.full(len(distinct) + 1, np.nan)
    for index, cell in enumerate(distinct.tolist()):
        try:
            values[index] = convert(cell)
        except (TypeError, ValueError, OverflowError) as error:
            row = column.index[np.argmax(codes == index)]
            raise InputError(f"Cannot read {str(cell)[:40]!r} in column {title!r}, near row {row}: {error}.") from None
    return np.asarray(values[codes])


def is_numeric(column: Any) -> bool:
    """Whether a column of times holds plain numbers, not dates or clock times."""
    if column.dtype.kind in "iuf":
        return True
    cells = [re.sub(r"[ '\u2019]", "", _clean(str(cell))) for cell in column.dropna().head(50).tolist()]
    return sum(bool(NUMBER.fullmatch(cell)) and not _DAY_AND_MONTH.match(cell) for cell in cells) > len(cells) / 2


def moments(column: Any, title: str, day_first: bool | None, usual_day_first: bool | None = None) -> Array:
    """Dates, clock times or both, in seconds. `usual_day_first` is the format's habit, and yields to the dates."""
    if is_numeric(column):  # a spreadsheet's count of days, or 20140131
        days = numbers(column, title, ".")
        if not np.nanmin(days, initial=np.inf) > 1e7:
            return days * _DAY
        column = column.map(lambda cell: f"{float(cell):.0f}", na_action="ignore")
    pairs = np.array(
        [found.groups() for cell in column.dropna().unique() if (found := _DAY_AND_MONTH.match(_clean(str(cell))))],
        dtype=int,
    ).reshape(-1, 3)
    first, second = (pairs[:, 0] > 12).any(), (pairs[:, 1] > 12).any()
    order = day_first if day_first is not None else bool(first) if first != second else usual_day_first
    if order is None and len(np.unique(pairs, axis=0)) > 1:
        example = "/".join(map(str, pairs[-1]))
        raise InputError(
            f"Column {title!r} has dates like {example}, with the day or the month first. Say which (--dates)."
        )
    return _each_distinct(column, title, lambda cell: _moment(cell, bool(order)))


def _moment(cell: object, day_first: bool) -> float:
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    text = _clean(str(cell))
    if _BLANK.fullmatch(text):
        return np.nan
    if clock := re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", text, re.IGNORECASE):
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "p") if clock[4] else int(clock[1])
        return 3600 * hour + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
    if date := _DAY_AND_MONTH.match(text):
        day, month = date.group(1, 2) if day_first else date.group(2, 1)
        year = int(date[3]) + (0 if len(date[3]) == 4 else 1900 if int(date[3]) > 68 else 2000)
        text = f"{year}-{int(month):02}-{int(day):02}{text[date.end() :].replace(',', ' ')}"
    try:
        moment = datetime.datetime.fromisoformat(text)
    except ValueError:
        try:
            moment = require("pandas", "data").Timestamp(text)
        except ValueError:
            raise ValueError("it is no date or time; write it like 2024-01-31 17:45") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)).timestamp()


def label(cell: object) -> str:
    """A name as trimmed text in lower case, so that 2, 2.0 and " 2" are one."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", _clean(str(cell))).lower()
