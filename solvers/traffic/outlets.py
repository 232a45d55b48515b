"""The nonlinear road's outlets. Each asks for a total flow, which the traffic there delivers as far as it can."""

from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.boundaries import End, Flux, Traffic, demand_of, equilibrium_flow
from stillwave.solvers.traffic.compiled import EMPTY, compiled, dot
from stillwave.solvers.traffic.pressure import occupancy_of, pressure_and_exponent


class MeteredOutlet(NamedTuple):
    """It asks for q* + U, where U is `outflow`."""

    outflow: float

    @compiled
    def flows(self, edge: Traffic, classes: Array) -> Flux:
        return _released(equilibrium_flow(classes) + self.outflow, edge, classes)


class RecordedOutlet(NamedTuple):
    """Traffic in the `state` z lies ahead. Vehicles leave at its speeds, and U, the `outflow`, adds to that."""

    outflow: float
    state: Array

    @compiled
    def flows(self, edge: Traffic, classes: Array) -> Flux:
        speed_ahead = self.state[1::2].copy()
        return _released(dot(edge.density, speed_ahead) + self.outflow, edge, classes)


def outlet_given(outflow: float, downstream: Array | None) -> End:
    """The outlet for U and, if there is one, a reading of the traffic downstream."""
    if downstream is None:
        return MeteredOutlet(float(outflow))
    return RecordedOutlet(float(outflow), np.maximum(downstream, 0.0, dtype=float))


@compiled
def _released(wanted: float, edge: Traffic, classes: Array) -> Flux:
    """The total is `wanted`, but at least zero and at most the demand."""
    present = dot(edge.density, edge.speed)
    if wanted > present:
        demand = demand_of(edge.density, edge.carried, classes)
        wanted = min(wanted, max(demand.flow, present))
    return Flux(_shared_out(max(wanted, 0.0), edge, classes), edge.carried)


@compiled
def _shared_out(total: float, edge: Traffic, classes: Array) -> Array:
    """Each class's flow, once a change in the occupancy ahead has moved all speeds until the flows make the `total`.

    A class gives way in proportion to `rho_i gamma_i p_i`. One that comes to a stop leaves the rest to the others.
    """
    class_count = len(edge.density)
    occupancy = occupancy_of(edge.density, classes)
    flow = np.empty(class_count)
    give = np.empty(class_count)
    for i in range(class_count):
        density = edge.density[i]
        pressure, exponent = pressure_and_exponent(occupancy, classes, i)
        give[i] = density * exponent * pressure + EMPTY * density
        if edge.speed[i] > 0:
            flow[i] = density * edge.speed[i]
        else:  # a squeezed class starts below zero: it moves only once the pressure has fallen to its w
            flow[i] = density * min(edge.carried[i] - pressure, 0.0)

    for _ in range(class_count):
        change = (total - flow.sum()) / (give.sum() + EMPTY**3)
        for i in range(class_count):
            flow[i] += give[i] * change
            if flow[i] <= 0:
                flow[i] = 0.0
                give[i] = 0.0
    return flow
