import numpy as np
import pytest

from stillwave.solvers.traffic.estimation.kriging import krige, trained
from stillwave.solvers.traffic.estimation.kriging_window import Targets, WindowKriging
from stillwave.solvers.traffic.estimation.pattern_fit import fitted
from stillwave.solvers.traffic.estimation.patterns import CONGESTED
from stillwave.solvers.traffic.estimation.regimes import usual_regimes
from stillwave.solvers.traffic.estimation.series import Series, pooled
from stillwave.solvers.traffic.estimation.surplus import slowing


def covariance(pattern, one, other):
    """Of two sets of rows (t, x), written out from the documentation."""
    dt, dx = np.moveaxis(one[:, None] - other, -1, 0)
    p = pattern
    return (
        p.wave_share * np.exp(-np.hypot((dt + dx / p.wave_speed) / p.wave_memory, dx / p.wave_reach))
        + p.platoon_share * np.exp(-np.hypot((dt - dx / p.platoon_speed) / p.platoon_memory, dx / p.platoon_reach))
        + p.trend_share * np.exp(-np.hypot(dt / p.trend_memory, dx / p.trend_reach))
        + p.site_share * np.exp(-abs(dx) / p.site_reach)
        + p.noise_share * ((dt == 0) & (dx == 0))
    )


def grid(time, x):
    return np.array([(t, place) for t in time for place in x])


def drawn(pattern, time, x, seed=0):
    """A Gaussian field about 10 m/s."""
    points = grid(time, x)
    noise = np.random.default_rng(seed).standard_normal(len(points))
    field = np.linalg.cholesky(covariance(pattern, points, points)) @ noise
    return Series(time, x, 10 + field.reshape(len(time), len(x)))


@pytest.mark.parametrize("rows_known", [4, 10])
def test_a_window_gives_ordinary_kriging_of_the_rows_that_are_known(rows_known):
    """The textbook form, with a multiplier that makes the weights add up to 1."""
    window = drawn(CONGESTED, np.array([0.0, 5, 11, 15, 30, 32, 40, 45, 57, 60]), np.array([0.0, 130, 200]))
    window.values[2, 1] = np.nan
    values = window.values[:rows_known].ravel()
    points = grid(window.time[:rows_known], window.x)[~np.isnan(values)]
    target = np.array([[15.0, 80.0]])
    system = np.pad(covariance(CONGESTED, points, points), (0, 1), constant_values=1)
    system[-1, -1] = 0
    right = np.append(covariance(CONGESTED, points, target), 1)
    solution = np.linalg.solve(system, right)

    kriged = WindowKriging()(CONGESTED, window, Targets(target[:, 0], target[:, 1], np.array([rows_known])))
    assert kriged.mean.item() == pytest.approx(solution[:-1] @ values[~np.isnan(values)], rel=1e-4)
    assert kriged.variance.item() == pytest.approx(CONGESTED.variance - solution @ right, rel=1e-3)


@pytest.mark.parametrize("wave", [4.0, 9.0])
def test_the_wave_speed_and_the_scale_are_learnt(wave):
    truth = CONGESTED._replace(wave_speed=wave)
    windows = [drawn(truth, 10.0 * np.arange(60), np.array([0.0, 300, 700]), seed) for seed in range(6)]
    fit = fitted(CONGESTED, windows)
    assert fit.pattern.wave_speed == pytest.approx(wave, rel=0.06)
    assert fit.scale == pytest.approx(1, rel=0.3)


def test_training_tells_a_pattern_that_lasts_from_one_that_does_not():
    def learnt_reach(reach):
        field = drawn(CONGESTED._replace(wave_reach=reach), 10.0 * np.arange(100), np.linspace(0, 440, 5))
        return trained(field, field, 10.0).congested.wave_reach

    assert learnt_reach(200) < CONGESTED.wave_reach < learnt_reach(10_000)


@pytest.mark.parametrize("causal", [True, False])
def test_errors_are_as_large_as_it_says(causal):
    truth = drawn(CONGESTED, 10.0 * np.arange(200), np.linspace(0, 600, 7))
    readings = truth.columns(slice(None, None, 3))
    between = truth.columns(np.array([1, 2, 4, 5]))
    estimate = krige(readings, readings, between.x, usual_regimes(10.0), causal=causal)
    standardised = ((estimate.mean - between.values) / estimate.std)[32:]
    assert np.sqrt(np.mean(standardised**2)) == pytest.approx(1, abs=0.25)


def test_a_pooled_mean_is_known_only_with_its_last_reading():
    values = np.array([[1.0], [2], [np.nan], [6], [np.nan], [np.nan], [np.nan], [8]])
    means, known_from = pooled(Series(np.arange(8.0), np.zeros(1), values), 3)
    assert means.values.ravel().tolist() == [1, 4, 8]
    assert means.time.tolist() == [0, 2, 7]
    assert known_from.tolist() == [0, 3, 7]


def test_a_queue_slows_when_less_leaves_but_not_for_a_steady_ramp():
    flow = np.tile([1.0, 1.4], (60, 1))
    flow[40:, 1] = 1.0
    slower = slowing(Series(10.0 * np.arange(60), np.array([0.0, 500]), flow), np.array([0.0, 250, 500, 600]), 5.0)
    assert slower[:40] == pytest.approx(0)
    assert (slower[40:, 1] > 0).all()
    assert slower[:, [0, 2, 3]] == pytest.approx(0)
