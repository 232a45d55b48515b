"""Finding the moment at which a function of time crosses zero, jumps, or becomes true."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import chebyshev_basis, lobatto_nodes, to_coefficients

# Slightly lopsided, since on symmetric nodes a fast periodic margin can pass for a cubic.
_NODES = lobatto_nodes(6) ** 1.1
# The points crowd toward the start, where a margin that has just been reset may dip below zero again at once.
_FINE = np.union1d(np.linspace(0, 1, 129), 0.5 ** np.arange(8, 45))
_TO_COEFFICIENTS = to_coefficients(_NODES)
_TO_FINE = chebyshev_basis(_FINE, len(_NODES) - 1)
_MAX_SPLITS = 10
_MAX_DIPS = 8
_MAX_HALVINGS = 64
JUMP_SHARE = 1 / 16  # a change that keeps more than this share of its size as its interval shrinks is a jump


class Jump(NamedTuple):
    """The nearest points on its two sides."""

    before: float
    after: float


def first_true(holds: Callable[[float], object], false_at: float, true_at: float, resolution: float = 0.0) -> float:
    """By bisection, down to two neighbouring floats or to `resolution`."""
    while true_at - false_at > resolution:
        middle = (false_at + true_at) / 2
        if not false_at < middle < true_at:
            break
        if holds(middle):
            true_at = middle
        else:
            false_at = middle
    return true_at


def first_crossing(
    margins: Callable[[float], Array], start: float, end: float, resolution: float, splits: int = _MAX_SPLITS
) -> float | None:
    """The first time after `start` at which a margin is below zero, if there is one up to `end`.

    A polynomial through seven samples shows where a margin may dip below zero and come back between two of them.
    """
    times = [start, *(start + (end - start) * _NODES[1:-1]).tolist(), end]
    samples = np.array([margins(time) for time in times])
    coefficients = _TO_COEFFICIENTS @ samples
    if splits and _unresolved(samples, coefficients):
        middle = (start + end) / 2
        early = first_crossing(margins, start, middle, resolution, splits - 1)
        if early is not None:
            return early
        return first_crossing(margins, middle, end, resolution, splits - 1)

    def least_margin(time: float) -> float:
        return float(margins(time).min())

    sampled = dict(zip(times[1:], samples[1:].min(axis=1).tolist(), strict=True))
    dips = start + (end - start) * _dips(_TO_FINE @ coefficients)
    valid_at = start
    for time in sorted({*sampled, *dips.tolist()}):
        if time > start:
            margin = sampled[time] if time in sampled else least_margin(time)
            if margin < 0:
                return _root(least_margin, valid_at, time, resolution)
        valid_at = time
    return None


def _unresolved(samples: Array, coefficients: Array) -> bool:
    """Whether the polynomial misses a margin by enough to hide a crossing. Its highest terms show the misfit."""
    misfit = np.abs(coefficients[-3:]).sum(axis=0)
    sizes = np.abs(samples)
    is_rough = misfit > 0.01 * sizes.max(axis=0)
    is_near_zero = misfit > 0.05 * sizes.min(axis=0)
    is_above_round_off = misfit > 1e-13
    return bool((is_rough & is_near_zero & is_above_round_off).any())


def _dips(fitted: Array) -> Array:
    """The earliest places, from 0 to 1, at which a fitted margin has a minimum below zero."""
    inner = fitted[1:-1]
    is_dip = (inner < 0) & (inner < fitted[:-2]) & (inner <= fitted[2:])
    places = _FINE[1:-1][is_dip.any(axis=1)]
    return np.asarray(places[:_MAX_DIPS])


def _root(margin: Callable[[float], float], valid_at: float, invalid_at: float, resolution: float) -> float:
    """Brent's method closes in; bisection then ends on the first float at which the margin is really negative."""
    from scipy.optimize import brentq

    def bracketing(time: float) -> float:
        nonlocal valid_at, invalid_at
        value = margin(time)
        if value < 0 and time > valid_at:
            invalid_at = min(invalid_at, time)
            return value
        valid_at = max(valid_at, time)
        return max(value, 1e-300)  # an exact zero is still valid, and must not end the search

    brentq(bracketing, valid_at, invalid_at, xtol=resolution, rtol=4 * math.ulp(1.0), maxiter=30, disp=False)
    return first_true(lambda time: margin(time) < 0, valid_at, invalid_at, resolution)


def find_jump(value_at: Callable[[float], Any], start: float, end: float) -> Jump | None:
    """A jump between `start` and `end`, by bisection; None where the change shrinks with the interval."""
    before = value_at(start)
    after = value_at(end)
    change = distance(before, after)
    for _ in range(_MAX_HALVINGS):
        middle = (start + end) / 2
        if not start < middle < end:
            break
        between = value_at(middle)
        if distance(before, between) > distance(between, after):
            end = middle
            after = between
        else:
            start = middle
            before = between
        if not distance(before, after) > JUMP_SHARE * change:
            return None
    return Jump(start, end) if change > 0 else None


def distance(one: Any, other: Any) -> float:
    """The largest difference between two values of a signal. Missing values do not count."""
    if type(one) is float and type(other) is float:
        return 0.0 if math.isnan(one - other) else abs(one - other)
    differences = np.abs(np.subtract(one, other))
    return float(np.fmax.reduce(differences, axis=None, initial=0.0))
