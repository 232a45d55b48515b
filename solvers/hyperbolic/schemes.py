"""Time steps of a hyperbolic system, and of its observer, as sparse matrices.

The state is the waves at the nodes of an even grid, flattened from [state, node]. A step first sets the actuated end
from the input at its start, then advances; so a law that reads the state at that instant acts with no delay.
"""

from typing import TYPE_CHECKING

import attrs
import numpy as np

from stillwave.solvers.checks import Array, Choice, Count, InputError
from stillwave.solvers.hyperbolic.kernels import ObserverKernels
from stillwave.solvers.hyperbolic.system import ENDS, HyperbolicSystem

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SCHEMES = Choice(("characteristics", "upwind"))
CELLS = Count(4, 50_000)
_SELF_DAMPING = 0.9  # up to this Courant number, interpolation damps the odd-even mode by itself
_ODD_EVEN_LOSS = 0.3  # the share of that mode which a step takes away at Courant number 1


@attrs.frozen(eq=False)
class LinearStep:
    """`next = matrix @ [state, U, measured waves]`. One product does the whole step."""

    matrix: "csr_array[np.float64]"

    def __call__(self, state: Array, command: float | Array, *measured: Array) -> Array:
        return self.matrix @ np.concatenate((state, (command,) if isinstance(command, float) else command, *measured))


