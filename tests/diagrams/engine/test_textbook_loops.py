"""Whole loops against closed forms and python-control, to 1e-6."""

import math

import control
import numpy as np
import pytest

from stillwave.blocks import (
    PID,
    Constant,
    DeadTime,
    Gain,
    Integrator,
    Ode,
    SampleHold,
    Sine,
    StateSpace,
    Step,
    TransferFunction,
)
from support import chained, feedback_loop


def test_pi_with_saturation_and_anti_windup():
    def rates(t, x, u, _):
        wanted = 4 * (1 - x[0]) + x[1]
        applied = np.clip(wanted, -1.5, 1.5)
        return [applied - x[0], 8 * (1 - x[0]) + (applied - wanted) / 0.5]

    plant = TransferFunction([1], [1, 1])
    output = feedback_loop(Step(), PID(4, 8, low=-1.5, high=1.5), plant).run(4, step=1e-3)[plant.output]
    tight = {"rtol": 1e-11, "atol": 1e-12}
    expected = control.input_output_response(
        control.nlsys(rates, states=2, inputs=1), output.time, solve_ivp_kwargs=tight
    )
    assert output.values == pytest.approx(expected.states[0], abs=1e-6)


@pytest.mark.parametrize(("delay", "step"), [(1, None), (0.737, 0.05), (1 / 3, 0.02), (0.013, 0.02)])
def test_dead_time_in_a_loop(delay, step):
    """y' = 1 - y(t - delay), by the method of steps."""
    integrator = Integrator()
    y = feedback_loop(Step(), integrator, DeadTime(delay)).run(4, step=step)[integrator.output]
    terms = [(-1) ** k * (y.time - k * delay).clip(0) ** (k + 1) / float(math.factorial(k + 1)) for k in range(60)]
    assert y.values == pytest.approx(sum(terms), abs=1e-6)


def test_sampled_control_of_a_continuous_plant():
    continuous = control.tf([2], [1, 3, 2])
    law = control.tf([1.3, -1], [1, -1], 0.25)
    plant = StateSpace.from_system(continuous)
    output = feedback_loop(Step(), StateSpace.from_system(law), plant).run(10)[plant.output]
    times = 0.25 * np.arange(41)
    expected = control.step_response(control.feedback(law * continuous.sample(0.25)), times).outputs
    assert output.values[np.isin(output.time, times)] == pytest.approx(expected, abs=1e-6)


def test_two_rates():
    """A slow loop of period 0.3 sets the reference of a fast one of period 0.1, around x' = u - x."""
    plant = TransferFunction([1], [1, 1])
    slow = SampleHold(0.3)
    inner = feedback_loop(slow, SampleHold(0.1), Gain(2), plant).expose({"input": slow.input}, {"output": plant.output})
    output = feedback_loop(Step(), Gain(1.5), inner).run(3)[inner.output]
    x = [0.0]
    decay = math.exp(-0.1)
    for k in range(30):
        x.append(decay * x[k] + (1 - decay) * 2 * (1.5 * (1 - x[k - k % 3]) - x[k]))
    assert output.values[np.isin(output.time, np.arange(31) / 10)] == pytest.approx(x, abs=1e-6)


def test_a_nonlinear_ode():
    logistic = Ode(lambda t, x, rate: rate * x * (1 - x), initial=0.1)
    x = chained(Constant(2), logistic).run(5)[logistic.output]
    assert x.values == pytest.approx(1 / (1 + 9 * np.exp(-2 * x.time)), abs=1e-6)


@pytest.mark.parametrize(("method", "order"), [("rk4", 4), ("euler", 1)])
def test_a_loop_of_continuous_blocks_keeps_the_order(method, order):
    speed = Integrator(0.0)
    position = Integrator(1.0)
    loop = chained(speed, position, Gain(-1), speed)
    errors = [
        abs(loop.run(2, step=step, method=method)[position.output].values[-1] - math.cos(2)) for step in (0.02, 0.01)
    ]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


def test_a_filtered_derivative():
    pid = PID(kp=2, ki=1, kd=0.5, filter_time=0.1)
    source = Sine(frequency=0.5)
    s = control.tf("s")
    same = StateSpace.from_system(2 + 1 / s + 0.5 * s / (0.1 * s + 1))
    diagram = chained(source, pid)
    diagram.chain(source, same)
    result = diagram.run(3)
    assert result[pid.output].values == pytest.approx(result[same.output].values, abs=1e-9)
