"""Switches, limits and resets, against closed forms."""

import math

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from stillwave.blocks import (
    PID,
    Behaviour,
    Block,
    Constant,
    DeadTime,
    DeadZone,
    Function,
    Gain,
    Integrator,
    Ode,
    Output,
    Quantiser,
    Ramp,
    Relay,
    SampleHold,
    Saturation,
    Select,
    SignalType,
    Sine,
    Step,
    Sum,
    Switch,
    Table,
)
from stillwave.diagrams import SimulationError
from stillwave.solvers import InputError, StillwaveWarning
from support import chained, feedback_loop

COARSE = {"step": 0.5, "tolerance": 1e-6}
SINE = 1 / math.tau  # the frequency of sin(t)


def switched(diagram, condition, above, below, threshold=0.0):
    switch = Switch(threshold)
    diagram.connect(condition, switch.condition)
    diagram.connect(Constant(above).output, switch.above)
    diagram.connect(Constant(below).output, switch.below)
    return switch


def jumps(signal):
    return signal.time[1:][np.diff(signal.values) != 0]


def test_a_tank_stops_at_its_mark():
    level = Integrator(0.0)
    diagram = chained(level)
    diagram.chain(switched(diagram, level.output, 0, 1, 1 / 3), level)
    result = diagram.run(200)
    assert result[level.output].values[-1] == pytest.approx(1 / 3, abs=1e-14)
    assert jumps(result["switch.output"]) == pytest.approx([1 / 3], abs=1e-14)


def test_a_brief_excursion_past_a_threshold_is_not_missed():
    wave = Function(lambda t: math.sin(t))
    total = Integrator()
    diagram = chained(wave)
    diagram.chain(switched(diagram, wave.output, 1, 0, 0.9999), total)
    assert diagram.run(3, **COARSE)[total.output].values[-1] == pytest.approx(2 * math.acos(0.9999))


@settings(max_examples=10)
@given(st.integers(1, 20), st.floats(0.02, 0.98))
def test_pulse_width_modulation_faster_than_the_step(frequency, duty):
    carrier = Function(lambda t, duty: duty - frequency * t % 1)
    total = Integrator()
    diagram = chained(Constant(duty), SampleHold(1), carrier)
    diagram.chain(switched(diagram, carrier.output, 1, 0), total)
    assert diagram.run(1, **COARSE)[total.output].values[-1] == pytest.approx(duty)


@pytest.mark.parametrize(
    ("block", "moments"),
    [
        (Saturation(-0.2, 0.5), [math.asin(0.5), math.pi - math.asin(0.5), math.pi + math.asin(0.2)]),
        (DeadZone(-0.2, 0.5), [math.asin(0.5), math.pi - math.asin(0.5), math.pi + math.asin(0.2)]),
        (PID(kp=2, high=1), [math.asin(0.5), math.pi - math.asin(0.5)]),
        (Quantiser(0.8), [math.asin(0.4), math.pi - math.asin(0.4), math.pi + math.asin(0.4)]),
    ],
)
def test_each_change_of_branch_is_an_instant(block, moments):
    time = chained(Sine(frequency=SINE), block).run(4, **COARSE)[block.output].time
    assert [time[np.abs(time - moment).argmin()] for moment in moments] == pytest.approx(moments, abs=1e-12)


@pytest.mark.parametrize("edge", [0.1, 0.5, 0.9, 0.999])
def test_the_integral_across_bends(edge):
    total = Integrator()
    half_width = math.acos(edge)
    end = chained(Sine(frequency=SINE), DeadZone(-2, edge), total).run(5 * math.tau, **COARSE)[total.output].values[-1]
    assert end == pytest.approx(10 * (math.sin(half_width) - edge * half_width), rel=1e-7)


def test_a_vector_through_a_quantiser_and_a_dead_zone():
    total = Integrator()
    diagram = chained(Ramp([1, -2]), Quantiser(1), DeadZone(-1, 0), total)
    assert diagram.run(2, **COARSE)[total.output].values[-1] == pytest.approx([2, -2.25])


def test_a_switch_changes_at_the_very_instant_of_its_threshold():
    ramp = Ramp()
    diagram = chained(ramp)
    switched(diagram, ramp.output, 1, 0, 0.5)
    assert jumps(diagram.run(1)["switch.output"]).tolist() == [0.5]


