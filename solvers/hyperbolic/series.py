"""Solved kernels, as piecewise Chebyshev series, and the integrals that follow from them.

All of it is for the one case that the solver knows: a controller at the outlet.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic import volterra
from stillwave.solvers.hyperbolic.grids import chebyshev_basis, hat_integrals, trapezoid_weights
from stillwave.solvers.hyperbolic.panel import Panel
from stillwave.solvers.hyperbolic.strip import Group
from stillwave.solvers.hyperbolic.system import HyperbolicSystem

_CORNER = 1e-13  # of the length
_LEAST_TERMS = 12
_POINTS_OVER_JUMPS = 500  # the inverse's quadrature does not know where the jumps are


@attrs.frozen(eq=False)
class Series:
    """One group's rows of the kernels, on the `panels` between `ends`."""

    group: Group
    ends: Array
    panels: Sequence[Panel]
    error: float

    def __call__(self, x: Array, xi: Array) -> Array:
        """H at flat lists of points; shaped [point, row, column]."""
        system = self.group.system
        corner = _CORNER * system.length  # all sectors meet at the origin, which takes its value from the diagonal
        xi = np.where(x < corner, corner, xi)
        x = np.maximum(x, corner)
        edges = self.group.sectors.edges(x)
        panel_of = np.searchsorted(self.ends[1:-1], x)
        sector_of = (xi > edges[1:-1]).sum(axis=0)

        values = np.empty((len(x), self.group.channels))
        for panel, sector in set(zip(panel_of.tolist(), sector_of.tolist(), strict=True)):
            inside = (panel_of == panel) & (sector_of == sector)
            start, end = self.ends[panel : panel + 2]
            lower, upper = edges[sector : sector + 2, inside]
            along = (x[inside] - start) / (end - start)
            across = (xi[inside] - lower) / (upper - lower)
            values[inside] = _summed(self.panels[panel][sector], along, across)
        return np.asarray(values.reshape(len(x), -1, system.size) / system.speeds_at(xi)[:, None])


def _summed(coefficients: Array, along: Array, across: Array) -> Array:
    """A sector's series, [point, channel], at points of the unit square."""
    terms_along, terms_across, _ = coefficients.shape
    series_across = np.tensordot(chebyshev_basis(along, terms_along - 1), coefficients, 1)
    return np.asarray(np.einsum("pk,pkc->pc", chebyshev_basis(across, terms_across - 1), series_across))


@attrs.frozen(eq=False)
class Solution:
    """The rows of the kernels of `system`, one series for each group of equal speed, from fast to slow."""

    system: HyperbolicSystem
    groups: tuple[Series, ...] = ()

    @property
    def states(self) -> list[int]:
        """Those that have a row, group by group."""
        return [state for series in self.groups for state in series.group.states]

    @property
    def error(self) -> float:
        return sum(series.error for series in self.groups)

    @property
    def is_smooth(self) -> bool:
        """With several upstream speeds, the kernels jump."""
        return len(self.groups) == 1

    def kernel(self, x: Array, xi: Array) -> Array:
        """H, with its rows in the order of their states; shaped [*x.shape, row, column]."""
        by_group = np.concatenate([series(x.ravel(), xi.ravel()) for series in self.groups], axis=1)
        rows = by_group[:, np.argsort(self.states)]
        return rows.reshape(x.shape + rows.shape[1:])

    def inverse(self, x: Array, xi: Array) -> Array:
        """H', the kernel of the way back."""
        terms = max(sector.shape[1] for series in self.groups for sector in series.panels[-1])
        degree = 2 * max(_LEAST_TERMS, terms)
        points = degree if self.is_smooth else _POINTS_OVER_JUMPS
        values = np.empty((*x.shape, self.system.upstream, self.system.size))
        for end in np.unique(x):
            there = x == end
            values[there] = volterra.inverse_kernel(self.kernel, end, xi[there], degree, points)
        return values

    def target_coupling(self, x: Array, xi: Array) -> Array:
        """`C(x, xi) = Sigma+-(x) H'(x, xi)`."""
        downstream = self.system.downstream
        return self.system.coupling_at(x)[..., :downstream, downstream:] @ self.inverse(x, xi)

    def integral_weights(self, grid: Array) -> Array:
        """The weights [row, state, node] of `int H(length, xi) w(xi) dxi` for w on a grid."""
        length = self.system.length

        def at_outlet(xi: Array) -> Array:
            return np.moveaxis(self.kernel(np.full_like(xi, length), xi), 0, -1)

        if self.is_smooth:
            return at_outlet(grid) * trapezoid_weights(grid)
        jumps = [series.group.sectors.edges(np.array([length])).ravel() for series in self.groups]
        return hat_integrals(at_outlet, grid, np.concatenate(jumps))
