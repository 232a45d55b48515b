"""Uniform traffic at any densities, for a table of parameters that need not make a valid `Freeway` yet.

Densities are [..., class], and the table's rows are those of `table.py`.
"""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.curves import Pressure
from stillwave.solvers.traffic.road import characteristic_speeds
from stillwave.solvers.traffic.table import AREA, FREE_SPEED, GAIN, JAM, curves_in

_STANDSTILL = 0.03  # of the free speed


def equilibrium_speeds(table: Array, density: Array) -> Array:
    """V_e,i, by each class's law. It is negative past the jam."""
    return np.asarray(table[FREE_SPEED] - _pressures(table, density).value)


def own_pressures(table: Array, density: Array) -> Array:
    """`rho_i beta_ii = gamma_i p_i rho_i a_i / (W AO)`, with the exponent that the law has there."""
    pressure = _pressures(table, density)
    rise = table[GAIN] * pressure.exponent * pressure.value
    return np.asarray(rise * density * table[AREA] / _occupancy(table, density))


def slowest_wave(table: Array, density: Array) -> float:
    """The least characteristic speed, at one set of densities."""
    return float(characteristic_speeds(equilibrium_speeds(table, density), own_pressures(table, density)).min())


def froude(table: Array, density: Array) -> Array:
    """`F = sum_i rho_i beta_ii / v_i`; infinite where a class all but stands still."""
    speeds = equilibrium_speeds(table, density)
    all_move = (speeds > _STANDSTILL * table[FREE_SPEED]).all(axis=-1)
    terms = own_pressures(table, density) / speeds.clip(1e-9)
    return np.where(all_move, terms.sum(axis=-1), np.inf)


def _pressures(table: Array, density: Array) -> Pressure:
    """For a pressure gain of 1, each part as [..., class]."""
    fullness = _occupancy(table, density) / table[JAM]
    by_class = [curve.at(fullness[..., kind]) for kind, curve in enumerate(curves_in(table))]
    return Pressure(*np.stack(by_class, axis=-1))


def _occupancy(table: Array, density: Array) -> Array:
    """AO, as [..., 1]."""
    return np.asarray(density @ table[AREA])[..., None]
