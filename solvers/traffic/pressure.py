"""The pressure `p_i = g (V_i - V_e,i)` for the compiled routines, from a `class_table`.

One compilation serves all laws. With p comes the exponent `gamma = AO p' / p` that the law has there, so
that `dp / dAO = gamma p / AO` for every law.
"""

import math
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic import curves
from stillwave.solvers.traffic.compiled import EMPTY, compiled, compiled_apart
from stillwave.solvers.traffic.curves import PIECES, POWER, TINY, TRIANGULAR
from stillwave.solvers.traffic.table import AREA, EXPONENT, FREE_SPEED, GAIN, JAM, KNOTS, LAW, WAVE_SPEED, W

_triangular = compiled(curves.triangular)
_past_the_jam = compiled(curves.past_the_jam)
_on_a_piece = compiled(curves.on_a_piece)


class Crowding(NamedTuple):
    """What the densities make drivers feel: the occupancy [cell], and the pressure and its exponent [class, cell]."""

    occupancy: Array
    pressure: Array
    exponent: Array


@compiled
def occupancy_of(density: Array, classes: Array) -> float:
    """AO = sum_i a_i rho_i / W, at one place."""
    total = EMPTY
    for i in range(len(density)):
        total += classes[AREA, i] * density[i]
    return total


@compiled
def is_power_law(classes: Array, i: int) -> bool:
    return bool(classes[LAW, i] == POWER)


@compiled
def pressure_and_exponent(occupancy: float, classes: Array, i: int) -> tuple[float, float]:
    """Of class i."""
    fullness = occupancy / classes[JAM, i]
    if is_power_law(classes, i):
        return classes[GAIN, i] * classes[FREE_SPEED, i] * fullness ** classes[EXPONENT, i], classes[EXPONENT, i]
    return _by_another_law(fullness, classes, i)


@compiled
def pressure_at(occupancy: float, classes: Array, i: int) -> float:
    pressure, _ = pressure_and_exponent(occupancy, classes, i)
    return pressure


@compiled
def exponent_at(occupancy: float, classes: Array, i: int) -> float:
    if is_power_law(classes, i):
        return float(classes[EXPONENT, i])
    _, exponent = _by_another_law(occupancy / classes[JAM, i], classes, i)
    return exponent


@compiled_apart
def _by_another_law(fullness: float, classes: Array, i: int) -> tuple[float, float]:
    """As `Curve.at` has it."""
    free_speed = classes[FREE_SPEED, i]
    if not fullness < 1:
        pressure, rise = _past_the_jam(fullness, free_speed, classes[EXPONENT, i], classes[WAVE_SPEED, i])
    elif classes[LAW, i] == TRIANGULAR:
        pressure, rise = _triangular(max(fullness, TINY), free_speed, classes[EXPONENT, i], classes[WAVE_SPEED, i])
    else:
        place = PIECES * math.sqrt(math.sqrt(max(fullness, TINY)))
        piece = min(int(place), PIECES - 1)
        row = KNOTS + 2 * piece
        start = classes[row, i]
        start_slope = classes[row + 1, i]
        end = classes[row + 2, i]
        end_slope = classes[row + 3, i]
        pressure, rise = _on_a_piece(place, piece, start, start_slope, end, end_slope)
    return classes[GAIN, i] * pressure, rise / max(pressure, TINY)


@compiled
def crowding_of(density: Array, classes: Array) -> Crowding:
    """For densities [class, cell]. One logarithm serves all power laws, which is faster than their powers."""
    class_count, cell_count = density.shape
    occupancy = np.full(cell_count, EMPTY)
    for i in range(class_count):
        for j in range(cell_count):
            occupancy[j] += classes[AREA, i] * density[i, j]

    logarithm = np.log(occupancy)
    room = np.empty((2, class_count, cell_count))
    crowding = Crowding(occupancy, room[0], room[1])
    for i in range(class_count):
        if is_power_law(classes, i):
            when_full, exponent = pressure_and_exponent(1.0, classes, i)
            for j in range(cell_count):
                crowding.pressure[i, j] = when_full * math.exp(exponent * logarithm[j])
                crowding.exponent[i, j] = exponent
        else:
            for j in range(cell_count):
                crowding.pressure[i, j], crowding.exponent[i, j] = pressure_and_exponent(occupancy[j], classes, i)
    return crowding


@compiled
def fill_speeds(speed: Array, cells: Array, crowding: Crowding) -> None:
    """v = w - p, but a class that others squeeze stands still."""
    class_count, cell_count = speed.shape
    for i in range(class_count):
        for j in range(cell_count):
            speed[i, j] = max(cells[W, i, j] - crowding.pressure[i, j], 0.0)
