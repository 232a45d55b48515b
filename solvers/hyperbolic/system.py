"""The linear hyperbolic system that kernels, schemes and spectra work on."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, Choice, InputError, Number, finite_array

Coefficient = Array | Callable[[float], ArrayLike]
ENDS = Choice(("outlet", "inlet"))
_SAMPLES = 257  # positions at which varying speeds are checked


def _coefficient(value: ArrayLike | Callable[[float], ArrayLike]) -> Coefficient:
    return value if callable(value) else finite_array("speeds and coupling", value)


def _reflection(value: ArrayLike) -> Array:
    return finite_array("inlet and outlet", value)


@attrs.frozen(eq=False)
class HyperbolicSystem:
    """`w_t + diag(speeds) w_x = coupling w` for 0 <= x <= length. Each of the two is an array or a function of x.

    The n downstream states w+ come first, then the m upstream states w-. The boundaries are
    `w+(0) = inlet w-(0)` and `w-(length) = outlet w+(length)`, and the input U adds to one of them.
    """

    length: float = attrs.field(validator=Number("m", above=0))
    speeds: Coefficient = attrs.field(converter=_coefficient)
    coupling: Coefficient = attrs.field(converter=_coefficient)
    inlet: Array = attrs.field(converter=_reflection)
    outlet: Array = attrs.field(converter=_reflection)

    def __attrs_post_init__(self) -> None:
        self._check_speeds()
        n, m = self.downstream, self.upstream
        for name, shape in (("inlet", (n, m)), ("outlet", (m, n))):
            matrix = getattr(self, name)
            if matrix.size == n * m == 0:
                object.__setattr__(self, name, np.zeros(shape))
            elif matrix.shape != shape:
                raise InputError(
                    f"{name} must have shape {shape} for {n} downstream and {m} upstream states; got {matrix.shape}."
                )
        self.coupling_at([0.0, self.length])

    @functools.cached_property
    def sampled_speeds(self) -> Array:
        """[position, state], at enough positions to show how they vary."""
        return self.speeds_at(np.linspace(0, self.length, _SAMPLES if callable(self.speeds) else 1))

    @functools.cached_property
    def size(self) -> int:
        return int(np.size(self.speeds(0.0) if callable(self.speeds) else self.speeds))

    @functools.cached_property
    def downstream(self) -> int:
        return int((self.sampled_speeds[0] > 0).sum())

    @property
    def upstream(self) -> int:
        return self.size - self.downstream

    @functools.cached_property
    def crossing_times(self) -> Array:
        """How long each state takes from end to end."""
        points, weights = legendre.leggauss(64)
        return np.asarray(weights @ (self.length / 2 / np.abs(self.speeds_at(self.length * (points + 1) / 2))))

    @property
    def settling_time(self) -> float:
        """t_F: the slowest crossing upstream plus the slowest crossing downstream."""
        return float(sum(part.max(initial=0) for part in np.split(self.crossing_times, [self.downstream])))

    def speeds_at(self, x: ArrayLike) -> Array:
        """Shaped [*x.shape, state]."""
        return _sample("speeds", self.speeds, x, (self.size,))

    def coupling_at(self, x: ArrayLike) -> Array:
        """Shaped [*x.shape, state, state]."""
        return _sample("coupling", self.coupling, x, (self.size, self.size))

    def _check_speeds(self) -> None:
        speeds = self.sampled_speeds
        if (
            not self.size
            or (np.sign(speeds) * np.sign(speeds[0]) <= 0).any()
            or (np.abs(speeds).min(0) < 1e-4 * np.abs(speeds).max(0)).any()
        ):
            raise InputError("speeds must not be, touch or cross zero: every state has to travel from end to end.")
        if (speeds[0, : self.downstream] < 0).any():
            raise InputError(f"speeds must list the downstream (positive) ones first; got {speeds[0].tolist()}.")
        for one, other in itertools.combinations(range(self.size), 2):
            if len(set(speed_order(speeds[:, one], speeds[:, other]).tolist())) > 1:
                raise InputError(
                    f"The speeds of states {one} and {other} meet or cross. Two speeds must be equal everywhere or "
                    "nowhere, or the kernel equations have no bounded solution."
                )


def speed_order(one: Array, other: Array) -> Array:
    """The sign of `one - other`, and 0 where they differ only by rounding."""
    return np.asarray(np.sign(one - other) * (np.abs(one - other) > 1e-9 * np.abs(one)))


def mirrored(system: HyperbolicSystem) -> HyperbolicSystem:
    """The system seen from the other end. Its upstream states become the downstream ones, and so come first."""
    order = np.roll(np.arange(system.size), system.upstream)
    return HyperbolicSystem(
        system.length,
        _from_the_other_end(system, lambda speeds: -speeds[order], system.speeds),
        _from_the_other_end(system, lambda coupling: coupling[order][:, order], system.coupling),
        inlet=system.outlet,
        outlet=system.inlet,
    )


def mirrored_adjoint(system: HyperbolicSystem) -> HyperbolicSystem:
    """The system whose controller is this one's inlet observer. Its states are the adjoint's times |speeds|."""

    def adjoint(speeds: Array, coupling: Array) -> Array:
        return np.abs(speeds[:, None] / speeds) * coupling.T

    return HyperbolicSystem(
        system.length,
        _from_the_other_end(system, lambda speeds: speeds, system.speeds),
        _from_the_other_end(system, adjoint, system.speeds, system.coupling),
        inlet=system.outlet.T,
        outlet=system.inlet.T,
    )


def _from_the_other_end(system: HyperbolicSystem, combine: Callable[..., Array], *parts: Coefficient) -> Coefficient:
    def at(x: float) -> Array:
        return combine(*(np.asarray(part(system.length - x)) if callable(part) else part for part in parts))

    return at if any(map(callable, parts)) else at(0.0)


def _sample(name: str, coefficient: Coefficient, x: ArrayLike, shape: tuple[int, ...]) -> Array:
    x = np.asarray(x, dtype=float)
    values: list[Any] = [coefficient(at) for at in x.ravel().tolist()] if callable(coefficient) else [coefficient]
    for value in values:
        if np.shape(value) != shape:
            raise InputError(f"{name} must have shape {shape} for {shape[0]} states; got {np.shape(value)}.")
    if callable(coefficient):
        return finite_array(name, values).reshape(x.shape + shape)
    return np.broadcast_to(coefficient, x.shape + shape)
