import math

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import fixed_quad
from scipy.linalg import expm

from stillwave.solvers import (
    HyperbolicSystem,
    InputError,
    StillwaveWarning,
    controller_kernels,
    observer_kernels,
    riemann_form,
)
from stillwave.solvers.hyperbolic import marching
from support import PAPER, THREE_CLASSES, bessel_series

X, XI = np.array([(x, s * x) for x in np.linspace(0, 1, 7) for s in np.linspace(0, 1, 6)]).T


def two_by_two(lam, mu, c1, c2, q, s11, s22):
    """[K | L] of a constant system at X and XI, as a series of Bessel functions."""
    a = (X - XI) / (lam + mu)
    b = (lam * X + mu * XI) / (mu * (lam + mu))
    k = c1 * c2
    g = c2 * q * lam / mu
    h = g**2 - k * lam / mu
    f = [bessel_series(n, k * a * b) for n in range(80)]
    tail = sum(g ** (n - 2) * a**n * f[n] for n in range(2, 80))
    scale = -np.exp((s11 - s22) * a) / (lam + mu)
    on_downstream = scale * c2 * (f[0] + g * a * f[1] + h * tail)
    on_upstream = scale * (g * f[0] + (k * b + h * a) * f[1] + h * g * tail)
    return np.stack([on_downstream, on_upstream], -1)


def assert_meets(kernels, expected, length=1.0):
    error = np.abs(kernels(length * X, length * XI)[:, 0] - expected).max() / np.abs(expected).max()
    assert error <= kernels.error
    assert kernels.error <= 1e-8


def test_the_published_point():
    system = HyperbolicSystem(length=1.0, speeds=[1.5, -0.7], coupling=[[0, 2], [1, 0]], inlet=[[0.8]], outlet=[[0.0]])
    assert controller_kernels(system)(1.0, 0.5) == pytest.approx(
        np.array([[-0.947325643904068, -2.46751382344695]]), abs=1e-11
    )


SPEED = st.floats(0.5, 2)
FACTOR = st.integers(-20, 20).filter(bool).map(lambda tenths: tenths / 10)


@given(st.tuples(SPEED, SPEED), st.tuples(FACTOR, FACTOR, FACTOR, FACTOR, FACTOR))
def test_constant_coefficients(speeds, couplings):
    lam, mu = speeds
    c1, c2, q, s11, s22 = couplings
    system = HyperbolicSystem(1.0, [lam, -mu], [[s11, c1], [c2, s22]], [[q]], [[0.3]])
    assert_meets(controller_kernels(system), two_by_two(lam, mu, c1, c2, q, s11, s22))


def test_a_variable_coefficient():
    lam = 10
    mu = 20
    tau = 6
    length = 500
    system = HyperbolicSystem(
        length, [lam, -mu], lambda x: [[0, 0], [-math.exp(-x / (tau * lam)) / tau, 0]], [[-mu / lam]], [[1]]
    )
    expected = np.stack([np.exp(-length * XI / (tau * lam)), -np.ones_like(XI)], -1) / (tau * (lam + mu))
    assert_meets(controller_kernels(system), expected, length)


@pytest.mark.parametrize("road", [PAPER, THREE_CLASSES, attrs.evolve(PAPER, length=30_000)])
def test_an_upstream_wave_that_drives_nothing(road):
    system = riemann_form(road).system
    lam = system.speeds[:-1]
    mu = -system.speeds[-1]
    coupling = system.coupling
    w = lam * system.inlet[:, 0] / mu
    rate = (coupling[:-1, :-1] + np.outer(w, coupling[-1, :-1])) / (lam + mu)
    k = np.array([-coupling[-1, :-1] / (lam + mu) @ expm(rate * gap) for gap in road.length * (X - XI)])
    assert_meets(controller_kernels(system), np.column_stack([k, k @ w]), road.length)
    assert not observer_kernels(system).gains(road.length * X).any()


def varying_system():
    constant, slope = np.random.default_rng(1).uniform(-1, 1, (2, 3, 3))
    return HyperbolicSystem(
        1.0, [0.8, 1.7, -1.1], lambda x: constant + slope * np.sin(2 * x), [[0.5], [-0.4]], [[0.3, 0.6]]
    )


def integral(function, start, end):
    return fixed_quad(lambda s: np.moveaxis(function(s), 0, -1), start, end, n=20)[0]


