import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwave.solvers.traffic.estimation.series import Series
from stillwave.solvers.traffic.estimation.smoothing import Smoothing, smoothed


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.booleans())
def test_it_is_the_published_double_sum(seed, causal):
    random = np.random.default_rng(seed)
    time = np.cumsum(random.uniform(5, 40, 25))
    x = np.array([0.0, 300, 1000])
    density, speed = random.uniform([[[0.01]], [[1]]], [[[0.1]], [[33]]], (2, len(time), len(x)))
    is_read = random.random(speed.shape) > 0.3
    is_read[0, 0] = True
    places = np.array([-50.0, 120, 300, 900])

    def average(values, wave, t, place):
        dx = x - place
        centre = np.minimum(t + dx / wave, t) if causal else t + dx / wave
        weights = np.exp(-abs(dx) / 250 - abs(time[:, None] - centre) / 15) * is_read
        return np.average(values, weights=weights * (time[:, None] <= t) if causal else weights)

    def estimate(values, t, place):
        slowest = min(average(speed, -15 / 3.6, t, place), average(speed, 80 / 3.6, t, place))
        congested = (1 + np.tanh((60 - 3.6 * slowest) / 20)) / 2
        return congested * average(values, -15 / 3.6, t, place) + (1 - congested) * average(values, 80 / 3.6, t, place)

    readings = [Series(time, x, np.where(is_read, values, np.nan)) for values in (density, speed)]
    found = smoothed(*readings, places, Smoothing(250, 15, congested_wave=-15 / 3.6), causal=causal)
    expected = [[[estimate(values, t, place) for place in places] for t in time] for values in (density, speed)]
    assert np.array(found) == pytest.approx(np.array(expected), rel=1e-3)


def test_a_long_gap_takes_the_nearest_reading():
    speed = Series(np.array([0.0, 1e5, 1e6]), np.zeros(1), np.array([[7.0], [np.nan], [20]]))
    _, estimate = smoothed(speed, speed, np.zeros(1), Smoothing(100, 1), causal=False)
    assert estimate.ravel() == pytest.approx([7, 7, 20])
