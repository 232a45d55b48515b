"""Time steps of a hyperbolic system, and of its observer, as sparse matrices.

The state is the waves at the nodes of an even grid, flattened from [state, node]. A step first sets the actuated end
from the input at its start, then advances; so a law that reads the state at that instant acts with no delay.
"""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.solvers.checks import Array, Choice, Count, InputError
from stillwave.solvers.hyperbolic.observer_gains import ObserverKernels
from stillwave.solvers.hyperbolic.system import ENDS, HyperbolicSystem
from stillwave.solvers.hyperbolic.transport import Sparse, transport_matrix

CELLS = Count(4, 50_000)
_COUPLING_SAMPLES = 33


class _Interior(NamedTuple):
    """What one step makes of the state, and of a source term that is known at its start. It leaves the ends open."""

    of_state: Sparse
    of_source: Sparse


def _euler(transport: Sparse, coupling: Sparse, step: float) -> _Interior:
    """`w' = T w + h (S w + f)`."""
    from scipy import sparse

    identity = sparse.eye_array(coupling.shape[0], format="csr")
    return _Interior(of_state=sparse.csr_array(transport + step * coupling), of_source=step * identity)


def _heun(transport: Sparse, coupling: Sparse, step: float) -> _Interior:
    """`w' = T w + h/2 S T w + h/2 (I + h S) T (S w + f)`. The other half of f belongs to the step's end."""
    from scipy import sparse

    identity = sparse.eye_array(coupling.shape[0], format="csr")
    of_source = sparse.csr_array(step / 2 * (identity + step * coupling) @ transport)
    of_state = sparse.csr_array(transport + step / 2 * coupling @ transport + of_source @ coupling)
    return _Interior(of_state, of_source)


class _Scheme(NamedTuple):
    """points: of the interpolation. rule: for the coupling. share_at_end: a source's weight at the step's end."""

    points: int
    rule: Callable[[Sparse, Sparse, float], _Interior]
    share_at_end: float


_SCHEMES = {
    "characteristics": _Scheme(points=4, rule=_heun, share_at_end=0.5),
    "upwind": _Scheme(points=2, rule=_euler, share_at_end=0.0),
}
SCHEMES = Choice(tuple(_SCHEMES))


class Boundaries(NamedTuple):
    """`closure @ state + entry @ U` is the state with its entering waves set to their reflections, plus U."""

    closure: Sparse
    entry: Sparse


class _End(NamedTuple):
    """The columns that put waves in at one end, the rows that read those which leave, and the matrix between them."""

    entering: Sparse
    reflection: Array
    leaving: Sparse


