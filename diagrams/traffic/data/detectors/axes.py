"""The times and places of detector readings, and the beat that they keep."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stillwave.blocks.extras import require
from stillwave.diagrams.traffic.data.spelling import clocks
from stillwave.diagrams.traffic.data.spelling.clocks import Indices
from stillwave.diagrams.traffic.data.spelling.stamps import DAY
from stillwave.solvers.checks import Array

_DIGITS = 3  # times are kept to the millisecond, and places to the millimetre
_TIME_SLACK = 1e-4  # s, well below those digits
_MOST_BEATS = 20  # for each time that has a reading
_STEPS_FOR_OWN_SPAN = 5
_ROUND_BEATS = (60.0, 30.0, 20.0)  # s
_MOST_JITTER = 1 / 12  # of such a beat
_STEPS_OF_NEW_BEAT = 4
_STEPS_OF_NEAR_BEAT = 12  # for a beat under three times the usual one, which skipped readings can mimic


class Axis(NamedTuple):
    """Its values, rising, and for each file the index of each row."""

    values: Array
    indices: list[Indices]


def axis(columns: Sequence[Array]) -> Axis:
    coded = [_coded(column) for column in columns]
    rounded = [distinct.round(_DIGITS) for _, distinct in coded]
    if len(coded) == 1 and (np.diff(rounded[0]) > 0).all():
        return Axis(rounded[0], [coded[0][0]])
    values, positions = np.unique(np.concatenate(rounded), return_inverse=True)
    of_files = np.split(positions.astype(np.int32), np.cumsum([len(distinct) for distinct in rounded])[:-1])
    return Axis(values, [of_file[codes] for of_file, (codes, _) in zip(of_files, coded, strict=True)])


def _coded(column: Array) -> tuple[Indices, Array]:
    """Each row's number among the distinct values, and those. A column that is sorted or cycles needs no hashing."""
    if (column[1:] > column[:-1]).all():
        return np.arange(len(column), dtype=np.int32), column
    if (column[1:] >= column[:-1]).all():
        starts = np.flatnonzero(np.concatenate([[True], column[1:] > column[:-1]]))
        return np.repeat(np.arange(len(starts), dtype=np.int32), np.diff(starts, append=len(column))), column[starts]
    cycle = int(np.argmax((column[1:] == column[0]) & (column[:-1] != column[0]))) + 1
    if np.array_equal(column[cycle:], column[:-cycle]):
        distinct, codes = np.unique(column[:cycle], return_inverse=True)
        return np.tile(codes.astype(np.int32), len(column) // cycle + 1)[: len(column)], distinct
    codes, distinct = require("pandas", "data").factorize(column, size_hint=1024)
    return codes.astype(np.int32), distinct


def _moved(times: Axis, moved: Array) -> Axis:
    """The axis with each of its values `moved`. Those that meet become one."""
    values, positions = np.unique(moved, return_inverse=True)
    return Axis(values, [positions.astype(np.int32)[when] for when in times.indices])


def unwound(times: Axis, places: Axis, notes: list[str], *, are_clock_times: bool) -> Axis:
    """Times within one day, of a clock that may have started anew: at midnight, or at one if it has twelve hours."""
    of_day = times.values - DAY * (times.values[0] // DAY)
    if len(of_day) < 2 or of_day[-1] > DAY:
        return times
    has_twelve_hours = are_clock_times and of_day[0] >= DAY / 24 and of_day[-1] < 13 * DAY / 24
    period = DAY / 2 if has_twelve_hours else DAY
    start = clocks.start_by_gap(of_day) if are_clock_times else None
    start = start or clocks.start_by_order(of_day, period, list(zip(times.indices, places.indices, strict=True)))
    if start is None:
        return times
    turn = "one o'clock" if has_twelve_hours else "midnight"
    notes.append(f"The times are taken to run from {clocks.spelt(start)} past {turn}.")
    return _moved(times, times.values + period * (of_day < start))


def usual_step(steps: Array) -> float | None:
    """The lower median, since a skipped reading lengthens a step and nothing shortens one."""
    if not len(steps):
        return None
    usual = steps[0] if (steps == steps[0]).all() else np.quantile(steps, 0.5, method="lower")
    return float(usual.round(_DIGITS))


def spans_of(times: Axis, places: Axis, file: int) -> Array:
    """[x]: the time between one file's readings. Places may keep clocks of their own. NaN if there is a single time."""
    by_time = np.zeros((len(times.values), len(places.values)), dtype=bool)
    by_time.ravel()[times.indices[file] * np.intp(len(places.values)) + places.indices[file]] = True
    reports = by_time.T
    steps = [np.diff(times.values[at_place]).round(_DIGITS) for at_place in (reports[:1] if reports.all() else reports)]
    usual = usual_step(np.concatenate(steps))
    spans = np.full(len(places.values), usual or np.nan)
    for place, own in enumerate(steps):
        if len(own) >= _STEPS_FOR_OWN_SPAN and not (own == usual).any():
            spans[place] = usual_step(own)
    return spans


def with_skipped_beats(times: Axis) -> Axis:
    """Where the readings lie on a regular beat, the axis includes the beats that have none."""
    time = times.values
    beat = usual_step(np.diff(time))
    if not beat:
        return times
    beats = (time - time[0]) / beat
    is_regular = np.abs(beats - beats.round()).max() < _TIME_SLACK / beat
    if not is_regular or not len(time) - 0.5 < beats[-1] < _MOST_BEATS * len(time):
        return times
    positions = beats.round().astype(np.int32)
    return Axis(time[0] + beat * np.arange(positions[-1] + 1), [positions[when] for when in times.indices])


def without_jitter(times: Axis, notes: list[str]) -> Axis:
    """Loggers stamp the lanes and stations of one round a few seconds apart."""
    if np.diff(times.values).min(initial=np.inf) > 2 * _MOST_JITTER * max(_ROUND_BEATS) + _TIME_SLACK:
        return times  # no two could be of one round
    for beat in _ROUND_BEATS:
        snapped = beat * np.round(times.values / beat)
        if np.abs(snapped - times.values).max() <= _MOST_JITTER * beat and np.ptp(snapped) > 0:
            if (np.diff(snapped) > 0).all():
                break
            notes.append(f"Times that lie a few seconds apart are rounded to {beat:g} s.")
            return _moved(times, snapped)
    return times


def other_beat(times: Axis, file: int) -> float | None:
    """A step that one file keeps for a stretch, beside its usual one."""
    own = times.values if len(times.indices) == 1 else times.values[np.flatnonzero(np.bincount(times.indices[file]))]
    steps = np.diff(own).round(_DIGITS)
    usual = usual_step(steps)
    if usual is None or (steps == usual).all():
        return None
    starts = np.flatnonzero(np.diff(steps, prepend=0))
    lengths = np.diff(starts, append=len(steps))
    factor = np.maximum(steps[starts] / usual, usual / steps[starts])
    is_kept = (factor > 1.5) & (lengths >= np.where(factor < 3, _STEPS_OF_NEAR_BEAT, _STEPS_OF_NEW_BEAT))
    return float(steps[starts][is_kept][0]) if is_kept.any() else None
