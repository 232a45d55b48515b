"""The speed of stop-and-go waves, measured in a field of speeds."""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.records import TrafficData, filled

_FEWEST_PLACES = 3
_FEWEST_TIMES = 30
_BASELINE = 0.3  # the distance between the places that are compared, as a share of the road
_SLOWEST_WAVE = 1.0  # m/s
_HIGH_PEAK = 0.8  # of the highest covariance
_LEAST_CORRELATION = 0.3


def wave_speed(data: TrafficData) -> float | None:
    """The speed at which patterns run upstream, which is negative; None if the data shows none.

    A pattern that passes x + d passes x a lag later, so the covariance of `v(t + lag, x)` and `v(t, x + d)` peaks at
    that lag, and the speed is `-d / lag`.
    """
    if len(data.x) < _FEWEST_PLACES or len(data.time) < _FEWEST_TIMES:
        return None
    if not np.allclose(np.diff(data.time), data.interval):
        return None
    speed = filled(data.merged())[:, 1]
    pattern = speed - speed.mean(axis=0)
    apart = max(1, round(_BASELINE * len(data.x)))
    distance = float(np.mean(data.x[apart:] - data.x[:-apart]))

    slowest_lag = int(distance / _SLOWEST_WAVE / data.interval) + 1
    lags = range(min(len(data.time) // 3, slowest_lag + 1))
    covariances = np.array([_covariance(pattern, apart, lag) for lag in lags])
    # Regular waves correlate again a whole period later, so the first high peak is the one.
    high = max(_HIGH_PEAK * covariances.max(), _LEAST_CORRELATION * pattern.var())
    lag = _first_peak(covariances, high)
    if lag is None:
        return None
    return float(-distance / data.interval / lag)


def _covariance(pattern: Array, apart: int, lag: int) -> float:
    """Of each place with the one `apart` places downstream and `lag` readings earlier."""
    upstream_later = pattern[lag:, :-apart]
    downstream_earlier = pattern[: len(pattern) - lag, apart:]
    return float(np.mean(upstream_later * downstream_earlier))


def _first_peak(samples: Array, high: float) -> float | None:
    """Where the first peak that reaches `high` lies: at the top of the parabola through its three samples."""
    inner = samples[1:-1]
    is_peak = (inner > samples[:-2]) & (inner >= samples[2:]) & (inner >= high)
    if not is_peak.any():
        return None
    nearest = 1 + int(is_peak.argmax())
    before, peak, after = samples[nearest - 1 : nearest + 2]
    return float(nearest + (before - after) / (2 * (before - 2 * peak + after)))
