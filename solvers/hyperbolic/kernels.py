"""Backstepping kernels for the controller and the observer, and what follows from them."""

import warnings
from collections.abc import Callable

import attrs
import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, InputError, Number, StillwaveWarning
from stillwave.solvers.hyperbolic.collocation import PanelSeries, solve_by_collocation
from stillwave.solvers.hyperbolic.grids import chebyshev_basis, lobatto_nodes, trapezoid_weights
from stillwave.solvers.hyperbolic.system import HyperbolicSystem

TOLERANCE = 1e-8


@attrs.frozen(eq=False)
class ControllerKernels:
    """The transformation `beta = w- - int_0^x (K w+ + L w-) dxi`, which turns w- into pure transport.

    The target keeps the upstream state's own diagonal coupling. Positions broadcast, with 0 <= xi <= x <= length.
    """

    system: HyperbolicSystem
    _solution: PanelSeries = attrs.field(repr=False)

    @property
    def error(self) -> float:
        """An estimate of the largest error, relative to the kernels' largest value."""
        return self._solution.error

    @property
    def settling_time(self) -> float:
        return self.system.settling_time

    def __call__(self, x: ArrayLike, xi: ArrayLike) -> Array:
        """[K | L], one row for each upstream state."""
        return self._solution(*_on_triangle(self.system, x, xi))

    def inverse(self, x: ArrayLike, xi: ArrayLike) -> Array:
        """[K' | L'] of the way back, `w- = beta + int_0^x (K' w+ + L' beta) dxi`."""
        x, xi = _on_triangle(self.system, x, xi)
        values = np.empty((*x.shape, self.system.upstream, self.system.size))
        for end in np.unique(x):
            series = self._inverse_series(end)
            values[x == end] = np.tensordot(chebyshev_basis(xi[x == end] / (end or 1.0), len(series) - 1), series, 1)
        return values

    def target_coupling(self, x: ArrayLike, xi: ArrayLike) -> Array:
        """[C+ | C-]: the target's downstream states gain `int_0^x (C+ w+ + C- beta) dxi`."""
        n = self.system.downstream
        return self.system.coupling_at(x)[..., :n, n:] @ self.inverse(x, xi)

    def transform(self, x: ArrayLike, waves: ArrayLike) -> Array:
        """The target state (w+, beta) of `waves`, shaped [..., state, x] on the grid `x`."""
        return self._add_integral(lambda x, xi: -self(x, xi), x, waves)

    def restore(self, x: ArrayLike, target: ArrayLike) -> Array:
        """Undo `transform`."""
        return self._add_integral(self.inverse, x, target)

    def feedback(self, x: ArrayLike) -> Array:
        """The control law on a grid `x` from end to end: U = sum(gains * waves), gains shaped [input, state, x]."""
        x, n = np.asarray(x, dtype=float), self.system.downstream
        gains = np.moveaxis(self(self.system.length, x), 0, -1) * trapezoid_weights(x)
        # w-(length) still holds the previous input, so it is extrapolated from its neighbours instead.
        reach = (x[-1] - x[-2]) / (x[-2] - x[-3])
        gains[:, n:, -3:] += gains[:, n:, -1:] * [-reach, 1 + reach, -1]
        gains[:, :n, -1] -= self.system.outlet
        return gains

    def _add_integral(self, kernel: Callable[[Array, Array], Array], x: ArrayLike, field: ArrayLike) -> Array:
        x, field = np.asarray(x, dtype=float), np.asarray(field, dtype=float)
        if field.shape[-2:] != (self.system.size, len(x)):
            raise InputError(f"The state must be shaped [..., {self.system.size}, {len(x)}]; got {field.shape}.")
        result = field.copy()
        for count in range(2, len(x) + 1):
            weights = kernel(x[count - 1], x[:count]) * trapezoid_weights(x[:count])[:, None, None]
            result[..., self.system.downstream :, count - 1] += np.einsum(
                "jrc,...cj->...r", weights, field[..., :count]
            )
        return result

    def _inverse_series(self, x: float) -> Array:
        """Solve `H'(x, xi) = H(x, xi) + int_xi^x L'(x, s) H(s, xi) ds` for Chebyshev coefficients in xi / x."""
        degree, n, m = 2 * self._solution.degree, self.system.downstream, self.system.upstream
        nodes = lobatto_nodes(degree)
        points, weights = legendre.leggauss(degree)
        s = nodes[:, None] + np.outer(1 - nodes, (points + 1) / 2)
        weighted = self(x * s, x * nodes[:, None]) * np.outer(x * (1 - nodes), weights / 2)[..., None, None]
        integral = np.einsum("jqk,jqrc->jckr", chebyshev_basis(s, degree), weighted)
        basis, direct = chebyshev_basis(nodes, degree), self(x, x * nodes).swapaxes(1, 2)
        operator = np.kron(basis, np.eye(m)) - integral[:, n:].reshape(-1, (degree + 1) * m)
        upstream = np.linalg.solve(operator, direct[:, n:].reshape(-1, m)).reshape(-1, m, m)
        values = (direct + np.tensordot(integral, upstream, 2)).swapaxes(1, 2)
        return np.asarray(np.tensordot(np.linalg.inv(basis), values, 1))


