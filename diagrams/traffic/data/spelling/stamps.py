"""One date or clock time, as people spell it, in seconds."""

import datetime
import functools
import re
from typing import Any

import numpy as np

from stillwave.blocks.extras import require
from stillwave.diagrams.traffic.data.spelling import cells

DAY = 86400.0
DAY_AND_MONTH = re.compile(r"(\d{1,2})([-/.])(\d{1,2})[-/.](\d{4}|\d{2})(?!\d)")  # in either order, then the year
_CLOCK = re.compile(
    r"(?P<hour>\d+)[:h](?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"(?:uhr|uur|h|hrs)?"
    r"(?:\s*(?:-|\N{EN DASH}|to)\s*\d+:[0-5]\d(?::[0-5]\d)?\s*(?:[ap]m)?)?",  # of a span, the start counts
    re.IGNORECASE,
)
_LAST_SHORT_YEAR = 68  # as in POSIX: 68 is 2068, and 69 is 1969


@functools.lru_cache(maxsize=100_000)  # each chunk brings the same ones
def clock_time(text: str) -> float:
    found = _CLOCK.fullmatch(text.strip())
    return _since_midnight(found) if found else np.nan


def midnight(day: str, day_first: bool) -> float:
    try:
        return moment(day, day_first) if re.fullmatch(r"\w+([-/.])\w+\1\d+,?", day) else np.nan
    except ValueError:
        return np.nan


def compact(cell: Any) -> float:
    """20240131, perhaps with 1745 or 174500 after it."""
    digits = f"{float(cells.clean(str(cell))):.0f}".ljust(14, "0")
    return datetime.datetime.strptime(digits, "%Y%m%d%H%M%S").replace(tzinfo=datetime.UTC).timestamp()


def moment(cell: object, day_first: bool) -> float:
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    text = cells.clean(str(cell))
    if cells.BLANK.fullmatch(text):
        return np.nan
    clock = _CLOCK.fullmatch(text)
    if clock:
        return _since_midnight(clock)
    text, ends_the_day = re.subn(r"(?<=[ T])24:00(:00)?$", "00:00", _year_first(text, day_first).strip())
    moment = _parsed(text)
    if not moment.tzinfo:
        moment = moment.replace(tzinfo=datetime.UTC)
    return moment.timestamp() + DAY * ends_the_day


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
    date = DAY_AND_MONTH.match(text)
    if not date:
        return text
    if day_first:
        day, _, month, year = date.groups()
    else:
        month, _, day, year = date.groups()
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
