"""The integral transformation that a kernel defines, and its inverse.

A kernel has one row for each transformed state, and those are the last states.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import chebyshev_basis, lobatto_nodes, trapezoid_weights

Kernel = Callable[[Array, Array], Array]


def transform(kernel: Kernel, x: Array, field: Array) -> Array:
    """`field - int_0^x kernel field` by the trapezoid rule, for a field shaped [..., state, x]."""
    target = field.copy()
    for node in range(1, len(x)):
        weights = _weights(kernel, x[: node + 1])
        rows = weights.shape[1]
        target[..., -rows:, node] -= _integral(weights, field)
    return target


def restore(kernel: Kernel, x: Array, target: Array) -> Array:
    """The field whose `transform` is `target`, node by node from x = 0."""
    field = target.copy()
    for node in range(1, len(x)):
        weights = _weights(kernel, x[: node + 1])
        rows = weights.shape[1]
        own_share = weights[-1, :, -rows:]  # the node still holds the target, so its change is solved for
        field[..., -rows:, node] += _integral(weights, field) @ np.linalg.inv(np.eye(rows) - own_share).T
    return field


def _weights(kernel: Kernel, nodes: Array) -> Array:
    """Those of the integral up to the last of `nodes`, [node, row, column]."""
    return kernel(np.full_like(nodes, nodes[-1]), nodes) * trapezoid_weights(nodes)[:, None, None]


def _integral(weights: Array, field: Array) -> Array:
    return np.asarray(np.einsum("jrc,...cj->...r", weights, field[..., : len(weights)]))


def inverse_kernel(kernel: Kernel, x: float, xi: Array, degree: int, points: int) -> Array:
    """H' at one x, from `H'(x, xi) = H(x, xi) + int_xi^x L'(x, s) H(s, xi) ds`.

    The difference H' - H has no jumps, so it is a series of this `degree` in xi. Each integral takes so many `points`.
    """
    series = _difference_series(kernel, x, degree, points)
    shares = xi / x if x else xi
    difference = np.tensordot(chebyshev_basis(shares, degree), series, 1)
    return np.asarray(kernel(np.full_like(xi, x), xi) + difference)


def _difference_series(kernel: Kernel, x: float, degree: int, points: int) -> Array:
    """The coefficients [term, row, column] of `D = H' - H = int L H ds + int D_L H ds`, collocated in xi.

    D_L is D's part in the transformed columns. The letters are j for the node xi, q for the point s, k for the term,
    p and r for rows, and c for columns. Both `nodes` and `s` are shares of x.
    """
    nodes = lobatto_nodes(degree)
    offsets, gauss_weights = legendre.leggauss(points)
    s = nodes[:, None] + np.outer(1 - nodes, (offsets + 1) / 2)
    ds = np.outer(x * (1 - nodes), gauss_weights / 2)
    xi = np.broadcast_to(x * nodes[:, None], s.shape)
    weighted = kernel(x * s, xi) * ds[..., None, None]
    rows = weighted.shape[2]

    transformed_columns = kernel(np.full_like(s, x), x * s)[..., -rows:]
    known_integral = np.einsum("jqpr,jqrc->jcp", transformed_columns, weighted)
    integral_of_terms = np.einsum("jqk,jqrc->jckr", chebyshev_basis(s, degree), weighted)

    # D_L has an equation of its own, and the other columns follow from it.
    basis = chebyshev_basis(nodes, degree)
    operator = np.kron(basis, np.eye(rows)) - integral_of_terms[:, -rows:].reshape(-1, (degree + 1) * rows)
    own_series = np.linalg.solve(operator, known_integral[:, -rows:].reshape(-1, rows))
    at_nodes = known_integral + np.tensordot(integral_of_terms, own_series.reshape(-1, rows, rows), 2)
    return np.tensordot(np.linalg.inv(basis), at_nodes.swapaxes(1, 2), 1)
