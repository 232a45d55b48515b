"""One test for each kind of fault that block-diagram simulators are known to have."""

from fractions import Fraction

import attrs
import numpy as np
import pytest

from stillwave.blocks import (
    Behaviour,
    Block,
    Constant,
    DeadTime,
    Function,
    Gain,
    Input,
    Integrator,
    LinearPlant,
    Noise,
    Output,
    Ramp,
    SampleHold,
    Sine,
    Step,
    Sum,
    Table,
    Timing,
    TransferFunction,
)
from stillwave.diagrams import Diagram, SimulationError, WiringError
from stillwave.solvers import deviation, sine_wave
from support import PAPER, chained, feedback_loop


@attrs.frozen
class Spy(Block):
    """Logs every call of its output."""

    period: float | None = None
    calls: list = attrs.Factory(list)
    input = Input(optional=True)
    output = Output(Constant(0).output_types({})["output"])

    def timing(self, inputs):
        return Timing(period=self.period)

    def behaviour(self, setup):
        def logged(t, _, value):
            self.calls.append((t, value))
            return t

        return Behaviour(outputs={"output": logged})

    @property
    def times(self):
        return [t for t, _ in self.calls]


def test_runs_and_diagrams_do_not_affect_each_other():
    blocks = Noise(1, 0.1, seed=3), DeadTime(0.25), Integrator()
    one = chained(*blocks)
    other = chained(Constant(5), *blocks[1:])
    first = one.run(1)["integrator.output"].values
    running = other.start(1)
    running.run(stop=lambda simulation: simulation.time > 0.5)
    assert np.array_equal(one.run(1)["integrator.output"].values, first)
    assert running.run()["integrator.output"].values[-1] == pytest.approx(3.75)


@pytest.mark.parametrize("period", [Fraction(1, 4), Fraction(1, 10), Fraction(1, 100)])
def test_a_sampler_as_fast_as_the_plant_or_faster_misses_no_tick(period):
    spy = Spy(float(period))
    chained(spy, LinearPlant(PAPER, step=0.25)).run(5)
    assert spy.times == [float(k * period) for k in range(int(5 / period) + 1)]


def test_three_awkward_periods_together():
    periods = [Fraction(1, 10), Fraction(3, 10), Fraction(1, 3)]
    spies = [Spy(float(period)) for period in periods]
    result = chained(*spies).run(30)
    for spy, period in zip(spies, periods, strict=True):
        assert spy.times == [float(k * period) for k in range(int(30 / period) + 1)]
    assert result["spy.output"].time.tolist() == sorted({t for spy in spies for t in spy.times})
    assert all(t == value for t, value in spies[1].calls)


def test_time_does_not_drift_over_a_million_steps():
    time = chained(Ramp()).run(100_000, step=0.1)["ramp.output"].time
    assert np.array_equal(time, np.arange(1_000_001) / 10)


@pytest.mark.parametrize("at", [0.3, 0.1 + 0.2, 0.337, 2**-0.5])
@pytest.mark.parametrize("method", ["rk4", "euler"])
def test_an_event_is_neither_early_nor_late(at, method):
    result = chained(Step(at=at), Integrator()).run(1, step=0.1, method=method)
    step = result["step.output"]
    assert step.time[step.values.argmax()] == pytest.approx(at, abs=1e-15)
    assert result["integrator.output"].values == pytest.approx((step.time - at).clip(0), abs=1e-14)


def test_a_narrow_pulse_is_not_stepped_over():
    result = chained(Step(1000, at=0.42, duration=0.001), DeadTime(0.17), Integrator()).run(1, step=0.25)
    assert result["integrator.output"].values[-1] == pytest.approx(1)


def test_a_plant_feels_a_pulse_shorter_than_its_step():
    plant = LinearPlant(PAPER, cells=100, initial=sine_wave(0))
    state = chained(Step(0.1, at=1.05, duration=0.1), plant).run(10)[plant.state]
    vehicles = np.trapezoid(state.values[:, ::2].sum(axis=1), state.x)
    assert deviation(PAPER, state)[state.time <= 1.05].max() < 1e-14
    assert vehicles[0] - vehicles[-1] == pytest.approx(0.01, rel=0.1)


def test_the_requested_step_is_used_and_both_ends_are_recorded():
    result = chained(Constant(1), Integrator()).run(1, step=0.3)
    assert result.step == 0.3
    assert result["integrator.output"].time.tolist() == [0, 0.3, 0.6, 0.9, 1]
    assert result["integrator.output"].values == pytest.approx([0, 0.3, 0.6, 0.9, 1])


def test_the_default_step_resolves_fast_blocks():
    output = chained(Step(), TransferFunction([1], [0.01, 1])).run(20)["transfer_function.output"]
    assert output.values == pytest.approx(1 - np.exp(-100 * output.time), abs=1e-6)


def test_small_diagrams():
    assert len(Diagram().run(1)) == 0
    assert chained(Constant(2)).run(0)["constant.output"].values.tolist() == [2]
    assert set(chained(Constant(2), Gain(3)).run(1)["gain.output"].values) == {6}
    counter = TransferFunction([1], [1, -1], period=1)
    assert chained(Spy(1), counter).run(4)[counter.output].values.tolist() == [0, 0, 1, 3, 6]