@attrs.frozen(eq=False)
class ObserverKernels:
    """The transformation `error = (alpha, beta) + int_0^x [M; N] beta dxi` of an observer that measures w-(0)."""

    system: HyperbolicSystem
    _adjoint: ControllerKernels = attrs.field(repr=False)

    @property
    def error(self) -> float:
        """An estimate of the largest error, relative to the kernels' largest value."""
        return self._adjoint.error

    @property
    def settling_time(self) -> float:
        return self._adjoint.settling_time

    def __call__(self, x: ArrayLike, xi: ArrayLike) -> Array:
        """[M; N], one column for each upstream state."""
        return self._mirror(self._adjoint, x, xi)

    def gains(self, x: ArrayLike) -> Array:
        """[P+; P-]: the observer adds `P(x) (measured - estimated w-(0))` to its rates."""
        return self(x, 0.0) * -self.system.speeds[self.system.downstream :]

    def target_coupling(self, x: ArrayLike, xi: ArrayLike) -> Array:
        """[D+; D-]: the error's target system gains `int_0^x D alpha dxi`."""
        return -self._mirror(self._adjoint.target_coupling, x, xi)

    def _mirror(self, kernel: Callable[[Array, Array], Array], x: ArrayLike, xi: ArrayLike) -> Array:
        x, xi = _on_triangle(self.system, x, xi)
        return -kernel(self.system.length - xi, self.system.length - x).swapaxes(-1, -2)


def controller_kernels(system: HyperbolicSystem, *, tolerance: float = TOLERANCE) -> ControllerKernels:
    """Solve the kernel equations to a relative `tolerance`, with a warning when that is out of reach."""
    return design_controller(system, _warn, tolerance)


def observer_kernels(system: HyperbolicSystem, *, tolerance: float = TOLERANCE) -> ObserverKernels:
    """The kernels and gains of the observer at the inlet."""
    return design_observer(system, _warn, tolerance)


def design_controller(
    system: HyperbolicSystem, warn: Callable[[str], None], tolerance: float = TOLERANCE
) -> ControllerKernels:
    Number(above=0, at_most=1).check("tolerance", tolerance)
    if system.upstream != 1:
        raise InputError(f"Kernels need exactly one upstream state; this system has {system.upstream}.")
    solution = solve_by_collocation(system, tolerance / 30)
    if solution.error > tolerance:
        warn(
            f"the kernels reached a relative error of about {solution.error:.0e}, not {tolerance:.0e}: "
            "the coupling is very stiff or not smooth."
        )
    return ControllerKernels(system, solution)


def design_observer(
    system: HyperbolicSystem, warn: Callable[[str], None], tolerance: float = TOLERANCE
) -> ObserverKernels:
    return ObserverKernels(system, design_controller(system.mirrored_adjoint(), warn, tolerance))


def _warn(message: str) -> None:
    warnings.warn(message, StillwaveWarning, stacklevel=4)


def _on_triangle(system: HyperbolicSystem, x: ArrayLike, xi: ArrayLike) -> tuple[Array, Array]:
    x, xi = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(xi, dtype=float))
    slack = 1e-9 * system.length
    if not ((xi >= -slack) & (xi <= x + slack) & (x <= system.length + slack)).all():
        raise InputError(f"Kernels live on 0 <= xi <= x <= {system.length:g}; a point lies outside that triangle.")
    x = np.clip(x, 0, system.length)
    return np.asarray(x), np.asarray(np.clip(xi, 0, x))
