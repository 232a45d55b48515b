"""Kriging from a few hundred readings, in real time or afterwards."""

import functools
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.estimation.patterns import UNKNOWN_LEVEL, Pattern, Points, lags_between
from stillwave.solvers.traffic.estimation.series import Indices, Series

_KEPT_LAYOUTS = 16
_TIME_DECIMALS = 5


class Targets(NamedTuple):
    """The times and places to estimate, and for each time how many of the window's rows may be used."""

    time: Array
    x: Array
    rows_known: Indices


class Kriged(NamedTuple):
    """Arrays [time, x]. The variance is in the pattern's shares."""

    mean: Array
    variance: Array


class _Layout(NamedTuple):
    """All that the weights depend on, in a form that can be hashed."""

    time: tuple[float, ...]
    x: tuple[float, ...]
    is_read: bytes
    target_time: tuple[float, ...]
    target_x: tuple[float, ...]
    rows_known: tuple[int, ...]


class _Weights(NamedTuple):
    factor: Array
    gains: Array  # [reading, target], on the innovations
    variance: Array

    def applied(self, values: Array) -> Array:
        from scipy.linalg import solve_triangular

        level = values[0]
        innovations = solve_triangular(self.factor, values - level, lower=True, check_finite=False)
        return np.asarray(level + innovations @ self.gains)


class WindowKriging:
    """It keeps the last few sets of weights, since one window is mostly laid out like the one before."""

    def __init__(self) -> None:
        self._weights = functools.lru_cache(_KEPT_LAYOUTS)(_weights)

    def __call__(self, pattern: Pattern, window: Series, targets: Targets) -> Kriged:
        """The estimate stays within the range of the readings that it may use, and is NaN if there are none."""
        is_read = ~np.isnan(window.values)
        shape = (len(targets.time), len(targets.x))
        if not is_read.any():
            return Kriged(np.full(shape, np.nan), np.full(shape, np.nan))
        start = targets.time[0]
        layout = _Layout(
            time=tuple((window.time - start).round(_TIME_DECIMALS).tolist()),
            x=tuple(window.x.tolist()),
            is_read=is_read.tobytes(),
            target_time=tuple((targets.time - start).round(_TIME_DECIMALS).tolist()),
            target_x=tuple(targets.x.tolist()),
            rows_known=tuple(targets.rows_known.tolist()),
        )
        weights = self._weights(pattern, layout)

        lowest = _so_far(np.fmin, window.values)[targets.rows_known, None]
        highest = _so_far(np.fmax, window.values)[targets.rows_known, None]
        mean = weights.applied(window.values[is_read]).reshape(shape).clip(lowest, highest)
        return Kriged(mean, weights.variance.reshape(shape))


def _weights(pattern: Pattern, layout: _Layout) -> _Weights:
    """With `L L'` the covariance of the readings y, and k theirs with a target, the estimate is `g' L^-1 y`.

    The gains are `g = L^-1 k`, and the error's variance is the target's own less `g' g`. The readings are in the order
    of time and L is lower triangular, so the first entries of g and of `L^-1 y` are those that the first readings alone
    would give. Setting the later gains to zero is therefore kriging in real time, with one factor for many times.
    """
    from scipy.linalg import solve_triangular

    is_read = np.frombuffer(layout.is_read, dtype=bool).reshape(len(layout.time), len(layout.x))
    readings = Points(np.array(layout.time), np.array(layout.x), *np.nonzero(is_read))
    everywhere = np.ones((len(layout.target_time), len(layout.target_x)), dtype=bool)
    targets = Points(np.array(layout.target_time), np.array(layout.target_x), *np.nonzero(everywhere))

    factor = lags_between(readings, readings).cholesky_factor(pattern)
    with_targets = lags_between(targets, readings).matrix(pattern).T
    gains = solve_triangular(factor, with_targets, lower=True, overwrite_b=True, check_finite=False)
    is_later = readings.row[:, None] >= np.array(layout.rows_known)[targets.row]
    gains[is_later] = 0.0
    explained = np.einsum("rt,rt->t", gains, gains)
    return _Weights(factor, gains, pattern.variance + UNKNOWN_LEVEL - explained)


def _so_far(extreme: np.ufunc, values: Array) -> Array:
    """The extreme of the first 0, 1, 2, ... rows."""
    return np.append(np.nan, extreme.accumulate(extreme.reduce(values, axis=1)))
