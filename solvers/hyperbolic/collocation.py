"""The kernel equations for one upstream state, by adaptive spectral collocation.

With H = [K | L], mu the upstream speed's size and sigma the upstream state's own coupling:

    mu H_x - H_xi Lambda = H Sigma(xi) - sigma(x) H
    K(x, x) (Lambda+ + mu) = -Sigma-+(x)        mu L(x, 0) = K(x, 0) Lambda+ Q

s = xi / x maps the triangle to a strip. H is a Chebyshev series in s, marched in x over panels by Radau
collocation, which stays stable however stiff the coupling is. The last coefficients set the degree and the width.
"""

import attrs
import numpy as np
from numpy.polynomial import legendre

from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.grids import chebyshev_basis, differentiation, lobatto_nodes, to_coefficients
from stillwave.solvers.hyperbolic.system import HyperbolicSystem

_STAGES = 12
_FIRST_DEGREE = 12
_MAX_UNKNOWNS = 3200  # in one panel: an 80 MB matrix
_MAX_WORK = 4e11  # summed cubes of the panels' sizes: a few seconds
_MAX_STATES = _MAX_UNKNOWNS // (_STAGES * (_FIRST_DEGREE + 1))
_ROUNDING = 1e-13


@attrs.frozen(eq=False)
class PanelSeries:
    """H on the triangle: for each panel between `edges`, coefficients shaped [x degree, s degree, state]."""

    edges: Array
    panels: tuple[Array, ...]
    error: float

    @property
    def degree(self) -> int:
        return int(self.panels[-1].shape[1]) - 1

    def __call__(self, x: Array, xi: Array) -> Array:
        values = np.empty((*x.shape, 1, self.panels[0].shape[2]))
        s = np.divide(xi, x, out=np.zeros(x.shape), where=x > 0)
        owner = np.searchsorted(self.edges[1:-1], x)
        for index, panel in enumerate(self.panels):
            inside = owner == index
            start, end = self.edges[index : index + 2]
            along = chebyshev_basis((x[inside] - start) / (end - start), _STAGES)
            across = chebyshev_basis(s[inside], panel.shape[1] - 1)
            values[inside, 0] = np.einsum("pk,pkc->pc", across, np.tensordot(along, panel, 1))
        return values


def solve_by_collocation(system: HyperbolicSystem, tolerance: float) -> PanelSeries:
    if system.size > _MAX_STATES:
        raise InputError(f"Kernels are limited to {_MAX_STATES} states; this system has {system.size}.")
    max_degree = _MAX_UNKNOWNS // (_STAGES * system.size) - 1
    corner = _diagonal(system, np.zeros(1))[0]
    front = np.append(corner, corner @ _inlet_weights(system))[None]
    edges, panels, error, work = [0.0], [], 0.0, 0.0
    width, degree, largest = system.length, _FIRST_DEGREE, np.finfo(float).tiny

    while edges[-1] < system.length:
        start = edges[-1]
        end = system.length if start + 1.1 * width >= system.length else start + width
        panel = _solve_panel(system, start, end, degree, front)
        work += float(panel.size) ** 3
        size = max(largest, np.abs(panel).max())
        if not size < 1e150:
            raise InputError("The kernels overflow: the coupling is too strong for this length. Shorten the system.")
        along, across = np.abs(panel[-2:]).max() / size, np.abs(panel[:, -2:]).max() / size
        if work < _MAX_WORK:
            if across > max(tolerance, along) and degree < max_degree:
                degree = min(max_degree, degree * 3 // 2)
                continue
            if along > max(tolerance, across) and width > 1e-6 * system.length:
                width = (end - start) / 2
                continue
        edges.append(end)
        panels.append(panel)
        error, largest, front = error + along + across, size, panel.sum(axis=0)
        if along < max(tolerance / 100, across) or work >= _MAX_WORK:
            width *= 2
    return PanelSeries(np.array(edges), tuple(panels), float(error) + _ROUNDING * degree)


def _diagonal(system: HyperbolicSystem, x: Array) -> Array:
    return np.asarray(system.coupling_at(x)[:, -1, :-1] / (system.speeds[-1] - system.speeds[:-1]))


def _inlet_weights(system: HyperbolicSystem) -> Array:
    return np.asarray(system.speeds[:-1] * system.inlet[:, 0] / -system.speeds[-1])


def _solve_panel(system: HyperbolicSystem, start: float, end: float, degree: int, front: Array) -> Array:
    """The coefficients of H between `start` and `end`, given its coefficients in s at `start`."""
    radau = np.sort(legendre.legroots([0.0] * (_STAGES - 1) + [1.0, -1.0]).real)
    stages, s = np.append(0.0, (radau + 1) / 2), lobatto_nodes(degree)
    x = np.minimum(start + (end - start) * stages[1:], end)
    known = chebyshev_basis(s, len(front) - 1) @ front
    upstream_speed, states = -system.speeds[-1], system.size
    d_x, d_s = differentiation(stages) * upstream_speed / (end - start), differentiation(s)
    coupling = system.coupling_at(np.outer(x, s))

    # Equations [stage, node, state] by unknowns [stage, node, state]. Each einsum is a writable diagonal view.
    matrix = np.zeros((_STAGES, degree + 1, states) * 2)
    drift = (upstream_speed * s[:, None] + system.speeds) / x[:, None, None]
    np.einsum("ikcjkc->ijkc", matrix)[...] += d_x[1:, 1:, None, None]
    np.einsum("ikcilc->iklc", matrix)[...] -= drift[:, :, None, :] * d_s[:, :, None]
    np.einsum("ikcikd->ikdc", matrix)[...] -= coupling
    np.einsum("ikcikc->ikc", matrix)[...] += coupling[:, -1, -1, -1, None, None]
    right = -d_x[1:, 0, None, None] * known

    matrix[:, -1, :-1] = matrix[:, 0, -1] = 0.0
    np.einsum("icic->ic", matrix[:, -1, :-1, :, -1, :-1])[...] = 1.0
    np.einsum("iic->ic", matrix[:, 0, -1, :, 0, :])[...] = np.append(-_inlet_weights(system), 1.0)
    right[:, -1, :-1], right[:, 0, -1] = _diagonal(system, x), 0.0

    if right.any():
        right = np.linalg.solve(matrix.reshape(right.size, -1), right.ravel()).reshape(right.shape)
    values = np.concatenate([known[None], right])
    return np.asarray(to_coefficients(s) @ np.tensordot(to_coefficients(stages), values, 1))
