"""Made-up fields whose pattern moves at a known speed."""

import numpy as np
import pytest

from stillwave.solvers import TrafficData
from stillwave.solvers.traffic.wave_speed import wave_speed

TIME = np.arange(0, 3000, 5.0)
X = np.linspace(0, 600, 21)


def field(speed):
    values = np.stack([np.full_like(speed, 0.1), speed], axis=1)
    return TrafficData(TIME, X, ["all"], values)


def pattern(wave, periods=(53, 71, 97, 131, 190)):
    """Speeds [time, x] that depend only on `t - x / wave`."""
    phase = TIME[:, None] - X / wave
    return 10 + sum(np.sin(2 * np.pi * phase / period) for period in periods)


def noise():
    return np.random.default_rng(0).normal(0, 1, (len(TIME), len(X)))


@pytest.mark.parametrize("wave", [-2.3, -5.5, -8.0, -10.5])
def test_the_speed_is_found_between_whole_lags_in_noise_on_an_uneven_road(wave):
    lasting_differences = 4 * np.cos(np.pi * X / 360)
    assert wave_speed(field(pattern(wave) + 0.5 * noise() + lasting_differences)) == pytest.approx(wave, rel=0.02)


def test_a_regular_wave_is_not_taken_for_a_slower_one():
    """Its lag is 32.5 s, between two readings. A period later, at 80 s, a reading meets the peak exactly."""
    wave = -180 / 32.5
    assert wave_speed(field(pattern(wave, periods=[47.5]))) == pytest.approx(wave, rel=0.02)


def test_noise_has_no_wave_speed():
    assert wave_speed(field(10 + noise())) is None
