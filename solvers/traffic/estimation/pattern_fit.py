"""The pattern that best explains some readings, held near a usual one where they say little."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.estimation.patterns import Lags, Pattern, Points, lags_between
from stillwave.solvers.traffic.estimation.series import Indices, Series

# How far the logarithm of each constant strays from the usual. The others are not fitted.
_SPREADS = {
    "wave_speed": 0.1,
    "wave_memory": 0.3,
    "wave_reach": 0.3,
    "wave_share": 0.3,
    "platoon_share": 0.5,
    "platoon_speed": 0.3,
    "platoon_reach": 0.3,
    "trend_share": 0.3,
    "trend_memory": 0.3,
    "trend_reach": 0.3,
    "site_share": 0.5,
    "noise_share": 0.5,
}
_TAILS = 4  # degrees of freedom of Student's t, which lets clear evidence go far from the usual
_WORTH = 0.25  # of a reading: traffic is not Gaussian, and the plain likelihood is too sure of itself
_FARTHEST = 16.0  # spreads
_WAVE_TRIALS = np.arange(-8.0, 17.0)  # spreads
_TICKS = 4  # in an interval
_STEP = 1e-3  # spreads
_MOST_ITERATIONS = 25
_FEWEST_READINGS = 8


class Fit(NamedTuple):
    pattern: Pattern
    scale: float | None  # the variance for which a share of 1 stands; None if nothing was learnt


class _Sample(NamedTuple):
    lags: Lags
    values: Array
    detector: Indices


class _Solved(NamedTuple):
    sample: _Sample
    factor: Array  # of K, by Cholesky
    solution: Array  # K^-1 y


def fitted(usual: Pattern, windows: Sequence[Series]) -> Fit:
    """The most probable pattern, with the windows taken as independent."""
    from scipy.optimize import minimize

    samples = [_sample(window) for window in windows if _is_telling(window)]
    if not samples:
        return Fit(usual, None)

    def cost(strays: Array) -> float:
        return _WORTH * _Likelihood(_moved(usual, strays), samples).cost + _surprise(strays)

    def cost_and_slope(strays: Array) -> tuple[float, Array]:
        likelihood = _Likelihood(_moved(usual, strays), samples)
        nearby = [_moved(usual, strays + step) for step in _STEP * np.eye(len(strays))]
        slope = _WORTH * likelihood.changes(nearby) / _STEP + _surprise_slope(strays)
        return _WORTH * likelihood.cost + _surprise(strays), slope

    # Waves that repeat fit several speeds, so the search starts from the best of many.
    trials = np.outer(_WAVE_TRIALS, [name == "wave_speed" for name in _SPREADS])
    best = minimize(
        cost_and_slope,
        min(trials, key=cost),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-_FARTHEST, _FARTHEST)] * len(_SPREADS),
        options={"maxiter": _MOST_ITERATIONS, "gtol": 0.1},
    )
    pattern = _moved(usual, best.x)
    likelihood = _Likelihood(pattern, samples)
    # The first scale judges a step in time, and the second a whole gap in space. A place inside a gap lies between.
    return Fit(pattern, math.sqrt(likelihood.scale * likelihood.scale_across_detectors()))


class _Likelihood:
    """For n readings y of covariance `s K` and an unknown level, the best scale is `s = y' K^-1 y / (n - 1)`.

    With it, the cost, which is minus the log likelihood, is `((n - 1) log s + log det K) / 2`.
    """

    def __init__(self, pattern: Pattern, samples: Sequence[_Sample]) -> None:
        self._pattern = pattern
        self._solved = [_solved(pattern, sample) for sample in samples]
        freedom = sum(len(sample.values) - 1 for sample in samples)
        squares = sum(sample.values @ solution for sample, _, solution in self._solved)
        half_log_det = sum(np.log(each.factor.diagonal()).sum() for each in self._solved)
        self.scale = float(squares / freedom)
        self.cost = float(freedom * np.log(self.scale) / 2 + half_log_det)

    def changes(self, nearby: Sequence[Pattern]) -> Array:
        """Of the cost, to first order: `trace((K^-1 - a a' / s) dK) / 2`, with `a = K^-1 y`."""
        changes = np.zeros(len(nearby))
        for sample, factor, solution in self._solved:
            by_pair = (_inverse(factor) - np.outer(solution, solution) / self.scale) / 2
            table = sample.lags.table(self._pattern)
            by_lag = np.bincount(sample.lags.entry.ravel(), by_pair.ravel(), len(table))
            for index, pattern in enumerate(nearby):
                more_noise = pattern.noise_share - self._pattern.noise_share
                changes[index] += by_lag @ (sample.lags.table(pattern) - table) + more_noise * by_pair.trace()
        return changes

    def scale_across_detectors(self) -> float:
        """The scale that matches the errors when each detector in turn is estimated from the others.

        With P the detector's block of `K^-1`, those errors are `P^-1 a`, and their covariance is `s P^-1`.
        """
        ratios = []
        for sample, factor, solution in self._solved:
            inverse = _inverse(factor)
            for detector in np.unique(sample.detector):
                own = sample.detector == detector
                if not own.all():
                    covariance = np.linalg.inv(inverse[np.ix_(own, own)])
                    errors = covariance @ solution[own]
                    ratios.append(errors**2 / covariance.diagonal())
        return float(np.concatenate(ratios).mean()) if ratios else self.scale


def _solved(pattern: Pattern, sample: _Sample) -> _Solved:
    from scipy.linalg import cho_solve

    factor = sample.lags.cholesky_factor(pattern)
    return _Solved(sample, factor, cho_solve((factor, True), sample.values, check_finite=False))


def _inverse(factor: Array) -> Array:
    from scipy.linalg.lapack import dpotri

    lower, _ = dpotri(factor, lower=1)
    return np.asarray(lower + np.tril(lower, -1).T, dtype=float)


def _is_telling(window: Series) -> bool:
    values = window.values[~np.isnan(window.values)]
    return len(values) >= _FEWEST_READINGS and bool(np.ptp(values) > 1e-9 * np.abs(values).max())


def _sample(window: Series) -> _Sample:
    tick = window.interval / _TICKS  # rounding keeps the table of lags short where times are uneven
    time = tick * np.round((window.time - window.time[0]) / tick)
    row, column = np.nonzero(~np.isnan(window.values))
    points = Points(time, window.x, row, column)
    values = window.values[row, column]
    return _Sample(lags_between(points, points), values - values.mean(), column)


def _moved(usual: Pattern, strays: Array) -> Pattern:
    """`strays` are counted in spreads."""
    moves = zip(_SPREADS.items(), strays, strict=True)
    return usual._replace(**{name: getattr(usual, name) * math.exp(spread * stray) for (name, spread), stray in moves})


def _surprise(strays: Array) -> float:
    """Minus the logarithm of the prior."""
    return float((_TAILS + 1) / 2 * np.log1p(strays**2 / _TAILS).sum())


def _surprise_slope(strays: Array) -> Array:
    return (_TAILS + 1) * strays / (_TAILS + strays**2)
