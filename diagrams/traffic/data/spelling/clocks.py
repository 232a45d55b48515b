"""Times of day that come without a colon, or without a date."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.traffic.data.spelling.cells import key
from stillwave.diagrams.traffic.data.spelling.stamps import DAY
from stillwave.solvers.checks import Array, InputError

Indices = NDArray[np.int32]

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


def have_points(as_written: Sequence[str]) -> bool:
    """Whether the cells could be clock times like 07.50."""
    return bool(as_written) and all(re.fullmatch(r"[012]?\d\.[0-5]\d", cell) for cell in as_written)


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


def _could_be_clock(numbers: Array, width: int) -> NDArray[np.bool_]:
    _, minutes, seconds = _fields(numbers, width)
    in_a_day = (numbers >= 0) & (_seconds(numbers, width) <= DAY)
    return np.asarray(in_a_day & (numbers % 1 == 0) & (minutes < 60) & (seconds < 60))


def _seconds(numbers: Array, width: int) -> Array:
    hours, minutes, seconds = _fields(numbers, width)
    return 3600 * hours + 60 * minutes + seconds


def are_stamps(numbers: Array) -> bool:
    """Whether they are like 202401311745, perhaps with seconds."""
    known = numbers[~np.isnan(numbers)]
    return any(
        len(known) and known.min() > _FIRST_STAMP * scale and known.max() < _LAST_STAMP * scale for scale in (1, 100)
    )


def start_by_gap(axis: Array) -> float | None:
    """Where times of day begin that lie on both sides of midnight, and leave half of the day free."""
    steps = np.diff(axis)
    over_midnight = axis[0] + DAY - axis[-1]
    if steps.max() >= DAY / 2 and 0 < over_midnight <= _NIGHT_GAP_SHARE * steps.max():
        return float(axis[steps.argmax() + 1])
    return None


def start_by_order(axis: Array, period: float, series: Sequence[tuple[Indices, Indices]]) -> float | None:
    """Where readings begin whose rows are in order only if the clock starts anew after `period`.

    `series` has each file's indices into `axis` and into the places, row by row. Rows may run forward or backward.
    """
    over_the_end = axis[0] + period - axis[-1]
    first_file, _ = series[0]
    for first, sign in ((first_file[0], 1), (first_file[-1], -1)):
        if first == 0 or not 0 < over_the_end <= axis[first] - axis[first - 1]:
            continue
        as_written = [sum(_steps_back(way * when, where) for when, where in series) for way in (1, -1)]
        unwound = sum(_steps_back(sign * ((when - first) % len(axis)), where) for when, where in series)
        if min(as_written) > 0 and unwound == 0:
            return float(axis[first])
    return None


def _steps_back(time: Indices, place: Indices) -> int:
    order = np.argsort(place, kind="stable")
    return int(((np.diff(time[order]) < 0) & (np.diff(place[order]) == 0)).sum())
