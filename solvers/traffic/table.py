"""A road and its traffic as plain arrays, which is what numba takes fastest and what the fits adjust."""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.road import Freeway

# The rows. AREA is divided by the road's width; DENSITY and SPEED are the equilibrium's, and the fits leave them out.
FREE_SPEED, EXPONENT, JAM, AREA, RELAXATION, GAIN, DENSITY, SPEED = range(8)
NAMES = ("free_speed", "exponent", "jam_occupancy", "area", "relaxation", "pressure_gain")

# The two halves of `cells`, shaped [RHO or W, class, cell]: the density, and w = v + p, which vehicles carry along.
RHO, W = range(2)

# `braking` is shaped [actuator, TARGET or RATE, class, cell]: the speed u that drivers brake toward, and s / T.
TARGET, RATE = range(2)


def class_table(road: Freeway) -> Array:
    """The road's parameters, shaped [row, class]."""
    table = np.empty((SPEED + 1, len(road.classes)))
    table[FREE_SPEED] = [each.free_speed for each in road.classes]
    table[EXPONENT] = [each.exponent for each in road.classes]
    table[JAM] = [each.jam_occupancy for each in road.classes]
    table[AREA] = road.coverage
    table[RELAXATION] = [each.relaxation for each in road.classes]
    table[GAIN] = road.pressure_gain
    table[DENSITY] = road.equilibrium[::2]
    table[SPEED] = road.equilibrium[1::2]
    return table
