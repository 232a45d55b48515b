"""Dates and clock times as people spell them, in seconds."""

import datetime
import re
from typing import Any

import numpy as np

from stillwave.blocks.extras import require
from stillwave.diagrams.traffic.data import cells
from stillwave.solvers.checks import Array, InputError

_DAY_AND_MONTH = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d{2})(?!\d)")  # in either order, then the year
_CLOCK = re.compile(
    r"(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
_DAY = 86400.0
_MONTHS = 12
_LAST_SHORT_YEAR = 68  # as in POSIX: 68 is 2068, and 69 is 1969
_LEAST_COMPACT_DATE = 1e7  # eight digits, as in 20140131
_SAMPLE_CELLS = 50


def is_numeric(column: Any) -> bool:
    """Whether a column of times holds plain numbers, not dates or clock times."""
    if cells.parsed_as_numbers(column):
        return True
    sample = column.dropna().head(_SAMPLE_CELLS).tolist()
    return sum(map(_is_plain_number, sample)) > len(sample) / 2


def _is_plain_number(cell: object) -> bool:
    text = re.sub(r"[ '\u2019]", "", cells.clean(str(cell)))
    return bool(cells.NUMBER.fullmatch(text)) and not _DAY_AND_MONTH.match(text)


def moments(column: Any, title: str, day_first: bool | None, usual_day_first: bool | None = None) -> Array:
    """Dates, clock times or both. `usual_day_first` is the format's habit, and yields to the dates."""
    if is_numeric(column):
        days = cells.numbers(column, title, ".")
        if np.nanmin(days, initial=np.inf) <= _LEAST_COMPACT_DATE:  # a spreadsheet's count of days
            return days * _DAY
        column = column.map(lambda cell: f"{float(cell):.0f}", na_action="ignore")
    if day_first is None:
        day_first = _shows_day_first(column, title, usual_day_first)
    return cells.converted(column, title, lambda cell: _moment(cell, day_first))


def _shows_day_first(column: Any, title: str, usual: bool | None) -> bool:
    """A number above 12 is a day. With a single date the order does not matter, since only differences count."""
    matches = [_DAY_AND_MONTH.match(cells.clean(str(cell))) for cell in column.dropna().unique()]
    dates = np.array([match.groups() for match in matches if match], dtype=int).reshape(-1, 3)
    first_is_day = bool((dates[:, 0] > _MONTHS).any())
    second_is_day = bool((dates[:, 1] > _MONTHS).any())
    if first_is_day != second_is_day:
        return first_is_day
    if usual is not None:
        return usual
    if len(np.unique(dates, axis=0)) > 1:
        example = "/".join(map(str, dates[-1]))
        raise InputError(
            f"Column {title!r} has dates like {example}, with the day or the month first. Say which (--dates)."
        )
    return False


def _moment(cell: object, day_first: bool) -> float:
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    text = cells.clean(str(cell))
    if cells.BLANK.fullmatch(text):
        return np.nan
    clock = _CLOCK.fullmatch(text)
    if clock:
        return _since_midnight(clock)
    moment = _parsed(_year_first(text, day_first))
    if not moment.tzinfo:
        moment = moment.replace(tzinfo=datetime.UTC)
    return moment.timestamp()


def _since_midnight(clock: re.Match[str]) -> float:
    hour = int(clock["hour"])
    if clock["half"]:
        hour %= 12
        if clock["half"].lower() == "p":
            hour += 12
    second = float(clock["second"].replace(",", ".")) if clock["second"] else 0.0
    return 3600 * hour + 60 * int(clock["minute"]) + second


def _year_first(text: str, day_first: bool) -> str:
    """Turns "31.1.24, 17:45" into "2024-01-31  17:45", and leaves other spellings as they are."""
    date = _DAY_AND_MONTH.match(text)
    if not date:
        return text
    if day_first:
        day, month, year = date.groups()
    else:
        month, day, year = date.groups()
    clock = text[date.end() :].replace(",", " ")
    return f"{_full_year(year)}-{int(month):02}-{int(day):02}{clock}"


def _full_year(digits: str) -> int:
    year = int(digits)
    if len(digits) == 4:
        return year
    return year + (1900 if year > _LAST_SHORT_YEAR else 2000)


def _parsed(text: str) -> datetime.datetime:
    try:
        return datetime.datetime.fromisoformat(text)
    except ValueError:
        pass  # pandas knows more spellings, but is far slower
    try:
        moment: datetime.datetime = require("pandas", "data").Timestamp(text)
    except ValueError:
        raise ValueError("it is no date or time; write it like 2024-01-31 17:45") from None
    return moment