def test_a_thermostat():
    """The room heads for 30 degrees when heated and else for 10, with a time constant of 5 s."""
    room = Ode(lambda t, warmth, heat: (10 + heat - warmth) / 5, 20.0)
    relay = Relay(-1, 2, on=20)
    heat = feedback_loop(Constant(20), relay, room).run(30)[relay.output]
    spans = [math.log(10 / 8), *[math.log(12 / 9), math.log(11 / 8)] * 10][:20]
    assert jumps(heat) == pytest.approx(5 * np.cumsum(spans), abs=1e-7)


def test_a_relay_answers_a_jump_at_once_also_with_fixed_steps():
    diagram = chained(Table([0, 1, 2, 3], [1, 0, -1, 0], hold=True), Relay(-0.5, 0.5), SampleHold(1))
    for options in ({}, {"step": 0.5}):
        output = diagram.run(4, **options)["sample_hold.output"]
        assert np.interp([0, 1, 2, 3], output.time, output.values).tolist() == [1, 1, 0, 0]


def ball(bounce=0.8, floor=0.0):
    """From 5 m above the floor: it first lands at t = 1, and is at rest by (1 + bounce) / (1 - bounce)."""
    return Ode(
        lambda t, x: [x[1], -10],
        [floor + 5, 0],
        crossings=lambda t, x: x[0] - floor,
        reset=lambda t, x: [x[0], -bounce * x[1]],
        name="ball",
    )


def test_a_bouncing_ball():
    flight = chained(ball()).run(8)["ball.output"]
    impacts = flight.time[1:][np.diff(flight.values[:, 1]) > 0]
    assert impacts == pytest.approx(9 - 8 * 0.8 ** np.arange(10), abs=1e-9)
    assert flight.values[:, 0].min() > -1e-12


@pytest.mark.parametrize(("bounce", "floor"), [(0.8, 0), (0.5, 1000), (0.1, 1), (0, 0)])
def test_a_ball_that_comes_to_rest_never_falls_through(bounce, floor):
    with pytest.raises(SimulationError, match=r"ball pile up at t = \S+ s \(Zeno") as caught:
        chained(ball(bounce, floor)).run(12)
    flight = caught.value.result["ball.output"]
    assert flight.time[-1] == pytest.approx((1 + bounce) / (1 - bounce), abs=1e-4)
    assert flight.values[:, 0].min() > floor - 1e-9


def test_a_ball_made_of_integrators():
    speed = Integrator(resettable=True, name="speed")
    height = Integrator(5.0)
    diagram = chained(Constant(-10), speed, height, Gain(-1), speed)
    diagram.chain(speed, Gain(-0.5), speed)
    assert diagram.run(1.5)[height.output].values[-1] == pytest.approx(1.25)
    with pytest.raises(SimulationError, match="speed pile up at t = 3 s"):
        diagram.run(4)


def test_with_fixed_steps_a_reset_that_does_not_mend_its_crossing_is_named():
    with pytest.warns(StillwaveWarning, match="ball: its reset leaves a crossing below zero"):
        chained(ball()).run(2, step=0.03)


def test_a_mass_sticks_and_slips():
    """The law is dv/dt = 1.5 sin t - sign v. It slips from when the force passes 1 until it is at rest again."""
    speed = Integrator(0.0)
    force = Sum("+-")
    diagram = chained(Sine(1.5, SINE), force, speed)
    friction = switched(diagram, speed.output, 1, -1)
    diagram.chain(friction, force)
    result = diagram.run(7, step=0.1, tolerance=1e-6)
    time = result[speed.output].time
    loose = math.asin(1 / 1.5)

    def slip(t):
        return 1.5 * (math.cos(loose) - np.cos(t)) - (t - loose)

    stuck = brentq(slip, 2, 4)
    phase = np.where(time < loose + math.pi, time, time - math.pi)
    slipping = (loose < phase) & (phase < stuck)
    expected = np.where(time < loose + math.pi, 1, -1) * slipping * slip(phase)
    assert result[speed.output].values == pytest.approx(expected, abs=1e-7)
    held = (np.abs(phase - loose) > 1e-6) & (np.abs(phase - stuck) > 1e-6) & ~slipping
    assert result[friction.output].values[held] == pytest.approx(1.5 * np.sin(time[held]), abs=1e-6)
    assert np.abs(time - stuck).min() < 1e-7


