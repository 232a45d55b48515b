"""The adaptive smoothing method of Treiber and Helbing.

Readings z are averaged twice, with kernels that lean along the waves of congested and of free traffic:

    phi(dx, dt) = exp(-|dx| / sigma - |dt - dx / c| / tau),      Z = sum(phi z) / sum(phi)

The estimate is `w Z_congested + (1 - w) Z_free`, where the two averages V of the speed give

    w = (1 + tanh((crossover - min(V_congested, V_free)) / transition)) / 2
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.solvers.checks import Array, Number
from stillwave.solvers.traffic.estimation.series import Indices, Series

WAVE = Number("m/s", at_most=-0.1)  # it runs upstream
_NEGLIGIBLE = 12.0  # a reading is left out if it weighs less than exp(-12) of the weightiest


@attrs.frozen
class Smoothing:
    """The method's six constants. The speeds are the customary 80, 60 and 20 km/h, and -18 km/h for the waves."""

    sigma: float = attrs.field(validator=Number("m", above=0))
    tau: float = attrs.field(validator=Number("s", above=0))
    congested_wave: float = attrs.field(default=-18 / 3.6, validator=WAVE)
    free_wave: float = attrs.field(default=80 / 3.6, validator=Number("m/s", at_least=0.1))
    crossover: float = attrs.field(default=60 / 3.6, validator=Number("m/s", at_least=0))
    transition: float = attrs.field(default=20 / 3.6, validator=Number("m/s", above=0))


def usual_smoothing(readings: Series) -> Smoothing:
    """Widths of half the mean gap between detectors and half their interval. With one detector, sigma cancels."""
    gap = np.diff(readings.x).mean() if len(readings.x) > 1 else 1.0
    return Smoothing(sigma=float(gap) / 2, tau=readings.interval / 2)


def smoothed(density: Series, speed: Series, places: Array, how: Smoothing, *, causal: bool) -> tuple[Array, Array]:
    """The density and the speed [time, place].

    The method was made for use afterwards. In real time the sums run over the readings so far, and where a wave has yet
    to reach a detector the kernel is centred on the present, or that detector would count for nothing.
    """
    slow_speed = _averaged(speed, places, how, how.congested_wave, causal)
    free_speed = _averaged(speed, places, how, how.free_wave, causal)
    slow_density = _averaged(density, places, how, how.congested_wave, causal)
    free_density = _averaged(density, places, how, how.free_wave, causal)

    weight = (1 + np.tanh((how.crossover - np.minimum(slow_speed, free_speed)) / how.transition)) / 2
    weight = np.nan_to_num(weight, nan=1.0)  # traffic of unknown speed counts as congested
    return weight * slow_density + (1 - weight) * free_density, weight * slow_speed + (1 - weight) * free_speed


class _Detector(NamedTuple):
    """Its readings without the gaps, and how many of them may be used at each time."""

    x: float
    time: Array
    values: Array
    known: Indices
    latest: Array | float  # the moment up to which they may be used


class _Term(NamedTuple):
    """For each time, one reading and minus the logarithm of its weight, which is infinite if there is none."""

    exponent: Array
    value: Array


def _averaged(readings: Series, places: Array, how: Smoothing, wave: float, causal: bool) -> Array:
    detectors = list(_detectors(readings, causal))
    averages = np.full((len(readings.time), len(places)), np.nan)
    if not detectors:
        return averages
    for average, place in zip(averages.T, places, strict=True):
        runs = [_terms(each, readings.time, place, how, wave, step) for each in detectors for step in (-1, 1)]
        nearest = [next(run) for run in runs]
        # Weights are taken relative to the greatest, or they would all underflow in a long gap.
        least = np.minimum.reduce([term.exponent for term in nearest])
        least[np.isinf(least)] = 0.0
        weights = np.zeros(len(average))
        sums = np.zeros(len(average))
        for first, rest in zip(nearest, runs, strict=True):
            for exponent, value in itertools.chain([first], rest):
                matters = exponent - least < _NEGLIGIBLE
                if not matters.any():
                    break
                weight = np.exp(least - exponent) * matters
                weights += weight
                sums += weight * value
        np.divide(sums, weights, out=average, where=weights > 0)
    return averages


def _detectors(readings: Series, causal: bool) -> Iterator[_Detector]:
    for x, values in zip(readings.x, readings.values.T, strict=True):
        is_read = ~np.isnan(values)
        if is_read.any():
            known = np.cumsum(is_read) if causal else np.full(len(values), is_read.sum())
            yield _Detector(x, readings.time[is_read], values[is_read], known, readings.time if causal else np.inf)


def _terms(detector: _Detector, time: Array, place: float, how: Smoothing, wave: float, step: int) -> Iterator[_Term]:
    """A detector's readings, going back or forth from the moment at which the wave passes it."""
    dx = detector.x - place
    passing = np.minimum(time + dx / wave, detector.latest)
    first_after = np.minimum(np.searchsorted(detector.time, passing), detector.known)
    for offset in itertools.count(min(step, 0), step):
        index = first_after + offset
        exists = (index >= 0) & (index < detector.known)
        off_the_wave = np.abs(detector.time.take(index, mode="clip") - passing)
        exponent = np.where(exists, abs(dx) / how.sigma + off_the_wave / how.tau, np.inf)
        yield _Term(exponent, detector.values.take(index, mode="clip"))
