"""From a user's formula for the speed to a checked curve of cubic pieces, which the compiled routines can read too."""

import math
import numbers
from collections.abc import Callable

import numpy as np

from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.curves import KNOT_FULLNESS, PIECES, TabulatedCurve

# As shares of the free speed:
_ROUNDING = 1e-9
_OFF_AT_AN_END = 1e-3  # this much is put down to rounded constants, and scaled away
_BENDING_UP = 1e-4  # of the waves' speed

_ALL_BUT_EMPTY = 1e-100  # for a formula that divides by the fullness

Formula = Callable[[float], object]


def tabulated(name: str, speed: Formula, free_speed: float, exponent: float) -> TabulatedCurve:
    """`speed` takes the fullness. `name` names it in errors."""
    with np.errstate(all="ignore"):
        speeds = _at_the_knots(name, speed, free_speed)
    _require_falling(name, speeds, free_speed)
    _require_ends(name, speeds, free_speed)
    _require_no_jump(name, speeds, free_speed)

    lost = np.maximum.accumulate(speeds[0] - speeds)
    _require_motion(name, lost)
    pressures = lost * (free_speed / lost[-1])
    slopes = _monotone_slopes(pressures)
    wave_speed = float(slopes[-1] * PIECES / 4)
    knots = np.column_stack([pressures, slopes])
    knots.setflags(write=False)
    return TabulatedCurve(free_speed, exponent, wave_speed, knots, _where_convex(pressures, free_speed))


def _at_the_knots(name: str, speed: Formula, free_speed: float) -> Array:
    """A term like `exp(1 / s)` overflows on a nearly empty road. No matter, if the speed has levelled off by then."""
    from_the_jam: list[float] = []
    for fullness in KNOT_FULLNESS[:0:-1]:
        try:
            from_the_jam.append(_read(name, speed, fullness))
        except InputError as error:
            is_level = bool(from_the_jam) and abs(from_the_jam[-1] - free_speed) <= _OFF_AT_AN_END * free_speed
            if not (is_level and isinstance(error.__cause__, OverflowError)):
                raise
            return np.pad(from_the_jam[::-1], (len(KNOT_FULLNESS) - len(from_the_jam), 0), mode="edge")
    return np.array([_on_an_empty_road(name, speed), *from_the_jam[::-1]])


def _read(name: str, speed: Formula, fullness: float) -> float:
    """As a numpy number, the fullness gives infinity where Python's own would raise."""
    try:
        value = speed(np.float64(fullness))
    except Exception as error:
        raise InputError(
            f"{name} failed at a fullness of {fullness:.3g}: {type(error).__name__}: {error}. It is called as "
            "speed(fullness, free_speed, exponent), with plain numbers and a fullness from 0 to 1."
        ) from error
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise InputError(
            f"{name} gives {value!s:.80} at a fullness of {fullness:.3g}. It must return a finite speed in m/s for "
            "every fullness from 0 to 1."
        )
    return float(value)


def _on_an_empty_road(name: str, speed: Formula) -> float:
    """At 0, or else as near to it as the formula goes."""
    for fullness in (0.0, _ALL_BUT_EMPTY):
        try:
            return _read(name, speed, fullness)
        except InputError:
            continue
    return _read(name, speed, KNOT_FULLNESS[1])


def _require_ends(name: str, speeds: Array, free_speed: float) -> None:
    if abs(speeds[0] - free_speed) > _OFF_AT_AN_END * free_speed:
        raise InputError(
            f"{name} gives {speeds[0]:.5g} m/s on an empty road, but the class's free_speed is {free_speed:.5g} m/s. "
            "Scale the formula by its argument free_speed, or cap it with min(free_speed, ...)."
        )
    if abs(speeds[-1]) > _OFF_AT_AN_END * free_speed:
        raise InputError(
            f"{name} gives {speeds[-1]:.5g} m/s at the jam, where the fullness is 1 and traffic must stand still. For "
            "a formula f that does not reach 0, return free_speed * (f(fullness) - f(1)) / (f(0) - f(1))."
        )


def _require_falling(name: str, speeds: Array, free_speed: float) -> None:
    regained = speeds - np.minimum.accumulate(speeds)
    rising = np.flatnonzero(regained > _ROUNDING * free_speed)
    if rising.size:
        raise InputError(
            f"{name} rises at a fullness of {KNOT_FULLNESS[rising[0]]:.3g}. The speed must fall, or stay level, as the "
            "road fills: check the formula's signs and constants."
        )


def _require_no_jump(name: str, speeds: Array, free_speed: float) -> None:
    """A jump is a drop over one piece far beyond those on both sides of it."""
    drops = -np.diff(speeds)
    beside = np.maximum(np.append(drops[1:], 0), np.insert(drops[:-1], 0, np.inf))
    jumps = np.flatnonzero(drops > 2 * beside + _OFF_AT_AN_END * free_speed)
    if jumps.size:
        raise InputError(
            f"{name} jumps by {drops[jumps[0]]:.3g} m/s at a fullness of {KNOT_FULLNESS[jumps[0] + 1]:.3g}, where "
            "waves would be infinitely fast. Give it a finite slope there, and make its branches meet, as "
            "min(free, congested) does."
        )


def _require_motion(name: str, lost: Array) -> None:
    stopped = np.flatnonzero(lost[:-1] == lost[-1])
    if stopped.size:
        raise InputError(
            f"{name} stands still from a fullness of {KNOT_FULLNESS[stopped[0]]:.3g} on, before the jam. Let it reach "
            "0 at a fullness of 1, and lower the class's jam_occupancy instead."
        )


def _monotone_slopes(values: Array) -> Array:
    """Differences over five knots, which are of fourth order.

    A slope of at most three times the rise on either side keeps each cubic monotone, also beside a corner.
    """
    slopes = np.empty(len(values))
    slopes[2:-2] = (8 * (values[3:-1] - values[1:-3]) - (values[4:] - values[:-4])) / 12
    one_sided = np.array([[-25, 48, -36, 16, -3], [-3, -10, 18, -6, 1]]) / 12
    slopes[[0, 1]] = one_sided @ values[:5]
    slopes[[-1, -2]] = -one_sided @ values[:-6:-1]
    rises = np.pad(np.diff(values), 1, mode="edge")
    return np.asarray(slopes.clip(0, 3 * np.minimum(rises[:-1], rises[1:])))


def _where_convex(pressures: Array, free_speed: float) -> float | None:
    """The first fullness at which the flow `s V_e` is steeper than it was before."""
    wave_speeds = np.diff(KNOT_FULLNESS * (free_speed - pressures)) / np.diff(KNOT_FULLNESS)
    regained = wave_speeds - np.minimum.accumulate(wave_speeds)
    convex = np.flatnonzero(regained > _BENDING_UP * free_speed)
    return float(KNOT_FULLNESS[convex[0]]) if convex.size else None
