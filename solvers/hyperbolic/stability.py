"""Poles and delay margins, from the PDE itself.

At high frequency only the echo between the two ends is left. Its gain, and how quickly the rest fades, bound the
part of the plane that has to be searched.
"""

import functools
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array, InputError, StillwaveWarning, finite_array
from stillwave.solvers.hyperbolic.control_law import CANCELLATION
from stillwave.solvers.hyperbolic.laplace import Complex, from_inlet, log_characteristic, uncoupled
from stillwave.solvers.hyperbolic.roots import LogFunction, roots
from stillwave.solvers.hyperbolic.system import HyperbolicSystem

_MOST_TURNS = 300  # of the slowest echo's phase; about as many pairs of poles
_TURNS_IF_ENDLESS = 40
_MOST_SAMPLES = 200_000
_BATCH = 5000  # frequencies at a time
_CANDIDATES = 5  # crossovers that are found exactly
_ECHO_SEGMENTS = 64
_FADING_SAMPLES = 600
_FADING_SAFETY = 1.25  # for what lies between those samples
_FAR = 50  # at this s times the quickest crossing, nothing comes back
_TINY = 1e-300  # keeps a logarithm finite

# These are in units of 1 / t_F.
_HAIR = 1.37e-6 * (1 + 1j)  # widens a region, so that a pole on its edge is inside
_UNSTABLE_CORNER = 1e-7 - 0.0123j  # leaves a pole at 0 outside, and has the real axis inside


class UnstablePoles(NamedTuple):
    """`stopped_at` is the frequency at which the search had to stop, or None if no pole can lie beyond it."""

    found: Complex
    stopped_at: float | None


class _AtOutlet(NamedTuple):
    """w- and R w+ at the outlet, over what beta is there."""

    upstream: Complex
    reflected: Complex


def poles(
    system: HyperbolicSystem,
    region: tuple[float, float, float, float] | None = None,
    *,
    cancellation: float | None = None,
) -> Complex:
    r"""The poles of a system, in the open loop or under backstepping state feedback, with no grid.

    In the open loop they are the s for which this has a solution other than zero:

    .. math:: \Lambda w' = (\Sigma - s) w, \qquad w^+(0) = Q w^-(0), \qquad w^-(\ell) = R w^+(\ell)

    The argument principle counts them, so none in the region is missed.

    Args:
        system: The plant.
        region: The rectangle (left, right, bottom, top) of the s-plane, in 1/s, with its edges. None asks for the
            unstable poles on or above the real axis. That search stops after about 300 of them, or after about 40 if
            a round trip does not weaken the high-frequency echo; a `StillwaveWarning` then says that there may be more.
        cancellation: None for the open loop. A number from 0 to 1 closes the loop at the outlet, with backstepping
            that takes away this share of the reflection there. That needs a system with one upstream state.

    Returns:
        Complex poles in 1/s, in the order of their imaginary parts. A multiple pole is repeated.

    Raises:
        InputError: If no wave runs upstream, or if the region is empty or too large.

    Example:
        An echo that doubles on each round trip of 2 s has the poles :math:`(\ln 2 + 2 \pi i k) / 2`.

        >>> from stillwave.solvers import HyperbolicSystem, poles
        >>> echo = HyperbolicSystem(1.0, [1, -1], [[0, 0], [0, 0]], inlet=[[2]], outlet=[[1]])
        >>> poles(echo, region=(0, 1, 2, 4)).round(4).tolist()
        [(0.3466+3.1416j)]
    """
    if region is not None:
        low, high = _corners(region)
        hair = _HAIR / system.settling_time
        return roots(_characteristic(system, cancellation), low - hair, high + hair, _spacing(system))
    found, stopped_at = unstable_poles(system, cancellation)
    if stopped_at is not None:
        warnings.warn(f"There may be more unstable poles above {stopped_at:.3g} rad/s.", StillwaveWarning, stacklevel=2)
    return found


def _corners(region: tuple[float, float, float, float]) -> tuple[complex, complex]:
    if np.shape(region) == (4,):
        left, right, bottom, top = finite_array("region", region)
        if left < right and bottom < top:
            return complex(left, bottom), complex(right, top)
    raise InputError(f"region must be (left, right, bottom, top), with a width and a height; got {region}.")


