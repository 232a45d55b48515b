"""The size of the stop-and-go waves: how much the speed at one place swings over time."""

import math

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import interpolate, trapezoid_weights
from stillwave.solvers.traffic.metrics import StateHistory

WINDOW = 300.0  # s
_FEWEST_FRAMES = 10  # in a window; with fewer, a standard deviation means little
_ROUND_OFF = 1e-9


def wave_size(time: Array, state: StateHistory) -> float:
    """The standard deviation of speed over the last 300 s at each place, averaged over the places and the classes.

    The variance is not pooled over the places, or a road that is calm but not uniform would count as wavy. A shorter
    run counts whole. It is NaN if the frames are too few.
    """
    first = np.searchsorted(time, time[-1] - WINDOW - _ROUND_OFF)
    time = time[first:]
    if len(time) < _FEWEST_FRAMES:
        return math.nan
    speeds = _speeds(state)[..., first:]
    mean = np.average(speeds, axis=-1, weights=trapezoid_weights(time), keepdims=True)
    return _size(speeds - mean, time, state.x)


def wave_size_about_trend(time: Array, state: StateHistory) -> float:
    """The same over the whole run, about the mean of the 300 s around each moment: for a demand that varies."""
    if not has_frames_throughout(time):
        return math.nan
    speeds = _speeds(state)
    return _size(speeds - moving_mean(time, speeds), time, state.x)


def has_frames_throughout(time: Array) -> bool:
    """Whether every window holds enough of them."""
    return len(time) >= _FEWEST_FRAMES and bool(np.diff(time).max() <= WINDOW / _FEWEST_FRAMES + _ROUND_OFF)


def moving_mean(time: Array, values: Array) -> Array:
    """Along the last axis, over the window around each time, as far as that lies within the run."""
    from scipy.integrate import cumulative_trapezoid

    starts = np.maximum(time - WINDOW / 2, time[0])
    ends = np.minimum(time + WINDOW / 2, time[-1])
    integral = cumulative_trapezoid(values, time, initial=0)
    return np.asarray((interpolate(integral, time, ends) - interpolate(integral, time, starts)) / (ends - starts))


def _speeds(state: StateHistory) -> Array:
    """Shaped [class, x, time]."""
    return np.moveaxis(state.values[:, 1::2], 0, -1)


def _size(swings: Array, time: Array, x: Array) -> float:
    spread = np.sqrt(np.average(swings**2, axis=-1, weights=trapezoid_weights(time)))
    return float(np.average(spread, axis=-1, weights=trapezoid_weights(x)).mean())
