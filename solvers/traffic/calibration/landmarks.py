"""A model's capacity and jam, for traffic that comes in one mix of classes."""

from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.steady_traffic import equilibrium_speeds
from stillwave.solvers.traffic.table import AREA, JAM

_FULLNESS = np.linspace(0, 1, 401)


class Landmarks(NamedTuple):
    """Totals over the classes. The flow reaches its `capacity` at the `critical` density; at `jam` a class stands."""

    capacity: float
    critical: float
    jam: float

    @property
    def mid_queue(self) -> float:
        """The density half-way down the congested branch."""
        return (self.critical + self.jam) / 2


def landmarks_of(table: Array, mix: Array) -> Landmarks:
    """`mix` is each class's share of the density."""
    jam = float(table[JAM].min() / (table[AREA] @ mix))
    density = jam * _FULLNESS
    flow = density * (equilibrium_speeds(table, np.outer(density, mix)) @ mix)

    # The top of a parabola through the highest three flows moves smoothly with the table, as a fit needs.
    peak = int(flow[1:-1].argmax()) + 1
    before, highest, after = flow[peak - 1 : peak + 2]
    offset = float(np.clip((before - after) / (2 * (before - 2 * highest + after)), -1, 1))
    return Landmarks(
        capacity=float(highest + (after - before) * offset / 4),
        critical=float(density[peak] + offset * density[1]),
        jam=jam,
    )
