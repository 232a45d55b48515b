"""How far a run is from the equilibrium, and what it was like to drive in."""

import math
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.grids import interpolate, trapezoid_weights
from stillwave.solvers.traffic.road import Freeway

_BATCH = 32  # frames at a time: few enough to stay in the cache
RECOVERED = 0.05
NOT_STABILISED = "not stabilised"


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


def outcome(road: Freeway, time: Array, r: Array) -> str:
    """Settled if r ends at or below 0.05; else decaying or not, by the peaks of the run's last two thirds."""
    if r[-1] <= RECOVERED:
        return "settled"
    if time[-1] < 2.1 * road.crossing_time or len(time) < 10:
        return "too short to tell"
    _, middle, last = np.array_split(r, 3)
    return "decaying" if last.max() < 0.8 * middle.max() else NOT_STABILISED


def time_to_settle(time: Array, r: Array) -> float:
    """The time from which r stays at or below 0.05; NaN if there is none."""
    above = np.flatnonzero(r > RECOVERED)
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
    equilibrium, weights = road.equilibrium[:, None], trapezoid_weights(state.x)
    scale = np.sqrt(weights / weights.sum() / len(equilibrium)) / equilibrium
    start = _norms((state.values[:1] - equilibrium) * scale).sum()
    return np.concatenate([np.zeros(0), *(_norms(gap * scale) / (start if start > 1e-14 else 1.0) for gap in gaps)])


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
