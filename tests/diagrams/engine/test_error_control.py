"""A run with the defaults gives the right answer, or says that it cannot."""

import math
import re

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import brentq

from stillwave.blocks import (
    PID,
    Behaviour,
    Block,
    Constant,
    DeadTime,
    Function,
    Gain,
    Input,
    Integrator,
    Ode,
    Output,
    Ramp,
    RateLimit,
    SampleHold,
    Sine,
    StateSpace,
    Step,
    TransferFunction,
)
from stillwave.diagrams import Checkpoint, SimulationError
from stillwave.diagrams.engine import rows
from stillwave.diagrams.engine.continuous import watchdog
from stillwave.solvers import InputError, StillwaveWarning
from support import DATA, chained, feedback_loop


def solved(derivative, initial, until, **options):
    return chained(Ode(derivative, initial)).run(until, **options)["ode.output"]


def van_der_pol(mu):
    return lambda t, x: [x[1], mu * (1 - x[0] ** 2) * x[1] - x[0]]


def robertson(t, x):
    slow = 0.04 * x[0]
    back = 1e4 * x[1] * x[2]
    fast = 3e7 * x[1] ** 2
    return [back - slow, slow - back - fast, fast]


def high_gain():
    return feedback_loop(Step(), Gain(30), TransferFunction([1], [1, 1], name="plant"))


def oscillator():
    speed = Integrator(0.0)
    return chained(speed, Integrator(1.0, name="plant"), Gain(-16), speed)


def test_a_loop_that_is_faster_than_any_of_its_blocks():
    output = high_gain().run(100)["plant.output"]
    assert output.values == pytest.approx(30 / 31 * (1 - np.exp(-31 * output.time)), abs=1e-6)


def test_an_oscillator_keeps_its_amplitude_and_is_dense_enough_to_plot():
    place = oscillator().run(500)["plant.output"]
    assert place.values == pytest.approx(np.cos(4 * place.time), abs=1e-6)
    fine = np.linspace(0, 500, 100_000)
    assert np.abs(np.interp(fine, place.time, place.values) - np.cos(4 * fine)).max() < 0.01
    assert np.isin(np.arange(1001) / 2, place.time).all()
    assert (np.diff(place.time) > 0).all()


def test_the_rows_between_instants_are_bounded(monkeypatch):
    monkeypatch.setattr(rows, "MAX_DETAIL_ROWS", 100)
    result = solved(lambda t, x: [x[1], -16 * x[0]], [1, 0], 50, step=5, tolerance=1e-6)
    assert 50 < len(result.time) <= 111
    assert result.values[:, 0] == pytest.approx(np.cos(4 * result.time), abs=1e-6)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
def test_the_tolerance_is_met(tolerance):
    place = oscillator().run(50, step=5, tolerance=tolerance)["plant.output"]
    assert np.abs(place.values - np.cos(4 * place.time)).max() < tolerance


@pytest.mark.parametrize(
    ("derivative", "initial", "until", "expected"),
    [
        (van_der_pol(5), [2, 0], 150, -0.683766),
        (van_der_pol(1000), [2, 0], 2000, 1.706167732),
        (robertson, [1, 0, 0], 1e11, 2.083340150e-8),
        (robertson, [1, 0, 0], 100, 0.617235),
    ],
)
def test_stiff_and_nonlinear_references(derivative, initial, until, expected):
    """The expected values agree with LSODA at a tolerance of 1e-12."""
    assert solved(derivative, initial, until).values[-1, 0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("start", [0, 1000])
def test_a_pole_at_1e10_beside_one_at_1(start):
    slow = TransferFunction([1], [1, 1])
    output = chained(Step(at=start), TransferFunction([1], [1e-10, 1]), slow).run(start + 10)[slow.output]
    assert output.values == pytest.approx(1 - np.exp(-(output.time - start).clip(0)), abs=1e-6)


def test_a_stiff_state_is_right_between_the_integrators_steps():
    lag = TransferFunction([1], [1e-9, 1])
    output = chained(Sine(frequency=1 / math.tau), lag).run(100)[lag.output]
    assert output.values == pytest.approx(np.sin(output.time), abs=1e-6)


def test_an_integrator_lets_go_of_its_limit_in_a_stiff_diagram():
    wave = Sine(frequency=1 / math.tau)
    total = Integrator(high=1)
    diagram = chained(wave, total)
    diagram.chain(wave, TransferFunction([1], [1e-6, 1]))
    assert diagram.run(5)[total.output].values[-1] == pytest.approx(-math.cos(5))


def test_a_stiff_actuator_in_a_sampled_loop():
    plant = Integrator()
    output = feedback_loop(Step(), SampleHold(0.1), TransferFunction([1], [1e-8, 1]), plant).run(1)[plant.output]
    assert output.values[-1] == pytest.approx(1 - 0.9**10, abs=1e-6)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([1e-12, 1.0, 1e9]))
