"""What an estimator is given: the named detectors' readings, and nothing else of the record."""

from collections.abc import Callable, Iterable, Mapping, Set
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, InputError, finite_array, suggestion
from stillwave.solvers.traffic.estimation.faults import longest_outage, stuck
from stillwave.solvers.traffic.estimation.series import Indices, Series
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.road import Freeway

FASTEST = 100.0  # m/s
_DENSEST = 5.0  # veh/m, over all lanes
_NEAR = 10.0  # m


class Task(NamedTuple):
    """`warn` takes a caveat, and `note` a plain fact; both end up in the estimate's notes."""

    readings: TrafficData
    places: Array
    causal: bool
    road: Freeway | None
    training: TrafficData | None
    settings: Mapping[str, float]
    warn: Callable[[str], None]
    note: Callable[[str], None]

    def require_settings_among(self, estimator: str, known: Iterable[str]) -> None:
        names = list(known)
        for name in self.settings:
            if name not in names:
                raise InputError(f"The estimator {estimator!r} has no setting {name!r}. {suggestion(name, names)}")


class Estimated(NamedTuple):
    """Arrays [time, channel, place]."""

    values: Array
    std: Array | None = None


def channel_of(data: TrafficData, channel: int) -> Series:
    return Series(data.time, data.x, data.values[:, channel])


def listed(places: Array) -> str:
    shown = ", ".join(f"{place:g}" for place in places[:8])
    return f"{shown} m" if len(places) <= 8 else f"{shown} m and {len(places) - 8:,} more"


def positions(name: str, given: ArrayLike) -> Array:
    places = np.atleast_1d(finite_array(name, given))
    if places.ndim != 1 or not len(places):
        raise InputError(f"{name} must be a list of one or more positions in m; got {given!r:.200}.")
    return places


def readings_at(data: TrafficData, detectors: ArrayLike | None, warn: Callable[[str], None]) -> TrafficData:
    """Those of the detectors, or of the two ends if none is named."""
    columns = np.unique([0, len(data.x) - 1]) if detectors is None else _columns(data.x, detectors, warn)
    readings = possible(TrafficData(data.time, data.x[columns], data.classes, data.values[..., columns]), warn)
    is_dead = np.isnan(readings.values).all(axis=(0, 1))
    if is_dead.all():
        raise InputError(f"There are no readings at {listed(readings.x)}. Name other places in `detectors`.")
    if is_dead.any():
        warn(f"There are no readings at {listed(readings.x[is_dead])}, so the estimate rests on the other detectors.")
    is_stuck = np.any([stuck(channel_of(readings, 2 * kind + 1)) for kind in range(len(data.classes))], axis=0)
    if is_stuck.any():
        warn(
            f"The speed at {listed(readings.x[is_stuck])} stays exactly the same for 15 minutes or more, while traffic "
            "elsewhere changes. It is believed; if the detector is stuck, leave it out of `detectors`."
        )
    return readings


def about_outages(readings: TrafficData) -> list[str]:
    outage = longest_outage(Series(readings.time, readings.x, np.fmax.reduce(readings.values, axis=1)))
    if outage is None:
        return []
    return [f"For {outage / 60:,.0f} minutes no detector reports, and an estimate for that time is a guess."]


def possible(data: TrafficData, warn: Callable[[str], None]) -> TrafficData:
    """The data without the values that no road can have, such as -1 for a failed reading."""
    highest = np.tile([_DENSEST, FASTEST], len(data.classes))[:, None]
    is_impossible = (data.values < 0) | (data.values > highest)
    if not is_impossible.any():
        return data
    warn(
        f"{is_impossible.sum():,} readings are negative, or above {FASTEST:g} m/s or {_DENSEST:g} veh/m, and are taken "
        "as missing. Values must be in SI units."
    )
    return TrafficData(data.time, data.x, data.classes, np.where(is_impossible, np.nan, data.values))


def _columns(x: Array, detectors: ArrayLike, warn: Callable[[str], None]) -> Indices:
    asked = np.unique(positions("detectors", list(detectors) if isinstance(detectors, Set) else detectors))
    slack = max(_NEAR, float(np.median(np.diff(x))) / 2) if len(x) > 1 else _NEAR
    is_outside = (asked < x[0] - slack) | (asked > x[-1] + slack)
    if is_outside.any():
        raise InputError(
            f"The data spans {x[0]:g} to {x[-1]:g} m, and has no detector at {listed(asked[is_outside])}. "
            "Give positions in m, as in `data.x`."
        )
    columns = np.searchsorted((x[:-1] + x[1:]) / 2, asked)
    repeated = columns[1:][np.diff(columns) == 0]
    if len(repeated):
        raise InputError(
            f"The detectors at {listed(asked[columns == repeated[0]])} all stand for the data's place at "
            f"{x[repeated[0]]:g} m. Name each once, by its position in m, as in `data.x`."
        )
    is_far = np.abs(x[columns] - asked) > _NEAR
    if is_far.any():
        warn(f"The data has no place at {listed(asked[is_far])}, so it is read at {listed(x[columns[is_far]])}.")
    return columns
