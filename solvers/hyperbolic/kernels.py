"""Backstepping designs: the kernels of a controller or an observer at either end, and what follows from them.

The solver knows one case, a controller at the outlet. A controller at the inlet is that of the mirrored system, and an
observer is the controller of the adjoint.
"""

import warnings
from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, InputError, Number, StillwaveWarning
from stillwave.solvers.hyperbolic import volterra
from stillwave.solvers.hyperbolic.grids import hat_integrals, trapezoid_weights
from stillwave.solvers.hyperbolic.marching import Series, evaluate, solve_kernels
from stillwave.solvers.hyperbolic.system import ENDS, HyperbolicSystem, mirrored, mirrored_adjoint

TOLERANCE = 1e-8
CANCELLATION = Number(at_least=0, at_most=1)


@attrs.frozen(eq=False)
class _Design:
    """`_solved` belongs to `_inner`, which is the system or its adjoint, turned by `_flipped`."""

    system: HyperbolicSystem
    end: str
    _flipped: bool = attrs.field(repr=False)
    _solved: tuple[Series, ...] = attrs.field(repr=False)

    @property
    def error(self) -> float:
        """An estimate of the largest error, relative to the largest value in the kernels' row."""
        return sum(series.error for series in self._solved)

    @property
    def settling_time(self) -> float:
        """t_F, after which the state, or the observer's error, is zero."""
        return self.system.settling_time

    @property
    def _inner(self) -> HyperbolicSystem:
        return self._solved[0].group.system

    def _kernel(self, x: Array, xi: Array) -> Array:
        return evaluate(self._solved, x, xi)

    def _inverse(self, x: Array, xi: Array) -> Array:
        degree = 2 * max(12, *(series.shape[1] for each in self._solved for series in each.panels[-1]))
        points = degree if len(self._solved) == 1 else 500  # the rule does not know where the jumps are
        values = np.empty((*x.shape, self._inner.upstream, self._inner.size))
        for end in np.unique(x):
            values[x == end] = volterra.inverse_kernel(self._kernel, end, xi[x == end], degree, points)
        return values

    def _target_coupling(self, x: Array, xi: Array) -> Array:
        n = self._inner.downstream
        return self._inner.coupling_at(x)[..., :n, n:] @ self._inverse(x, xi)

    def _law(self, grid: Array) -> Array:
        """The weights [row, state, node] of `int H(length, xi) w(xi) dxi` for w on a grid."""

        def kernel(xi: Array) -> Array:
            return np.moveaxis(self._kernel(np.full_like(xi, self.system.length), xi), 0, -1)

        if len(self._solved) == 1:
            return kernel(grid) * trapezoid_weights(grid)
        jumps = [series.group.sectors.edges(np.array([self.system.length])).ravel() for series in self._solved]
        return hat_integrals(kernel, grid, np.concatenate(jumps))

    def _points(self, x: ArrayLike, xi: ArrayLike) -> tuple[Array, Array]:
        length, (x, xi) = (
            self.system.length,
            np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(xi, dtype=float)),
        )
        x, xi = (length - x, length - xi) if self._flipped else (x, xi)
        if not ((xi >= -1e-9 * length) & (xi <= x + 1e-9 * length) & (x <= length * (1 + 1e-9))).all():
            order = "x <= xi" if self._flipped else "xi <= x"
            raise InputError(f"These kernels live on 0 <= {order} <= {length:g}; a point lies outside that triangle.")
        x = np.asarray(np.clip(x, 0, length))
        return x, np.asarray(np.clip(xi, 0, x))

    def _turn_grid(self, x: ArrayLike) -> Array:
        x = np.clip(np.asarray(x, dtype=float), 0, self.system.length)
        return np.asarray(self.system.length - x[::-1] if self._flipped else x)

    def _outward(self, values: Array, axis: int) -> Array:
        """Put an axis of states back in the system's order."""
        return np.roll(values, self.system.downstream, axis) if self._flipped else values

    def _field_outward(self, field: Array) -> Array:
        return self._outward(field, -2)[..., :: -1 if self._flipped else 1]


@attrs.frozen(eq=False)
class ControllerKernels(_Design):
    """The transformation `beta = w- - int_0^x (K w+ + L w-) dxi`, for 0 <= xi <= x <= length. Positions broadcast.

    In the target, beta is transported with its own coupling and that from faster states, and none from w+.
    For an input at the inlet, w+ and w- swap roles, and the integral runs from x to the outlet.
    """

    def __call__(self, x: ArrayLike, xi: ArrayLike) -> Array:
        """[K | L], one row for each actuated state and one column for each state."""
        return self._outward(self._kernel(*self._points(x, xi)), -1)

    def inverse(self, x: ArrayLike, xi: ArrayLike) -> Array:
        """[K' | L'] of the way back, `w- = beta + int_0^x (K' w+ + L' beta) dxi`; where kernels jump, to about 1e-3."""
        return self._outward(self._inverse(*self._points(x, xi)), -1)

    def target_coupling(self, x: ArrayLike, xi: ArrayLike) -> Array:
        """[C+ | C-]: the target's w+ gains `int_0^x (C+ w+ + C- beta) dxi`."""
        return self._outward(self._target_coupling(*self._points(x, xi)), -1)

    def transform(self, x: ArrayLike, waves: ArrayLike) -> Array:
        """The target state (w+, beta) of `waves`, shaped [..., state, x] on the grid `x`."""
        return self._transform(x, waves, back=False)

    def restore(self, x: ArrayLike, target: ArrayLike) -> Array:
        """Undo `transform`."""
        return self._transform(x, target, back=True)

    def feedback(self, x: ArrayLike, cancellation: float = 1.0) -> Array:
        """The law on a grid `x` from end to end: U = sum(gains * waves), with gains shaped [input, state, x].

        cancellation: the share of the reflection at the actuated end that U takes away.
        """
        CANCELLATION.check("cancellation", cancellation)
        x, n = self._turn_grid(x), self._inner.downstream
        gains = self._law(x)
        # At the end itself the entering waves still hold the previous input, so the law must not read them there.
        at_end = gains[:, n:, -1].copy()
        if len(self._solved) == 1:  # the kernel is smooth and one node weighs little: extrapolate
            reach = (x[-1] - x[-2]) / (x[-2] - x[-3])
            gains[:, n:, -3:] += at_end[..., None] * [-reach, 1 + reach, -1]
        else:  # close speeds put a spike on that node: solve for the waves that this very U lets in
            gains[:, n:, -1] = 0.0
            gains[:, :n, -1] += (1 - cancellation) * at_end @ self._inner.outlet
            gains = np.tensordot(np.linalg.inv(np.eye(len(at_end)) - at_end), gains, 1)
        gains[:, :n, -1] -= cancellation * self._inner.outlet
        return self._field_outward(gains)

    def _transform(self, x: ArrayLike, field: ArrayLike, *, back: bool) -> Array:
        x, field = self._turn_grid(x), np.asarray(field, dtype=float)
        if field.shape[-2:] != (self.system.size, len(x)):
            raise InputError(f"The state must be shaped [..., {self.system.size}, {len(x)}]; got {field.shape}.")
        turned = np.roll(field, self.system.upstream, -2)[..., ::-1] if self._flipped else field
        return self._field_outward(volterra.transform(self._kernel, x, turned, back=back))