def test_a_spring_with_dry_friction_loses_the_same_each_swing_and_stops():
    mass = Ode(lambda t, x, friction: [x[1], -x[0] - friction], [6.5, 0])
    speed = Select(1)
    diagram = chained(mass, speed)
    diagram.chain(switched(diagram, speed.output, 1, -1), mass)
    motion = diagram.run(15, **COARSE)[mass.output]
    turns = np.interp(math.pi * np.arange(5), motion.time, motion.values[:, 0])
    assert turns == pytest.approx([6.5, -4.5, 2.5, -0.5, -0.5], abs=1e-6)


@pytest.mark.parametrize("law", [Relay(on=1, off=-2), Quantiser(1)])
def test_sliding_follows_a_moving_surface_and_lets_go_at_a_jump(law):
    reference = Table([0, 4, 4.001], [0, 1, 2])
    level = Integrator(0.0)
    offset = 0.5 if isinstance(law, Quantiser) else 0
    output = feedback_loop(reference, law, level).run(6, **COARSE)[level.output]
    before = output.time <= 4
    assert output.values[before] == pytest.approx((output.time[before] / 4 - offset).clip(0), abs=1e-6)
    assert output.values[-1] == pytest.approx(2 - offset, abs=1e-6)


def test_two_surfaces_hold_at_once():
    state = Ode(lambda t, x, u: [u[0] + 0.3 * u[1] + 0.2, u[1] - 0.5 * x[0]], [1, -2])
    both = Function(lambda a, b: [a, b], SignalType.vector(2))
    diagram = chained(state)
    for channel, port in enumerate("ab"):
        pick = Select(channel)
        diagram.chain(state, pick)
        diagram.connect(switched(diagram, pick.output, -1, 1).output, both.port(port))
    diagram.chain(both, state)
    result = diagram.run(5, **COARSE)
    assert result[state.output].values[-1] == pytest.approx([0, 0], abs=1e-6)
    assert result[both.output].values[-1] == pytest.approx([-0.2, 0], abs=1e-6)


def test_chatter_that_no_block_declares_names_its_block_and_time():
    level = Integrator(0.0)
    with pytest.warns(StillwaveWarning, match=r"sign chatters at t = (1|1\.0000\d*|0\.9999\d*) s"):
        output = feedback_loop(Step(), Function(np.sign), level).run(2, step=0.01, tolerance=1e-6)[level.output]
    assert output.values == pytest.approx(output.time.clip(0, 1), abs=1e-3)


def test_switching_that_speeds_up_without_end_is_named():
    speed = Ode(lambda t, v, force: force - 3 * v, 0.0)
    place = Integrator(0.1)
    diagram = chained(speed, place)
    diagram.chain(switched(diagram, place.output, -1, 1), speed)
    with pytest.warns(StillwaveWarning, match="switch chatters at t = "):
        assert diagram.run(8, step=0.2, tolerance=1e-6)[place.output].values[-1] == pytest.approx(0, abs=1e-3)


def test_a_fine_quantiser_that_drives_no_state_is_exact_and_silent():
    output = chained(Sine(), Quantiser(1e-5)).run(1)["quantiser.output"]
    assert output.values == pytest.approx(np.sin(math.tau * output.time), abs=0.51e-5)


def test_an_integrator_stands_at_its_limits_without_winding_up():
    total = Integrator(low=-0.2, high=1.0)
    output = chained(Sine([1, 0.1], SINE), total).run(6, **COARSE)[total.output]
    time = output.time
    first = np.where(time < math.pi, np.minimum(1 - np.cos(time), 1), np.maximum(-np.cos(time), -0.2))
    assert output.values == pytest.approx(np.transpose([first, 0.1 * (1 - np.cos(time))]), abs=1e-7)
    with pytest.raises(InputError, match="between low and high"):
        Integrator(low=1)


def test_an_integrator_resets_at_each_rise():
    total = Integrator(0.5, resettable=True)
    diagram = chained(Constant(1), total)
    diagram.connect(Sine(frequency=1 / 3, phase=-1).output, total.reset)
    first = 3 / math.tau
    assert diagram.run(5)[total.output].values[-1] == pytest.approx(0.5 + 5 - (first + 3))


