"""The kernel equations on one panel, a strip of the triangle between two values of x.

For a group of upstream states with speed -mu, and H = [K | L] its rows of the kernel:

    mu(x) H_x - (H Lambda(xi))_xi = H Sigma(xi) - Omega(x) H_all
    H(x, x) (Lambda + mu) = -Sigma   in the columns of downstream and of slower states
    H(x, 0) Lambda [Q; I] = 0

Omega, the target's coupling, is Sigma within the group, 0 toward slower states, and Sigma + H(x, x) (Lambda + mu)
toward faster ones. So the groups are solved from fast to slow. The unknown is G = H Lambda(xi), which needs no
derivative of the speeds. It is collocated at Radau points in x and, in each sector, at Chebyshev points in xi.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.collocation import sector_response
from stillwave.solvers.hyperbolic.grids import chebyshev_basis, lobatto_nodes, to_coefficients
from stillwave.solvers.hyperbolic.strip import Strip

Panel = list[Array]  # for each sector, the Chebyshev coefficients of G: [degree in x, degree in xi, channel]


def solve_panel(strip: Strip, degrees: Sequence[int], previous: Panel | None) -> Panel:
    """G on `strip`, to these `degrees` in xi. It continues the `previous` panel, or starts from the origin.

    Each sector is solved alone, in terms of the values on its edges. Those are all that the sectors share, and follow
    from one sparse system.
    """
    starts = _at_origin(strip) if previous is None else _at_end(previous)
    fronts = [_at_nodes(series, degree) for series, degree in zip(starts, degrees, strict=True)]
    responses = [sector_response(strip, sector, front) for sector, front in enumerate(fronts)]
    edges = _edge_values(strip, responses)

    panel = []
    for sector, response in enumerate(responses):
        causes = np.concatenate([[1.0], edges[sector], edges[sector + 1], edges[-1]])
        at_stages = response @ causes[: response.shape[-1]]
        panel.append(_coefficients(strip, fronts[sector], at_stages))
    return panel


def _at_origin(strip: Strip) -> list[Array]:
    """There a channel is constant in each sector: it comes from the diagonal, or reflects off xi = 0."""
    diagonal = strip.given_on_diagonal(np.zeros(1))
    reflected = strip.reflected(diagonal[..., None])[..., 0]
    lower_edges = strip.upward[:-1]
    return [np.where(from_below[0], reflected, diagonal) for from_below in lower_edges]


def _at_end(panel: Panel) -> list[Array]:
    """Each sector's series in xi. Every Chebyshev polynomial is 1 at the end of its interval."""
    return [series.sum(axis=0) for series in panel]


def _at_nodes(series: Array, degree: int) -> Array:
    return chebyshev_basis(lobatto_nodes(degree), len(series) - 1) @ series


def _coefficients(strip: Strip, front: Array, at_stages: Array) -> Array:
    values = np.concatenate([front[None], at_stages])
    series_in_x = np.tensordot(to_coefficients(strip.nodes), values, 1)
    return to_coefficients(lobatto_nodes(len(front) - 1)) @ series_in_x


class _Entries(NamedTuple):
    """Of a sparse matrix."""

    values: Array
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]


def _edge_values(strip: Strip, responses: list[Array]) -> Array:
    """G on all edges, [edge, stage and channel], from `edges = constants + feedback @ edges`.

    A channel's value on an edge is what the sector that it flows out of gives it.
    """
    diagonal = len(responses)
    per_edge = strip.stages * strip.group.channels
    unknowns = np.arange((diagonal + 1) * per_edge).reshape(-1, per_edge)
    constants = np.zeros(unknowns.shape)
    feedback = []
    for sector, response in enumerate(responses):
        causes = unknowns[[sector, sector + 1, diagonal]].ravel()
        for edge, outflow in _outflows(strip, sector, response).items():
            constants[edge] += outflow[..., 0].ravel()
            slopes = outflow[..., 1:].reshape(per_edge, -1)
            effect, cause = np.nonzero(slopes)
            feedback.append(_Entries(slopes[effect, cause], unknowns[edge, effect], causes[cause]))
    constants[diagonal] += strip.given_on_diagonal(strip.x).ravel()
    return _fixed_point(constants, feedback)


def _outflows(strip: Strip, sector: int, response: Array) -> dict[int, Array]:
    """What a sector gives to each of its two edges, [stage, channel, cause]. At xi = 0 that is the reflection."""
    at_lower = response[:, 0]
    at_upper = response[:, -1]
    to_lower = strip.reflected(at_lower) if sector == 0 else at_lower * strip.downward[sector][..., None]
    to_upper = at_upper * strip.upward[sector + 1][..., None]
    return {sector: to_lower, sector + 1: to_upper}


def _fixed_point(constants: Array, parts: list[_Entries]) -> Array:
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    values = np.concatenate([part.values for part in parts])
    rows = np.concatenate([part.rows for part in parts])
    columns = np.concatenate([part.columns for part in parts])
    identity = sparse.eye_array(constants.size, format="csc")
    feedback = sparse.csc_array((values, (rows, columns)), shape=identity.shape)
    solution = spsolve(identity - feedback, constants.ravel(), "NATURAL")
    return np.reshape(solution, constants.shape)
