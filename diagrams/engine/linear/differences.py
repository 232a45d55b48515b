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


def jacobian(function: Callable[[Array], Array], point: Array) -> Jacobian:
    """Each entry's central difference is taken over ever shorter spans, until two agree."""
    here = function(point)
    found = Jacobian(np.zeros((len(here), len(point))), [], [])
    for column in range(len(point)):
        size = max(abs(point[column]), 1.0)
        span = _FIRST_SPAN * size
        slope, bend = _differences(function, point, here, column, span)
        open_rows = np.ones(len(here), dtype=bool)
        for _ in range(_ROUNDS):
            span /= _SHRINK
            coarse_slope, coarse_bend = slope, bend
            slope, bend = _differences(function, point, here, column, span)
            noise = _ROUND_OFF * (np.abs(here) + size * np.abs(coarse_slope) + 1e-2) / span
            agree = np.abs(slope - coarse_slope) <= _AGREEMENT * np.abs(slope) + noise
            smooth = bend <= coarse_bend / 2 + noise
            # Where round-off is all that parts the two, the longer span is the better one.
            extrapolated = slope + (slope - coarse_slope) / (_SHRINK**2 - 1)
            best = np.where(np.abs(slope - coarse_slope) <= noise / 100, coarse_slope, extrapolated)
            found.matrix[open_rows, column] = best[open_rows]
            open_rows &= ~(agree & smooth)
            if not open_rows.any():
                break
        else:
            steepens = np.abs(slope) > 2 * np.abs(coarse_slope)
            (found.jumps if (steepens & open_rows).any() else found.bends).append(column)
    return found


def _differences(
    function: Callable[[Array], Array], point: Array, here: Array, column: int, span: float
) -> tuple[Array, Array]:
    """The central difference, and by how much the forward and the backward one differ."""
    ahead, behind = point.copy(), point.copy()
    ahead[column] += span
    behind[column] -= span
    forward = (function(ahead) - here) / (ahead[column] - point[column])
    backward = (here - function(behind)) / (point[column] - behind[column])
    return (forward + backward) / 2, np.abs(forward - backward)
