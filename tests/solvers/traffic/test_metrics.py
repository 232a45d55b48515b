from types import SimpleNamespace

import numpy as np
import pytest

from stillwave.solvers import deviation
from stillwave.solvers.traffic.metrics import time_to_settle
from stillwave.solvers.traffic.trend import History, Trend, trend_of
from support import PAPER

TIME = np.linspace(0, 12, 1200)  # in crossings


def circling(radius):
    """A history that goes round ten times in a crossing."""
    angle = 20 * np.pi * TIME
    return History(TIME, np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]), crossing_time=1.0)


def test_the_deviation_weighs_each_node_by_its_stretch_of_road():
    """From rest, r is the plain norm. Here its square is x / L, whose mean is one half on any grid."""
    x = np.array([0, 10, 50, 1000])
    values = PAPER.equilibrium[:, None] * (1 + np.array([0 * x, np.sqrt(x / 1000)])[:, None])
    assert deviation(PAPER, SimpleNamespace(values=values, x=x)) == pytest.approx([0, np.sqrt(0.5)])


@pytest.mark.parametrize(
    ("r", "expected"), [([1, 0, 0.06, 0.05, 0], 30), ([0, 0, 0, 0, 0], 0), ([1, 0, 0, 0, 0.06], np.nan)]
)
def test_a_run_settles_at_the_first_frame_from_which_it_stays_within_the_band(r, expected):
    assert time_to_settle(10.0 * np.arange(5), np.array(r)) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("rate", "trend"),
    [(-1, Trend.FALLING), (-0.05, Trend.FALLING), (0, Trend.SWINGING), (0.05, Trend.GROWING), (1, Trend.GROWING)],
)
def test_the_trend_of_an_exponential(rate, trend):
    assert trend_of(circling(np.exp(rate * TIME))) is trend


def test_a_cycle_recurs_and_noise_with_a_short_memory_does_not():
    assert circling(1.0).recurrence() == pytest.approx(1, abs=0.01)
    held_noise = np.random.default_rng(0).normal(size=(40, 50)).repeat(30, axis=0)  # for 0.3 crossings
    assert History(TIME, held_noise, crossing_time=1.0).recurrence() < 0.2
