"""Quadrature, interpolation and differentiation on one-dimensional grids."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import ArrayLike, NDArray

from stillwave.solvers.checks import Array

_GAUSS_POINTS = 4  # between two nodes or breaks
_ON_A_NODE = 1e-9  # of a cell: a position this near to a node has missed it by rounding


def trapezoid_weights(x: ArrayLike) -> Array:
    half = np.diff(x) / 2
    return np.asarray(np.append(half, 0.0) + np.append(0.0, half))


def hat_integrals(function: Callable[[Array], Array], x: Array, breaks: Array) -> Array:
    """The integrals of `function` against each node's hat function, along the last axis. It may jump at `breaks`."""
    ends = np.union1d(x, breaks)
    widths = np.diff(ends)
    offsets, gauss_weights = legendre.leggauss(_GAUSS_POINTS)
    points = (ends[:-1, None] + np.outer(widths, (offsets + 1) / 2)).ravel()
    weights = np.outer(widths, gauss_weights / 2).ravel()
    by_point = np.moveaxis(function(points) * weights, -1, 0)
    return np.moveaxis(_shared_among_nodes(by_point, points, x), 0, -1)


def _shared_among_nodes(amounts: Array, positions: Array, x: Array) -> Array:
    """Split what stands at each position between the two nodes around it. Positions and nodes are the first axis."""
    left, share = between(x, positions)
    totals = np.zeros((len(x), *amounts.shape[1:]))
    np.add.at(totals, left, (amounts.T * (1 - share)).T)
    np.add.at(totals, left + 1, (amounts.T * share).T)
    return totals


def between(x: Array, positions: ArrayLike) -> tuple[NDArray[np.intp], Array]:
    """The node to the left of each position, and how far the position is toward the next."""
    index = np.interp(np.asarray(positions, dtype=float), x, np.arange(len(x)))
    left = np.minimum(index.astype(int), len(x) - 2)
    return left, index - left


def interpolate(values: Array, x: ArrayLike, positions: ArrayLike) -> Array:
    """Linear interpolation along the last axis of `values`, constant beyond the ends of `x`."""
    left, share = between(np.asarray(x, dtype=float), positions)
    return np.asarray(values[..., left] * (1 - share) + values[..., left + 1] * share)


def sampler(x: ArrayLike, positions: ArrayLike) -> Callable[[Array], Array]:
    """Like `interpolate`, for many calls and for values with gaps: a position on a node reads that node alone."""
    x = np.asarray(x, dtype=float)
    index = np.interp(np.asarray(positions, dtype=float), x, np.arange(len(x)))
    index = np.where(np.abs(index - index.round()) < _ON_A_NODE, index.round(), index)
    left = np.floor(index).astype(np.intp)
    right = np.ceil(index).astype(np.intp)
    if np.array_equal(left, right):
        return lambda values: values.take(left, axis=-1)
    right_share = index - left
    left_share = 1 - right_share
    return lambda values: values.take(left, axis=-1) * left_share + values.take(right, axis=-1) * right_share


def restrict_gains(gains: Array, positions: Array, x: Array) -> Array:
    """Gains on values at `x` that act like `gains` on those values interpolated at `positions`, on the last axis."""
    return _shared_among_nodes(gains.T, positions, x).T


def linear_weights(x: ArrayLike, position: float) -> Array:
    """The weights on the nodes `x` that interpolate linearly at one position."""
    x = np.asarray(x, dtype=float)
    index = np.arange(len(x))
    cells_away = np.abs(index - np.interp(position, x, index))
    return np.asarray(np.maximum(1 - cells_away, 0))


def lobatto_nodes(degree: int) -> Array:
    """Chebyshev points on [0, 1], ascending, ends included."""
    return np.asarray((chebyshev.chebpts2(degree + 1) + 1) / 2, dtype=float)


def chebyshev_basis(points: ArrayLike, degree: int) -> Array:
    """The Chebyshev polynomials of [0, 1] at `points`, along a new last axis."""
    points = np.asarray(points, dtype=float)
    values = chebyshev.chebvander(2 * points - 1, degree)
    return np.reshape(values, (*points.shape, degree + 1)).astype(float)


def to_coefficients(nodes: Array) -> Array:
    """The matrix from values at `nodes` in [0, 1] to Chebyshev coefficients."""
    return np.linalg.inv(chebyshev_basis(nodes, len(nodes) - 1)).astype(float)


def differentiation(nodes: Array) -> Array:
    """The matrix from a polynomial's values at `nodes` in [0, 1] to its slopes there."""
    slopes = chebyshev.chebder(to_coefficients(nodes), scl=2)
    return np.asarray(chebyshev_basis(nodes, len(nodes) - 2) @ slopes, dtype=float)
