"""Dates and clock times as people spell them, in seconds."""

import contextlib
import datetime
import functools
import re
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from stillwave.blocks.extras import MissingExtra, require
from stillwave.diagrams.traffic.data import cells
from stillwave.solvers.checks import Array, InputError

DAY = 86400.0
LEAST_STAMP = 1e8  # s; a later time has a date in it

_DAY_AND_MONTH = re.compile(r"(\d{1,2})([-/.])(\d{1,2})[-/.](\d{4}|\d{2})(?!\d)")  # in either order, then the year
_CLOCK = re.compile(
    r"(?P<hour>\d+)[:h](?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"(?:\s*(?:-|\N{EN DASH}|to)\s*\d+:[0-5]\d(?::[0-5]\d)?\s*(?:[ap]m)?)?",  # of a span, the start counts
    re.IGNORECASE,
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS = 12
_LEAP_YEAR = 2000  # in which every date exists
_LAST_SHORT_YEAR = 68  # as in POSIX: 68 is 2068, and 69 is 1969
_LEAST_COMPACT_DATE = 1e7  # eight digits, as in 20140131
_SAMPLE_CELLS = 20
_FEW = 200  # distinct cells, which are quickest read one by one


def is_numeric(column: Any) -> bool:
    """Whether a column of times holds plain numbers, not dates or clock times."""
    if cells.parsed_as_numbers(column):
        return True
    sample = column.iloc[:_SAMPLE_CELLS].dropna().tolist() or column.dropna().iloc[:_SAMPLE_CELLS].tolist()
    with_digits = [cell for cell in dict.fromkeys(sample) if has_digit(cell)]
    return sum(map(_is_plain_number, with_digits)) > len(with_digits) / 2


def has_digit(cell: object) -> bool:
    return re.search(r"\d", str(cell)) is not None


def _is_plain_number(cell: object) -> bool:
    text = re.sub(r"[ '\u2019]", "", cells.clean(str(cell)))
    return bool(cells.NUMBER.fullmatch(text)) and not _DAY_AND_MONTH.match(text)


@attrs.define
class Calendar:
    """Reads the dates of all files, chunk by chunk. `day_first` is the user's word.

    One late date can settle the order of day and month for all, so until then it guesses. See `better_order`.
    """

    day_first: bool | None
    _shown: set[bool] = attrs.Factory(set)
    _guessed: set[bool] = attrs.Factory(set)
    _unsettled: dict[str, str] = attrs.Factory(dict)  # dates that not even a format's habit settles, with their columns

    def moments(self, column: Any, title: str, usual_day_first: bool | None) -> Array:
        """Dates, clock times or both; NaN for a cell with no digit. `usual_day_first` yields to the dates."""
        if column.dtype.kind == "M":
            return _since_epoch(column)
        if is_numeric(column):
            days = cells.numbers(without_words(column, title), title, ".")
            if np.nanmin(days, initial=np.inf) <= _LEAST_COMPACT_DATE:  # a spreadsheet's count of days
                return days * DAY
            return cells.converted(without_words(column, title), title, _compact)

        seconds = _iso_stamps(column)
        if seconds is not None:
            return seconds
        codes, distinct = require("pandas", "data").factorize(column)
        seconds = np.full(len(distinct) + 1, np.nan)  # an empty cell has the code -1, and so gets the spare NaN
        if len(distinct) > _FEW:
            seconds[:-1] = self._in_halves(distinct, title, usual_day_first)
        unread = np.flatnonzero(np.isnan(seconds[:-1]))
        left = {
            code: cell for code, cell in zip(unread, distinct[unread].tolist(), strict=True) if _is_a_time(cell, title)
        }
        day_first = self._order(left.values(), title, usual_day_first)
        for code, cell in left.items():
            try:
                seconds[code] = _moment(cell, day_first)
            except (ValueError, OverflowError) as error:
                row = column.index[np.argmax(codes == code)]
                raise InputError(
                    f"Cannot read {str(cell)[:40]!r} in column {title!r}, near row {row}: {error}."
                ) from None
        return np.asarray(seconds[codes])

    def better_order(self) -> bool | None:
        """After the last date: the `day_first` with which to read again, if a guess was wrong."""
        if len(self._shown) == 1:
            (shown,) = self._shown
            return shown if self._guessed - {shown} else None
        if len(self._unsettled) > 1:
            example, title = self._unsettled.popitem()
            raise InputError(
                f"Column {title!r} has dates like {example}, with the day or the month first. "
                "Say which, with day_first or --dates."
            )
        return None

    def _in_halves(self, stamps: Any, title: str, usual: bool | None) -> Array:
        """Many distinct stamps have few distinct dates and clock times. What has no such halves is left as NaN."""
        texts = _as_arrow(stamps)
        if texts is None:
            return np.full(len(stamps), np.nan)
        compute = require("pyarrow.compute", "data")
        halves = compute.split_pattern(texts, " ", max_splits=1)
        if compute.min(compute.list_value_length(halves)).as_py() < 2:
            is_whole = compute.match_substring(texts, " ")
            halves = compute.split_pattern(compute.if_else(is_whole, texts, " "), " ", max_splits=1)
        days, clocks = (compute.list_element(halves, half).dictionary_encode() for half in (0, 1))
        day_first = self._order(days.dictionary.to_pylist(), title, usual)
        midnights = np.array([_midnight(day, day_first) for day in days.dictionary.to_pylist()])
        of_day = np.array([_clock_time(clock) for clock in clocks.dictionary.to_pylist()])
        return np.asarray(midnights[days.indices.to_numpy()] + of_day[clocks.indices.to_numpy()])

    def _order(self, stamps: Iterable[object], title: str, usual: bool | None) -> bool:
        """A number above 12 is a day. With a single date the order does not matter, since only differences count."""
        if self.day_first is not None:
            return self.day_first
        dates = [found for stamp in stamps if (found := _DAY_AND_MONTH.match(cells.clean(str(stamp))))]
        if not dates:
            return False
        firsts = {int(date[1]) for date in dates}
        seconds = {int(date[3]) for date in dates}
        if (max(firsts) > _MONTHS) != (max(seconds) > _MONTHS):
            self._shown.add(max(firsts) > _MONTHS)
            return max(firsts) > _MONTHS
        if usual is None:
            self._unsettled |= {f"{int(date[1])}/{int(date[3])}/{date[4]}": title for date in dates}
        likelier = len(firsts) > len(seconds) or dates[0][2] == "."
        guess = next(iter(self._shown or ([usual] if usual is not None else self._guessed)), likelier)
        self._guessed.add(guess)
        return guess


def from_parts(year: Array | None, month: Array, day: Array) -> Array:
    """The midnights of dates that stand in several columns; NaN for one that does not exist."""
    parts = {"year": _LEAP_YEAR if year is None else year, "month": month, "day": day}
    pandas = require("pandas", "data")
    return _since_epoch(pandas.to_datetime(pandas.DataFrame(parts), errors="coerce"))


def month_number(cell: object) -> float:
    """Of 3, "03" or "March"; NaN for another word."""
    text = cells.label(cell)
    return _MONTH_NAMES.index(text[:3]) + 1 if text[:3] in _MONTH_NAMES else float(text if has_digit(text) else "nan")


def without_words(column: Any, title: str) -> Any:
    """A column of numbers, blank where a header is repeated or a line of totals stands."""
    if cells.parsed_as_numbers(column):
        return column
    words = [cell for cell in column.dropna().unique() if not _is_a_time(cell, title)]
    return column.mask(column.isin(words)) if words else column


def _is_a_time(cell: object, title: str) -> bool:
    return has_digit(cell) and cells.clean(str(cell)) != title


def _since_epoch(stamps: Any) -> Array:
    index = require("pandas", "data").DatetimeIndex(stamps)
    moments = (index.tz_convert(None) if index.tz else index).to_numpy()
    return np.asarray((moments - np.datetime64(0, "s")) / np.timedelta64(1, "s"))


def _as_arrow(column: Any) -> Any:
    """None unless it is all text, and pyarrow is installed."""
    try:
        arrow = require("pyarrow", "data")
        texts = arrow.array(column.array, from_pandas=True)
    except (MissingExtra, ValueError, TypeError, NotImplementedError):
        return None
    texts = texts.combine_chunks() if isinstance(texts, arrow.ChunkedArray) else texts
    return texts if texts.type in (arrow.string(), arrow.large_string()) else None


def _iso_stamps(column: Any) -> Array | None:
    """The quick way, for a column that holds nothing but stamps like 2024-01-31 17:45, perhaps with a zone."""
    texts = _as_arrow(column) if len(column) > _FEW and _ISO_DATE.match(str(column.iloc[0])) else None
    if texts is None:
        return None
    arrow = require("pyarrow", "data")
    for zone in (None, "UTC"):
        with contextlib.suppress(arrow.ArrowInvalid):
            microseconds = texts.cast(arrow.timestamp("us", zone)).cast(arrow.int64())
            return np.asarray(microseconds.to_numpy(zero_copy_only=False) / 1e6)
    return None


@functools.lru_cache(maxsize=100_000)  # each chunk brings the same ones
def _clock_time(text: str) -> float:
    found = _CLOCK.fullmatch(text.strip())
    return _since_midnight(found) if found else np.nan


def _midnight(day: str, day_first: bool) -> float:
    try:
        return _moment(day, day_first) if re.fullmatch(r"\w+([-/.])\w+\1\d+,?", day) else np.nan
    except ValueError:
        return np.nan


def _compact(cell: Any) -> float:
    """20240131, perhaps with 1745 or 174500 after it."""
    digits = f"{float(cells.clean(str(cell))):.0f}".ljust(14, "0")
    return datetime.datetime.strptime(digits, "%Y%m%d%H%M%S").replace(tzinfo=datetime.UTC).timestamp()


def _moment(cell: object, day_first: bool) -> float:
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
    date = _DAY_AND_MONTH.match(text)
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
