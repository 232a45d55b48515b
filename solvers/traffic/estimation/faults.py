"""Signs that detectors have failed, which an estimator would otherwise take for traffic."""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.estimation.series import Mask, Series

_FROZEN_TIME = 900.0  # s
_FROZEN_READINGS = 12
_CLEAR_CHANGE = 20 / 3.6  # m/s
_OUTAGE_TIME = 300.0  # s
_OUTAGE_READINGS = 6


def stuck(speed: Series) -> Mask:
    """Which detectors repeat one speed for long, while traffic at another changes much."""
    return np.array([_is_stuck(speed, detector) for detector in range(len(speed.x))])


def longest_outage(readings: Series) -> float | None:
    """The longest time in s for which no detector reports; None if that is short."""
    is_silent = np.asarray(np.isnan(readings.values).all(axis=1))
    outages = [rows for rows in _runs(is_silent, _OUTAGE_READINGS) if is_silent[rows.start]]
    longest = max((_span(readings, rows) + readings.interval for rows in outages), default=0.0)
    return longest if longest >= _OUTAGE_TIME else None


def _is_stuck(speed: Series, detector: int) -> bool:
    own = speed.rows(~np.isnan(speed.values[:, detector]))
    for rows in _runs(own.values[:, detector], _FROZEN_READINGS):
        value = own.values[rows.start, detector]
        # A simulation keeps its free speed exactly, and may hold its inlet.
        is_held_inlet = detector == 0 and rows.start == 0 and value > 0
        is_simulated = is_held_inlet or value == np.nanmax(speed.values)
        if _span(own, rows) >= _FROZEN_TIME and not is_simulated and _any_is_lively(own.rows(rows)):
            return True
    return False


def _any_is_lively(speed: Series) -> bool:
    swing = np.fmax.reduce(speed.values) - np.fmin.reduce(speed.values)
    changes = np.abs(np.diff(speed.values, axis=0)) > 0
    return bool(np.any((swing > _CLEAR_CHANGE) & (changes.mean(axis=0) > 0.5)))


def _runs(values: Array | Mask, fewest: int) -> list[slice]:
    """Of at least so many equal values."""
    edges = np.concatenate([[0], np.flatnonzero(values[1:] != values[:-1]) + 1, [len(values)]])
    return [slice(edges[run], edges[run + 1]) for run in np.flatnonzero(np.diff(edges) >= fewest)]


def _span(readings: Series, rows: slice) -> float:
    return float(np.ptp(readings.time[rows]))
