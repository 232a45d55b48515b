"""The integral transformation that a kernel defines, and its inverse. The last `m` states are the transformed ones."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import chebyshev_basis, lobatto_nodes, trapezoid_weights

Kernel = Callable[[Array, Array], Array]


def transform(kernel: Kernel, x: Array, field: Array, *, back: bool) -> Array:
    """`field - int_0^x kernel field` by the trapezoid rule; or, `back`, the field of which `field` is that."""
    result = field.copy()
    for last in range(1, len(x)):
        nodes = x[: last + 1]
        weights = kernel(np.full_like(nodes, x[last]), nodes) * trapezoid_weights(nodes)[:, None, None]
        m = weights.shape[1]
        integral = np.einsum("jrc,...cj->...r", weights, (result if back else field)[..., : last + 1])
        if back:  # the node's own share of the integral is still to be solved for
            integral = -integral @ np.linalg.inv(np.eye(m) - weights[-1, :, -m:]).T
        result[..., -m:, last] -= integral
    return result


def inverse_kernel(kernel: Kernel, x: float, xi: Array, degree: int, points: int) -> Array:
    """Solve `H'(x, xi) = H(x, xi) + int_xi^x L'(x, s) H(s, xi) ds`. H' - H has no jumps, and is a series in xi."""
    nodes, (offsets, weights) = lobatto_nodes(degree), legendre.leggauss(points)
    s = nodes[:, None] + np.outer(1 - nodes, (offsets + 1) / 2)
    weighted = (
        kernel(x * s, np.broadcast_to(x * nodes[:, None], s.shape))
        * np.outer(x * (1 - nodes), weights / 2)[..., None, None]
    )
    m, basis = weighted.shape[2], chebyshev_basis(nodes, degree)
    direct = np.einsum("jqpr,jqrc->jcp", kernel(np.full_like(s, x), x * s)[..., -m:], weighted)
    integral = np.einsum("jqk,jqrc->jckr", chebyshev_basis(s, degree), weighted)
    operator = np.kron(basis, np.eye(m)) - integral[:, -m:].reshape(-1, (degree + 1) * m)
    upstream = np.linalg.solve(operator, direct[:, -m:].reshape(-1, m)).reshape(-1, m, m)
    series = np.tensordot(np.linalg.inv(basis), (direct + np.tensordot(integral, upstream, 2)).swapaxes(1, 2), 1)
    return np.asarray(
        kernel(np.full_like(xi, x), xi) + np.tensordot(chebyshev_basis(xi / (x or 1.0), degree), series, 1)
    )
