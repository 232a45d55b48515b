"""A road as a plain array [parameter, class], which is what numba takes fastest and what the fits adjust."""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.road import Freeway

# The rows. AREA is divided by the road's width; DENSITY and SPEED are the equilibrium's, and the fits leave them out.
FREE_SPEED, EXPONENT, JAM, AREA, RELAXATION, GAIN, DENSITY, SPEED = range(8)
NAMES = ("free_speed", "exponent", "jam_occupancy", "area", "relaxation", "pressure_gain")


def class_table(road: Freeway) -> Array:
    rows = [
        (
            each.free_speed,
            each.exponent,
            each.jam_occupancy,
            each.area / road.width,
            each.relaxation,
            road.pressure_gain,
        )
        for each in road.classes
    ]
    return np.ascontiguousarray(np.hstack([rows, road.equilibrium.reshape(-1, 2)]).T)