@attrs.frozen(eq=False)
class LinearStep:
    """`next = matrix @ [state, U, measured waves]`. One product does the whole step."""

    matrix: Sparse

    def __call__(self, state: Array, command: float | Array, *measured: Array) -> Array:
        commands = (command,) if isinstance(command, float) else command
        return self.matrix @ np.concatenate((state, commands, *measured))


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
    def size(self) -> int:
        """Of the flat state."""
        return self.system.size * (self.cells + 1)

    @property
    def stable_step(self) -> float:
        """The CFL limit, or the coupling's fastest time scale where that is shorter."""
        system = self.system
        crossing_rate = np.abs(system.sampled_speeds).max() * self.cells / system.length
        coupling = system.coupling_at(np.linspace(0.0, system.length, _COUPLING_SAMPLES))
        coupling_rate = np.abs(np.linalg.eigvals(coupling)).max()
        return float(1 / max(crossing_rate, coupling_rate))

    def check_step(self, step: float) -> None:
        if step > self.stable_step * (1 + 1e-9):
            raise InputError(
                f"A step of {step:g} s is past the stability (CFL) limit of {self.stable_step:.6g} s on {self.cells} "
                "cells. Shorten the step, leave it out, or use fewer cells."
            )

    def plant_step(self, step: float) -> LinearStep:
        """The step whose input is U."""
        return LinearStep(_with_ends_set(self._interior(step), self.boundaries()))

    def observer_step(self, step: float, kernels: ObserverKernels) -> LinearStep:
        """The step whose inputs are U and the measured waves: the plant's, plus `push @ (measured - estimated)`."""
        from scipy import sparse

        interior = self._interior(step)
        boundaries = self.boundaries()
        sensor = self._end(kernels.end)
        push = self._push(step, kernels, interior, boundaries.closure)

        with_measured = _with_ends_set(interior, boundaries, push)
        inputs = with_measured.shape[1] - self.size
        estimated = sparse.hstack([push @ sensor.leaving, sparse.csr_array((self.size, inputs))])
        return LinearStep(sparse.csr_array(with_measured - estimated))

    def transport(self, step: float) -> Sparse:
        """The part of a step that moves each wave along its characteristics."""
        return transport_matrix(self.system, self.x, step, _SCHEMES[self.scheme].points)

    def boundaries(self) -> Boundaries:
        from scipy import sparse

        ends = {name: self._end(name) for name in ENDS.words}
        closure = sparse.eye_array(self.size, format="csr")
        for end in ends.values():
            reflected = sparse.csr_array(end.reflection) @ end.leaving
            closure = sparse.csr_array(closure + end.entering @ (reflected - end.entering.T))
        return Boundaries(closure, entry=ends[self.actuated].entering)

    def _interior(self, step: float) -> _Interior:
        from scipy import sparse

        self.check_step(step)
        at_nodes = self.system.coupling_at(self.x)
        states = range(self.system.size)
        blocks = [[sparse.diags_array(at_nodes[:, row, column]) for column in states] for row in states]
        coupling = sparse.block_array(blocks, format="csr")
        return _SCHEMES[self.scheme].rule(self.transport(step), coupling, step)

    def _push(self, step: float, kernels: ObserverKernels, interior: _Interior, closure: Sparse) -> Sparse:
        """What a unit of innovation at a step's start has added to the estimate by its end."""
        from scipy import sparse

        sensor = self._end(kernels.end)
        measured = sensor.leaving.shape[0]
        gains = kernels.injection(self.x).reshape(measured, -1).T

        # The previous step's last share of the injection had to wait for this measurement. It moves the estimate at
        # the sensor too, and so takes some of the innovation away.
        overdue = gains * (step * _SCHEMES[self.scheme].share_at_end)
        remaining = np.linalg.inv(np.eye(measured) + sensor.leaving @ overdue)
        at_start = closure @ overdue + sensor.entering @ sensor.reflection
        at_end = interior.of_state @ at_start + interior.of_source @ gains
        return sparse.csr_array(closure @ at_end @ remaining)

    def _end(self, name: str) -> _End:
        system = self.system
        downstream = range(system.downstream)
        upstream = range(system.downstream, system.size)
        if name == "inlet":
            return _End(self._columns(downstream, 0), system.inlet, self._columns(upstream, 0).T.tocsr())
        return _End(self._columns(upstream, self.cells), system.outlet, self._columns(downstream, self.cells).T.tocsr())

    def _columns(self, states: range, node: int) -> Sparse:
        """The columns of the identity that stand for `states` at one node."""
        from scipy import sparse

        count = len(states)
        rows = np.array(states, dtype=int) * (self.cells + 1) + node
        return sparse.csr_array((np.ones(count), (rows, np.arange(count))), shape=(self.size, count))


def _with_ends_set(interior: _Interior, boundaries: Boundaries, *more_inputs: Sparse) -> Sparse:
    """Set the ends, advance, and set them again with the same U. The columns are [state, U, more inputs]."""
    from scipy import sparse

    advance = boundaries.closure @ interior.of_state
    of_state = advance @ boundaries.closure
    of_command = advance @ boundaries.entry + boundaries.entry
    matrix = sparse.csr_array(sparse.hstack([of_state, of_command, *more_inputs]))
    matrix.eliminate_zeros()
    return matrix