def test_random_linear_systems_at_any_scale(seed, scale):
    random = np.random.default_rng(seed)
    shapes = np.linalg.qr(random.standard_normal((4, 4)))[0]
    a = shapes @ (np.diag(-(10 ** random.uniform(-1, 5, 4))) + np.diag([5, 0, 0], 1)) @ shapes.T
    start = scale * random.standard_normal(4)
    block = StateSpace(a, np.ones((4, 1)), np.eye(4), initial=start)
    end = chained(Constant(0), block).run(2, step=0.5, tolerance=1e-6)[block.output].values[-1]
    assert end == pytest.approx(expm(2 * a) @ start, abs=1e-6 * scale)


def test_a_tiny_state_beside_a_huge_one_and_one_of_round_off():
    def rates(t, x):
        return [x[1], -x[0], -x[2], math.sin(t) ** 2 + math.cos(t) ** 2 - 1]

    end = solved(rates, [1e-12, 0, 1e9, 0], 50, step=10, tolerance=1e-6).values[-1]
    assert 1e12 * end[0] == pytest.approx(math.cos(50), abs=1e-6)


def test_a_jump_that_no_block_declares():
    assert solved(lambda t, x: float(t > math.e) - x, 0, 5).values[-1] == pytest.approx(1 - math.exp(math.e - 5))


def test_a_rate_limit_starts_to_bite_between_instants():
    output = chained(Sine(1, 1 / math.tau, math.pi / 2), RateLimit(0.5)).run(3, step=0.5, tolerance=1e-6)
    time = output["rate_limit.output"].time
    start = math.pi / 6
    expected = np.where(time < start, np.cos(time), math.cos(start) - 0.5 * (time - start))
    assert output["rate_limit.output"].values == pytest.approx(expected, abs=1e-6)


def test_a_rate_limit_turns_where_it_meets_its_input():
    output = chained(Sine(), RateLimit(1)).run(0.9, step=0.1, tolerance=1e-6)["rate_limit.output"]
    meeting = brentq(lambda t: math.sin(math.tau * t) - t, 0.25, 0.5)
    falling = output.time < 0.85
    assert output.values[falling] == pytest.approx(meeting - np.abs(output.time[falling] - meeting), abs=1e-6)


def test_a_fast_signal_through_a_dead_time():
    source = Ode(lambda t, x: 40 * math.cos(40 * t), 0)
    late = DeadTime(0.37)
    output = chained(source, late).run(2, step=0.25, tolerance=1e-6)[late.output]
    assert output.values == pytest.approx(np.sin(40 * (output.time - 0.37).clip(0)), abs=1e-6)


def test_trial_states_outside_a_blocks_range_do_no_harm():
    tank = Ode(lambda t, level: -math.sqrt(level), 1.0)
    level = chained(tank).run(5000, stop=lambda now: now[tank.output] <= 0.01)[tank.output]
    assert level.time[-1] == pytest.approx(1.8)


def test_an_escape_in_finite_time_is_named():
    with pytest.raises(SimulationError, match="ode failed at t = 1 s") as caught:
        solved(lambda t, x: x * x, 1, 2)
    assert caught.value.diverged


def test_a_run_that_would_take_years_is_refused(monkeypatch):
    monkeypatch.setattr(watchdog, "_CROWD", 1000)  # it then takes a twentieth of the time to be sure
    with (
        pytest.warns(StillwaveWarning, match="evaluations"),
        pytest.raises(SimulationError, match="ode changes so fast"),
    ):
        solved(lambda t, x: [x[1], -1e18 * x[0]], [1, 0], 100)


def test_ticks_stay_exact_and_reruns_identical():
    loop = feedback_loop(Step(), SampleHold(1 / 3), Gain(30), TransferFunction([1], [1, 60, 900]))
    one, other = (loop.run(5)["transfer_function.output"] for _ in range(2))
    assert np.isin(np.arange(16) / 3, one.time).all()
    assert np.array_equal(one.time, other.time)
    assert np.array_equal(one.values, other.values)


@pytest.mark.parametrize("mu", [5, 1000])
def test_a_resumed_run_has_the_numbers_of_an_unbroken_one(mu, tmp_path):
    diagram = chained(Ode(van_der_pol(mu), [2, 0]))
    first = diagram.start(mu)
    first.run(stop=lambda now: now.time >= 0.7 * mu)
    first.checkpoint().save(tmp_path / "pause.npz")
    resumed = diagram.run(mu, resume=Checkpoint.load(tmp_path / "pause.npz"))["ode.output"]
    whole = diagram.run(mu)["ode.output"]
    assert np.array_equal(resumed.values, whole.values[whole.time >= first.time])
    assert np.array_equal(first.run()["ode.output"].values, whole.values)


def test_a_run_that_has_ended_can_be_taken_further():
    first = oscillator().start(1.2345)
    first.run()
    place = oscillator().run(3, resume=first.checkpoint())["plant.output"]
    assert place.values == pytest.approx(np.cos(4 * place.time), abs=1e-6)
    with pytest.raises(InputError, match="tolerance 1e-06"):
        oscillator().run(3, tolerance=1e-3, resume=first.checkpoint())


