"""The part of a time step that moves each wave along its characteristics, on an even grid."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.system import HyperbolicSystem

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Sparse: TypeAlias = "csr_array[np.float64]"

_SELF_DAMPING = 0.9  # up to this Courant number, interpolation damps the odd-even mode by itself
_ODD_EVEN_LOSS = 0.3  # the share of that mode which a step takes away at Courant number 1
_DIGITS = 13  # so that a shift by one cell, up to round-off, is exact


def transport_matrix(system: HyperbolicSystem, x: Array, step: float, points: int) -> Sparse:
    """Each node of `x` takes the value at the foot of its characteristic, interpolated through so many `points`."""
    from scipy import sparse

    courant = _courant_numbers(system, x, step)
    cells = len(x) - 1
    feet = np.clip(np.arange(len(x)) - courant.round(_DIGITS), 0, cells)
    shift = _interpolation(feet, points)
    loss = _odd_even_loss(system, x, np.abs(courant))
    return sparse.csr_array(shift @ _smoothing(loss)) if loss.any() else shift


def _courant_numbers(system: HyperbolicSystem, x: Array, step: float) -> Array:
    """The cells that each characteristic crosses in one step, with their sign; shaped [state, node]."""
    cells = len(x) - 1
    speeds_halfway = np.array([np.interp(x - step / 2 * speed, x, speed) for speed in system.speeds_at(x).T])
    return np.asarray(speeds_halfway * step * cells / system.length)


def _interpolation(feet: Array, points: int) -> Sparse:
    """Lagrange's, of each state at its `feet` [state, node], which are counted in cells."""
    from scipy import sparse

    states, nodes = feet.shape
    centred = np.floor(feet).astype(int) - (points // 2 - 1)
    first_node = np.clip(centred, 0, nodes - points)
    weights = np.ones((states, nodes, points))
    for own in range(points):
        for other in range(points):
            if other != own:
                weights[..., own] *= (feet - first_node - other) / (own - other)

    first_column = first_node + nodes * np.arange(states)[:, None]
    columns = first_column[..., None] + np.arange(points)
    row_starts = np.arange(0, weights.size + 1, points)
    return sparse.csr_array((weights.ravel(), columns.ravel(), row_starts), shape=(feet.size, feet.size))


def _odd_even_loss(system: HyperbolicSystem, x: Array, courant: Array) -> Array:
    """The share of the mode (-1)^node that a step has to take away; shaped [state, node].

    At Courant number 1 a step is a pure shift. If waves move so in both directions, the grid falls apart like a
    chessboard, and the difference between its two colours is a copy of the open loop that no integral of the
    state can see. The copy needs a round trip and some coupling; without either, the exact shift is kept.
    """
    nearness = np.clip((courant - _SELF_DAMPING) / (1 - _SELF_DAMPING), 0, 1)
    forth, back = np.split(nearness, [system.downstream])
    if forth.any() and back.any() and system.coupling_at(x).any():
        return _ODD_EVEN_LOSS * nearness
    return np.zeros_like(courant)


def _smoothing(loss: Array) -> Sparse:
    """`I - D' loss D / 16`, with D the second difference. It never adds energy, and is of fourth order inside."""
    from scipy import sparse

    states, nodes = loss.shape
    second = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(nodes - 2, nodes))
    difference = sparse.kron(sparse.eye_array(states), second, format="csr")
    strength = sparse.diags_array(loss[:, 1:-1].ravel() / 16)
    return sparse.csr_array(sparse.eye_array(loss.size) - difference.T @ strength @ difference)
