"""The kernel equations on one panel, a strip of the triangle between two values of x.

For a group of upstream states with speed -mu, and H = [K | L] its rows of the kernel:

    mu(x) H_x - (H Lambda(xi))_xi = H Sigma(xi) - Omega(x) H_all
    H(x, x) (Lambda + mu) = -Sigma   in the columns of downstream and of slower states
    H(x, 0) Lambda [Q; I] = 0

Omega, the target's coupling, is Sigma within the group, 0 toward slower states, and Sigma + H(x, x) (Lambda + mu)
toward faster ones. So the groups are solved from fast to slow. The unknown is G = H Lambda(xi), which needs no
derivative of the speeds. It is collocated at Radau points in x and, in each sector, at Chebyshev points in xi.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np
from numpy.polynomial import legendre

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import chebyshev_basis, differentiation, lobatto_nodes, to_coefficients
from stillwave.solvers.hyperbolic.sectors import Sectors
from stillwave.solvers.hyperbolic.system import HyperbolicSystem, speed_order


@attrs.frozen(eq=False)
class Group:
    """`faster_kernels(x, xi)` gives the rows of H that belong to the `faster` states."""

    system: HyperbolicSystem
    states: list[int]
    sectors: Sectors
    faster: list[int]
    faster_kernels: Callable[[Array, Array], Array]


class Panel:
    """A channel is one entry (row, column) of G. At each edge, a channel's value comes from the side it flows from."""

    def __init__(self, group: Group, start: float, end: float, stages: int) -> None:
        radau = (np.sort(legendre.legroots([0.0] * (stages - 1) + [1.0, -1.0]).real) + 1) / 2
        self._nodes = np.append(0.0, radau)
        self._group, self._x = group, np.minimum(start + (end - start) * radau, end)
        system, self._rows = group.system, len(group.states)
        self._mu = -system.speeds_at(self._x)[:, group.states[0]]
        self._d_x = differentiation(self._nodes)[1:] * self._mu[:, None] / (end - start)
        self._edges, self._slopes = group.sectors.edges(self._x), group.sectors.slopes(self._x)
        speeds = np.tile(system.speeds_at(self._edges), self._rows)
        self._flow = speed_order(-speeds, (self._mu * self._slopes)[..., None])  # [edge, stage, channel]; > 0 is upward
        self._diagonal_speeds = system.speeds_at(self._x)
        self._diagonal_coupling = system.coupling_at(self._x)[:, group.states]

    def solve(self, degrees: Sequence[int], fronts: Sequence[Array] | None) -> list[Array]:
        """Each sector's coefficients [x degree, xi degree, channel], given those in xi at the panel's start."""
        starts = zip(degrees, fronts or self._corner(), strict=True)
        known = [chebyshev_basis(lobatto_nodes(degree), len(front) - 1) @ front for degree, front in starts]
        responses = [self._respond(index, values) for index, values in enumerate(known)]
        edges, coefficients = self._edge_values(responses), []
        for index, response in enumerate(responses):
            values = response @ np.concatenate([[1.0], edges[index], edges[index + 1], edges[-1]])[: response.shape[-1]]
            values = np.tensordot(to_coefficients(self._nodes), np.concatenate([known[index][None], values]), 1)
            coefficients.append(to_coefficients(lobatto_nodes(degrees[index])) @ values)
        return coefficients

    def _corner(self) -> list[Array]:
        """At the origin, a channel is constant in each sector: it comes from the diagonal, or reflects off xi = 0."""
        diagonal = self._given_on_diagonal(np.zeros(1))
        reflected = self._reflected(diagonal[..., None])[..., 0]
        return [np.where(flow[0] > 0, reflected, diagonal) for flow in self._flow[:-1]]

    def _given_on_diagonal(self, x: Array) -> Array:
        """G(x, x), [x, channel], in the channels that enter there; 0 in the others."""
        system, states = self._group.system, self._group.states
        speeds = system.speeds_at(x)[:, None]
        gaps = np.where(self._flow[-1, 0].reshape(self._rows, -1) < 0, speeds - speeds[..., states[:1]], np.inf)
        return np.reshape(-system.coupling_at(x)[:, states] * speeds / gaps, (len(x), -1))

    def _respond(self, index: int, known: Array) -> Array:
        """One sector's values [stage, node, channel] for each of: 1, its lower edge, its upper edge, the diagonal."""
        degree = len(known) - 1
        group, s, (stages, channels) = self._group, lobatto_nodes(degree), self._flow.shape[1:]
        width = self._edges[index + 1] - self._edges[index]
        xi = np.minimum(self._edges[index][:, None] + np.outer(width, s), self._x[:, None])
        speeds, rows, states = group.system.speeds_at(xi), self._rows, group.system.size
        sliding = np.outer(self._slopes[index], 1 - s) + np.outer(self._slopes[index + 1], s)
        drift = (speeds + (self._mu[:, None] * sliding)[..., None]) / width[:, None, None]

        # Equations [stage, node, row, column] by unknowns of that shape. Each einsum is a writable diagonal view.
        matrix = np.zeros((stages, degree + 1, rows, states) * 2)
        np.einsum("ikrcjkrc->ijkrc", matrix)[...] += self._d_x[:, 1:, None, None, None]
        np.einsum("ikrcilrc->rikcl", matrix)[...] -= drift[..., None] * differentiation(s)[:, None]
        np.einsum("ikrcikrd->rikdc", matrix)[...] -= (
            group.system.coupling_at(xi) * speeds[:, :, None] / speeds[..., None]
        )
        np.einsum("ikrcikqc->kcirq", matrix)[...] += self._diagonal_coupling[..., group.states]
        right = np.zeros((stages, degree + 1, channels, 1 + (3 if group.faster else 2) * stages * channels))
        right[..., 0] = -self._d_x[:, 0, None, None] * known
        if group.faster:
            self._add_faster_rows(
                right,
                group.faster_kernels(*np.broadcast_arrays(self._x[:, None], self._inside(xi))) * speeds[:, :, None],
            )

        matrix = matrix.reshape((stages, degree + 1, channels) * 2)
        for side, node, entering in ((0, 0, self._flow[index] > 0), (1, degree, self._flow[index + 1] < 0)):
            stage, channel = np.nonzero(entering)
            matrix[stage, node, channel] = right[stage, node, channel] = 0.0
            matrix[stage, node, channel, stage, node, channel] = 1.0
            right[stage, node, channel, 1 + (side * stages + stage) * channels + channel] = 1.0
        size, used = right[..., 0].size, right.any(axis=(0, 1, 2))
        right[..., used] = np.linalg.solve(matrix.reshape(size, size), right[..., used].reshape(size, -1)).reshape(
            *right.shape[:3], -1
        )
        return right

    @staticmethod
    def _inside(xi: Array) -> Array:
        """Nodes on an edge, moved a hair inward to be on this sector's side of a jump."""
        return np.asarray(xi + 1e-9 * (xi.mean(axis=1, keepdims=True) - xi))

    def _add_faster_rows(self, right: Array, faster_rows: Array) -> None:
        """The source -Omega G of the faster states, with Omega in terms of this group's values on the diagonal."""
        faster, (stages, nodes, channels) = self._group.faster, right.shape[:3]
        right[..., 0] -= np.einsum("irf,ikfc->ikrc", self._diagonal_coupling[..., faster], faster_rows).reshape(
            stages, nodes, -1
        )
        by_diagonal = np.zeros(
            (stages, nodes, self._rows, self._group.system.size, stages, self._rows, self._group.system.size)
        )
        weights = 1 + self._mu[:, None] / self._diagonal_speeds[:, faster]
        np.einsum("ikrcird->rikdc", by_diagonal)[:, :, :, faster] = -weights[:, None, :, None] * faster_rows
        right[..., -stages * channels :] = by_diagonal.reshape(stages, nodes, channels, -1)

    def _edge_values(self, responses: list[Array]) -> Array:
        """Solve for the values on all edges, [edge, stage and channel], which is all that the sectors share."""
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        last, size = len(responses), self._flow[0].size
        constants, entries = np.zeros((last + 1, size)), []
        for index, response in enumerate(responses):
            lower = (
                self._reflected(response[:, 0]) if index == 0 else response[:, 0] * (self._flow[index] < 0)[..., None]
            )
            upper = response[:, -1] * (self._flow[index + 1] > 0)[..., None]
            columns = (np.array([index, index + 1, last])[:, None] * size + np.arange(size)).ravel()
            for edge, trace in ((index, lower.reshape(size, -1)), (index + 1, upper.reshape(size, -1))):
                constants[edge] += trace[:, 0]
                row, column = np.nonzero(trace[:, 1:])
                entries.append((trace[row, column + 1], edge * size + row, columns[column]))
        constants[-1] += self._given_on_diagonal(self._x).ravel()

        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        feedback = sparse.csc_array((values, (rows, columns)), shape=(constants.size,) * 2)
        solution = spsolve(sparse.eye_array(constants.size, format="csc") - feedback, constants.ravel(), "NATURAL")
        return np.reshape(solution, constants.shape)

    def _reflected(self, trace: Array) -> Array:
        """At xi = 0 the upstream columns of G are minus the downstream ones times Q."""
        system = self._group.system
        reflection = np.zeros((system.size, system.size))
        reflection[system.downstream :, : system.downstream] = -system.inlet.T
        return np.asarray(np.kron(np.eye(self._rows), reflection) @ trace, dtype=float)
