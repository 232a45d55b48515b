"""How far a run is from the equilibrium, and what it was like to drive in."""

import math
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.grids import interpolate, trapezoid_weights
from stillwave.solvers.traffic.road import Freeway

_BATCH = 32  # frames at a time: few enough to stay in the cache
_AT_REST = 1e-14
RECOVERED = 0.05


class StateHistory(Protocol):
    """A road's state over time, such as `result[plant.state]`: `values` is shaped [time, channel, x]."""

    @property
    def values(self) -> Array: ...
    @property
    def x(self) -> Array: ...


def deviation(road: Freeway, state: StateHistory) -> Array:
    """r(t): the root mean square of (z - z*) / z* over the road and the channels, over its value at the start.

    A run that starts at the equilibrium has nothing to divide by, and gets the plain root mean square.
    """
    _require_state(road, state)
    equilibrium = road.equilibrium[:, None]
    return _relative_norms(road, state, (frames - equilibrium for frames in _batches(state)))


def estimation_error(road: Freeway, state: StateHistory, estimate: StateHistory) -> Array:
    """The norm of `deviation` for estimate - z, over the same starting value. The two grids may differ."""
    _require_state(road, state)
    _require_state(road, estimate)
    if len(estimate.values) != len(state.values):
        raise InputError("The state and the estimate must come from one run: their frames differ in number.")
    frames = zip(_batches(estimate), _batches(state), strict=True)
    return _relative_norms(road, state, (interpolate(guess, estimate.x, state.x) - true for guess, true in frames))


def starting_size(road: Freeway, state: StateHistory) -> float:
    """The root mean square of (z - z*) / z* at the start, by which r is divided; 0 for a run from rest."""
    size = float(_norms((state.values[:1] - road.equilibrium[:, None]) * _norm_weights(road, state)).sum())
    return size if size > _AT_REST else 0.0


def time_to_settle(time: Array, r: Array, band: float = RECOVERED) -> float:
    """The time from which r stays at or below `band`; NaN if there is none."""
    above = np.flatnonzero(r > band)
    return float(np.append(time, np.nan)[above[-1] + 1 if len(above) else 0])


def discomfort(time: Array, state: StateHistory) -> float:
    """The root mean square, over vehicles and time, of the acceleration v_t + v v_x between the recorded frames."""
    x, weights, squares, count = state.x, trapezoid_weights(state.x), 0.0, 0.0
    for span, before, after in zip(np.diff(time), state.values[:-1], state.values[1:], strict=True):
        density, speed = (before[::2] + after[::2]).clip(0) / 2, (before[1::2] + after[1::2]) / 2
        acceleration = (after[1::2] - before[1::2]) / span + speed * np.gradient(speed, x, axis=1)
        squares += span * float((density * acceleration**2).sum(axis=0) @ weights)
        count += span * float(density.sum(axis=0) @ weights)
    return float(np.sqrt(squares / count)) if count else 0.0


def _batches(state: StateHistory) -> Iterable[Array]:
    return (state.values[first : first + _BATCH] for first in range(0, len(state.values), _BATCH))


def _relative_norms(road: Freeway, state: StateHistory, gaps: Iterable[Array]) -> Array:
    weights = _norm_weights(road, state)
    start = starting_size(road, state) or 1.0
    return np.concatenate([np.zeros(0), *(_norms(gap * weights) / start for gap in gaps)])


def _norm_weights(road: Freeway, state: StateHistory) -> Array:
    weights = trapezoid_weights(state.x)
    return np.asarray(np.sqrt(weights / weights.sum() / len(road.equilibrium)) / road.equilibrium[:, None])


def _norms(frames: Array) -> Array:
    norms: Array = np.sqrt(np.einsum("tcx,tcx->t", frames, frames))
    for index in np.flatnonzero(np.isinf(norms)):  # the squares of a diverging run overflow long before the run does
        norms[index] = math.hypot(*frames[index].ravel())
    return norms


def _require_state(road: Freeway, state: StateHistory) -> None:
    if state.values.ndim != 3 or state.values.shape[1] != len(road.equilibrium):
        raise InputError(
            f"Expected this road's state, shaped [time, {len(road.equilibrium)}, x], such as result['plant.state']; "
            f"got shape {state.values.shape}."
        )
