"""A strip of the kernels' triangle between two values of x: its collocation points, its edges, and what enters there.

The symbols are those of panel.py. A channel is one entry (row, column) of G, and a stage is one Radau point in x.
"""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.polynomial import legendre

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import differentiation
from stillwave.solvers.hyperbolic.sectors import Sectors
from stillwave.solvers.hyperbolic.system import HyperbolicSystem, speed_order


@attrs.frozen(eq=False)
class Group:
    """Upstream `states` of one speed. `faster_kernels(x, xi)` gives the rows of H that belong to the `faster` ones."""

    system: HyperbolicSystem
    states: list[int]
    sectors: Sectors
    faster: list[int]
    faster_kernels: Callable[[Array, Array], Array]

    @property
    def rows(self) -> int:
        return len(self.states)

    @property
    def channels(self) -> int:
        return self.rows * self.system.size


class Strip:
    """What all sectors between `start` and `end` share. Edge 0 is xi = 0, and the last edge is the diagonal xi = x.

    Attributes:
        nodes: The strip's start and its stages, scaled to [0, 1].
        x: The stages' positions.
        speeds, coupling: Lambda(x), [stage, state], and the group's rows of Sigma(x), [stage, row, state].
        own_speed: mu(x), [stage].
        along: The matrix of `mu d/dx`, from the values at the nodes to the stages.
        edges, slopes: Each edge's xi and its derivative, [edge, stage].
        upward, downward: Whether a channel crosses an edge toward greater or smaller xi, [edge, stage, channel].
            Neither holds where it runs along the edge.
    """

    def __init__(self, group: Group, start: float, end: float, stages: int) -> None:
        system = group.system
        radau = _radau_points(stages)
        self.group = group
        self.stages = stages
        self.nodes = np.append(0.0, radau)
        self.x = np.minimum(start + (end - start) * radau, end)

        self.speeds = system.speeds_at(self.x)
        self.coupling = system.coupling_at(self.x)[:, group.states]
        self.own_speed = -self.speeds[:, group.states[0]]
        self.along = differentiation(self.nodes)[1:] * self.own_speed[:, None] / (end - start)

        self.edges = group.sectors.edges(self.x)
        self.slopes = group.sectors.slopes(self.x)
        channel_rise = -np.tile(system.speeds_at(self.edges), group.rows)
        edge_rise = self.own_speed * self.slopes
        crossing = speed_order(channel_rise, edge_rise[..., None])
        self.upward = crossing > 0
        self.downward = crossing < 0

    def given_on_diagonal(self, x: Array) -> Array:
        """`G(x, x) = -Sigma Lambda / (Lambda + mu)`, [x, channel], in the channels that enter there; else 0."""
        group = self.group
        speeds = group.system.speeds_at(x)[:, None]
        coupling = group.system.coupling_at(x)[:, group.states]
        entering = self.downward[-1, 0].reshape(group.rows, -1)
        gaps = np.where(entering, speeds - speeds[..., group.states[:1]], np.inf)
        return np.reshape(-coupling * speeds / gaps, (len(x), -1))

    def reflected(self, trace: Array) -> Array:
        """At xi = 0 the upstream columns of G are minus the downstream ones times Q. `trace` is [..., channel, any]."""
        system = self.group.system
        reflection = np.zeros((system.size, system.size))
        reflection[system.downstream :, : system.downstream] = -system.inlet.T
        in_every_row = np.kron(np.eye(self.group.rows), reflection)
        return np.asarray(in_every_row @ trace, dtype=float)


def _radau_points(count: int) -> Array:
    """On (0, 1], ascending: the roots of the difference of two successive Legendre polynomials."""
    difference = [0.0] * (count - 1) + [1.0, -1.0]
    return np.asarray((np.sort(legendre.legroots(difference).real) + 1) / 2)
