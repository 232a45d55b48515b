import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are
from scipy.optimize import lsq_linear

from stillwave.solvers import riemann_form
from stillwave.solvers.hyperbolic.kalman import KalmanFilter
from stillwave.solvers.hyperbolic.planning import bounded_minimum
from stillwave.solvers.hyperbolic.sampled import SampledModel, regulator
from stillwave.solvers.hyperbolic.schemes import Discretisation
from support import PAPER

GRID = Discretisation(riemann_form(PAPER).system, 10)


def test_the_regulator_solves_the_riccati_equation():
    model = SampledModel(GRID, 5, 0)
    a, b = model.a.toarray(), model.b[:, None]
    value = solve_discrete_are(a, b, np.eye(44), 2.0)
    assert regulator(model, np.eye(44), 2.0).gains == pytest.approx(
        -(b.T @ value @ a / (2 + b.T @ value @ b))[0], abs=1e-8
    )


def test_a_mode_that_the_input_cannot_reach_is_reported():
    model = SampledModel(GRID, 5, 0)
    model.a, model.b = 1.5 * model.a, 0 * model.b
    assert not regulator(model, np.eye(44), 1.0).found


def test_prediction_is_simulation():
    model, random = SampledModel(GRID, 4, 10), np.random.default_rng(0)
    state, past = random.normal(size=44), random.normal(size=3)
    foreseen = model.foreseen(np.eye(44)) @ np.append(state, past)
    for command in past[[2, 1, 1, 0, 0]]:
        state = GRID.plant_step(2)(state, command)
    assert foreseen == pytest.approx(state)


@given(st.integers(0, 10**6), st.integers(1, 40), st.sampled_from([0.1, 1, np.inf]))
def test_the_bounded_minimum_is_scipys(seed, size, high):
    random = np.random.default_rng(seed)
    effect, target = np.tril(random.normal(size=(size, size))) / 3 + 2 * np.eye(size), random.normal(size=size)
    found = bounded_minimum(effect.T @ effect, effect.T @ target, -0.3, high, random.normal(size=size))
    assert found == pytest.approx(lsq_linear(effect, target, (-0.3, high), method="bvls", tol=1e-14).x, abs=1e-7)


def test_a_late_mean_corrects_the_present_as_bayes_says():
    """x doubles each second from an unknown start. The mean over seconds 0 to 2 is 2.25 x0, and arrives at 3."""
    kalman = KalmanFilter(np.array([[2.0]]), np.zeros((1, 1)), np.eye(1), np.array([0.5]), 1.0, (2.0, 2.0, 1.0))
    belief = kalman.start(np.eye(1))
    for count, reading in enumerate([np.nan, np.nan, np.nan, 3.0]):
        correction, belief = kalman(count, belief, np.zeros(1), np.array([reading]))
    assert correction == pytest.approx([8 * 2.25 * 3 / (2.25**2 + 0.5)])