def unstable_poles(system: HyperbolicSystem, cancellation: float | None = None) -> UnstablePoles:
    """Those on or above the real axis."""
    characteristic = _characteristic(system, cancellation)
    echo = _echo(system) * (1 - (cancellation or 0.0))
    if echo < 1:
        reach = _reach_of_poles(system, cancellation, echo)
        turns = _MOST_TURNS
    else:
        reach = math.inf
        turns = _TURNS_IF_ENDLESS
    affordable = 2 * math.pi * turns / system.settling_time

    low = _UNSTABLE_CORNER / system.settling_time
    high = min(reach, affordable) * (1 + 1j)
    found = roots(characteristic, low, high, _spacing(system))
    return UnstablePoles(found[found.imag >= 0], stopped_at=None if reach <= affordable else affordable)


def _reach_of_poles(system: HyperbolicSystem, cancellation: float | None, echo: float) -> float:
    """A radius that holds every unstable pole, by Rouché's theorem.

    In the right half plane the uncoupled system's function, scaled to 1 far out, is at least `(1 - echo)^m` in size.
    The true function differs from it by at most `fading / |s|`.
    """
    true = _characteristic(system, cancellation)
    calm = _characteristic(uncoupled(system), cancellation)
    far_out = calm(np.array([_FAR / system.crossing_times.min() + 0j]))

    def distance(s: Complex) -> Array:
        return np.asarray(np.abs(np.exp(true(s) - far_out) - np.exp(calm(s) - far_out)))

    least_size = (1 - echo) ** system.upstream
    return max(_fading(system, distance) / least_size, 1 / system.settling_time)


def delay_margin(system: HyperbolicSystem, cancellation: float = 1.0) -> float:
    r"""The least delay of U that makes backstepping state feedback at the outlet unstable, with no grid.

    With :math:`G` the gain from the applied U to the commanded one, it is

    .. math:: \min_{|G(i \omega)| = 1} \frac{\arg G(i \omega) \bmod 2 \pi}{\omega}

    An observer that is fed the applied input leaves the margin as it is. A simulation damps the critical frequency,
    and so looks more forgiving.

    Args:
        system: The plant, with one upstream state.
        cancellation: The share of the outlet's reflection that U takes away, from 0 to 1.

    Returns:
        The margin, in s; infinite if no delay does harm. It is 0 if the loop is unstable without a delay, or if a
        round trip leaves `1 / (1 + cancellation)` or more of the high-frequency echo.

    Raises:
        InputError: If the system does not have exactly one upstream state.

    Example:
        A weak echo bears any delay. Cancelling a strong one bears none.

        >>> from stillwave.solvers import HyperbolicSystem, delay_margin
        >>> def echo(gain):
        ...     return HyperbolicSystem(1.0, [1, -1], [[0, 0], [0, 0]], inlet=[[gain]], outlet=[[1]])
        >>> delay_margin(echo(0.4)), delay_margin(echo(0.6))
        (inf, 0.0)
    """
    _require_one_input(system, cancellation)
    room = 1 - (1 + cancellation) * _echo(system)
    if room <= 0:
        return 0.0
    if cancellation < 1 and len(unstable_poles(system, cancellation).found):
        return 0.0

    spacing = _spacing(system) / 4
    count = math.ceil(min(_reach_of_crossovers(system, room) / spacing, _MOST_SAMPLES)) + 2
    return _least_critical_delay(lambda frequencies: loop_gain(system, frequencies, cancellation), spacing, count)


def _reach_of_crossovers(system: HyperbolicSystem, room: float) -> float:
    """A frequency above which the loop gain stays below 1, if the echo alone leaves so much `room`."""
    calm = uncoupled(system)

    def distance(s: Complex) -> Array:
        true = _at_outlet(system, s)
        echo = _at_outlet(calm, s)
        return np.asarray(np.abs(true.upstream - echo.upstream) + np.abs(true.reflected - echo.reflected))

    return 2 * _fading(system, distance) / room