def test_the_observer_kernels_solve_their_own_equations():
    system = varying_system()
    kernel = observer_kernels(system)
    x = 0.7
    xi = 0.3
    h = 1e-5
    speeds = system.speeds[:, None]
    mu = -system.speeds[-1]
    by_x = (kernel(x + h, xi) - kernel(x - h, xi)) / (2 * h)
    by_xi = (kernel(x, xi + h) - kernel(x, xi - h)) / (2 * h)
    sources = system.coupling_at(x) @ kernel(x, xi) - kernel(x, xi) * system.coupling_at(xi)[-1, -1]
    assert speeds * by_x - mu * by_xi == pytest.approx(sources, abs=1e-7)
    assert ((speeds + mu) * kernel(x, x))[:-1] == pytest.approx(system.coupling_at(x)[:-1, -1:])
    assert kernel(1, xi)[-1:] == pytest.approx(system.outlet @ kernel(1, xi)[:-1])
    assert kernel.gains(x) == pytest.approx(mu * kernel(x, 0))


def test_the_target_coefficients_solve_their_integral_equations():
    system = varying_system()
    x = 0.9
    xi = 0.2
    control = controller_kernels(system)
    observe = observer_kernels(system)
    c = system.coupling_at(x)[:2, 2:] @ control(x, xi)
    c += integral(lambda s: control.target_coupling(x, s)[..., 2:] @ control(s, xi), xi, x)
    assert control.target_coupling(x, xi) == pytest.approx(c, abs=1e-9)
    d = -observe(x, xi) @ system.coupling_at(xi)[2:, :2]
    d -= integral(lambda s: observe(x, s) @ observe.target_coupling(s, xi)[:, 2:], xi, x)
    assert observe.target_coupling(x, xi) == pytest.approx(d, abs=1e-9)


@pytest.mark.parametrize("end", ["outlet", "inlet"])
def test_restore_undoes_transform(end):
    kernels = controller_kernels(varying_system(), end=end)
    x = np.linspace(0, 1, 61)
    waves = np.sin(np.outer([1, 2, 3], x) + 1)
    target = kernels.transform(x, waves)
    assert np.abs(target - waves).max() > 0.05
    assert kernels.restore(x, target) == pytest.approx(waves, abs=1e-12)


def test_the_error_estimate_covers_a_bump_near_the_inlet():
    """With no reflection, K carries its value on the diagonal along the lines of constant x + xi."""

    def bump(x):
        return np.exp(-(((x - 0.1) / 0.05) ** 2))

    system = HyperbolicSystem(1.0, [1, -1], lambda x: [[0, 0], [2 * bump(x), 0]], [[0]], [[0]])
    kernels = controller_kernels(system, tolerance=0.1)
    assert np.abs(kernels(X, XI)[:, 0, 0] + bump((X + XI) / 2)).max() <= kernels.error


def test_the_law_extrapolates_to_the_outlet_on_an_uneven_grid():
    """That is exact for straight lines, whatever the last node holds of the previous input."""
    system = HyperbolicSystem(1.0, [1.5, -0.7], [[0, 2], [1, 0]], [[0.8]], [[0]])
    kernels = controller_kernels(system, tolerance=1e-4)
    x = np.array([0, 0.3, 0.6, 0.7, 1])
    waves = np.array([1 - x, 2 + 3 * x])
    integral = np.trapezoid((kernels(1, x)[:, 0].T * waves).sum(axis=0), x)
    waves[1, -1] = 100
    assert np.sum(kernels.feedback(x) * waves) == pytest.approx(integral)


def test_the_gains_take_the_speed_at_the_sensor():
    """P+(0) = mu Sigma_12 / (lambda + mu), with mu = 3 there."""
    system = HyperbolicSystem(1.0, lambda x: [1, x - 3], [[0, 2], [0, 0]], [[0]], [[0]])
    assert observer_kernels(system, tolerance=1e-4).gains(0)[0, 0] == pytest.approx(1.5, rel=1e-4)


def test_a_missed_tolerance_is_reported(monkeypatch):
    monkeypatch.setattr(marching, "_MAX_WORK", marching._MAX_WORK / 10)  # so that it gives up sooner
    system = HyperbolicSystem(1.0, [1, -1], lambda x: [[0, 1], [1 + abs(x - 0.4), 0]], [[1]], [[0]])
    with pytest.warns(StillwaveWarning, match="not smooth"):
        assert 1e-8 < controller_kernels(system).error < 1e-2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"speeds": [1, 0]}, "zero"),
        ({"speeds": [-1, 1]}, "downstream"),
        ({"coupling": [[1, 2, 3]]}, r"coupling must have shape \(2, 2\)"),
        ({"coupling": lambda x: [[0, math.inf], [0, 0]]}, "finite"),
        ({"inlet": [[1, 2]]}, r"inlet must have shape \(1, 1\)"),
    ],
)
def test_bad_systems(change, message):
    good = {"length": 1, "speeds": [1, -1], "coupling": np.eye(2), "inlet": [[0]], "outlet": [[0]]}
    with pytest.raises(InputError, match=message):
        HyperbolicSystem(**good | change)


def test_a_point_off_the_triangle_is_refused():
    with pytest.raises(InputError, match="outside"):
        controller_kernels(varying_system())(0.2, 0.5)
