"""Jacobians by differences, with no knowledge of the variables' scales."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array

_FIRST_SPAN = 1e-4
_SHRINK = 10
_ROUNDS = 6
_AGREEMENT = 1e-7
_ROUND_OFF = 1e-13


class Jacobian(NamedTuple):
    """`bends` and `jumps` are the columns in which the function has no slope. A bend gets the mean of its two."""

    matrix: Array
    bends: list[int]
    jumps: list[int]


class _Difference(NamedTuple):
    """For each row, the central difference, and by how much the forward and the backward one differ."""

    slope: Array
    bend: Array


class _Column(NamedTuple):
    slopes: Array
    bends: bool = False
    jumps: bool = False


def jacobian(function: Callable[[Array], Array], point: Array) -> Jacobian:
    here = function(point)
    found = Jacobian(np.zeros((len(here), len(point))), bends=[], jumps=[])
    for index in range(len(point)):
        column = _column(function, point, here, index)
        found.matrix[:, index] = column.slopes
        if column.jumps:
            found.jumps.append(index)
        if column.bends:
            found.bends.append(index)
    return found


def _column(function: Callable[[Array], Array], point: Array, here: Array, index: int) -> _Column:
    """Each row's central difference is taken over ever shorter spans, until two agree and its bend dies away."""
    size = max(abs(point[index]), 1.0)
    span = _FIRST_SPAN * size
    fine = _difference(function, point, here, index, span)
    slopes = np.zeros(len(here))
    open_rows = np.ones(len(here), dtype=bool)
    for _ in range(_ROUNDS):
        span /= _SHRINK
        coarse = fine
        fine = _difference(function, point, here, index, span)
        noise = _ROUND_OFF * (np.abs(here) + size * np.abs(coarse.slope) + 1e-2) / span
        slopes[open_rows] = _best_slope(coarse.slope, fine.slope, noise)[open_rows]
        agree = np.abs(fine.slope - coarse.slope) <= _AGREEMENT * np.abs(fine.slope) + noise
        smooth = fine.bend <= coarse.bend / 2 + noise
        open_rows &= ~(agree & smooth)
        if not open_rows.any():
            return _Column(slopes)
    steepens = np.abs(fine.slope) > 2 * np.abs(coarse.slope)
    if (steepens & open_rows).any():
        return _Column(slopes, jumps=True)
    return _Column(slopes, bends=True)


def _best_slope(coarse: Array, fine: Array, noise: Array) -> Array:
    """Richardson's extrapolation, for an error that goes with the square of the span.

    Where round-off is all that parts the two, the longer span is the better one.
    """
    change = fine - coarse
    extrapolated = fine + change / (_SHRINK**2 - 1)
    return np.where(np.abs(change) <= noise / 100, coarse, extrapolated)


def _difference(function: Callable[[Array], Array], point: Array, here: Array, index: int, span: float) -> _Difference:
    ahead = point.copy()
    ahead[index] += span
    behind = point.copy()
    behind[index] -= span
    # Over the spans as floats have them, which are not quite `span`.
    forward = (function(ahead) - here) / (ahead[index] - point[index])
    backward = (here - function(behind)) / (point[index] - behind[index])
    return _Difference(slope=(forward + backward) / 2, bend=np.abs(forward - backward))
