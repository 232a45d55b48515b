"""Whether a road has lost its waves, wherever it has come to rest, and since when."""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import trapezoid_weights
from stillwave.solvers.traffic.metrics import StateHistory, time_to_settle
from stillwave.solvers.traffic.trend import thinned
from stillwave.solvers.traffic.waviness import WINDOW, has_frames_throughout, moving_mean

_LEFT_OF_THE_WAVES = 0.1  # of their largest size in the run
_FLOW_KEPT = 0.05  # how far the flow along a calm road may lie from the demand, as a share of it
_DRIVERS_SPREAD = 0.15  # of the mean speed: single drivers differ by less, and stop-and-go traffic by more
_CRAWL = 2.0  # m/s


def calm_since(time: Array, state: StateHistory, demand: float) -> float | None:
    """From when the swing of the speeds stays within a tenth of its largest, on a road that carries the `demand`.

    None if that has not held for the last 300 s. A jam is still too, but does not carry the demand.
    """
    if not has_frames_throughout(time):
        return None
    flow = (state.values[-1, ::2] * state.values[-1, 1::2]).sum(axis=0)
    carries_it = abs(np.average(flow, weights=trapezoid_weights(state.x)) - demand) <= _FLOW_KEPT * demand
    if not carries_it:
        return None
    size = swing(time, state)
    return _lasting(time, size, _LEFT_OF_THE_WAVES * size.max())


def flowing_since(time: Array, state: StateHistory) -> float | None:
    """The same for single vehicles, whose speeds always differ: from when they swing by under 15 % of their mean."""
    if not has_frames_throughout(time):
        return None
    usual = moving_mean(time, _speeds(state).mean(axis=(0, 1)))
    if usual[-1] < _CRAWL:
        return None
    return _lasting(time, swing(time, state) / np.maximum(usual, _CRAWL), _DRIVERS_SPREAD)


def _speeds(state: StateHistory) -> Array:
    """Shaped [class, x, time]."""
    return np.moveaxis(thinned(state.values[:, 1::2]), 0, -1)


def swing(time: Array, state: StateHistory) -> Array:
    """At each time, the root mean square of the speeds about their moving mean, over the road and the window."""
    speeds = _speeds(state)
    squares = ((speeds - moving_mean(time, speeds)) ** 2).mean(axis=(0, 1))
    return np.asarray(np.sqrt(moving_mean(time, squares).clip(min=0)))


def _lasting(time: Array, size: Array, band: float) -> float | None:
    since = time_to_settle(time, size, band)
    return since if since <= time[-1] - WINDOW / 2 else None  # the last half window's sizes look back as far again
