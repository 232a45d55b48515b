"""Systems with several states each way: closed forms, and the finite times that the theory promises."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad_vec

from stillwave.blocks import (
    HyperbolicController,
    HyperbolicObserver,
    HyperbolicPlant,
    InletSensor,
    OutletSensor,
    Sine,
)
from stillwave.solvers import HyperbolicSystem, InputError, controller_kernels, observer_kernels
from support import bessel_series, chained

X, XI = np.array([(x, s * x) for x in np.linspace(0.1, 1, 10) for s in np.linspace(0, 1, 24)]).T


@pytest.mark.parametrize(("m1", "m2", "s12", "s21"), [(1, 0.2, 2, 5), (1.5, 0.7, 1, -2)])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_two_upstream_states(m1, m2, s12, s21, order):
    coupling = np.array([[0, s12], [s21, 0]])[order][:, order]
    kernels = controller_kernels(HyperbolicSystem(1.0, np.array([-m1, -m2])[order], coupling, [], []))
    d = m1 - m2
    k = s12 * s21
    a = (X - XI) / d
    b = (m1 * XI - m2 * X) / (m1 * d)
    on_fast = -k * b / d * bessel_series(1, k * a * b)
    on_slow = -s12 / d * bessel_series(0, k * a * b)
    first_row = np.where(b >= 0, [on_fast, on_slow], 0)
    assert kernels(X, XI)[:, order[0], order] == pytest.approx(first_row.T, abs=1e-7)
    across_the_jump = kernels(0.8, 0.8 * m2 / m1 + np.array([-1e-9, 1e-9]))[:, order[0], order[1]]
    assert across_the_jump == pytest.approx([0, -s12 / d], abs=1e-6)


def random_system(seed, n, m, varying=False, equal=False):
    random = np.random.default_rng(seed)
    sizes = np.concatenate([random.permutation([0.7, 1.1, 1.6, 2.1])[:count] for count in (n, m)])
    speeds = (np.ones(n + m) if equal else sizes * random.uniform(0.97, 1.03, n + m)) * np.repeat([1, -1], [n, m])
    constant, slope = random.uniform(-0.8, 0.8, (2, n + m, n + m))
    bend = random.uniform(-0.2, 0.2) + (0 if equal else random.uniform(-0.04, 0.04, n + m))
    return HyperbolicSystem(
        1.0,
        (lambda x: speeds * (1 + bend * np.sin(3 * x))) if varying else speeds,
        (lambda x: constant + slope * x) if varying else constant,
        random.uniform(-0.6, 0.6, (n, m)),
        random.uniform(-0.6, 0.6, (m, n)),
    )


def remainders(system, cells, actuated):
    """The norm at 1.1 t_F over that at the start: of the state under feedback, and of each observer's error."""
    plant = HyperbolicPlant(
        system, lambda x: np.outer(np.arange(system.size) + 1, np.sin(np.pi * x) ** 2), cells, actuated=actuated
    )
    loop = chained(plant, HyperbolicController(system, actuated), plant)
    observers = [HyperbolicObserver(system, end, actuated) for end in ("inlet", "outlet")]
    for sensor, observer in zip((InletSensor(), OutletSensor()), observers, strict=True):
        loop.chain(plant, sensor, observer)
        loop.connect("controller.command", observer.command)
    result = loop.run(1.1 * system.settling_time, frames=1)
    waves = result[plant.waves].values
    left = [waves[-1], *(result[observer.waves].values[-1] - waves[-1] for observer in observers)]
    return np.linalg.norm(left, axis=(1, 2)) / np.linalg.norm(waves[0])


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 2), st.booleans(), st.sampled_from(["outlet", "inlet"]))
def test_feedback_and_both_observers_settle(seed, n, m, varying, actuated):
    system = random_system(seed, n, m, varying)
    coarse = remainders(system, 50, actuated)
    fine = remainders(system, 200, actuated)
    assert fine.max() < 1e-2
    assert np.all(fine < coarse)


@pytest.mark.parametrize("varying", [False, True])
def test_equal_speeds(varying):
    assert remainders(random_system(1, 2, 2, varying, equal=True), 100, "outlet").max() < 1e-3