def _least_critical_delay(gain: Callable[[Array], Complex], spacing: float, count: int) -> float:
    """Scan `count` frequencies for |gain| = 1. Interpolation ranks the crossovers, and the likeliest are then found."""
    from scipy.optimize import brentq

    def excess(frequencies: Array) -> Array:
        return np.abs(gain(frequencies)) - 1

    def excess_at(frequency: float) -> float:
        return float(excess(np.array([frequency]))[0])

    def critical_delays(crossovers: Array) -> Array:
        return np.asarray(np.angle(gain(crossovers)) % (2 * np.pi) / crossovers)

    scan = spacing * (np.arange(count) + 1e-3)  # 0 itself may be a pole
    values = np.concatenate([excess(batch) for batch in np.array_split(scan, count // _BATCH + 1)])
    before = np.flatnonzero(values[:-1] * values[1:] < 0)
    if not len(before):
        return math.inf
    rough = scan[before] + spacing * values[before] / (values[before] - values[before + 1])
    likeliest = before[np.argsort(critical_delays(rough))[:_CANDIDATES]]
    exact = np.array([brentq(excess_at, scan[index], scan[index + 1]) for index in likeliest])
    return float(critical_delays(exact).min())


def loop_gain(system: HyperbolicSystem, frequencies: Array, cancellation: float = 1.0) -> Complex:
    """From the applied U, `w- - R w+`, to the commanded one, `w- - beta - cancellation R w+`, all at the outlet."""
    upstream, reflected = _at_outlet(system, 1j * frequencies)
    commanded = upstream - 1 - cancellation * reflected
    applied = upstream - reflected
    return np.asarray(commanded / applied)


def _at_outlet(system: HyperbolicSystem, s: Complex) -> _AtOutlet:
    """No kernels are needed: beta equals w- at the inlet, and travels as w- would by itself."""
    beta = from_inlet(_upstream_alone(system), np.zeros(1, dtype=complex))
    waves = from_inlet(system, s)
    scale = np.exp(waves.growth - beta.growth - s * system.crossing_times[-1]) / beta.basis[0, 0]
    over_beta = waves.basis[..., 0] * scale[:, None]
    return _AtOutlet(upstream=over_beta[:, -1], reflected=over_beta[:, :-1] @ system.outlet[0])


def _upstream_alone(system: HyperbolicSystem) -> HyperbolicSystem:
    def speed_at(x: float) -> Array:
        return system.speeds_at(x)[-1:]

    def coupling_at(x: float) -> Array:
        return system.coupling_at(x)[-1:, -1:]

    speed = speed_at if callable(system.speeds) else system.speeds[-1:]
    coupling = coupling_at if callable(system.coupling) else system.coupling[-1:, -1:]
    return HyperbolicSystem(system.length, speed, coupling, inlet=[], outlet=[])


def _characteristic(system: HyperbolicSystem, cancellation: float | None) -> LogFunction:
    """The logarithm of a function whose zeros are the poles. Feedback leaves `beta = (1 - cancellation) R w+`."""
    if cancellation is None:
        return lambda s: log_characteristic(system, s)
    _require_one_input(system, cancellation)
    return lambda s: np.log(1 - (1 - cancellation) * _at_outlet(system, s).reflected + _TINY)


def _echo(system: HyperbolicSystem) -> float:
    """The most that is left of a high-frequency wave after one round trip."""
    from scipy.linalg import expm

    x = (np.arange(_ECHO_SEGMENTS) + 0.5) * system.length / _ECHO_SEGMENTS
    growth_per_metre = uncoupled(system).coupling_at(x) / np.abs(system.speeds_at(x))[..., None]
    segments = expm(growth_per_metre * system.length / _ECHO_SEGMENTS)
    downstream = system.downstream
    forth = functools.reduce(np.matmul, segments[::-1, :downstream, :downstream])
    back = functools.reduce(np.matmul, segments[:, downstream:, downstream:])
    round_trip = np.abs(system.outlet) @ np.abs(forth) @ np.abs(system.inlet) @ np.abs(back)
    return float(np.abs(np.linalg.eigvals(round_trip)).max(initial=0))


def _fading(system: HyperbolicSystem, distance: Callable[[Complex], Array]) -> float:
    """A bound on |s| times the distance from the uncoupled system. It is greatest on the imaginary axis."""
    frequencies = np.geomspace(0.1, 2 * np.pi * _MOST_TURNS, _FADING_SAMPLES) / system.settling_time
    with np.errstate(over="ignore", invalid="ignore"):
        products = frequencies * distance(1j * frequencies)
    return _FADING_SAFETY * float(np.nan_to_num(products, nan=np.inf).max())


def _spacing(system: HyperbolicSystem) -> float:
    """A step in s over which the longest chain of echoes turns by less than a radian."""
    round_trips = max(1, min(system.upstream, system.downstream))
    return 0.7 / (system.settling_time * round_trips)


def _require_one_input(system: HyperbolicSystem, cancellation: float) -> None:
    CANCELLATION.check("cancellation", cancellation)
    if system.upstream != 1:
        raise InputError(f"The closed loop is analysed for one input only; this system has {system.upstream}.")
