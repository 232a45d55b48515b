"""The finite volumes as they act on waves too small to steepen."""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.boundaries import inlet_table
from stillwave.solvers.traffic.finite_volume import advance, cells_of, node_state
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.table import class_table

_SMALL = 1e-5


class SmallWaves:
    """A state is the cells' relative deviation, of any size. It is shrunk for the scheme, and enlarged again."""

    def __init__(self, road: Freeway, cells: int, step: float) -> None:
        self._road = road
        self._step = step
        self._dx = road.length / cells
        self._flow = road.flow
        self._classes = class_table(road)
        self._inlet = inlet_table(road)
        self._open_ends = np.full((2, len(road.equilibrium)), np.nan)
        self._rest = cells_of(np.repeat(road.equilibrium[:, None], cells, axis=1), self._classes)
        self._nodes_at_rest = node_state(self._rest, self._classes)
        self.size = self._rest.size

    def advance(self, state: Array, command: Array) -> Array:
        outflow = float(command[0])
        shrink = _SMALL / (np.abs(state).max() + abs(outflow) / self._flow or 1.0)
        start = self._cells(shrink * state)
        end, _, _ = advance(
            start, self._classes, self._inlet, self._dx, self._step, np.nan, shrink * outflow, self._open_ends
        )
        return np.ravel(end / self._rest - 1) / float(shrink)

    def waves(self, state: Array) -> Array:
        """The waves at the cells' edges, flattened."""
        shrink = _SMALL / (np.abs(state).max() or 1.0)
        deviation = node_state(self._cells(shrink * state), self._classes) - self._nodes_at_rest
        return np.ravel(riemann_form(self._road).to_waves @ deviation) / float(shrink)

    def _cells(self, state: Array) -> Array:
        return self._rest * (1 + state.reshape(self._rest.shape))
