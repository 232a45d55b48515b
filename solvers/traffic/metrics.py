"""How far a run is from the equilibrium, and what it was like to drive in."""

import math
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.grids import interpolate, trapezoid_weights
from stillwave.solvers.traffic.road import Freeway

_BATCH = 32  # frames at a time: few enough to stay in the cache
_AT_REST = 1e-14  # a start this near to the equilibrium differs from it by rounding alone
RECOVERED = 0.05  # the r at which a disturbance counts as gone


class StateHistory(Protocol):
    """A road's state over time, such as `result[plant.state]`: `values` is shaped [time, channel, x]."""

    @property
    def values(self) -> Array: ...
    @property
    def x(self) -> Array: ...


def deviation(road: Freeway, state: StateHistory) -> Array:
    r"""How far a run is from the equilibrium at each time, relative to its start.

    .. math::

        r(t) = \frac{\lVert z(t) - z^* \rVert}{\lVert z(0) - z^* \rVert}, \qquad
        \lVert e \rVert^2 = \frac{1}{2 n L} \sum_{k=1}^{2n} \int_0^L \left(\frac{e_k}{z_k^*}\right)^2 dx

    The norm is the root mean square of the relative deviation, over the road and the channels of all n classes. A run
    that starts at the equilibrium has nothing to divide by, and gets the plain norm. The start is the first frame,
    also in a run that was resumed.

    Args:
        road: The road, which gives :math:`z^*`.
        state: Its recorded state, such as `result[plant.state]`: anything with `values` shaped [time, channel, x], and
            the positions `x`.

    Returns:
        :math:`r` for each frame, shaped [time]. It has no unit.

    Example:
        A wave that halves from frame to frame.

        >>> from types import SimpleNamespace
        >>> import numpy as np
        >>> from stillwave.solvers import Freeway, VehicleClass, deviation, sine_wave
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])
        >>> x = np.linspace(0, 500, 21)
        >>> frames = np.array([sine_wave(amplitude)(road, x) for amplitude in (0.2, 0.1, 0.05)])
        >>> deviation(road, SimpleNamespace(values=frames, x=x)).round(6).tolist()
        [1.0, 0.5, 0.25]
    """
    _require_state(road, state)
    equilibrium = road.equilibrium[:, None]
    return _relative_norms(road, state, (frames - equilibrium for frames in _batches(state)))


def estimation_error(road: Freeway, state: StateHistory, estimate: StateHistory) -> Array:
    r"""How far an estimate is from the true state at each time, relative to the disturbance at the start.

    .. math:: \frac{\lVert \hat z(t) - z(t) \rVert}{\lVert z(0) - z^* \rVert}

    The norm is that of `deviation`. As there, a run that starts at the equilibrium gets the plain norm.

    Args:
        road: The road, which gives :math:`z^*`.
        state: :math:`z`, its recorded state, such as `result[plant.state]`.
        estimate: :math:`\hat z`, from the same run and as densities and speeds, such as `result["estimate.state"]`.
            It may lie on another grid, and is then interpolated to that of `state`.

    Returns:
        The error for each frame, shaped [time]. It has no unit.

    Raises:
        InputError: If the two differ in their number of frames, or one of them lacks this road's channels.

    Example:
        An estimate that starts at the equilibrium, then finds three quarters of a wave, and then all of it.

        >>> from types import SimpleNamespace
        >>> import numpy as np
        >>> from stillwave.solvers import Freeway, VehicleClass, estimation_error, sine_wave
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])
        >>> x = np.linspace(0, 500, 21)
        >>> def waves(*amplitudes):
        ...     return SimpleNamespace(values=np.array([sine_wave(each)(road, x) for each in amplitudes]), x=x)
        >>> estimation_error(road, waves(0.2, 0.2, 0.2), waves(0, 0.15, 0.2)).round(6).tolist()
        [1.0, 0.25, 0.0]
    """
    _require_state(road, state)
    _require_state(road, estimate)
    if len(estimate.values) != len(state.values):
        raise InputError("The state and the estimate must come from one run: their frames differ in number.")
    batches = zip(_batches(estimate), _batches(state), strict=True)
    errors = (interpolate(guess, estimate.x, state.x) - true for guess, true in batches)
    return _relative_norms(road, state, errors)


def starting_size(road: Freeway, state: StateHistory) -> float:
    """The root mean square of (z - z*) / z* at the start, by which r is divided; 0 for a run from rest."""
    if not len(state.values):
        return 0.0
    first_gap = state.values[:1] - road.equilibrium[:, None]
    size = _norms(first_gap * _norm_weights(road, state)).item()
    return size if size > _AT_REST else 0.0


def time_to_settle(time: Array, r: Array, band: float = RECOVERED) -> float:
    """The time from which r stays at or below `band`; NaN if there is none."""
    above = np.flatnonzero(r > band)
    first_settled = above[-1] + 1 if len(above) else 0
    return float(time[first_settled]) if first_settled < len(time) else math.nan


def discomfort(time: Array, state: StateHistory) -> float:
    """The root mean square, over vehicles and time, of the acceleration v_t + v v_x between the recorded frames."""
    x = state.x
    weights = trapezoid_weights(x)
    squares = 0.0
    vehicle_seconds = 0.0
    for first in range(0, len(time) - 1, _BATCH):
        batch = slice(first, first + _BATCH + 1)  # its last frame is the next one's first
        spans = np.diff(time[batch])
        densities = state.values[batch, ::2]
        speeds = state.values[batch, 1::2]
        density = (densities[:-1] + densities[1:]).clip(0) / 2
        speed = (speeds[:-1] + speeds[1:]) / 2
        acceleration = np.diff(speeds, axis=0) / spans[:, None, None] + speed * np.gradient(speed, x, axis=2)
        squares += float(spans @ (density * acceleration**2).sum(axis=1) @ weights)
        vehicle_seconds += float(spans @ density.sum(axis=1) @ weights)
    return float(np.sqrt(squares / vehicle_seconds)) if vehicle_seconds else 0.0


def _batches(state: StateHistory) -> Iterable[Array]:
    return (state.values[first : first + _BATCH] for first in range(0, len(state.values), _BATCH))


def _relative_norms(road: Freeway, state: StateHistory, gaps: Iterable[Array]) -> Array:
    weights = _norm_weights(road, state)
    start = starting_size(road, state) or 1.0
    norms = [_norms(gap * weights) / start for gap in gaps]
    return np.concatenate(norms) if norms else np.zeros(0)


def _norm_weights(road: Freeway, state: StateHistory) -> Array:
    """The factors [channel, x] that make a frame's Euclidean length its root mean square relative to z*."""
    lengths = trapezoid_weights(state.x)
    shares = lengths / lengths.sum() / len(road.equilibrium)
    return np.asarray(np.sqrt(shares) / road.equilibrium[:, None])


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
