"""Poles and delay margins, from the PDE itself.

At high frequency only the echo between the two ends is left. Its gain, and how quickly the rest fades, bound the
part of the plane that has to be searched.
"""

import functools
import math
import warnings
from collections.abc import Callable

import numpy as np

from stillwave.solvers.checks import Array, InputError, StillwaveWarning, finite_array
from stillwave.solvers.hyperbolic.kernels import CANCELLATION
from stillwave.solvers.hyperbolic.laplace import Complex, from_inlet, log_characteristic, uncoupled
from stillwave.solvers.hyperbolic.roots import roots
from stillwave.solvers.hyperbolic.system import HyperbolicSystem

_MOST_TURNS = 300  # of the slowest echo's phase; about as many pairs of poles
_TURNS_IF_ENDLESS = 40
_MOST_SAMPLES = 200_000


def poles(
    system: HyperbolicSystem,
    region: tuple[float, float, float, float] | None = None,
    *,
    cancellation: float | None = None,
) -> Complex:
    """The poles in `region`, (left, right, bottom, top); by default, the unstable ones on or above the real axis.

    They are the open loop's or, with a `cancellation`, those under that backstepping state feedback. A warning says
    so if the unstable ones have no end.
    """
    if region is not None:
        left, right, bottom, top = corners = finite_array("region", region) if np.shape(region) == (4,) else np.zeros(4)
        if not (left < right and bottom < top):
            raise InputError(f"region must be (left, right, bottom, top), with a width and a height; got {region}.")
        hair = 1.37e-6 * (1 + 1j) / system.settling_time  # so that a pole on an edge is inside
        return roots(
            _characteristic(system, cancellation),
            complex(*corners[::2]) - hair,
            complex(*corners[1::2]) + hair,
            _spacing(system),
        )
    found, limit = unstable_poles(system, cancellation)
    if limit is not None:
        warnings.warn(f"There may be more unstable poles above {limit:.3g} rad/s.", StillwaveWarning, stacklevel=2)
    return found


def unstable_poles(system: HyperbolicSystem, cancellation: float | None = None) -> tuple[Complex, float | None]:
    """Also gives the frequency at which the search had to stop, or None if no pole can lie beyond it."""
    time, function = system.settling_time, _characteristic(system, cancellation)
    echo, calm = _echo(system) * (1 - (cancellation or 0.0)), _characteristic(uncoupled(system), cancellation)
    reach, most = math.inf, 2 * math.pi * (_MOST_TURNS if echo < 1 else _TURNS_IF_ENDLESS) / time
    if echo < 1:
        far = calm(np.array([50 / system.crossing_times.min() + 0j]))
        fading = _fading(system, lambda s: np.abs(np.exp(function(s) - far) - np.exp(calm(s) - far)))
        reach = max(fading / (1 - echo) ** system.upstream, 1 / time)
    radius = min(reach, most)
    found = roots(function, (1e-7 - 0.0123j) / time, radius * (1 + 1j), _spacing(system))
    return found[found.imag >= 0], None if reach <= most else most


