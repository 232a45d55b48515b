"""The finite volumes as they act on waves too small to steepen."""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.finite_volume import NO_BRAKING, advance, cells_of, node_state
from stillwave.solvers.traffic.inlets import inlet_of
from stillwave.solvers.traffic.outlets import MeteredOutlet
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.table import class_table

_SMALL = 1e-5


class SmallWaves:
    """A state is the cells' relative deviation, of any size. It is shrunk for the scheme, and enlarged again."""

    def __init__(self, road: Freeway, cells: int, step: float) -> None:
        self._step = step
        self._dx = road.length / cells
        self._flow = road.flow
        self._classes = class_table(road)
        self._inlet = inlet_of(road)
        self._to_waves = riemann_form(road).to_waves
        self._rest = cells_of(np.repeat(road.equilibrium[:, None], cells, axis=1), self._classes)
        self._nodes_at_rest = node_state(self._rest, self._classes)
        self.size = self._rest.size

    def advance(self, state: Array, command: Array) -> Array:
        """The state one step later, under the U that is `command`'s one entry."""
        outflow = float(command[0])
        shrink = _shrinking(np.abs(state).max() + abs(outflow) / self._flow)
        start = self._cells(shrink * state)
        outlet = MeteredOutlet(shrink * outflow)
        end = advance(start, self._classes, self._inlet, outlet, NO_BRAKING, self._dx, self._step).cells
        return (end / self._rest - 1).ravel() / shrink

    def waves(self, state: Array) -> Array:
        """The waves at the cells' edges, flattened."""
        shrink = _shrinking(np.abs(state).max())
        deviation = node_state(self._cells(shrink * state), self._classes) - self._nodes_at_rest
        return (self._to_waves @ deviation).ravel() / shrink

    def _cells(self, state: Array) -> Array:
        return self._rest * (1 + state.reshape(self._rest.shape))


def _shrinking(size: float) -> float:
    """The factor that makes a deviation of this size small."""
    return _SMALL / float(size) if size else _SMALL
