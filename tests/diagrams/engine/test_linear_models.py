"""Linearisation, trimming, exports and imports, against closed forms and python-control."""

import math
import re

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from stillwave.blocks import (
    PID,
    Constant,
    DeadTime,
    Function,
    Gain,
    HoldLast,
    Integrator,
    LinearPlant,
    LQRController,
    NonlinearPlant,
    Ode,
    RampMeter,
    RateLimit,
    RiemannTransform,
    SampleHold,
    Saturation,
    StateSpace,
    Step,
    Sum,
    TransferFunction,
)
from stillwave.diagrams import WiringError
from stillwave.solvers import InputError, StillwaveWarning, sine_wave
from support import ONE_CLASS, chained, feedback_loop

GRAVITY = 9.81
DAMPING = 0.3
S = 0.2 + 0.7j


def pendulum(start=0.0):
    return Ode(lambda t, x, torque: [x[1], torque - GRAVITY * math.sin(x[0]) - DAMPING * x[1]], [start, 0.0])


def open_loop(*forward):
    """A feedback loop whose reference is open, and that input."""
    error = Sum("-+")
    return chained(error, *forward, error), error.input2


@pytest.mark.parametrize("library", ["scipy", "control"])
@pytest.mark.parametrize("angle", [0.0, 1.0, math.pi])
def test_a_pendulum(angle, library):
    swing = pendulum()
    model = chained(swing).linearise([swing.input], [swing.output], {swing: [angle, 0]}, library=library)
    matrices = np.block([[model.A, model.B], [model.C, model.D]])
    expected = [[0, 1, 0], [-GRAVITY * math.cos(angle), -DAMPING, 1], [1, 0, 0], [0, 1, 0]]
    assert matrices == pytest.approx(np.array(expected), abs=1e-7)


def test_trimming_a_pendulum():
    swing = pendulum()
    diagram = chained(swing)
    held = diagram.trim(free=[swing.input], targets={swing.output: [0.5, None]})
    assert held["ode.input"] == pytest.approx(GRAVITY * math.sin(0.5))
    assert diagram.linearise([swing.input], [swing.output], held).A[1, 0] == pytest.approx(-GRAVITY * math.cos(0.5))
    assert diagram.trim({swing: [3, 0], swing.input: 0})["ode"] == pytest.approx([math.pi, 0], abs=1e-9)
    with pytest.raises(InputError, match=r"No equilibrium.*ode keeps moving"):
        diagram.trim({swing.input: 2 * GRAVITY})


def test_trimming_a_loop_with_limits_and_a_dead_time():
    tank = Ode(lambda t, level, inflow: inflow - 0.1 * math.sqrt(level), 1.0)
    loop = feedback_loop(Step(4, at=5), PID(0.3, 0.06, low=0, high=0.25), DeadTime(2), tank)
    assert loop.trim(time=5) == pytest.approx({"ode": 4, "pid": 0.2})


def test_a_state_that_nothing_reads_may_keep_moving():
    car = Ode(lambda t, x, force: [x[1], force - x[1] ** 2], [0.0, 1.0])
    with pytest.warns(StillwaveWarning, match="ode keeps moving"):
        assert chained(Constant(9), car).trim()["ode"][1] == pytest.approx(3)


@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1.0, 1e6])
def test_slopes_need_no_knowledge_of_the_scale(scale):
    block = Ode(lambda t, x: -scale * math.tanh(x / scale), scale)
    slope = chained(block).linearise([], [block.output], {}).A[0, 0]
    assert slope == pytest.approx(-1 / math.cosh(1) ** 2, rel=1e-6)


def test_a_start_that_is_no_equilibrium_is_named():
    swing = pendulum(start=1.0)
    with pytest.warns(StillwaveWarning, match="ode is moving"):
        chained(swing).linearise([swing.input], [swing.output])
    lag = TransferFunction([1], [1, 1])
    assert pytest.approx(-2) == feedback_loop(Step(), lag).linearise([], [lag.output]).A


def test_limits_and_switches():
    limit = Saturation(-1, 1)
    lag = TransferFunction([1], [1, 1])
    diagram = chained(limit, RateLimit(1), lag)
    for level, gain in ((0.999999, 1), (2, 0)):
        assert pytest.approx(gain, abs=1e-6) == diagram.linearise([limit.input], [lag.output], {limit.input: level}).B
    with pytest.warns(StillwaveWarning, match=r"bends as saturation\.input"):
        diagram.linearise([limit.input], [lag.output], {limit.input: 1})
    sign = Function(np.sign)
    with pytest.raises(WiringError, match=r"jumps as sign\.input"):
        chained(sign).linearise([sign.input], [sign.output])
    with pytest.raises(WiringError, match="history"):
        chained(RampMeter(delay=1)).linearise(["meter.command"], ["meter.outflow"])