def test_every_row_solves_its_equation():
    """With the target's coupling Omega read off the diagonal, and zero toward slower states."""
    system = random_system(3, 1, 3, varying=True)
    kernel = controller_kernels(system)
    x = 0.9
    xi = 0.13
    h = 1e-5
    speeds = system.speeds_at(x)
    mu = -system.speeds_at(x)[1:, None]
    omega = system.coupling_at(x)[1:] + kernel(x, x) * (speeds + mu)
    assert omega[speeds + mu > 0] == pytest.approx(0, abs=1e-7)
    by_xi = (kernel(x, xi + h) * system.speeds_at(xi + h) - kernel(x, xi - h) * system.speeds_at(xi - h)) / (2 * h)
    transport = mu * (kernel(x + h, xi) - kernel(x - h, xi)) / (2 * h) - by_xi
    assert transport == pytest.approx(kernel(x, xi) @ system.coupling_at(xi) - omega[:, 1:] @ kernel(x, xi), abs=1e-5)
    assert kernel(x, 0) * system.speeds_at(0) @ np.vstack([system.inlet, np.eye(3)]) == pytest.approx(0, abs=1e-7)


def test_the_inverse_kernel_with_jumps():
    kernel = controller_kernels(random_system(2, 1, 2))
    s = np.linspace(0.1, 0.9, 2001)
    integral = np.trapezoid(kernel.inverse(0.9, s)[..., 1:] @ kernel(s, 0.1), s, axis=0)
    assert kernel.inverse(0.9, 0.1) == pytest.approx(kernel(0.9, 0.1) + integral, abs=2e-3)


def test_restore_undoes_transform_for_two_inputs():
    kernels = controller_kernels(random_system(2, 1, 2), tolerance=0.1)
    x = np.linspace(0, 1, 5)
    waves = np.sin(np.outer([1, 2, 3], x) + 1)
    assert kernels.restore(x, kernels.transform(x, waves)) == pytest.approx(waves, abs=1e-12)


def test_the_law_holds_for_the_waves_that_it_lets_in():
    """U = -c R w+ + int H w, where w- at the outlet is R w+ + U."""
    system = random_system(2, 1, 2)
    kernels = controller_kernels(system, tolerance=0.1)
    x = np.linspace(0, 1, 3)
    waves = np.cos(np.outer([0.5, 2, 3], x))
    command = np.sum(kernels.feedback(x, cancellation=0.2) * waves, axis=(1, 2))

    reflected = system.outlet @ waves[:1, -1]
    waves[1:, -1] = reflected + command
    xi = np.linspace(0, 1, 2001)
    between_nodes = np.array([np.interp(xi, x, wave) for wave in waves])
    integral = np.trapezoid(np.einsum("prc,cp->rp", kernels(1, xi), between_nodes), xi)
    assert command == pytest.approx(integral - 0.2 * reflected, abs=1e-3)


@pytest.mark.parametrize("end", ["inlet", "outlet"])
def test_the_injection_has_the_gains_integral(end):
    kernel = observer_kernels(random_system(4, 2, 2, varying=True), end=end, tolerance=1e-5)
    x = np.linspace(0, 1, 101)
    expected = quad_vec(lambda at: at * kernel.gains(at), 0, 1, epsabs=1e-4)[0]
    assert pytest.approx(expected, abs=1e-3) == np.trapezoid(x * kernel.injection(x), x).T


@pytest.mark.parametrize(
    ("speeds", "message"),
    [
        (lambda x: [1, 2, x - 0.43], "zero"),
        (lambda x: [1, 2, -((x - 0.4321) ** 2)], "zero"),
        (lambda x: [1, 0.7 + x, -1], "cross"),
        (lambda x: [1, 2, -1][: 3 if x < 0.5 else 2], "shape"),
    ],
)
def test_systems_outside_the_theory(speeds, message):
    with pytest.raises(InputError, match=message):
        HyperbolicSystem(1.0, speeds, np.zeros((3, 3)), [[0], [0]], [[0, 0]])


def test_a_vector_input_must_fit():
    plant = HyperbolicPlant(random_system(0, 1, 2), lambda x: np.zeros((3, len(x))))
    with pytest.raises(InputError, match="2 channels"):
        chained(Sine(), plant)
    at_outlet = chained(Sine([1, 2], 0.25), plant).run(1)[plant.waves].values[-1, :, -1]
    assert at_outlet[1:] - plant.system.outlet @ at_outlet[:1] == pytest.approx([1, 2], rel=1e-4)
