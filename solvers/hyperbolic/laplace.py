"""A hyperbolic system in the Laplace domain, where it is the ODE `Lambda w' = (Sigma - s) w` and needs no grid."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from stillwave.solvers.checks import Array, InputError, Number, finite_array
from stillwave.solvers.hyperbolic.system import SAME_SPEED, HyperbolicSystem

Complex = NDArray[np.complexfloating[Any, Any]]
_GROWTH = 25.0  # the most by which one wave may outgrow another, as an exponent, before they are set apart again
_MAX_SEGMENTS = 20_000
_SEGMENTS_IF_VARYING = 48  # and one more for each radian of phase
_STIFFNESS_SAMPLES = 9
_GAUSS_OFFSET = 3**0.5 / 6  # of the two Gauss points from a segment's middle, in widths


class Sweep(NamedTuple):
    """Solutions carried along x as `basis @ inv(shrink)`, with an orthonormal basis; `growth` is -log det(shrink)."""

    basis: Complex
    shrink: Complex
    growth: Complex


def sweep(system: HyperbolicSystem, s: Complex, basis: ArrayLike, start: float, end: float) -> Sweep:
    """Carry the columns of `basis` from `start` to `end`, for each s."""
    carried = np.asarray(basis, dtype=complex)
    shrink = np.eye(carried.shape[-1], dtype=complex)
    growth = np.zeros(len(s), dtype=complex)
    for across_segment in _propagators(system, s, start, end):
        carried, factor = np.linalg.qr(across_segment @ carried)
        shrink = shrink @ np.linalg.inv(factor)
        growth = growth + np.log(np.diagonal(factor, axis1=-2, axis2=-1)).sum(axis=-1)
    return Sweep(carried, shrink, growth)


def _propagators(system: HyperbolicSystem, s: Complex, start: float, end: float) -> Iterator[Complex]:
    """The matrices [s, state, state] that carry w over each segment in turn."""
    from scipy.linalg import expm

    count = _segment_count(system, s, end - start)
    width = (end - start) / count

    def exponent(x: float) -> Complex:
        rates = system.coupling_at(x) - s[:, None, None] * np.eye(system.size)
        return np.asarray(rates * width / system.speeds_at(x)[:, None])

    if not _varies(system):
        yield from itertools.repeat(expm(exponent(start)), count)
        return
    for segment in range(count):  # by the fourth-order Magnus rule
        middle = segment + 0.5
        first = exponent(start + width * (middle - _GAUSS_OFFSET))
        second = exponent(start + width * (middle + _GAUSS_OFFSET))
        commutator = second @ first - first @ second
        yield expm((first + second) / 2 + _GAUSS_OFFSET / 2 * commutator)


def _segment_count(system: HyperbolicSystem, s: Complex, distance: float) -> int:
    samples = _STIFFNESS_SAMPLES if _varies(system) else 1
    coupling = system.coupling_at(np.linspace(0, system.length, samples))
    stiffness = np.abs(np.linalg.eigvals(coupling)).max()
    time = system.settling_time * distance / system.length
    for_growth = math.ceil(time * (stiffness + np.abs(s.real).max()) / _GROWTH)
    for_accuracy = _SEGMENTS_IF_VARYING + math.ceil(time * np.abs(s).max()) if _varies(system) else 1
    count = max(for_growth, for_accuracy)
    if count > _MAX_SEGMENTS:
        raise InputError("The system is too stiff or too long to analyse this far from s = 0. Choose a smaller region.")
    return count


def _varies(system: HyperbolicSystem) -> bool:
    return callable(system.speeds) or callable(system.coupling)


def from_inlet(system: HyperbolicSystem, s: Complex, end: float | None = None) -> Sweep:
    """The solutions that meet the inlet's condition, with w-(0) the identity; at `end`, or else at the outlet."""
    if not system.upstream:
        raise InputError("No wave runs upstream, so the system has no poles and an input at the outlet cannot act.")
    at_inlet = np.vstack([system.inlet, np.eye(system.upstream)])
    return sweep(system, s, at_inlet, 0.0, system.length if end is None else end)


def outlet_mismatch(system: HyperbolicSystem, basis: Complex) -> Complex:
    """w- - R w+ at the outlet: the U that each solution needs."""
    return np.asarray(basis[:, system.downstream :] - system.outlet @ basis[:, : system.downstream])


def log_characteristic(system: HyperbolicSystem, s: Complex) -> Complex:
    """The logarithm of the function whose zeros are the poles, without the delay of the upstream crossings."""
    at_outlet = from_inlet(system, s)
    with np.errstate(divide="ignore"):  # exactly on a pole
        log_mismatch = np.log(np.linalg.det(outlet_mismatch(system, at_outlet.basis)))
    upstream_delay = system.crossing_times[system.downstream :].sum()
    return np.asarray(log_mismatch + at_outlet.growth - s * upstream_delay)


def frequency_response(system: HyperbolicSystem, frequencies: ArrayLike, x: float) -> Complex:
    r"""The open loop's response from the input U at the outlet to the waves at one position, with no grid.

    For :math:`U = e^{i \omega t}` the waves are :math:`G(x)\, e^{i \omega t}`, where

    .. math::
        \Lambda G' = (\Sigma - i \omega) G, \qquad G^+(0) = Q G^-(0), \qquad G^-(\ell) = R G^+(\ell) + I

    A run settles to this response only if the open loop is stable.

    Args:
        system: The plant.
        frequencies: :math:`\omega`, angular, in rad/s: one or several.
        x: The position, in m, from 0 to the system's length.

    Returns:
        Complex gains, shaped [frequency, state, input]. There is one input for each upstream state.

    Raises:
        InputError: If no wave runs upstream, or if a frequency hits a pole exactly. Round-off may hide that, and the
            gains are then huge. On a road with a fixed inlet, 0 is a pole.

    Example:
        A wave at 2 m/s reaches the inlet half a second late, so at 3 rad/s it lags by 1.5 rad.

        >>> import numpy as np
        >>> from stillwave.solvers import HyperbolicSystem, frequency_response
        >>> pipe = HyperbolicSystem(1.0, [-2], [[0]], inlet=[], outlet=[])
        >>> gain = frequency_response(pipe, [3.0], x=0.0)[0, 0, 0]
        >>> round(float(abs(gain)), 9), round(float(np.angle(gain)), 9)
        (1.0, -1.5)
    """
    Number("m", at_least=0, at_most=system.length).check("x", x)
    s = 1j * finite_array("frequencies", frequencies).ravel()
    there = from_inlet(system, s, x)
    onward = sweep(system, s, there.basis, x, system.length)
    try:
        for_unit_input = np.linalg.inv(outlet_mismatch(system, onward.basis))
    except np.linalg.LinAlgError:
        raise InputError("One of the frequencies is a pole. Leave it out; with a fixed inlet, 0 is one.") from None
    return np.asarray(there.basis @ onward.shrink @ for_unit_input)


def uncoupled(system: HyperbolicSystem) -> HyperbolicSystem:
    """What is left at high frequencies: only states of one speed still drive each other."""
    speeds = system.sampled_speeds[0]
    kept: Array = np.isclose(speeds[:, None], speeds, rtol=SAME_SPEED, atol=0).astype(float)
    if callable(system.coupling):
        return attrs.evolve(system, coupling=lambda x: kept * system.coupling_at(x))
    return attrs.evolve(system, coupling=kept * system.coupling)