def test_a_dead_time_is_approximated_and_says_so():
    lag = TransferFunction([2], [1, 1])
    loop, reference = open_loop(DeadTime(0.4), lag)
    with pytest.warns(StillwaveWarning, match="dead_time.*order 5"):
        model = loop.linearise([reference], [lag.output], library="control")
    forward = 2 * np.exp(-0.4 * S) / (S + 1)
    assert model(S) == pytest.approx(forward / (1 + forward), rel=1e-6)
    assert loop.linearise([reference], [lag.output], pade=2, library="control").nstates == 3


def test_a_dead_time_of_whole_periods_is_exact():
    lag = TransferFunction([1], [1, -0.5], period=0.1)
    model = chained(DeadTime(0.3), lag).linearise(["dead_time.input"], [lag.output], library="control")
    assert (model.dt, model.nstates) == (0.1, 4)
    assert model(S) == pytest.approx(S**-3 / (S - 0.5))


def test_a_sampled_controller_on_a_continuous_plant():
    law = control.tf([1.3, -1], [1, -1], 0.25)
    plant = control.tf([2], [1, 3, 2])
    block = StateSpace.from_system(plant, name="plant")
    loop, reference = open_loop(StateSpace.from_system(law), block)
    model = loop.linearise([reference], [block.output], library="control")
    assert (model.dt, model.nstates) == (0.25, 3)
    assert model(S) == pytest.approx(control.feedback(law * plant.sample(0.25))(S))


def test_two_rates_give_the_runs_samples():
    hold = SampleHold(0.3)
    lag = TransferFunction([1], [1, 1])
    loop, reference = open_loop(hold, TransferFunction([0.5, 0], [1, -0.4], period=0.2), lag)
    model = loop.linearise([reference], [lag.output])
    loop.connect(Step().output, reference)
    run = loop.run(6)[lag.output]
    assert model.dt == 0.6
    assert signal.dlsim(model, np.ones(11))[1][:, 0] == pytest.approx(
        np.interp(np.arange(11) * 0.6, run.time, run.values)
    )


@pytest.mark.filterwarnings("ignore:The diagram bends")
def test_the_nonlinear_road_linearises_to_its_own_small_response():
    plant = NonlinearPlant(ONE_CLASS, cells=10, initial=sine_wave(0))
    model = chained(plant).linearise([plant.outflow], [plant.vehicles], step=1)
    assert signal.dlsim(model, np.ones(6))[1][:, 0] == pytest.approx(-np.arange(6), abs=1e-4)


@pytest.mark.parametrize(
    ("block", "states"),
    [
        (PID(kp=2), 0),
        (PID(kp=2, ki=1), 1),
        (PID(kp=2, ki=1, filter_time=0.1), 1),
        (PID(kp=2, kd=1, filter_time=0.1), 1),
        (PID(kp=2, ki=1, kd=1, filter_time=0.1), 2),
        (TransferFunction([2], [1]), 0),
        (HoldLast(0.0), 0),
    ],
)
def test_exports_have_no_phantom_states(block, states):
    diagram = chained(block, DeadTime(1), Integrator())
    assert len(diagram.to_state_space([block.input], [block.output]).A) == states
    assert diagram.linearise([block.input], [block.output], library="control").nstates == states


def test_an_integrator_with_limits_has_one_state_and_is_not_linear():
    block = Integrator(low=-1, high=1)
    assert pytest.approx(np.ones((1, 1))) == chained(block).linearise([block.input], [block.output], {block: 0.5}).B
    with pytest.raises(WiringError, match="not linear"):
        chained(block).to_state_space([block.input], [block.output])
    with pytest.raises(InputError, match="past a limit of integrator"):
        feedback_loop(Constant(2), block).trim()


def test_lqr_moves_a_roads_poles_inward():
    plant = LinearPlant(ONE_CLASS, cells=8, initial=sine_wave(0))
    loop = chained(plant, RiemannTransform(ONE_CLASS), LQRController(ONE_CLASS, cells=8), plant)
    closed = loop.linearise([], [plant.state])
    opened = chained(plant).to_state_space([plant.outflow], [plant.state], step=1)
    assert np.abs(np.linalg.eigvals(closed.A)).max() < 0.99 < np.abs(np.linalg.eigvals(opened.A)).max()


def test_a_linear_diagram_linearises_to_its_export():
    plant = LinearPlant(ONE_CLASS, cells=6, initial=sine_wave(0))
    ports = [plant.outflow], [plant.state]
    exported = chained(plant).to_state_space(*ports)
    linearised = chained(plant).linearise(*ports)
    assert linearised.dt == exported.dt
    assert np.allclose(linearised.A, exported.A, atol=1e-8)


