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
_GAUSS_POINTS = 64
_STANDSTILL = 1e-4  # a speed that falls to this share of its greatest counts as touching zero
SAME_SPEED = 1e-9  # speeds that differ by no more than this share are equal


def _coefficient(value: ArrayLike | Callable[[float], ArrayLike]) -> Coefficient:
    return value if callable(value) else finite_array("speeds and coupling", value)


def _reflection(value: ArrayLike) -> Array:
    return finite_array("inlet and outlet", value)


@attrs.frozen(eq=False)
class HyperbolicSystem:
    r"""A linear hyperbolic system of n + m waves on an interval, with reflecting ends.

    .. math::
        w_t + \Lambda(x) w_x = \Sigma(x) w, \qquad w^+(0) = Q w^-(0), \qquad w^-(\ell) = R w^+(\ell)

    The n downstream states :math:`w^+` come first, then the m upstream states :math:`w^-`. The input U adds to the
    waves that enter at one end: the outlet, unless a design or a block says otherwise. `riemann_form` gives a road's
    system.

    Args:
        length: :math:`\ell`, the paper's L, in m.
        speeds: The diagonal of :math:`\Lambda`, in m/s, with the positive ones first: an array, or a function from
            one position to an array. No speed may touch zero, and two speeds must be equal everywhere or nowhere.
        coupling: :math:`\Sigma`, in 1/s: a square matrix, or a function from one position to such a matrix.
        inlet: :math:`Q`, the reflection at x = 0, shaped [n, m]. If all waves run one way, it is `[]`.
        outlet: :math:`R`, the reflection at the far end, shaped [m, n]. If all waves run one way, it is `[]`.

    Attributes:
        size: The number of states, n + m.
        downstream: n, the number of states that travel toward the outlet.
        crossing_times: How long each state takes from end to end, in s.
        sampled_speeds: The speeds, in m/s, at enough even positions to show how they vary; shaped [position, state].

    Raises:
        InputError: If a shape does not fit, a number is not finite, or the speeds break these rules.

    Example:
        >>> from stillwave.solvers import HyperbolicSystem
        >>> system = HyperbolicSystem(100.0, [10, -4], [[0, 0.1], [0.2, 0]], inlet=[[0.8]], outlet=[[0.5]])
        >>> system.downstream, system.upstream
        (1, 1)
        >>> round(system.settling_time, 9)  # 100 / 10 + 100 / 4
        35.0
    """

    length: float = attrs.field(validator=Number("m", above=0))
    speeds: Coefficient = attrs.field(converter=_coefficient)
    coupling: Coefficient = attrs.field(converter=_coefficient)
    inlet: Array = attrs.field(converter=_reflection)
    outlet: Array = attrs.field(converter=_reflection)

    def __attrs_post_init__(self) -> None:
        self._check_speeds()
        self._fit_reflection("inlet", (self.downstream, self.upstream))
        self._fit_reflection("outlet", (self.upstream, self.downstream))
        self.coupling_at([0.0, self.length])

    @functools.cached_property
    def sampled_speeds(self) -> Array:
        """The speeds, in m/s, at enough even positions to show how they vary; shaped [position, state]."""
        count = _SAMPLES if callable(self.speeds) else 1
        return self.speeds_at(np.linspace(0, self.length, count))

    @functools.cached_property
    def size(self) -> int:
        """The number of states, n + m."""
        at_inlet = self.speeds(0.0) if callable(self.speeds) else self.speeds
        return int(np.size(at_inlet))

    @functools.cached_property
    def downstream(self) -> int:
        """n, the number of states that travel toward the outlet."""
        return int((self.sampled_speeds[0] > 0).sum())

    @property
    def upstream(self) -> int:
        """m, the number of states that travel toward the inlet."""
        return self.size - self.downstream

    @functools.cached_property
    def crossing_times(self) -> Array:
        """How long each state takes from end to end, in s."""
        points, weights = legendre.leggauss(_GAUSS_POINTS)
        speeds = np.abs(self.speeds_at(self.length * (points + 1) / 2))
        return np.asarray(weights @ (self.length / 2 / speeds))

    @property
    def settling_time(self) -> float:
        """:math:`t_F`, in s: the slowest crossing upstream plus the slowest crossing downstream."""
        forth, back = np.split(self.crossing_times, [self.downstream])
        return float(forth.max(initial=0) + back.max(initial=0))

    def speeds_at(self, x: ArrayLike) -> Array:
        """The speeds at some positions, whether they vary or not.

        Args:
            x: One position or an array of them, in m.

        Returns:
            Speeds in m/s, shaped [..., state].
        """
        return _sample("speeds", self.speeds, x, (self.size,))

    def coupling_at(self, x: ArrayLike) -> Array:
        """The coupling at some positions, whether it varies or not.

        Args:
            x: One position or an array of them, in m.

        Returns:
            Matrices in 1/s, shaped [..., state, state].
        """
        return _sample("coupling", self.coupling, x, (self.size, self.size))

    def _check_speeds(self) -> None:
        speeds = self.sampled_speeds
        turns_round = np.sign(speeds) * np.sign(speeds[0]) <= 0
        nearly_stops = np.abs(speeds).min(axis=0) < _STANDSTILL * np.abs(speeds).max(axis=0)
        if not self.size or turns_round.any() or nearly_stops.any():
            raise InputError("speeds must not be, touch or cross zero: every state has to travel from end to end.")
        if (speeds[0, : self.downstream] < 0).any():
            raise InputError(f"speeds must list the downstream (positive) ones first; got {speeds[0].tolist()}.")
        for one, other in itertools.combinations(range(self.size), 2):
            order = speed_order(speeds[:, one], speeds[:, other])
            if (order != order[0]).any():
                raise InputError(
                    f"The speeds of states {one} and {other} meet or cross. Two speeds must be equal everywhere or "
                    "nowhere, or the kernel equations have no bounded solution."
                )

    def _fit_reflection(self, end: str, shape: tuple[int, int]) -> None:
        """Check its shape. If nothing is reflected, any empty array will do, and is given that shape."""
        matrix = getattr(self, end)
        if matrix.size == 0 and 0 in shape:
            object.__setattr__(self, end, np.zeros(shape))
        elif matrix.shape != shape:
            raise InputError(
                f"{end} must have shape {shape} for {self.downstream} downstream and {self.upstream} upstream states; "
                f"got {matrix.shape}."
            )


