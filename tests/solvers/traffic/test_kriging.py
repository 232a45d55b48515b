import numpy as np
import pytest

from stillwave.solvers import TrafficData
from stillwave.solvers.traffic.kriging import Fading, best_fading, krige

WAVE = -5.0
START = np.array([0.1, 10.0])


def field(time, x, speed):
    values = np.stack([np.full_like(speed, 0.1), speed], axis=1)
    return TrafficData(time, x, ["all"], values)


def test_the_estimate_is_that_of_generalised_least_squares():
    """`m + c' K^-1 (y - m)` with the best mean m is ordinary kriging, written without a multiplier."""
    time = 5.0 * np.arange(10)
    x = np.array([0.0, 30, 80, 100])
    speed = np.random.default_rng(0).uniform(5, 15, (len(time), len(x)))

    def correlation(one, other):
        dt, dx = np.subtract(one, other)
        return np.exp(-abs(dt - dx / WAVE) / 10 - abs(dx) / 300)

    points = [(t, end) for t in time for end in (0, 100)]
    readings = speed[:, [0, -1]].ravel()
    covariance = np.array([[correlation(one, other) for one in points] for other in points])
    inverse = np.linalg.inv(covariance + 0.05 * np.eye(len(points)))
    mean = (inverse @ readings).sum() / inverse.sum()
    with_places = np.array([[correlation((time[-1], place), point) for point in points] for place in x])
    expected = mean + with_places @ inverse @ (readings - mean)

    estimate = krige(field(time, x, speed), WAVE, START, Fading(memory=10, reach=300))
    assert estimate[-1, 1] == pytest.approx(expected)
    assert estimate[:, 0] == pytest.approx(0.1)


def test_training_tells_a_pattern_that_lasts_from_one_that_does_not():
    time = 20.0 * np.arange(60)
    x = np.array([0.0, 200, 400])
    noise = np.random.default_rng(0).uniform(5, 15, (len(time) + 4, len(x)))
    downstream = noise[:, 0]
    carried = np.column_stack([downstream[:-4], downstream[2:-2], downstream[4:]])  # 200 m take two readings
    lasting = best_fading(field(time, x, carried), WAVE, START)
    fleeting = best_fading(field(time, x, noise[4:]), WAVE, START)
    assert lasting.reach > fleeting.reach