@attrs.frozen(eq=False)
class Discretisation:
    """A system on `cells` cells.

    "characteristics" is second order: cubic interpolation at the foot of each characteristic, and Heun's rule for
    the coupling. "upwind" is the paper's first-order scheme.
    """

    system: HyperbolicSystem
    cells: int = attrs.field(validator=CELLS)
    scheme: str = attrs.field(default="characteristics", validator=SCHEMES)
    actuated: str = attrs.field(default="outlet", validator=ENDS)

    @property
    def x(self) -> Array:
        return np.linspace(0.0, self.system.length, self.cells + 1)

    @property
    def stable_step(self) -> float:
        """The CFL limit, or the coupling's fastest time scale where that is shorter."""
        system = self.system
        coupling = system.coupling_at(np.linspace(0.0, system.length, 33))
        crossing = np.abs(system.sampled_speeds).max() * self.cells / system.length
        return float(1 / max(crossing, np.abs(np.linalg.eigvals(coupling)).max()))

    def check_step(self, step: float) -> None:
        if step > self.stable_step * (1 + 1e-9):
            raise InputError(
                f"A step of {step:g} s is past the stability (CFL) limit of {self.stable_step:.6g} s on {self.cells} "
                "cells. Shorten the step, leave it out, or use fewer cells."
            )

    def plant_step(self, step: float) -> LinearStep:
        """The step whose input is U."""
        interior, _ = self._interior(step)
        return self._close(interior, [])

    def observer_step(self, step: float, kernels: ObserverKernels) -> LinearStep:
        """The step whose inputs are U and the measured waves: the plant's, plus a push along the innovation."""
        from scipy import sparse

        interior, forcing = self._interior(step)
        closure, entry = self.boundaries()
        entering, reflection, probe = self._end(kernels.end)
        gains = kernels.injection(self.x).reshape(probe.shape[0], -1).T

        # The trapezoid rule's last half of the previous step had to wait for this measurement.
        overdue = gains * (step / 2 if self.scheme == "characteristics" else 0.0)
        remaining = np.linalg.inv(np.eye(probe.shape[0]) + probe @ overdue)
        corrected = closure @ overdue + entering @ reflection
        push = sparse.csr_array(closure @ (interior @ corrected + forcing @ gains) @ remaining)
        innovation = sparse.hstack([push @ probe, sparse.csr_array((len(gains), entry.shape[1] + probe.shape[0]))])
        return LinearStep(sparse.csr_array(self._close(interior, [push]).matrix - innovation))

    def transport(self, step: float) -> "csr_array[np.float64]":
        """The part of a step that moves each wave along its characteristics."""
        return self._transport(step, points=2 if self.scheme == "upwind" else 4)

    def _close(self, interior: "csr_array[np.float64]", more_inputs: "list[csr_array[np.float64]]") -> LinearStep:
        from scipy import sparse

        closure, entry = self.boundaries()
        advance = closure @ interior
        matrix = sparse.csr_array(sparse.hstack([advance @ closure, advance @ entry + entry, *more_inputs]))
        matrix.eliminate_zeros()
        return LinearStep(matrix)

    def _nodes(self, states: range, node: int) -> "csr_array[np.float64]":
        """The columns of the identity that stand for `states` at one node."""
        from scipy import sparse

        rows = np.array(states, dtype=int) * (self.cells + 1) + node
        shape = (self.system.size * (self.cells + 1), len(rows))
        return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=shape)

    def _end(self, end: str) -> "tuple[csr_array[np.float64], Array, csr_array[np.float64]]":
        """Where waves enter at one end, how they reflect those that leave, and the rows that read the leaving ones."""
        down, up = range(self.system.downstream), range(self.system.downstream, self.system.size)
        if end == "inlet":
            return self._nodes(down, 0), self.system.inlet, self._nodes(up, 0).T.tocsr()
        return self._nodes(up, self.cells), self.system.outlet, self._nodes(down, self.cells).T.tocsr()

    def boundaries(self) -> "tuple[csr_array[np.float64], csr_array[np.float64]]":
        """The map that overwrites entering waves with their reflections, and the place where U is added."""
        from scipy import sparse

        closure = sparse.eye_array(self.system.size * (self.cells + 1), format="csr")
        for entering, reflection, leaving in map(self._end, ENDS.words):
            closure = sparse.csr_array(closure + entering @ (sparse.csr_array(reflection) @ leaving - entering.T))
        return closure, self._end(self.actuated)[0]

    def _interior(self, step: float) -> "tuple[csr_array[np.float64], csr_array[np.float64]]":
        """What one step makes of the state, and of a source term known at its start."""
        from scipy import sparse

        self.check_step(step)
        coupling, size = self.system.coupling_at(self.x), range(self.system.size)
        source = sparse.block_array([[sparse.diags_array(coupling[:, i, j]) for j in size] for i in size], format="csr")
        identity = sparse.eye_array(source.shape[0], format="csr")
        transport = self.transport(step)
        if self.scheme == "upwind":
            return sparse.csr_array(transport + step * source), step * identity
        forcing = sparse.csr_array(step / 2 * (identity + step * source) @ transport)
        return sparse.csr_array(transport + step / 2 * source @ transport + forcing @ source), forcing

    def _transport(self, step: float, points: int) -> "csr_array[np.float64]":
        """Lagrange interpolation through `points` nodes at the foot of each characteristic."""
        from scipy import sparse

        nodes = self.cells + 1
        shift = self._courant_numbers(step)
        foot = np.clip(np.arange(nodes) - shift.round(13), 0, self.cells)
        first = np.clip(np.floor(foot).astype(int) - (points // 2 - 1), 0, nodes - points)
        weights = np.ones((*foot.shape, points))
        for own in range(points):
            for other in set(range(points)) - {own}:
                weights[..., own] *= (foot - first - other) / (own - other)
        columns = (first + nodes * np.arange(self.system.size)[:, None])[..., None] + np.arange(points)
        starts = np.arange(0, weights.size + 1, points)
        transport = sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(foot.size, foot.size))
        loss = self._odd_even_loss(np.abs(shift))
        return sparse.csr_array(transport @ _smoothing(loss)) if loss.any() else transport

    def _courant_numbers(self, step: float) -> Array:
        """The cells that each characteristic crosses in one step, with their sign; shaped [state, node]."""
        x = self.x
        halfway = np.array([np.interp(x - step / 2 * own, x, own) for own in self.system.speeds_at(x).T])
        return np.asarray(halfway * step * self.cells / self.system.length)

    def _odd_even_loss(self, courant: Array) -> Array:
        """The share of the mode (-1)^node that a step has to take away; shaped [state, node].

        At Courant number 1 a step is a pure shift. If waves move so in both directions, the grid falls apart like a
        chessboard, and the difference between its two colours is a copy of the open loop that no integral of the
        state can see. The copy needs a round trip and some coupling; without either, the exact shift is kept.
        """
        nearness = np.clip((courant - _SELF_DAMPING) / (1 - _SELF_DAMPING), 0, 1)
        round_trip = all(direction.any() for direction in np.split(nearness, [self.system.downstream]))
        if round_trip and self.system.coupling_at(self.x).any():
            return _ODD_EVEN_LOSS * nearness
        return np.zeros_like(courant)


def _smoothing(loss: Array) -> "csr_array[np.float64]":
    """`I - D' loss D / 16`, with D the second difference. It never adds energy, and is of fourth order inside."""
    from scipy import sparse

    states, nodes = loss.shape
    second = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(nodes - 2, nodes))
    difference = sparse.kron(sparse.eye_array(states), second, format="csr")
    strength = sparse.diags_array(loss[:, 1:-1].ravel() / 16)
    return sparse.csr_array(sparse.eye_array(loss.size) - difference.T @ strength @ difference)
