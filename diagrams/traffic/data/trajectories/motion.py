"""What the vehicles' motion shows about the positions that a file gives. All samples here are sorted."""

import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.traffic.data.meaning.columns import COMMON_FACTORS
from stillwave.diagrams.traffic.data.trajectories.coordinates import Speed
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.trajectories.tracks import Samples, first_rows, steps_of

_SAMPLED_STEPS = 20_000
_FASTEST_IN_DEGREES = 0.003  # a second: 100 m/s east at a latitude of 72 degrees, and as metres a standstill
_SLOWEST = 1.0  # m/s; below it, noise in the positions is the larger part
_JUMP = 3.0  # times the upper quartile of the speeds
_CLOSE = 0.05
_FAR = 0.15
_MOST_LANES = 8
_LEAST_ROOM = 0.5  # m of the road's length for each vehicle, in a jam on the widest
_SAME_START = 30.0  # m


def look_like_degrees(samples: Samples) -> bool:
    """SUMO writes degrees under the same names as metres."""
    if samples.y is None or np.median(np.abs(samples.x)) > 360 or np.median(np.abs(samples.y)) > 90:
        return False
    step = _some_steps(samples)
    moves = np.hypot(samples.x[step + 1] - samples.x[step], samples.y[step + 1] - samples.y[step])
    rates = moves / (samples.time[step + 1] - samples.time[step])
    return bool(rates.any() and np.quantile(rates[rates > 0], 0.9) < _FASTEST_IN_DEGREES)


def compare_speeds(samples: Samples, column: Speed, check: bool) -> list[str]:
    """The speeds that the file states, beside those that its positions give. A doubt is a note; a clash, an error."""
    if samples.speed is None:
        return []
    step = _some_steps(samples)
    stated = np.abs(samples.speed[step] + samples.speed[step + 1]).astype(float) / 2
    moved = (samples.x[step + 1] - samples.x[step]) / (samples.time[step + 1] - samples.time[step])
    moving = stated > _SLOWEST
    if not moving.any():
        return []
    ratio = _usual_ratio(moved[moving], stated[moving], samples.vehicle[step][moving])
    if not column.has_unit:
        fits = any(abs(ratio / factor - 1) < _FAR for factor in COMMON_FACTORS["m/s"].values())
        return (
            [] if fits else [f"Column {column.title!r} has no unit, and in no usual one does it match the positions."]
        )
    if abs(ratio - 1) < _CLOSE:
        return []

    clash = f"By their positions, vehicles move {ratio:.3g} times as fast as column {column.title!r} says."
    if abs(ratio - 1) < _FAR or not check:
        return [f"{clash} The positions were used."]
    if ratio == 0:
        raise InputError(f'{clash} If these are detectors, name their column, as in columns={{"station": "id"}}.')
    raise InputError(
        f"{clash} A unit of position, time or speed may be wrong: pass it, like --unit position=ft. Or the position is "
        "only one coordinate of a road that runs at an angle: name the columns x and y. To go by the positions as they "
        "are, pass check=False (--no-check)."
    )


def require_one_start(samples: Samples) -> None:
    """An odometer gives the position only if all vehicles set out from one place. Links may show otherwise."""
    if samples.link is None:
        return
    first = first_rows(samples)
    setting_out = first[samples.x[first] < _SAME_START]
    if len(np.unique(samples.link[setting_out])) > 1:
        raise InputError(
            "The vehicles set out on different links, so their odometers do not say where they are. "
            "Record x and y, or the position on the link."
        )


def require_one_clock(samples: Samples) -> None:
    """More vehicles than a road has lanes cannot set out at one time from one place."""
    first = first_rows(samples)
    together = samples.x[first[samples.time[first] == samples.time[first].min()]]
    if len(together) > max(_MOST_LANES, len(first) / 2) and np.ptp(together) < len(together) * _LEAST_ROOM:
        raise InputError(
            f"{len(together)} vehicles start at one time and one place. Each seems to count its time or its distance "
            "from its own start, so nothing says how close they were. Use one clock and one origin for all."
        )


def _some_steps(samples: Samples) -> NDArray[np.intp]:
    timely = np.flatnonzero(steps_of(samples).timely)
    return timely[:: len(timely) // _SAMPLED_STEPS + 1]


def _usual_ratio(moved: Array, stated: Array, vehicle: NDArray[np.integer]) -> float:
    """The median over the vehicles. Noise cancels in each one's sum, from which its jumps are left out."""
    is_jump = np.abs(moved) > _JUMP * np.quantile(np.abs(moved), 0.75)
    _, owner = np.unique(vehicle[~is_jump], return_inverse=True)
    return float(np.median(np.abs(np.bincount(owner, moved[~is_jump])) / np.bincount(owner, stated[~is_jump])))
