"""Fits a speed law to the speeds that go with each density, picks the law, and scores it on readings left out."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.calibration.evidence import Evidence
from stillwave.solvers.traffic.calibration.least_squares import (
    Fit,
    Misfit,
    Parameter,
    law_of,
    law_parameters,
    minimise,
)
from stillwave.solvers.traffic.calibration.ties import USUAL_WAVE, Ties
from stillwave.solvers.traffic.curves import POWER, TRIANGULAR
from stillwave.solvers.traffic.records import TrafficData, by_reading
from stillwave.solvers.traffic.steady_traffic import equilibrium_speeds
from stillwave.solvers.traffic.table import AREA, EXPONENT, FREE_SPEED, JAM, LAW, WAVE_SPEED

_FIRST_EXPONENT = {POWER: 1.5, TRIANGULAR: 4.0}
_MOST_POINTS = 10_000
_BANDS = 10  # of occupancy
_LOWEST_SPEED = -5  # m/s; V_e plunges past the jam, and a few readings there must not rule the fit
_POINTS_PER_INDEPENDENT = 20
_MOST_STEPS = 100

# Errors, as shares of the speeds' spread.
_NEGLIGIBLE = 0.05
_MOST_NOISE = 0.4
_WHITE = 0.15  # the correlation of one error with the next, below which errors are mere noise
_FARTHEST_REACH = 2.0  # of a free speed that was not seen, over the fastest reading


class Score(NamedTuple):
    """Root mean square errors of speed in m/s, on readings that were not fitted: the model's, and a constant's."""

    error: float
    error_of_the_mean: float
    method: str


def first_guess(law: int, blank: Array, evidence: Evidence) -> Array:
    """`blank` has the areas. The free speed and the jam lie somewhat beyond what was seen."""
    table = blank.copy()
    table[LAW] = law
    table[EXPONENT] = _FIRST_EXPONENT[law]
    table[WAVE_SPEED] = USUAL_WAVE
    table[FREE_SPEED] = 1.2 * evidence.fastest + 1
    table[JAM] = 1.3 * evidence.densest * (table[AREA] @ evidence.mix)
    if law == TRIANGULAR:
        # The congested branch passes through the highest flow.
        jam = evidence.highest_flow * (1 / USUAL_WAVE + 1 / table[FREE_SPEED].mean())
        table[JAM] = np.maximum(table[JAM], jam * (table[AREA] @ evidence.mix))
    return table


def fit_freely(data: TrafficData, start: Array, free_areas: bool) -> Fit:
    misfit, independent = _speed_misfit(data, start[AREA])
    return minimise(misfit, start, law_parameters(start, free_areas), independent, most_steps=_MOST_STEPS)


def fit_with_ties(data: TrafficData, start: Array, free_areas: bool, ties: Ties) -> Fit:
    """A free speed that was not seen keeps its usual value, and so does the corner that leads to it."""
    start = start.copy()
    start[FREE_SPEED] = [band.high for band in ties.free_speeds]
    unseen = [kind for kind, band in enumerate(ties.free_speeds) if band.low == band.high]
    rows = (FREE_SPEED, EXPONENT) if law_of(start) == TRIANGULAR else (FREE_SPEED,)
    assumed = {Parameter(row, kind) for row in rows for kind in unseen}
    free = [parameter for parameter in law_parameters(start, free_areas) if parameter not in assumed]
    misfit, independent = _speed_misfit(data, start[AREA])
    fit = minimise(misfit, start, free, independent, ties=ties.misfit, most_steps=_MOST_STEPS)
    return attrs.evolve(fit, assumed=frozenset(assumed))


def follows_its_law(data: TrafficData, evidence: Evidence, free: Fit) -> bool:
    """Whether the readings lie on this curve but for noise, and settle it. Then the landmarks could only mislead."""
    if evidence.free_speeds is None:
        reaches_far = (free.table[FREE_SPEED] > _FARTHEST_REACH * evidence.fastest).any()
        if reaches_far or free.doubts(FREE_SPEED):
            return False
    if free.doubts(JAM) or (evidence.queued_density is None and free.doubts(WAVE_SPEED)):
        return False
    errors = np.nan_to_num(_speed_errors(data, free.table))
    are_white = bool(np.sum(errors[1:] * errors[:-1]) < _WHITE * np.sum(errors**2))
    return free.unexplained < (_MOST_NOISE if are_white and len(data.time) > 1 else _NEGLIGIBLE)


def cross_validated(data: TrafficData, refit: Callable[[TrafficData], Array]) -> Score:
    """`refit` gives the table for some of the readings. Neighbours echo each other, so whole stretches are left out."""
    folds = 3
    stretches = 12
    has_speed = ~np.isnan(data.speed + data.density).all(axis=1)
    rank = np.cumsum(has_speed).reshape(has_speed.shape) - 1
    fold_of_reading = (stretches * rank // has_speed.sum() % folds)[:, None]

    errors = []
    deviations = []
    for fold in range(folds):
        is_left_out = fold_of_reading == fold
        rest = attrs.evolve(data, values=np.where(is_left_out, np.nan, data.values))
        left_out = attrs.evolve(data, values=np.where(is_left_out, data.values, np.nan))
        errors.append(_speed_errors(left_out, refit(rest)))
        deviations.append(left_out.speed - np.nanmean(rest.speed))
    method = "speed from density, with each third of the time left out in turn"
    return Score(_root_mean_square(errors), _root_mean_square(deviations), method)


def _root_mean_square(errors: Sequence[Array]) -> float:
    return float(np.sqrt(np.nanmean(np.square(errors))))


def _speed_errors(data: TrafficData, table: Array) -> Array:
    """[time, class, x]."""
    wanted = equilibrium_speeds(table, np.moveaxis(data.density, 1, 2)).clip(0)
    return np.asarray(np.moveaxis(wanted, 2, 1) - data.speed)


def _speed_misfit(data: TrafficData, coverage: Array) -> tuple[Misfit, float]:
    """The errors of V_e at the measured densities, and about how many of them are independent."""
    density = by_reading(data.density)
    speed = by_reading(data.speed)
    usable = np.flatnonzero(~np.isnan(density).any(axis=1) & ~np.isnan(speed).all(axis=1))
    # A stride could fall in step with the stations, or with the hours of the day.
    chosen = np.random.default_rng(0).permutation(usable)[:_MOST_POINTS]
    density = density[chosen]
    speed = speed[chosen]

    known = ~np.isnan(speed)
    by_band = _band_weights(density @ coverage)
    weights = np.broadcast_to(by_band[:, None], speed.shape)[known]
    spread = float(np.std(speed[known])) or 1.0

    def misfit(table: Array) -> Array:
        errors = equilibrium_speeds(table, density).clip(_LOWEST_SPEED) - speed
        return np.asarray(weights * errors[known] / spread)

    return misfit, len(chosen) / _POINTS_PER_INDEPENDENT


def _band_weights(occupancy: Array) -> Array:
    """Each band of occupancy gets a fair say, or a year of empty nights would drown the few jams."""
    band = np.minimum(_BANDS * occupancy / np.quantile(occupancy, 0.999), _BANDS - 1).astype(int)
    in_same_band = np.bincount(band)[band]
    weights = (in_same_band + len(band) / 100) ** -0.5  # the extra hundredth keeps a lone reading from ruling
    return np.asarray(weights / np.sqrt(np.mean(weights**2)))