def test_checkpoint_format_2_opens():
    """y' = 1 - y(t - 1), paused at t = 1.25."""
    loop = feedback_loop(Step(), Integrator(), DeadTime(1))
    y = loop.run(2, resume=Checkpoint.load(DATA / "checkpoint_format_2.npz"))["integrator.output"]
    assert y.time[0] == 1.25
    assert y.values == pytest.approx(y.time - (y.time - 1) ** 2 / 2)


def test_stepping_by_hand_is_under_error_control_too():
    lag = Ode(lambda t, x, u: 500 * (u - x), 0.0)
    simulation = chained(lag).start(1, step=0.1, tolerance=1e-6, inputs={lag.input: 0.0})
    for count in range(1, 11):
        simulation.step({lag.input: count})
        assert (simulation.time, simulation[lag.output]) == pytest.approx((count / 10, count))


def test_a_method_has_no_tolerance():
    with pytest.raises(InputError, match="no tolerance"):
        oscillator().run(1, method="rk4", tolerance=1e-3)


@pytest.mark.parametrize(
    ("diagram", "until", "options", "expected"),
    [
        (high_gain(), 10, {"step": 0.1}, 30 / 31),
        (high_gain(), 3, {"step": 0.1, "method": "euler"}, 30 / 31),
        (oscillator(), 50, {"step": 0.5}, math.cos(200)),
        (oscillator(), 2, {"step": 0.02, "method": "euler"}, math.cos(8)),
        (chained(Sine(60, 10, 1), Integrator(name="plant")), 2, {"step": 0.1}, 0),
        (chained(Function(lambda t: math.cos(60 * t)), Integrator(name="plant")), 2, {"step": 0.1}, math.sin(120) / 60),
    ],
)
def test_a_bad_fixed_step_names_one_that_would_do(diagram, until, options, expected):
    with pytest.warns(StillwaveWarning, match="would do") as caught:
        result = diagram.run(until, **options)
    assert result.warnings == (str(caught[0].message),)
    better = float(re.search(r"A step of (\S+) s would do", result.warnings[0])[1])
    mended = diagram.run(until, **options | {"step": better})
    assert mended["plant.output"].values[-1] == pytest.approx(expected, abs=0.01)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_fixed_step_that_breaks_the_run_is_blamed():
    with pytest.warns(StillwaveWarning, match="unstable.*would do"), pytest.raises(SimulationError):
        solved(robertson, [1, 0, 0], 100, step=0.1)


def test_fixed_steps_keep_their_numbers():
    z = -0.31
    for method, growth in (("euler", 1 + z), ("rk4", 1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24)):
        values = high_gain().run(0.1, step=0.01, method=method)["plant.output"].values
        assert values == pytest.approx(30 / 31 * (1 - growth ** np.arange(11)), abs=1e-14)


def sampled_pd():
    return feedback_loop(
        Step(), TransferFunction([19, -9], [1, 0], period=0.1), TransferFunction([1], [1, 0, 0], name="plant")
    )


def delayed_feedback():
    plant = Integrator(1.0, name="plant")
    return chained(plant, DeadTime(1, initial=1), Gain(-1.5), plant)


@pytest.mark.parametrize(("diagram", "until", "step"), [(sampled_pd(), 3, 0.1), (delayed_feedback(), 12, 0.125)])
def test_a_bad_fixed_step_in_a_sampled_or_delayed_loop(diagram, until, step):
    with pytest.warns(StillwaveWarning, match="would do"):
        result = diagram.run(until, step=step, method="euler")
    better = float(re.search(r"A step of (\S+) s would do", result.warnings[0])[1])
    reference = diagram.run(until, step=step)["plant.output"].values[-1]
    mended = diagram.run(until, step=better, method="euler")
    assert mended["plant.output"].values[-1] == pytest.approx(reference, abs=0.02)


def test_a_rate_limit_behind_a_dead_time_in_a_loop():
    plant = TransferFunction([1], [1, 1, 1])
    loop = feedback_loop(Step(at=0.3), PID(2, 1), DeadTime(0.37), RateLimit(2), plant)
    controlled, fixed = (loop.run(3, **options)[plant.output] for options in ({}, {"step": 1e-3}))
    assert controlled.values[-1] == pytest.approx(fixed.values[-1], abs=1e-5)
    assert not controlled.values[controlled.time <= 0.67].any()


@attrs.frozen
class Peak(Block):
    input = Input()
    output = Output(needs=())

    def behaviour(self, setup):
        return Behaviour(
            outputs={"output": lambda t, peak: peak},
            initial=0.0,
            follow=lambda peak, start, end, samples: max(peak, *samples),
        )


def test_a_users_follower_is_up_to_date_at_every_instant():
    peak = chained(Ramp(), Peak()).run(1)["peak.output"]
    assert peak.values == pytest.approx(peak.time)
