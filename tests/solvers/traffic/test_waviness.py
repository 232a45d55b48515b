"""The wave size and the calm road, on speeds whose swing is given."""

import types

import numpy as np
import pytest

from stillwave.solvers.traffic.calm import backlog_grows, flowing_since
from stillwave.solvers.traffic.verdict import Noise, judge
from stillwave.solvers.traffic.waviness import wave_size, wave_size_about_trend
from support import PAPER

TIME = np.linspace(0, 1800, 901)
X = np.linspace(0, 1000, 21)
WAVE = np.sin(2 * np.pi * (X / 500 + TIME[:, None] / 60))


def history(speed_factor, density_factor=1.0):
    """The equilibrium, times factors [time, x]."""
    values = np.ones((len(TIME), 4, len(X))) * PAPER.equilibrium[:, None]
    values[:, 1::2] *= np.broadcast_to(speed_factor, WAVE.shape)[:, None]
    values[:, ::2] *= np.broadcast_to(density_factor, WAVE.shape)[:, None]
    return types.SimpleNamespace(x=X, values=values)


def test_the_size_of_a_sine_counts_the_last_five_minutes_and_no_profile():
    amplitude = np.where(TIME < 1500, 0.5, 0.1)[:, None] * X / 1000
    state = history(1 + X / 2000 + amplitude * WAVE)
    expected = PAPER.equilibrium[1::2].mean() * 0.05 / np.sqrt(2)
    assert wave_size(TIME, state) == pytest.approx(expected, rel=1e-9)


def test_a_trend_is_no_wave():
    rush = 1 - 0.6 * np.sin(np.pi * TIME[:, None] / 1800) ** 2
    expected = PAPER.equilibrium[1::2].mean() * 0.2 / np.sqrt(2)
    assert wave_size_about_trend(TIME, history(rush + 0.2 * WAVE)) == pytest.approx(expected, rel=0.02)
    assert wave_size_about_trend(TIME, history(rush)) < 0.1 * expected


@pytest.mark.parametrize("size", [wave_size, wave_size_about_trend])
def test_too_few_frames_give_no_size(size):
    state = history(1 + 0.1 * WAVE)
    assert np.isnan(size(TIME[::30], types.SimpleNamespace(x=X, values=state.values[::30])))


DYING = 0.2 * np.exp(-TIME[:, None] / 200) * WAVE
SLOWER_AHEAD = 1 - 0.3 * X / 1000 * np.tanh(TIME[:, None] / 20)
JAMMED_AHEAD = 1 - 0.7 * X / 1000 * np.tanh(TIME[:, None] / 20)


@pytest.mark.parametrize(
    ("speed", "density", "expected"),
    [
        (SLOWER_AHEAD + DYING, 1 / SLOWER_AHEAD, "calm"),
        (SLOWER_AHEAD + DYING, 1.0, "not stabilised"),  # still, but it carries 15 % less
        (JAMMED_AHEAD + DYING, 1 / JAMMED_AHEAD, "not stabilised"),  # it carries the flow, at a crawl
        (SLOWER_AHEAD + 0.05 * WAVE, 1 / SLOWER_AHEAD, "not stabilised"),
        (SLOWER_AHEAD + DYING + 1e-5 * np.exp(TIME[:, None] / 280) * WAVE, 1 / SLOWER_AHEAD, "not stabilised"),
    ],
)
def test_a_road_is_calm_elsewhere_only_if_it_stays_so_and_carries_its_flow(speed, density, expected):
    verdict = judge(PAPER, TIME, history(speed, density), Noise.ABSENT)
    assert verdict.outcome == expected
    if expected == "calm":
        assert verdict.settling_time == pytest.approx(200 * np.log(10), abs=150)


def test_a_road_that_nobody_enters_is_calm_once_it_has_drained():
    drained = history(1 + DYING, np.exp(-TIME[:, None] / 50))
    assert judge(PAPER, TIME, drained, Noise.ABSENT, demand=0.0).outcome == "calm"


def test_too_few_frames_cannot_tell_a_calm_road():
    state = history(SLOWER_AHEAD + DYING, 1 / SLOWER_AHEAD)
    sparse = types.SimpleNamespace(x=X, values=state.values[::30])
    assert judge(PAPER, TIME[::30], sparse, Noise.ABSENT).outcome == "too short to tell"


def test_a_backlog_grows_only_by_more_than_chance():
    assert backlog_grows(TIME, 0.2 * TIME)
    assert not backlog_grows(TIME, 200 - 0.1 * TIME)
    assert not backlog_grows(TIME, np.random.default_rng(0).poisson(20, len(TIME)))


def test_single_vehicles_flow_once_their_waves_are_over():
    scatter = 0.05 * np.random.default_rng(0).standard_normal(WAVE.shape)
    waves = 0.6 * WAVE * (TIME[:, None] < 900)
    assert flowing_since(TIME, history(1 + scatter + waves)) == pytest.approx(900 + 150, abs=50)
    assert flowing_since(TIME, history(1 + scatter + 0.6 * WAVE)) is None
    assert flowing_since(TIME, history(1 + scatter + 0.15 * WAVE * (TIME[:, None] > 1650))) is None  # it breaks down
    assert flowing_since(TIME, history(0.0)) is None
