"""How small an error can be asked of each state, and how large Radau's is between the ends of a step."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.engine.continuous.system import Rates
from stillwave.solvers.checks import Array

Mask = NDArray[np.bool_]

_ROUND_OFF = 1e-16
# Of a step: where a cubic on Radau's nodes is furthest off, with a point on each side for its slope there.
_PROBES = np.array([0.39, 0.4, 0.41])
_PROBE_WIDTH = 0.02


def noise_level(peaks: Array, coarse: bool) -> float:
    """The round-off that the largest state may leave in the others."""
    largest = float(peaks.max())
    if coarse:
        return 100 * _ROUND_OFF * max(largest, 1.0)
    return _ROUND_OFF * min(largest, 1.0)


def absolute_tolerances(peaks: Array, tolerance: float, coarse: bool, has_true_rate: Callable[[], Mask]) -> Array:
    """Far below each state's peak; but one that holds only round-off must not be asked for more than that.

    has_true_rate: tells a tiny state from one of round-off. It costs evaluations, so it is asked only if need be.
    """
    own = np.maximum(1e-3 * tolerance * peaks, 1e-30)
    noise = noise_level(peaks, coarse)
    above_the_noise = np.maximum(own, noise)
    if not coarse and (tolerance * peaks < noise).any():
        return np.where(has_true_rate(), own, above_the_noise)
    return above_the_noise


def interpolation_error(radau: Any, rates: Rates, start: float, tolerance: float) -> float:
    """That of the step which `radau` has just taken from `start`, over what is allowed. It is never zero.

    A stiff state ends a step right however long that is, so Radau's own estimate says nothing of the way there.
    The polynomial's defect d shows it: the error is `(I - c J)^-1 c d`, for a time c of a part of the step.
    """
    length = radau.t - start
    times = start + length * _PROBES
    before, middle, after = radau.dense_output()(times).T
    slope = (after - before) / (_PROBE_WIDTH * length)
    defect = rates(times[1], middle) - slope
    part = length / 10
    try:
        error = np.linalg.solve(np.eye(len(middle)) - part * radau.J, part * defect)
    except np.linalg.LinAlgError:
        return 1.0
    sizes = np.maximum(np.abs(middle), np.abs(radau.y))
    allowed = 10 * (radau.atol + tolerance * sizes)
    return float(np.nan_to_num(np.abs(error) / allowed).max()) + 1e-12