def test_a_pid_starts_from_its_initial_state():
    pid = PID(kp=2, ki=1, kd=5, filter_time=0.1, initial=3, initial_error=1)
    output = chained(Constant(1), pid).run(1)[pid.output]
    assert output.values == pytest.approx(5 + output.time)


@attrs.frozen
class Sawtooth(Block):
    """Its state is the level and, as a discrete entry, the number of teeth so far."""

    top: float
    output = Output(SignalType.vector(2), needs=())

    def behaviour(self, setup):
        return Behaviour(
            initial=np.zeros(2),
            outputs={"output": lambda t, x: x},
            derivative=lambda t, x: [1, 0],
            crossings=lambda t, x: self.top - x[0],
            reset=lambda t, x: [0, x[1] + 1],
            discrete=[1],
        )


def test_a_users_own_block_declares_crossings_and_a_reset():
    assert chained(Sawtooth(0.07)).run(2, **COARSE)["sawtooth.output"].values[-1] == pytest.approx([0.04, 28])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crossings": lambda t, x: x > 0.5}, "crossings of ode.*numbers that change sign"),
        ({"crossings": lambda t, x: 0.5 - x, "reset": lambda t, x: None}, "reset of ode.*return the new state"),
        ({"crossings": lambda t, x: 0.5 - x, "reset": lambda t, x: x + 1}, "ode resets without end at t = 0.5 s"),
    ],
)
def test_mistakes_in_crossings_and_resets_are_named(options, message):
    with pytest.raises(SimulationError, match=message):
        chained(Ode(lambda t, x: 1, 0.0, **options)).run(1)


@pytest.mark.parametrize("options", [{}, {"step": 0.1}, {"step": 0.1, "method": "euler"}])
def test_a_dead_time_passes_a_jump_as_a_jump(options):
    late = DeadTime(math.pi / 10)
    result = chained(Sine(1, 0.37), Function(lambda wave: float(wave > 0)), late, Integrator()).run(10, **options)
    assert set(result[late.output].values) == {0, 1}
    if not options:
        assert jumps(result[late.output]) == pytest.approx(math.pi / 10 + np.arange(8) / 0.74, abs=1e-12)


def test_a_relay_with_a_dead_time_overshoots_by_exactly_that():
    level = Integrator()
    output = feedback_loop(Constant(1), Relay(on=1, off=-1), DeadTime(0.237), level).run(5)[level.output]
    assert (output.values.max(), output.values[output.time > 2].min()) == pytest.approx((1.237, 0.763), abs=1e-12)


def test_a_stop_is_located_and_the_run_can_go_on():
    total = Integrator()
    simulation = feedback_loop(Step(), total).start(100)
    early = simulation.run(stop=lambda now: now[total.output] >= 0.9)[total.output]
    assert (early.time[-1], early.values[-1]) == pytest.approx((math.log(10), 0.9))
    whole = simulation.run()[total.output]
    assert whole.values == pytest.approx(1 - np.exp(-whole.time), abs=1e-7)
    wave = chained(Sine(frequency=SINE)).run(9, stop=lambda now: now["sine.output"] > 0.5)["sine.output"]
    assert wave.time[-1] == pytest.approx(math.pi / 6)


def test_events_are_located_while_stepping_by_hand():
    total = Integrator(high=0.25)
    simulation = chained(total).start(1, step=0.1, tolerance=1e-6, inputs={total.input: 1.0})
    for _ in range(10):
        simulation.step({total.input: 1.0 if simulation.time < 0.5 else -1.0})
    output = simulation.result[total.output]
    assert output.time[3] == pytest.approx(0.25)
    assert output.values == pytest.approx(np.interp(output.time, [0, 0.25, 0.5, 1], [0, 0.25, 0.25, -0.25]))


def test_a_slide_that_a_dead_time_cannot_follow_is_named():
    level = Integrator(0.1)
    relay = Relay(on=-1, off=1)
    diagram = chained(level, relay, level)
    diagram.chain(relay, DeadTime(1))
    with pytest.warns(StillwaveWarning, match=r"relay slides from t = 0\.1 s.*dead_time"):
        diagram.run(2, **COARSE)