@attrs.frozen(eq=False)
class ObserverKernels(_Design):
    """The transformation `error = (alpha, beta) + int_0^x [M; N] beta dxi` of an observer that measures w-(0).

    For an observer at the outlet, which measures w+ there, the two swap roles and the integral runs from x to it.
    """

    def __call__(self, x: ArrayLike, xi: ArrayLike) -> Array:
        """[M; N], one row for each state and one column for each measured state."""
        return -self._from_adjoint(self._kernel, x, xi, slice(self._inner.downstream, None))

    def gains(self, x: ArrayLike) -> Array:
        """[P+; P-]: the observer adds `P(x) (measured - estimated)` to its rates."""
        sensor = self.system.length if self._flipped else 0.0
        return self(x, sensor) * -self._inner.speeds_at(self.system.length)[self._inner.downstream :]

    def injection(self, x: ArrayLike) -> Array:
        """The gains for a grid `x` from end to end, [measured, state, x]: where they jump, their local means."""
        grid = self.system.length - self._turn_grid(x)[::-1]
        gains = -self._law(grid) / trapezoid_weights(grid) * np.abs(self._inner.speeds_at(grid)).T
        return self._field_outward(gains[..., ::-1])

    def target_coupling(self, x: ArrayLike, xi: ArrayLike) -> Array:
        """[D+; D-]: the error's target system gains `int_0^x D alpha dxi`."""
        return self._from_adjoint(self._target_coupling, x, xi, slice(self._inner.downstream))

    def _from_adjoint(self, kernel: volterra.Kernel, x: ArrayLike, xi: ArrayLike, columns: slice) -> Array:
        xi, x = (self.system.length - each for each in self._points(x, xi))
        speeds = np.abs(self._inner.speeds_at(xi))[..., None] / np.abs(self._inner.speeds_at(x))[..., None, columns]
        return self._outward(kernel(np.asarray(x), np.asarray(xi)).swapaxes(-1, -2) * speeds, -2)


def controller_kernels(
    system: HyperbolicSystem, *, end: str = "outlet", tolerance: float = TOLERANCE
) -> ControllerKernels:
    """The design for an input at `end`, to a relative `tolerance`, with a warning when that is out of reach."""
    return design_controller(system, end, _warn, tolerance)


def observer_kernels(system: HyperbolicSystem, *, end: str = "inlet", tolerance: float = TOLERANCE) -> ObserverKernels:
    """The design for a sensor at `end`, which measures the waves that leave there."""
    return design_observer(system, end, _warn, tolerance)


# A simulation's grid is far less accurate than this.
_FOR_SIMULATION = 1e-4


def design_controller(
    system: HyperbolicSystem, end: str, warn: Callable[[str], None], tolerance: float = _FOR_SIMULATION
) -> ControllerKernels:
    ENDS.check("end", end)
    flipped = end == "inlet"
    return ControllerKernels(
        system, end, flipped, _solve(mirrored(system) if flipped else system, end, warn, tolerance)
    )


def design_observer(
    system: HyperbolicSystem, end: str, warn: Callable[[str], None], tolerance: float = _FOR_SIMULATION
) -> ObserverKernels:
    ENDS.check("end", end)
    flipped = end == "outlet"
    adjoint = mirrored_adjoint(mirrored(system) if flipped else system)
    return ObserverKernels(system, end, flipped, _solve(adjoint, end, warn, tolerance))


def _solve(system: HyperbolicSystem, end: str, warn: Callable[[str], None], tolerance: float) -> tuple[Series, ...]:
    Number(above=0, at_most=1).check("tolerance", tolerance)
    if not system.upstream:
        raise InputError(f"All waves run the wrong way for a design at the {end}. Use the other end.")
    solved = solve_kernels(system, tolerance / (30 + 3 * system.upstream), warn)
    if (error := sum(series.error for series in solved)) > tolerance:
        warn(
            f"the kernels reached a relative error of about {error:.0e}, not {tolerance:.0e}: "
            "the coefficients are very stiff or not smooth, or the kernels' jumps cross."
        )
    return solved


def _warn(message: str) -> None:
    warnings.warn(message, StillwaveWarning, stacklevel=5)