def delay_margin(system: HyperbolicSystem, cancellation: float = 1.0) -> float:
    """The least delay of U, in seconds, that makes backstepping state feedback unstable; infinite if none does.

    An observer that is fed the applied input leaves the margin as it is.
    """
    from scipy.optimize import brentq

    _require_one_input(system, cancellation)
    room = 1 - (1 + cancellation) * _echo(system)
    if room <= 0 or (cancellation < 1 and len(unstable_poles(system, cancellation)[0])):
        return 0.0
    calm = uncoupled(system)
    fading = _fading(system, lambda s: np.abs(np.subtract(_returning(system, s), _returning(calm, s))).sum(axis=0))
    spacing = _spacing(system) / 4
    samples = math.ceil(min(2 * fading / room / spacing, _MOST_SAMPLES)) + 2

    def excess(frequencies: Array) -> Array:
        return np.abs(loop_gain(system, frequencies, cancellation)) - 1

    frequencies = spacing * (np.arange(samples) + 1e-3)
    values = np.concatenate([excess(part) for part in np.array_split(frequencies, samples // 5000 + 1)])
    crossings = np.flatnonzero(values[:-1] * values[1:] < 0)
    # Interpolation ranks the crossings; the likeliest few are then found exactly.
    rough = frequencies[crossings] + spacing * values[crossings] / (values[crossings] - values[crossings + 1])
    if not len(rough):
        return math.inf

    def delays(at: Array) -> Array:
        return np.asarray(np.angle(loop_gain(system, at, cancellation)) % (2 * np.pi) / at)

    best = crossings[np.argsort(delays(rough))[:5]]
    exact = [brentq(lambda at: excess(np.array([at]))[0], frequencies[each], frequencies[each + 1]) for each in best]
    return float(delays(np.array(exact)).min())


def loop_gain(system: HyperbolicSystem, frequencies: Array, cancellation: float = 1.0) -> Complex:
    """From the applied U to the commanded one. That beta is pure transport fixes the kernels' integral."""
    upstream, reflected = _returning(system, 1j * frequencies)
    return np.asarray((upstream - 1 - cancellation * reflected) / (upstream - reflected))


def _returning(system: HyperbolicSystem, s: Complex) -> tuple[Complex, Complex]:
    """w- and R w+ at the outlet, over what beta is there."""
    own = (lambda x: system.coupling_at(x)[-1:, -1:]) if callable(system.coupling) else system.coupling[-1:, -1:]
    speed = (lambda x: system.speeds_at(x)[-1:]) if callable(system.speeds) else system.speeds[-1:]
    alone = from_inlet(HyperbolicSystem(system.length, speed, own, [], []), np.zeros(1, dtype=complex))
    end = from_inlet(system, s)
    waves = (
        end.basis[..., 0]
        * (np.exp(end.growth - alone.growth - s * system.crossing_times[-1]) / alone.basis[0, 0])[:, None]
    )
    return waves[:, -1], waves[:, :-1] @ system.outlet[0]


def _characteristic(system: HyperbolicSystem, cancellation: float | None) -> Callable[[Complex], Complex]:
    if cancellation is None:
        return lambda s: log_characteristic(system, s)
    _require_one_input(system, cancellation)
    return lambda s: np.log(1 - (1 - cancellation) * _returning(system, s)[1] + 1e-300)


def _echo(system: HyperbolicSystem) -> float:
    """The most that is left of a high-frequency wave after one round trip."""
    from scipy.linalg import expm

    x, n = (np.arange(64) + 0.5) * system.length / 64, system.downstream
    steps = expm(uncoupled(system).coupling_at(x) / np.abs(system.speeds_at(x))[..., None] * system.length / 64)
    forth, back = (np.abs(functools.reduce(np.matmul, part)) for part in (steps[::-1, :n, :n], steps[:, n:, n:]))
    return float(np.abs(np.linalg.eigvals(np.abs(system.outlet) @ forth @ np.abs(system.inlet) @ back)).max(initial=0))


def _fading(system: HyperbolicSystem, distance: Callable[[Complex], Array]) -> float:
    """A bound on |s| times the distance from the uncoupled system. It is greatest on the imaginary axis."""
    frequencies = np.geomspace(0.1, 2 * np.pi * _MOST_TURNS, 600) / system.settling_time
    with np.errstate(over="ignore", invalid="ignore"):
        return 1.25 * float(np.nan_to_num(frequencies * distance(1j * frequencies), nan=np.inf).max())


def _spacing(system: HyperbolicSystem) -> float:
    return 0.7 / (system.settling_time * min(system.upstream, max(system.downstream, 1)))


def _require_one_input(system: HyperbolicSystem, cancellation: float) -> None:
    CANCELLATION.check("cancellation", cancellation)
    if system.upstream != 1:
        raise InputError(f"The closed loop is analysed for one input only; this system has {system.upstream}.")
