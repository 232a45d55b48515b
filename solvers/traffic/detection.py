"""What a loop detector makes of the traffic: it cannot tell the classes apart."""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.road import Freeway

_EMPTY = 1e-9  # veh/m
_RELATIVE_STEP = 1e-6


def totals(road: Freeway, state: Array) -> Array:
    """From z [place, channel] to [place, flow or density or occupancy]: the things that average over time."""
    density = state[:, ::2]
    speed = state[:, 1::2]
    flow = (density * speed).sum(axis=1)
    occupancy = density @ road.coverage
    return np.column_stack([flow, density.sum(axis=1), occupancy])


def loop_reading(mean_totals: Array) -> Array:
    """[place, flow or speed or occupancy]. The speed is the space-mean one, and missing on an empty road."""
    flow, density, occupancy = mean_totals.T
    speed = np.divide(flow, density, out=np.full_like(flow, np.nan), where=np.abs(density) > _EMPTY)
    return np.column_stack([flow, speed, occupancy])


def linearised_loop(road: Freeway) -> tuple[Array, Array]:
    """A loop's reading at the equilibrium, and its derivative by z, by central differences."""

    def readings(states: Array) -> Array:
        return loop_reading(totals(road, states))

    (at_equilibrium,) = readings(road.equilibrium[None])
    steps = _RELATIVE_STEP * road.equilibrium
    above = readings(road.equilibrium + np.diag(steps))
    below = readings(road.equilibrium - np.diag(steps))
    return at_equilibrium, (above - below).T / (2 * steps)
