"""Columns of dates and clock times, in seconds."""

import contextlib
import re
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from stillwave.blocks.extras import MissingExtra, require
from stillwave.diagrams.traffic.data.spelling import cells, stamps
from stillwave.diagrams.traffic.data.spelling.stamps import DAY, DAY_AND_MONTH
from stillwave.solvers.checks import Array, InputError

LEAST_STAMP = 1e8  # s; a later time has a date in it

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS = 12
_LEAP_YEAR = 2000  # in which every date exists
_LEAST_COMPACT_DATE = 1e7  # eight digits, as in 20140131
_SAMPLE_CELLS = 20
_FEW = 200  # distinct cells, which are quickest read one by one


def is_numeric(column: Any) -> bool:
    """Whether a column of times holds plain numbers, not dates or clock times."""
    if cells.parsed_as_numbers(column):
        return True
    if column.dtype.kind == "M":
        return False
    sample = column.iloc[:_SAMPLE_CELLS].dropna().tolist() or column.dropna().iloc[:_SAMPLE_CELLS].tolist()
    with_digits = [cell for cell in dict.fromkeys(sample) if has_digit(cell)]
    return sum(map(_is_plain_number, with_digits)) > len(with_digits) / 2


def has_digit(cell: object) -> bool:
    return re.search(r"\d", str(cell)) is not None


def _is_plain_number(cell: object) -> bool:
    text = re.sub(r"[ '\u2019]", "", cells.clean(str(cell)))
    return bool(cells.NUMBER.fullmatch(text)) and not DAY_AND_MONTH.match(text)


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
            return cells.converted(without_words(column, title), title, stamps.compact)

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
                seconds[code] = stamps.moment(cell, day_first)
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

    def _in_halves(self, written: Any, title: str, usual: bool | None) -> Array:
        """Many distinct stamps have few distinct dates and clock times. What has no such halves is left as NaN."""
        texts = _as_arrow(written)
        if texts is None:
            return np.full(len(written), np.nan)
        compute = require("pyarrow.compute", "data")
        halves = compute.split_pattern(texts, " ", max_splits=1)
        if compute.min(compute.list_value_length(halves)).as_py() < 2:
            is_whole = compute.match_substring(texts, " ")
            halves = compute.split_pattern(compute.if_else(is_whole, texts, " "), " ", max_splits=1)
        days, clocks = (compute.list_element(halves, half).dictionary_encode() for half in (0, 1))
        day_first = self._order(days.dictionary.to_pylist(), title, usual)
        midnights = np.array([stamps.midnight(day, day_first) for day in days.dictionary.to_pylist()])
        of_day = np.array([stamps.clock_time(clock) for clock in clocks.dictionary.to_pylist()])
        return np.asarray(midnights[days.indices.to_numpy()] + of_day[clocks.indices.to_numpy()])

    def _order(self, written: Iterable[object], title: str, usual: bool | None) -> bool:
        """A number above 12 is a day. With a single date the order does not matter, since only differences count."""
        if self.day_first is not None:
            return self.day_first
        dates = [found for stamp in written if (found := DAY_AND_MONTH.match(cells.clean(str(stamp))))]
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


def _since_epoch(written: Any) -> Array:
    index = require("pandas", "data").DatetimeIndex(written)
    moments = (index.tz_convert(None) if index.tz else index).to_numpy()
    ticks_in_a_second = np.timedelta64(1, "s") / np.timedelta64(1, index.unit)
    seconds = moments.view(np.int64) / ticks_in_a_second  # arithmetic on datetimes is several times slower
    seconds[index.isna()] = np.nan
    return np.asarray(seconds)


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