@attrs.frozen
class TwoOutputs(Block):
    input = Input()
    total = Output(needs=())
    echo = Output()

    def behaviour(self, setup):
        outputs = {"total": lambda t, x: x, "echo": lambda t, x, value: value}
        return Behaviour(outputs=outputs, initial=1.0, derivative=lambda t, x, value: value)


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_feedthrough_is_per_port_also_through_subsystems(depth):
    block = TwoOutputs()
    for _ in range(depth):
        block = chained(block).expose({"input": block.input}, {"total": block.total, "echo": block.echo})
    assert chained(block, Gain(-1), block).run(1)[block.echo].values[-1] == pytest.approx(-np.exp(-1))
    gain = Gain(-1)
    diagram = Diagram()
    diagram.connect(block.echo, gain.input)
    with pytest.raises(WiringError, match="Algebraic loop"):
        diagram.connect(gain.output, block.input)


def test_noise_in_a_loop_is_just_noise():
    noise = feedback_loop(Noise(2, 0.01, seed=1), Integrator()).run(20)["noise.output"].values
    assert noise.std() == pytest.approx(2, rel=0.05)


def test_a_nan_names_its_block_port_and_time():
    root = Function(lambda t, value: np.nan if t > 0.25 else value, name="root")
    with pytest.raises(SimulationError, match=r"root\.output failed at t = 0\.3 s: it is NaN"):
        feedback_loop(Step(), root, Integrator()).run(1, step=0.1, method="euler")


@pytest.mark.parametrize(("period", "method"), [(None, "euler"), (0.1, "rk4")])
def test_a_block_is_called_once_an_instant_with_real_inputs(period, method):
    spy = Spy(period)
    chained(Constant(7), spy, Integrator()).run(1, step=0.1, method=method)
    assert spy.calls == [(k / 10, 7) for k in range(11)]


def test_a_vector_stays_whole():
    result = chained(Constant([1, 2, 3]), Gain(2), SampleHold(0.5), DeadTime(0.5), Integrator()).run(1)
    assert result["integrator.output"].values[-1] == pytest.approx([1, 2, 3])
    with pytest.raises(SimulationError, match=r"shape \(\), but has shape \(2,\)"):
        chained(Constant(1), Function(lambda value: [value, value])).run(1)
    total = Sum()
    with pytest.raises(WiringError, match="one type"):
        chained(Constant([1, 2]), total).connect(Constant(1).output, total.input2)


def test_no_block_can_change_an_array_that_another_holds():
    with pytest.raises(SimulationError, match="read-only"):
        chained(Constant([1, 2]), Function(lambda value: np.negative(value, out=value))).run(1)
    buffer = np.zeros(2)
    reuser = Function(lambda t, value: np.multiply(value, t, out=buffer))
    held = chained(Constant([1, 2]), reuser, SampleHold(1)).run(1.5, step=0.5)["sample_hold.output"]
    assert held.values.tolist() == [[0, 0], [0, 0], [1, 2], [1, 2]]


def test_a_dead_time_that_is_no_multiple_of_the_step():
    smooth = chained(Sine(frequency=0.2), DeadTime(0.237)).run(3, step=0.1)["dead_time.output"]
    assert smooth.values == pytest.approx(np.sin(0.4 * np.pi * (smooth.time - 0.237).clip(0)), abs=1e-6)
    stairs = chained(Ramp(), SampleHold(0.3), DeadTime(0.25, initial=-1)).run(1, step=0.1)["dead_time.output"]
    jumps = np.flatnonzero(np.diff(stairs.values)) + 1
    assert (stairs.time[jumps].tolist(), stairs.values[jumps].tolist()) == ([0.25, 0.55, 0.85], [0, 0.3, 0.6])


def test_a_long_irregular_table_is_integrated_exactly():
    times, values = np.sort(np.random.default_rng(0).uniform(0, 10, (2, 2000)))
    times[0] = 0
    times[-1] = 10
    total = chained(Table(times, values), Integrator()).run(10, step=1)["integrator.output"].values[-1]
    assert total == pytest.approx(np.trapezoid(values, times), rel=1e-12)


def test_a_jump_is_an_instant_after_each_of_four_dead_times():
    dead_times = [DeadTime(delay) for delay in (0.11, 0.13, 0.17, 0.19)]
    result = chained(Step(at=0.053), *dead_times, Integrator()).run(1, step=0.25, method="euler")
    assert result["integrator.output"].values[-1] == pytest.approx(1 - 0.653, abs=1e-14)


def test_a_sample_leaves_a_dead_time_at_the_very_tick():
    """Adding the delay to a tick's float can give the float just after a later tick."""
    late = DeadTime(0.2)
    output = chained(Ramp(), SampleHold(0.1), late).run(3, step=0.1, tolerance=1e-6)[late.output]
    assert output.time.tolist() == [k / 10 for k in range(31)]
    assert output.values.tolist() == [max(k - 2, 0) / 10 for k in range(31)]
