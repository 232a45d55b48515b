"""A hyperbolic system in the Laplace domain, where it is the ODE `Lambda w' = (Sigma - s) w` and needs no grid."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stillwave.solvers.checks import Array, InputError, Number, finite_array
from stillwave.solvers.hyperbolic.system import HyperbolicSystem

Complex = NDArray[np.complexfloating[Any, Any]]
_GROWTH = 25.0  # the most by which one wave may outgrow another, as an exponent, before they are set apart again
_MAX_SEGMENTS = 20_000


class Sweep(NamedTuple):
    """Solutions carried along x as `basis @ inv(shrink)`, with an orthonormal basis; `growth` is -log det(shrink)."""

    basis: Complex
    shrink: Complex
    growth: Complex


def sweep(system: HyperbolicSystem, s: Complex, basis: ArrayLike, start: float, end: float) -> Sweep:
    """Carry the columns of `basis` from `start` to `end`, for each s."""
    from scipy.linalg import expm

    varies = callable(system.speeds) or callable(system.coupling)
    stiffness = np.abs(np.linalg.eigvals(system.coupling_at(np.linspace(0, system.length, 9 if varies else 1)))).max()
    time = system.settling_time * (end - start) / system.length
    count = math.ceil(time * (stiffness + np.abs(s.real).max()) / _GROWTH)
    count = max(count, 48 + math.ceil(time * np.abs(s).max()) if varies else 1)
    if count > _MAX_SEGMENTS:
        raise InputError("The system is too stiff or too long to analyse this far from s = 0. Choose a smaller region.")
    width = (end - start) / count

    def rates(x: float) -> Complex:
        return np.asarray(
            (system.coupling_at(x) - s[:, None, None] * np.eye(system.size)) * width / system.speeds_at(x)[:, None]
        )

    carried = np.asarray(basis, dtype=complex)
    shrink, growth = np.eye(carried.shape[-1], dtype=complex), np.zeros(len(s), dtype=complex)
    step = None if varies else expm(rates(start))
    for segment in range(count):
        if varies:  # the fourth-order Magnus rule
            first, second = (rates(start + width * (segment + 0.5 + side * 3**0.5 / 6)) for side in (-1, 1))
            step = expm((first + second) / 2 + 3**0.5 / 12 * (second @ first - first @ second))
        carried, factor = np.linalg.qr(step @ carried)
        shrink, growth = shrink @ np.linalg.inv(factor), growth + np.log(np.diagonal(factor, 0, -2, -1)).sum(axis=-1)
    return Sweep(carried, shrink, growth)


def from_inlet(system: HyperbolicSystem, s: Complex, end: float | None = None) -> Sweep:
    """The solutions that meet the inlet's condition, with w-(0) the identity."""
    if not system.upstream:
        raise InputError("No wave runs upstream, so the system has no poles and an input at the outlet cannot act.")
    return sweep(
        system, s, np.vstack([system.inlet, np.eye(system.upstream)]), 0.0, system.length if end is None else end
    )


def outlet_mismatch(system: HyperbolicSystem, basis: Complex) -> Complex:
    """w- - R w+ at the outlet: the U that each solution needs."""
    return np.asarray(basis[:, system.downstream :] - system.outlet @ basis[:, : system.downstream])


def log_characteristic(system: HyperbolicSystem, s: Complex) -> Complex:
    """The logarithm of the function whose zeros are the poles, without the delay of the upstream crossings."""
    end = from_inlet(system, s)
    with np.errstate(divide="ignore"):  # exactly on a pole
        own = np.log(np.linalg.det(outlet_mismatch(system, end.basis)))
    return np.asarray(own + end.growth - s * system.crossing_times[system.downstream :].sum())


def frequency_response(system: HyperbolicSystem, frequencies: ArrayLike, x: float) -> Complex:
    """From U at the outlet to the waves at `x`, at angular `frequencies` in rad/s; shaped [frequency, state, input]."""
    Number("m", at_least=0, at_most=system.length).check("x", x)
    s = 1j * finite_array("frequencies", frequencies).ravel()
    there = from_inlet(system, s, x)
    onward = sweep(system, s, there.basis, x, system.length)
    try:
        return np.asarray(there.basis @ onward.shrink @ np.linalg.inv(outlet_mismatch(system, onward.basis)))
    except np.linalg.LinAlgError:
        raise InputError("One of the frequencies is a pole. Leave it out; on a road, 0 is one.") from None


def uncoupled(system: HyperbolicSystem) -> HyperbolicSystem:
    """What is left at high frequencies: only states of one speed still drive each other."""
    speeds = system.sampled_speeds[0]
    kept: Array = np.isclose(speeds[:, None], speeds, rtol=1e-9, atol=0).astype(float)
    coupling = (lambda x: kept * system.coupling_at(x)) if callable(system.coupling) else kept * system.coupling
    return HyperbolicSystem(system.length, system.speeds, coupling, system.inlet, system.outlet)
