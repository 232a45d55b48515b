"""The kernel equations inside one sector of a strip, solved for whatever may enter through its edges.

The symbols are those of panel.py. With `xi = lower(x) + s width(x)`, the sector is the rectangle 0 <= s <= 1, and

    mu G_x - (Lambda(xi) + mu xi_x) G_s / width - G Lambda^-1 Sigma Lambda + Omega_own G = -Omega_faster G_faster

There is one equation and one unknown for each [stage, node, row, column]; a node is a Chebyshev point in s.
"""

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import differentiation, lobatto_nodes
from stillwave.solvers.hyperbolic.strip import Strip

_HAIR = 1e-9  # of the way from a sector's edge to its middle


def sector_response(strip: Strip, sector: int, front: Array) -> Array:
    """G in one sector, [stage, node, channel, cause], given its `front` [node, channel] at the strip's start.

    G is affine in the values on the edges, which are not known yet. Cause 0 is the constant part. The others are a
    unit value in each [stage, channel] of the lower edge, of the upper edge and, if there are faster states, of the
    diagonal.
    """
    equations = _Equations(strip, sector, nodes=len(front))
    equations.add_transport_along(front)
    equations.add_transport_across()
    equations.add_plant_coupling()
    equations.add_own_target_coupling()
    if strip.group.faster:
        equations.add_faster_target_coupling()
    equations.impose_inflow()
    return equations.solve()


class _Equations:
    """`matrix @ G = right`, built term by term.

    Each term is diagonal in most indices. `np.einsum` with a repeated letter gives a writable view of just those
    entries. The letters are i and j for stages, k and l for nodes, r and q for rows, c and d for columns; the
    equation's four come before the unknown's.
    """

    def __init__(self, strip: Strip, sector: int, nodes: int) -> None:
        group = strip.group
        self._strip = strip
        self._sector = sector
        self._s = lobatto_nodes(nodes - 1)
        lower = strip.edges[sector]
        self._width = strip.edges[sector + 1] - lower
        self._xi = np.minimum(lower[:, None] + np.outer(self._width, self._s), strip.x[:, None])
        self._speeds = group.system.speeds_at(self._xi)

        self._shape = (strip.stages, nodes, group.rows, group.system.size)
        self._per_edge = strip.stages * group.channels
        edges = 3 if group.faster else 2
        self._matrix = np.zeros(self._shape + self._shape)
        self._right = np.zeros((strip.stages, nodes, group.channels, 1 + edges * self._per_edge))

    def add_transport_along(self, front: Array) -> None:
        """`mu G_x`. The front is known, so its share goes to the right."""
        from_front = self._strip.along[:, 0]
        from_stages = self._strip.along[:, 1:]
        between_stages = np.einsum("ikrcjkrc->ijkrc", self._matrix)
        between_stages += from_stages[:, :, None, None, None]
        self._right[..., 0] = -from_front[:, None, None] * front

    def add_transport_across(self) -> None:
        """`-(Lambda(xi) + mu xi_x) G_s / width`, where xi_x is the slope at which a node slides with the edges."""
        strip = self._strip
        lower_slope = strip.slopes[self._sector]
        upper_slope = strip.slopes[self._sector + 1]
        sliding = np.outer(lower_slope, 1 - self._s) + np.outer(upper_slope, self._s)
        relative_speeds = self._speeds + (strip.own_speed[:, None] * sliding)[..., None]
        drift = relative_speeds / self._width[:, None, None]
        between_nodes = np.einsum("ikrcilrc->rikcl", self._matrix)
        between_nodes -= drift[..., None] * differentiation(self._s)[:, None]

    def add_plant_coupling(self) -> None:
        """`-G Lambda^-1 Sigma Lambda`, all at xi."""
        coupling = self._strip.group.system.coupling_at(self._xi)
        between_columns = np.einsum("ikrcikrd->rikdc", self._matrix)
        between_columns -= coupling * self._speeds[:, :, None] / self._speeds[..., None]

    def add_own_target_coupling(self) -> None:
        """`Omega_own G`. Within the group, Omega is Sigma(x)."""
        between_rows = np.einsum("ikrcikqc->kcirq", self._matrix)
        between_rows += self._strip.coupling[..., self._strip.group.states]

    def add_faster_target_coupling(self) -> None:
        """The source `-Omega_faster G_faster`, with `Omega_faster = Sigma(x) + G(x, x) (1 + mu / Lambda(x))`."""
        strip = self._strip
        faster = strip.group.faster
        stages, nodes, rows, columns = self._shape
        faster_rows = self._faster_rows()

        known_part = np.einsum("irf,ikfc->ikrc", strip.coupling[..., faster], faster_rows)
        self._right[..., 0] -= known_part.reshape(stages, nodes, -1)

        weights = 1 + strip.own_speed[:, None] / strip.speeds[:, faster]
        by_diagonal = np.zeros((*self._shape, stages, rows, columns))
        between_columns = np.einsum("ikrcird->rikdc", by_diagonal)
        between_columns[:, :, :, faster] = -weights[:, None, :, None] * faster_rows
        self._right[..., -self._per_edge :] = by_diagonal.reshape(stages, nodes, rows * columns, -1)

    def _faster_rows(self) -> Array:
        """G_faster, [stage, node, row, column]. It jumps at the edges, so it is read a hair inside them."""
        middle = self._xi.mean(axis=1, keepdims=True)
        inside = self._xi + _HAIR * (middle - self._xi)
        x = np.broadcast_to(self._strip.x[:, None], inside.shape)
        return self._strip.group.faster_kernels(x, inside) * self._speeds[:, :, None]

    def impose_inflow(self) -> None:
        """Where a channel enters the sector, its equation gives way to `G = the edge's value`."""
        self._take_from_edge(self._strip.upward[self._sector], node=0, first_cause=1)
        self._take_from_edge(self._strip.downward[self._sector + 1], node=-1, first_cause=1 + self._per_edge)

    def _take_from_edge(self, entering: NDArray[np.bool_], node: int, first_cause: int) -> None:
        by_channel = self._right.shape[:-1]
        matrix = self._matrix.reshape(by_channel + by_channel)
        stage, channel = np.nonzero(entering)
        matrix[stage, node, channel] = 0.0
        matrix[stage, node, channel, stage, node, channel] = 1.0
        self._right[stage, node, channel] = 0.0
        self._right[stage, node, channel, first_cause + np.flatnonzero(entering)] = 1.0

    def solve(self) -> Array:
        """In place of the right-hand side. A channel that leaves through an edge causes nothing, and is skipped."""
        response = self._right
        by_channel = response.shape[:-1]
        unknowns = response[..., 0].size
        acting = response.any(axis=(0, 1, 2))
        matrix = self._matrix.reshape(unknowns, unknowns)
        solution = np.linalg.solve(matrix, response[..., acting].reshape(unknowns, -1))
        response[..., acting] = solution.reshape(*by_channel, -1)
        return response
