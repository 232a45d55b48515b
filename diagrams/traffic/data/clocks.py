"""Times of day that come without a colon, or without a date."""

import re
from collections.abc import Sequence

import numpy as np

from stillwave.diagrams.traffic.data.dates import DAY
from stillwave.diagrams.traffic.data.headings import key
from stillwave.solvers.checks import Array, InputError

_WIDTH_OF_UNIT = {"hhmm": 4, "hhmmss": 6}
_FIRST_STAMP = 197001010000  # as YYYYMMDDhhmm
_LAST_STAMP = 210001010000
_NIGHT_GAP_SHARE = 0.25


def is_clock_unit(unit: str) -> bool:
    return key(unit) in _WIDTH_OF_UNIT


def spelt(seconds: float) -> str:
    """The time of day, as in 07:50."""
    hours, minutes = divmod(int(seconds % DAY) // 60, 60)
    return f"{hours:02}:{minutes:02}"


def digits_of_clock(numbers: Array, unit: str, as_written: Sequence[str]) -> int | None:
    """4 if the numbers are clock times like 0750, 6 if they are like 075000, and None if they are a span of time.

    With no unit to say so, either leading zeros show it, or a step that is even only on a clock: 755 to 800.
    """
    if is_clock_unit(unit):
        return _WIDTH_OF_UNIT[key(unit)]
    distinct = np.unique(numbers[~np.isnan(numbers)])
    for width in _WIDTH_OF_UNIT.values():
        if not len(distinct) or not _could_be_clock(distinct, width).all():
            continue
        is_padded = any(re.fullmatch(rf"0\d{{{width - 1}}}", cell.strip()) for cell in as_written)
        if is_padded or _evens_out(distinct, width):
            return width
    return None


def _evens_out(distinct: Array, width: int) -> bool:
    """Whether the usual step is commoner between the clock times than between the numbers."""

    def usual_steps(values: Array, wrap: float) -> int:
        _, counts = np.unique(np.diff(values, append=values[0] + wrap), return_counts=True)
        return int(counts.max())

    return usual_steps(_seconds(distinct, width), DAY) > usual_steps(distinct, np.inf)


def since_midnight(numbers: Array, width: int, title: str) -> Array:
    wrong = ~_could_be_clock(numbers, width) & ~np.isnan(numbers)
    if wrong.any():
        raise InputError(f"Column {title!r} is read as clock times with no colon, but holds {numbers[wrong][0]:g}.")
    return _seconds(numbers, width)


def _fields(numbers: Array, width: int) -> tuple[Array, Array, Array]:
    hours, rest = np.divmod(numbers * 10 ** (6 - width), 10_000)
    minutes, seconds = np.divmod(rest, 100)
    return hours, minutes, seconds


def _could_be_clock(numbers: Array, width: int) -> np.typing.NDArray[np.bool_]:
    _, minutes, seconds = _fields(numbers, width)
    in_a_day = (numbers >= 0) & (_seconds(numbers, width) <= DAY)
    return in_a_day & (numbers % 1 == 0) & (minutes < 60) & (seconds < 60)


def _seconds(numbers: Array, width: int) -> Array:
    hours, minutes, seconds = _fields(numbers, width)
    return 3600 * hours + 60 * minutes + seconds


def are_stamps(numbers: Array) -> bool:
    """Whether they are like 202401311745, perhaps with seconds."""
    known = numbers[~np.isnan(numbers)]
    return any(
        len(known) and known.min() > _FIRST_STAMP * scale and known.max() < _LAST_STAMP * scale for scale in (1, 100)
    )


def start_of_night(axis: Array, series: Sequence[tuple[Array, np.typing.NDArray[np.intp]]]) -> float | None:
    """The time of day at which the readings begin, if they run past midnight.

    `axis` has the distinct times of day, rising. `series` has each file's times and places, in the order of its rows.
    """
    if len(axis) < 2:
        return None
    steps = np.diff(axis)
    over_midnight = axis[0] + DAY - axis[-1]
    if over_midnight <= 0 or over_midnight > steps.max():
        return None
    if steps.max() >= DAY / 2 and over_midnight <= _NIGHT_GAP_SHARE * steps.max():
        return float(axis[steps.argmax() + 1])

    # The gaps leave it open, so the order of the rows decides. They may run from the first time, or back to it.
    times, _ = series[0]
    for start, sign in ((times[0], 1), (times[-1], -1)):
        if start == axis[0] or steps[np.searchsorted(axis, start) - 1] < over_midnight:
            continue
        as_written = sum(_steps_back(sign * time, place) for time, place in series)
        unwound = sum(_steps_back(sign * ((time - start) % DAY), place) for time, place in series)
        if unwound < as_written:
            return float(start)
    return None


def _steps_back(time: Array, place: np.typing.NDArray[np.intp]) -> int:
    order = np.argsort(place, kind="stable")
    return int(((np.diff(time[order]) < 0) & (np.diff(place[order]) == 0)).sum())
