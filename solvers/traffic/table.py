"""A road and its traffic as plain arrays, which is what numba takes fastest and what the fits adjust."""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.curves import POWER, TRIANGULAR, Curve, PowerCurve, TabulatedCurve, TriangularCurve
from stillwave.solvers.traffic.road import Freeway

# The rows. AREA is divided by the road's width; DENSITY and SPEED are the equilibrium's, and the fits leave them out.
# LAW holds a kind of curve; the power law ignores WAVE_SPEED. If a class is tabulated, rows from KNOTS on hold the
# pressure and the slope at each knot in turn.
FREE_SPEED, EXPONENT, JAM, AREA, RELAXATION, GAIN, WAVE_SPEED, LAW, DENSITY, SPEED, KNOTS = range(11)
NAMES = ("free_speed", "exponent", "jam_occupancy", "area", "relaxation", "pressure_gain", "wave_speed", "law")

# The two halves of `cells`, shaped [RHO or W, class, cell]: the density, and w = v + p, which vehicles carry along.
RHO, W = range(2)

# `braking` is shaped [actuator, TARGET or RATE, class, cell]: the speed u that drivers brake toward, and s / T.
TARGET, RATE = range(2)


def class_table(road: Freeway) -> Array:
    """The road's parameters, shaped [row, class]."""
    curves = [each._curve for each in road.classes]
    knots = {kind: curve.knots.ravel() for kind, curve in enumerate(curves) if isinstance(curve, TabulatedCurve)}
    table = np.zeros((KNOTS + max(map(len, knots.values()), default=0), len(road.classes)))
    table[FREE_SPEED] = [each.free_speed for each in road.classes]
    table[EXPONENT] = [each.exponent for each in road.classes]
    table[JAM] = [each.jam_occupancy for each in road.classes]
    table[AREA] = road.coverage
    table[RELAXATION] = [each.relaxation for each in road.classes]
    table[GAIN] = road.pressure_gain
    table[WAVE_SPEED] = [curve.wave_speed for curve in curves]
    table[LAW] = [curve.kind for curve in curves]
    table[DENSITY] = road.equilibrium[::2]
    table[SPEED] = road.equilibrium[1::2]
    for kind, column in knots.items():
        table[KNOTS:, kind] = column
    return table


def curves_in(table: Array) -> list[Curve]:
    """Each class's curve."""
    return [_curve_in(column) for column in table.T]


def _curve_in(column: Array) -> Curve:
    parameters = column[[FREE_SPEED, EXPONENT, WAVE_SPEED]].tolist()
    if column[LAW] == POWER:
        return PowerCurve(*parameters)
    if column[LAW] == TRIANGULAR:
        return TriangularCurve(*parameters)
    free_speed, exponent, wave_speed = parameters
    return TabulatedCurve(free_speed, exponent, wave_speed, knots=column[KNOTS:].reshape(-1, 2))
