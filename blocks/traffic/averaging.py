"""A moving mean over time, by the trapezoid rule. Running integrals make its cost independent of its span."""

import itertools
from collections import deque
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array


class Sample(NamedTuple):
    """A value at one time, and its integral up to then."""

    time: float
    value: Array
    integral: Array


Window = deque[Sample]
"""The samples that a mean may still need, with the oldest first."""


def moving_mean(window: Window, t: float, value: Array, span: float) -> Array:
    """The mean over the `span` that ends with `value` at `t`, or over as much of it as the run has lasted."""
    if not window:
        return value
    now = _next_sample(window, t, value)
    start = max(t - span, window[0].time)
    before, after = _samples_around(start, window, now)
    mean: Array = (now.integral - _integral_up_to(start, before, after)) / (t - start)
    return mean


def slide(window: Window, t: float, value: Array, span: float) -> None:
    """Add the sample at `t`, and drop those before the one in which the `span` starts."""
    window.append(_next_sample(window, t, value))
    while len(window) > 1 and window[1].time <= t - span:
        window.popleft()


def forget_past_gaps(window: Window) -> Window:
    """A missing value makes all later integrals NaN. Start those anew whose gap has left the window."""
    oldest = window[0]
    gap_has_left = np.isnan(oldest.integral) & ~np.isnan(oldest.value)
    if not gap_has_left.any():
        return window
    mended = Window()
    for sample in window:
        anew = _next_sample(mended, sample.time, sample.value)
        mended.append(sample._replace(integral=np.where(gap_has_left, anew.integral, sample.integral)))
    return mended


def _next_sample(window: Window, t: float, value: Array) -> Sample:
    if not window:
        return Sample(t, value, np.zeros_like(value))
    last = window[-1]
    return Sample(t, value, last.integral + (t - last.time) * (last.value + value) / 2)


def _samples_around(time: float, window: Window, now: Sample) -> tuple[Sample, Sample]:
    for before, after in itertools.pairwise(window):
        if after.time > time:
            return before, after
    return window[-1], now


def _integral_up_to(time: float, before: Sample, after: Sample) -> Array:
    """The value runs linearly from one sample to the next."""
    elapsed = time - before.time
    rise = (after.value - before.value) * elapsed / (after.time - before.time)
    return before.integral + elapsed * (before.value + rise / 2)
