import attrs
import numpy as np
import pytest

from stillwave.blocks import LinearPlant, Sine
from stillwave.solvers import (
    HyperbolicSystem,
    InputError,
    StillwaveWarning,
    controller_kernels,
    delay_margin,
    dispersion,
    frequency_response,
    poles,
    riemann_form,
    sine_wave,
)
from stillwave.solvers.hyperbolic.roots import roots
from stillwave.solvers.hyperbolic.stability import loop_gain
from support import ONE_CLASS, PAPER, chained, final_r, run_paper

SYSTEM = riemann_form(PAPER).system


@pytest.mark.parametrize(("speeds", "time"), [([1, -0.5], 3), (lambda x: [1 + x, -0.5], np.log(2) + 2)])
def test_the_poles_of_a_pure_echo(speeds, time):
    """1 = 2 exp(-s T)."""
    echo = HyperbolicSystem(1.0, speeds, np.zeros((2, 2)), [[4]], [[0.5]])
    expected = (np.log(2) + 2j * np.pi * np.arange(4)) / time
    assert poles(echo, (-1, 1, 0, 7 * np.pi / time)) == pytest.approx(expected, abs=1e-7)


def test_unstable_poles_without_end_are_reported():
    echo = HyperbolicSystem(1.0, [1, -1], np.zeros((2, 2)), [[2]], [[1]])
    with pytest.warns(StillwaveWarning, match="more unstable poles"):
        found = poles(echo)
    assert found.real == pytest.approx(np.log(2) / 2)


def test_two_echoes_side_by_side():
    system = HyperbolicSystem(1.0, [1, 2, -1, -0.4], np.zeros((4, 4)), np.diag([2, 3]), np.eye(2))
    assert sorted(poles(system, (0, 30, -0.5, 0.5)).real) == pytest.approx([np.log(2) / 2, np.log(3) / 3])


def test_vehicles_are_conserved_so_zero_is_a_pole():
    assert poles(SYSTEM, (0, 0.02, 0, 0.01)) == pytest.approx([0], abs=1e-10)


def test_close_and_double_roots_are_all_found():
    zeros = np.array([0.3 + 0.1j, 0.3001 + 0.2j, 0.3 + 0.2001j, 0.7 + 0.5j, 0.7 + 0.5j])
    found = roots(lambda s: np.log(s[:, None] - zeros + 1e-300).sum(axis=1), 0j, 1 + 1j, 0.1)
    assert found == pytest.approx(zeros, abs=1e-6)


def test_the_frequency_response_is_what_a_run_settles_to():
    road = attrs.evolve(PAPER, inlet="transparent")
    frequency = 0.02
    form = riemann_form(road)
    plant = LinearPlant(road, initial=sine_wave(0))
    state = chained(Sine(0.01, frequency), plant).run(300)[plant.state]
    response = form.to_physical @ frequency_response(form.system, [2 * np.pi * frequency], 500.0)[0, :, 0]
    assert state.values[-1, :, 100] - road.equilibrium == pytest.approx(0.01 * response.imag, rel=1e-3)


def test_the_loop_gain_is_the_kernels_integral():
    system = riemann_form(attrs.evolve(PAPER, pressure_gain=0.8)).system
    frequency = np.array([0.05])
    x = np.linspace(0, 1000, 201)
    waves = np.array([frequency_response(system, frequency, at)[0, :, 0] for at in x]).T
    commanded = np.sum(controller_kernels(system).feedback(x, 0.9) * waves)
    assert commanded == pytest.approx(loop_gain(system, frequency, 0.9)[0], rel=1e-3)


def test_the_loop_gain_of_waves_that_grow_by_themselves():
    """The law is U = -c R w+, and a round trip takes 2.5 s and multiplies by Q R exp(0.2 / 2 - 0.3 / 0.5)."""
    system = HyperbolicSystem(1.0, [2, -0.5], np.diag([0.2, -0.3]), [[0.8]], [[0.5]])
    frequencies = np.array([0.3, 2.0])
    round_trip = 0.4 * np.exp(-0.5 - 2.5j * frequencies)
    assert loop_gain(system, frequencies, 0.9) == pytest.approx(-0.9 * round_trip / (1 - round_trip))


def test_a_varying_coupling_responds_like_the_constant_one_that_it_rescales():
    """Multiplying w+ by exp(x) makes the coupling vary, and multiplies that wave's response by the same."""
    constant = HyperbolicSystem(1.0, [1, -1], [[0, 2], [-1, 0]], [[0.5]], [[0]])
    rescaled = attrs.evolve(constant, coupling=lambda x: [[1, 2 * np.exp(x)], [-np.exp(-x), 0]])
    expected = frequency_response(constant, 3.0, x=1.0) * [[np.e], [1]]
    assert frequency_response(rescaled, 3.0, x=1.0) == pytest.approx(expected, rel=1e-6)


def test_cancelling_a_strong_echo_bears_no_delay():
    """With a delay, the echo and its cancellation add up at some high frequency: 0.51 + 0.51 > 1."""
    assert delay_margin(HyperbolicSystem(1.0, [1, -1], np.zeros((2, 2)), [[0.51]], [[1]])) == 0


def test_the_delay_margin_parts_decay_from_growth():
    system = riemann_form(ONE_CLASS).system
    frequencies = np.linspace(1e-4, 5, 5000)
    margin = delay_margin(system)
    gain = loop_gain(system, frequencies)
    delays = margin * np.array([0, 0.97, 1.03])
    return_difference = 1 - gain * np.exp(-1j * np.outer(delays, frequencies))
    turns = np.unwrap(np.angle(return_difference))[:, -1]
    assert np.round(np.diff(turns) / (2 * np.pi)).tolist() == [0, -1]


def test_partial_cancellation_trades_decay_for_margin():
    assert delay_margin(SYSTEM, 0.9) > 1.5 * 0.70
    assert delay_margin(SYSTEM, 0.4) == 0
    rate = poles(SYSTEM, (-0.02, 0.01, 0, 0.6), cancellation=0.8).real.max()
    early, late = (final_r(run_paper(until, controller__cancellation=0.8)) for until in (1000, 2500))
    assert np.log(late / early) / 1500 == pytest.approx(rate, rel=0.1)


@pytest.mark.parametrize("gain", [0.8, 1.2])
def test_string_stability_of_one_class(gain):
    """The long waves' diffusion is tau c (g - 1) c, with c = rho |Ve'| = 30 m/s."""
    k = 2 * np.pi / 1e7
    rate = dispersion(attrs.evolve(ONE_CLASS, pressure_gain=gain), 1e7)[0]
    assert (rate.real / k**2, rate.imag / k) == pytest.approx((-60 * 900 * (gain - 1), 20), rel=1e-3)


def test_bad_requests():
    with pytest.raises(InputError, match="region must be"):
        poles(SYSTEM, (1, 0, 0, 1))
    with pytest.raises(InputError, match="too large"):
        poles(SYSTEM, (0, 1, 0, 1e6))
    with pytest.raises(InputError, match="No wave runs upstream"):
        poles(HyperbolicSystem(1.0, [1], [[0]], [], []), (0, 1, 0, 1))
    with pytest.raises(InputError, match="one input"):
        delay_margin(HyperbolicSystem(1.0, [-1, -2], np.eye(2), [], []))