def speed_order(one: Array, other: Array) -> Array:
    """The sign of `one - other`, and 0 where they differ only by rounding."""
    gap = one - other
    return np.asarray(np.where(np.abs(gap) > SAME_SPEED * np.abs(one), np.sign(gap), 0.0))


def entering_at(system: HyperbolicSystem, end: str) -> slice:
    """The states that enter at one end."""
    return slice(system.downstream) if end == "inlet" else slice(system.downstream, None)


def leaving_at(system: HyperbolicSystem, end: str) -> slice:
    """The states that leave at one end."""
    return slice(system.downstream) if end == "outlet" else slice(system.downstream, None)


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
    """`combine` of the `parts` at `length - x`: a function if one of them is, and else a constant."""

    def at(x: float) -> Array:
        values = [np.asarray(part(system.length - x)) if callable(part) else part for part in parts]
        return combine(*values)

    return at if any(map(callable, parts)) else at(0.0)


def _sample(name: str, coefficient: Coefficient, x: ArrayLike, shape: tuple[int, ...]) -> Array:
    x = np.asarray(x, dtype=float)
    if not callable(coefficient):
        _require_shape(name, [coefficient], shape)
        return np.broadcast_to(coefficient, x.shape + shape)
    values: list[Any] = [coefficient(position) for position in x.ravel().tolist()]
    _require_shape(name, values, shape)
    return finite_array(name, values).reshape(x.shape + shape)


def _require_shape(name: str, values: list[Any], shape: tuple[int, ...]) -> None:
    for value in values:
        if np.shape(value) != shape:
            raise InputError(f"{name} must have shape {shape} for {shape[0]} states; got {np.shape(value)}.")
