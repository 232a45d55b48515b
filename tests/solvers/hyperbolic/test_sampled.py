import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are
from scipy.optimize import lsq_linear

from stillwave.blocks import Constant, InletSensor, KalmanObserver, LinearPlant
from stillwave.diagrams import Checkpoint
from stillwave.solvers import riemann_form
from stillwave.solvers.hyperbolic.kalman import KalmanFilter
from stillwave.solvers.hyperbolic.planning import Planner, bounded_minimum
from stillwave.solvers.hyperbolic.sampled import SampledModel, regulator
from stillwave.solvers.hyperbolic.schemes import Discretisation
from support import DATA, ONE_CLASS, PAPER, chained

GRID = Discretisation(riemann_form(PAPER).system, 10)


def test_the_regulator_solves_the_riccati_equation():
    model = SampledModel(GRID, 5, 0)
    a = model.a.toarray()
    b = model.b[:, None]
    value = solve_discrete_are(a, b, np.eye(44), 2.0)
    expected = -b.T @ value @ a / (2 + b.T @ value @ b)
    assert regulator(model, np.eye(44), 2.0).gains == pytest.approx(expected[0], abs=1e-8)


def test_the_regulator_counts_the_cost_between_samples():
    """With two steps a period, the second one's state `a w + b U` is charged too."""
    model = SampledModel(GRID, 2 * GRID.stable_step, 0)
    a = model.a.toarray()
    b = model.b[:, None]
    transition = a @ a
    drive = a @ b + b
    input_cost = 2 * 3.0 + b.T @ b
    value = solve_discrete_are(transition, drive, np.eye(44) + a.T @ a, input_cost, s=a.T @ b)
    expected = -(drive.T @ value @ transition + b.T @ a) / (input_cost + drive.T @ value @ drive)
    assert regulator(model, np.eye(44), 3.0).gains == pytest.approx(expected[0], abs=1e-8)


def test_the_mean_law_is_the_mean_of_a_closed_loop():
    model = SampledModel(GRID, 3 * GRID.stable_step, 0)
    gains, state = np.random.default_rng(0).normal(size=(2, 44))
    held = model.mean_law(gains) @ state
    commands = []
    for _ in range(3):
        commands.append(gains @ state)
        state = model.a @ state + model.b * commands[-1]
    assert held == pytest.approx(np.mean(commands))


def test_a_plan_without_bounds_is_what_the_regulator_would_do():
    model = SampledModel(GRID, 5, 0)
    law = regulator(model, np.eye(44), 2.0)
    state = np.random.default_rng(0).normal(size=44)
    for move in Planner(model, law, 5, -np.inf, np.inf)(state, np.zeros(5)):
        assert move == pytest.approx(law.gains @ state)
        state = law.transition @ state + law.drive * move


def test_a_mode_that_the_input_cannot_reach_is_reported():
    model = SampledModel(GRID, 5, 0)
    model.a = 1.5 * model.a
    model.b = 0 * model.b
    assert not regulator(model, np.eye(44), 1.0).found


def test_prediction_is_simulation():
    model = SampledModel(GRID, 4, 10)
    random = np.random.default_rng(0)
    state = random.normal(size=44)
    past = random.normal(size=3)
    foreseen = model.foreseen(np.eye(44)) @ np.append(state, past)
    for command in past[[2, 1, 1, 0, 0]]:
        state = GRID.plant_step(2)(state, command)
    assert foreseen == pytest.approx(state)


@given(st.integers(0, 10**6), st.integers(1, 40), st.sampled_from([0.1, 1, np.inf]))
def test_the_bounded_minimum_is_scipys(seed, size, high):
    random = np.random.default_rng(seed)
    effect = np.tril(random.normal(size=(size, size))) / 3 + 2 * np.eye(size)
    target = random.normal(size=size)
    found = bounded_minimum(effect.T @ effect, effect.T @ target, -0.3, high, random.normal(size=size))
    assert found == pytest.approx(lsq_linear(effect, target, (-0.3, high), method="bvls", tol=1e-14).x, abs=1e-7)


def test_a_late_mean_corrects_the_present_as_bayes_says():
    """x doubles each second from an unknown start. The mean over seconds 0 to 2 is 2.25 x0, and arrives at 3."""
    kalman = KalmanFilter(np.array([[2.0]]), np.zeros((1, 1)), np.eye(1), np.array([0.5]), 1.0, (2.0, 2.0, 1.0))
    belief = kalman.start(np.eye(1))
    for count, reading in enumerate([np.nan, np.nan, np.nan, 3.0]):
        correction, belief = kalman(count, belief, np.zeros(1), np.array([reading]))
    assert correction == pytest.approx([8 * 2.25 * 3 / (2.25**2 + 0.5)])


@pytest.mark.parametrize(
    ("sampling", "taken_by_arrival"),
    [
        ((2.0, 0.0, 0.5), {arrival: arrival - 1 for arrival in range(1, 12, 2)}),
        ((0.0, 0.0, 1.3), {arrival: arrival - 1.3 for arrival in range(2, 12)}),
    ],
    ids=["sampled", "stream"],
)
def test_the_filter_gives_the_mean_of_a_random_walk_given_all_readings(sampling, taken_by_arrival):
    """The walk's covariance is 1 + min(t, t'). There are enough readings to use each slot again."""
    readings = {arrival: np.cos(arrival) for arrival in taken_by_arrival}
    kalman = KalmanFilter(np.eye(1), np.eye(1), np.eye(1), np.array([0.5]), 1.0, sampling)
    belief = kalman.start(np.eye(1))
    estimate = np.zeros(1)
    times = np.arange(12)
    for count in times:
        correction, belief = kalman(count, belief, estimate, np.array([readings.get(count, np.nan)]))
        estimate = estimate + correction

    prior = 1 + np.minimum.outer(times, times)
    taken = np.array(list(taken_by_arrival.values()))
    probes = np.maximum(1 - np.abs(taken[:, None] - times), 0)
    spread = probes @ prior @ probes.T + 0.5 * np.eye(len(taken))
    assert estimate == pytest.approx(prior[-1] @ probes.T @ np.linalg.solve(spread, list(readings.values())))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_belief_resumes(version):
    """Each file was saved at t = 3. Formats 1 and 2 do not name the belief's parts."""
    no_input = Constant(0.0)
    observer = KalmanObserver(ONE_CLASS)
    diagram = chained(no_input, LinearPlant(ONE_CLASS, cells=4), InletSensor(), observer)
    diagram.connect(no_input.output, observer.outflow)
    stored = Checkpoint.load(DATA / f"checkpoint_format_{version}_belief.npz")
    resumed = diagram.run(6, resume=stored)[observer.waves]
    unbroken = diagram.run(6, step=1)[observer.waves]
    assert resumed.values[-1] == pytest.approx(unbroken.values[-1], rel=1e-10)
