"""What a loop detector makes of the traffic: it cannot tell the classes apart."""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.road import Freeway


def totals(road: Freeway, state: Array) -> Array:
    """From z [place, channel] to [place, flow or density or occupancy]: the things that average over time."""
    density, speed = state[:, ::2], state[:, 1::2]
    return np.column_stack([(density * speed).sum(axis=1), density.sum(axis=1), density @ road.coverage])


def loop_reading(mean_totals: Array) -> Array:
    """[place, flow or speed or occupancy]. The speed is the space-mean one, and missing on an empty road."""
    flow, density, occupancy = mean_totals.T
    speed = np.divide(flow, density, out=np.full_like(flow, np.nan), where=np.abs(density) > 1e-9)
    return np.column_stack([flow, speed, occupancy])


def linearised_loop(road: Freeway) -> tuple[Array, Array]:
    """A loop's reading at the equilibrium, and its derivative by z."""
    steps = 1e-6 * np.diag(road.equilibrium)
    above, below = (loop_reading(totals(road, road.equilibrium + sign * steps)) for sign in (1, -1))
    return loop_reading(totals(road, road.equilibrium[None]))[0], (above - below).T / (2 * np.diag(steps))
