"""MUSCL-Hancock: from the cells' means to the flux through their faces, half a step on."""

import math
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.boundaries import Flux, Traffic
from stillwave.solvers.traffic.compiled import EMPTY, compiled
from stillwave.solvers.traffic.pressure import Crowding, fill_speeds, is_power_law
from stillwave.solvers.traffic.table import AREA, RHO, W

# A cell's edges, in cell lengths from its middle.
LEFT = -0.5
RIGHT = 0.5

_SOFTENING = 2.0  # at 1 the fan's error stalls on the finest grids; more only blurs it


class Lines(NamedTuple):
    """A straight line through each cell: the traffic in its middle, and the change from its left to its right edge."""

    middle: Traffic
    slopes: Traffic


@compiled
def blank_lines(class_count: int, cell_count: int) -> Lines:
    """Room for `fit_lines`. It is one block of memory, which costs far less than six."""
    room = np.empty((6, class_count, cell_count))
    return Lines(Traffic(room[0], room[1], room[2]), Traffic(room[3], room[4], room[5]))


@compiled
def fit_lines(lines: Lines, cells: Array, crowding: Crowding, classes: Array) -> None:
    """Fill in `lines` with the cells' means and their limited slopes."""
    middle, slopes = lines
    _, class_count, cell_count = cells.shape
    for i in range(class_count):
        for j in range(cell_count):
            middle.density[i, j] = cells[RHO, i, j]
        for j in range(cell_count):
            middle.carried[i, j] = cells[W, i, j]
    fill_speeds(middle.speed, cells, crowding)
    _fill_slopes(slopes.density, middle.density)
    _fill_slopes(slopes.speed, middle.speed)
    _fill_slopes(slopes.carried, middle.carried)
    for i in range(class_count):
        if not is_power_law(classes, i):
            _soften_fronts(lines, crowding, i)


@compiled
def _soften_fronts(lines: Lines, crowding: Crowding, i: int) -> None:
    """Flatten the speed's line where traffic thins out across a corner of its law.

    On a straight congested branch nothing spreads the front of a jam. Steep lines would keep it sharp right through the
    corner: a shock that should be a fan, and that lets out less than the capacity on any grid. The corner shows as a
    change of the exponent. Its product with the pressure's is of second order in smooth traffic.
    """
    middle, slopes = lines
    for j in range(middle.speed.shape[1] - 2):  # three cells from j on
        relief = max(crowding.pressure[i, j] - crowding.pressure[i, j + 2], 0.0)
        corner = abs(crowding.exponent[i, j] - crowding.exponent[i, j + 2])
        carried = middle.speed[i, j] + crowding.pressure[i, j] + EMPTY
        slopes.speed[i, j + 1] /= 1 + _SOFTENING * corner * relief / carried


@compiled
def move_lines(lines: Lines, crowding: Crowding, classes: Array, dt_per_dx: float) -> None:
    """Move the middles on in place, by an Euler step of the equations without their sources:

    rho_t = -(rho v)_x        w_t = -v w_x        v_t = -v v_x - gamma p (AO_t + v AO_x) / AO
    """
    middle, slopes = lines
    class_count, cell_count = middle.density.shape
    occupancy_slope = np.zeros(cell_count)  # AO_x dx / AO
    occupancy_rate = np.zeros(cell_count)  # AO_t dx / AO
    for i in range(class_count):
        area = classes[AREA, i]
        for j in range(cell_count):
            flow_slope = middle.speed[i, j] * slopes.density[i, j] + middle.density[i, j] * slopes.speed[i, j]
            occupancy_slope[j] += area * slopes.density[i, j] / crowding.occupancy[j]
            occupancy_rate[j] -= area * flow_slope / crowding.occupancy[j]
            middle.density[i, j] -= dt_per_dx * flow_slope

    for i in range(class_count):
        for j in range(cell_count):
            speed = middle.speed[i, j]
            exponent = crowding.exponent[i, j]
            pressure_rise = exponent * crowding.pressure[i, j] * (occupancy_rate[j] + speed * occupancy_slope[j])
            slowing = speed * slopes.speed[i, j] + pressure_rise
            middle.speed[i, j] = speed - dt_per_dx * slowing if speed > 0 else speed
            middle.carried[i, j] -= dt_per_dx * speed * slopes.carried[i, j]


@compiled
def traffic_at(lines: Lines, j: int, edge: float) -> Traffic:
    """At the LEFT or RIGHT edge of cell j."""
    middle, slopes = lines
    room = np.empty((3, len(middle.density)))
    there = Traffic(room[0], room[1], room[2])
    for i in range(len(middle.density)):
        there.density[i] = max(middle.density[i, j] + edge * slopes.density[i, j], 0.0)
        there.speed[i] = max(middle.speed[i, j] + edge * slopes.speed[i, j], 0.0)
        there.carried[i] = middle.carried[i, j] + edge * slopes.carried[i, j]
    return there


@compiled
def fill_faces(flux: Flux, entering: Flux, lines: Lines, leaving: Flux) -> None:
    """A face passes the density behind it at the speed ahead of it. Face j lies upstream of cell j."""
    middle, slopes = lines
    class_count, cell_count = middle.density.shape
    for i in range(class_count):
        flux.flow[i, 0] = entering.flow[i]
        flux.carried[i, 0] = entering.carried[i]
        for j in range(cell_count - 1):
            density_behind = max(middle.density[i, j] + RIGHT * slopes.density[i, j], 0.0)
            speed_ahead = max(middle.speed[i, j + 1] + LEFT * slopes.speed[i, j + 1], 0.0)
            flux.flow[i, j + 1] = density_behind * speed_ahead
            flux.carried[i, j + 1] = middle.carried[i, j] + RIGHT * slopes.carried[i, j]
        flux.flow[i, -1] = leaving.flow[i]
        flux.carried[i, -1] = leaving.carried[i]


@compiled
def limited_slope(before: float, here: float, after: float) -> float:
    """The monotonised central slope, as the change over one cell."""
    left = here - before
    right = after - here
    size = min(2 * abs(left), 2 * abs(right), abs(left + right) / 2)
    return math.copysign(size, left) if left * right > 0 else 0.0


@compiled
def _fill_slopes(slopes: Array, values: Array) -> None:
    class_count, cell_count = values.shape
    for i in range(class_count):
        for j in range(1, cell_count - 1):
            slopes[i, j] = limited_slope(values[i, j - 1], values[i, j], values[i, j + 1])

        # At a smooth crest the curvature hardly changes. Limiting there would flatten the waves under study.
        for j in range(cell_count - 4):  # five cells from j on; numba's loops are fastest when no index counts back
            bend_before = _bend(values[i, j], values[i, j + 1], values[i, j + 2])
            bend = _bend(values[i, j + 1], values[i, j + 2], values[i, j + 3])
            bend_after = _bend(values[i, j + 2], values[i, j + 3], values[i, j + 4])
            is_smooth = max(abs(bend_before - bend), abs(bend_after - bend)) < abs(bend) / 2
            central = (values[i, j + 3] - values[i, j + 1]) / 2
            slopes[i, j + 2] = central if is_smooth else slopes[i, j + 2]

        # An end cell takes its neighbour's slope, as far as that keeps the sign of its values.
        for end, neighbour in ((0, 1), (-1, -2)):
            room = 2 * abs(values[i, end])
            slopes[i, end] = min(max(slopes[i, neighbour], -room), room)


@compiled
def _bend(before: float, here: float, after: float) -> float:
    return before - 2 * here + after