@pytest.mark.parametrize("system", [signal.lti([1], [1, 1]), signal.lti([], [-1], 1), control.tf(1, [1, 1])])
def test_a_continuous_system_with_a_period_is_sampled(system):
    lag = StateSpace.from_system(system, period=0.1)
    assert chained(Step(), lag).run(5)[lag.output].values[-1] == pytest.approx(1 - math.exp(-5))


@pytest.mark.parametrize(
    ("system", "period", "message"),
    [
        (signal.lti([1, 0, 0], [1, 1]), None, "improper"),
        (signal.lti([-1, -2], [-3], 1), 0.1, "improper"),
        (control.tf([[[1], [1, 0]]], [[[1, 1], [1]]]), None, "improper"),
        (control.tf(1, [1, 0.5], 0.1), 0.2, "sampled every 0.1 s"),
        (signal.dlti([1], [1, 0.5]), None, "no sampling time"),
    ],
)
def test_what_cannot_be_imported_is_refused(system, period, message):
    with pytest.raises(InputError, match=message):
        StateSpace.from_system(system, period=period)


def response(block, s):
    return block.c @ np.linalg.solve(s * np.eye(len(block.a)) - block.a, block.b) + block.d


@given(st.integers(1, 3), st.integers(2, 3), st.integers(1, 4), st.integers(0, 1000))
def test_mimo_transfer_functions_import_with_their_true_order(outputs, inputs, order, seed):
    random = np.random.default_rng(seed)
    a = -np.diag(np.arange(1.0, order + 1))
    b, c, d = (random.uniform(0.5, 2, shape) for shape in ((order, inputs), (outputs, order), (outputs, inputs)))
    ratios = control.tf(control.ss(a, b, c, d))
    block = StateSpace.from_system(ratios)
    assert len(block.a) == order
    assert response(block, S) == pytest.approx(np.reshape(ratios(S), (outputs, inputs)))


def test_mimo_poles_far_apart_all_survive():
    ratios = control.tf([[[1], [0]], [[1e-6], [1e10]]], [[[1, 1], [1]], [[1, 1e-6], [1, 1e10]]])
    block = StateSpace.from_system(ratios)
    for s in (1e-6j, 1j, 1e10j):
        assert response(block, s) == pytest.approx(ratios(s))
    total = chained(Constant([1, 1]), block, Gain([[1, 0]])).run(1)["gain.output"]
    assert total.values[-1] == pytest.approx(1 - math.exp(-1))


@pytest.mark.parametrize("delay_first", [True, False])
def test_a_digital_loop_with_a_dead_time_is_exact(delay_first):
    lag = TransferFunction([1], [1, 1])
    late = DeadTime(0.3)
    row = (late, lag) if delay_first else (lag, late)
    model = chained(SampleHold(0.1), *row).linearise(["sample_hold.input"], [row[-1].output], library="control")
    assert model(S) == pytest.approx(control.tf(1, [1, 1]).sample(0.1)(S) / S**3)


def test_an_integrator_on_its_limit_is_named():
    block = Integrator(high=1)
    with pytest.warns(StillwaveWarning, match="integrator is right on a limit"):
        chained(block).linearise([block.input], [block.output], {block: 1, block.input: 1})


@pytest.mark.parametrize("order", [1, 5, 8])
def test_a_narrow_filter_survives_its_import(order):
    design = signal.butter(order, 0.005, output="zpk")
    block = StateSpace.from_system(signal.dlti(*design, dt=0.001))
    output = chained(Step(), block).run(2, step=0.001)[block.output]
    assert output.values == pytest.approx(signal.sosfilt(signal.zpk2sos(*design), np.ones(2001)), abs=1e-8)


def test_the_slope_of_a_cubic_is_exact():
    """A central difference errs by 9 h^2 here, and the extrapolation takes all of that away."""
    cubic = Function(lambda u: u + 9 * u**3)
    assert chained(cubic).linearise([cubic.u], [cubic.output]).D.item() == pytest.approx(1, abs=1e-12)


def test_a_bend_gets_the_mean_of_its_two_slopes():
    bent = Function(lambda u: max(u, 3 * u))
    with pytest.warns(StillwaveWarning, match="bends"):
        assert chained(bent).linearise([bent.u], [bent.output]).D.item() == pytest.approx(2)


def test_a_dead_times_approximation_is_good_as_far_as_it_says():
    late = DeadTime(0.4)
    with pytest.warns(StillwaveWarning, match="good to 1 %") as caught:
        model = chained(late).linearise([late.input], [late.output], library="control")
    s = 1j * float(re.search(r"up to (\S+) rad/s", str(caught[0].message))[1])
    assert abs(model(s) - np.exp(-0.4 * s)) == pytest.approx(0.01, rel=0.1)
