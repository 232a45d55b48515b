"""The nonlinear model by finite volumes, compiled with numba.

    rho_t + (rho v)_x = 0        (rho w)_t + (rho v w)_x = rho (V_e - v) / tau + rho s min(u - v, 0) / T

Each cell holds every class's density rho and w = v + p, which travels with the vehicles. A face passes the flow
rho(left) v(right), and w(left) times that: drivers move at the speed of the traffic ahead, so nothing flows backward
or into a standstill. MUSCL-Hancock makes that second order, and each source is solved exactly in two half steps.
The last of them is a share s of the drivers braking toward a speed u within the time T.
Speeds are max(w - p, 0): a class that others squeeze stands still.
"""

import math
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.boundaries import End, Flux, flows_through
from stillwave.solvers.traffic.compiled import EMPTY, compiled
from stillwave.solvers.traffic.muscl import (
    LEFT,
    RIGHT,
    blank_lines,
    fill_faces,
    fit_lines,
    limited_slope,
    move_lines,
    traffic_at,
)
from stillwave.solvers.traffic.pressure import Crowding, crowding_of, fill_speeds, is_power_law
from stillwave.solvers.traffic.table import AREA, FREE_SPEED, GAIN, RATE, RELAXATION, RHO, TARGET, W

COURANT = 0.8
NO_BRAKING = np.empty((0, 2, 0, 0))
_MOST_GIVEN = 0.9  # of a cell's vehicles, in one step


class Advanced(NamedTuple):
    """The cells after a span of time, each class's vehicles that crossed the two ends in it, and the steps taken."""

    cells: Array
    entered: Array
    exited: Array
    steps: int


def cells_of(state: Array, classes: Array) -> Array:
    """From z [channel, cell] to [RHO or W, class, cell]."""
    cells = np.ascontiguousarray([state[::2], state[1::2]], dtype=float)
    cells[W] += crowding_of(cells[RHO], classes).pressure
    return cells


@compiled
def advance(cells: Array, classes: Array, inlet: End, outlet: End, braking: Array, dx: float, span: float) -> Advanced:
    """Move on by the time `span`. Each step is split after Strang: half of the sources, transport, the other half."""
    _, class_count, cell_count = cells.shape
    cells = cells.copy()
    crowding = crowding_of(cells[RHO], classes)
    lines = blank_lines(class_count, cell_count)
    flux = Flux(np.empty((class_count, cell_count + 1)), np.empty((class_count, cell_count + 1)))
    entered = np.zeros(class_count)
    exited = np.zeros(class_count)
    steps = 0
    while span > 0:
        dt = _stable_step(cells, crowding, classes, dx, span)
        _relax(cells, crowding, classes, dt / 2)
        _brake(cells, crowding, braking, dt / 2)

        fit_lines(lines, cells, crowding, classes)
        move_lines(lines, crowding, classes, dt / dx / 2)
        entering = flows_through(inlet, traffic_at(lines, 0, LEFT), classes)
        leaving = flows_through(outlet, traffic_at(lines, -1, RIGHT), classes)
        fill_faces(flux, entering, lines, leaving)
        _keep_cells_from_emptying(flux, cells, dt / dx)
        _exchange(cells, flux, dt / dx)
        crowding = crowding_of(cells[RHO], classes)

        _brake(cells, crowding, braking, dt / 2)
        _relax(cells, crowding, classes, dt / 2)
        for i in range(class_count):
            entered[i] += dt * flux.flow[i, 0]
            exited[i] += dt * flux.flow[i, -1]
        span -= dt
        steps += 1
    return Advanced(cells, entered, exited, steps)


@compiled
def node_state(cells: Array, classes: Array) -> Array:
    """z at the cells' edges, shaped [channel, cell + 1]."""
    _, class_count, cell_count = cells.shape
    speed = np.empty((class_count, cell_count))
    fill_speeds(speed, cells, crowding_of(cells[RHO], classes))
    state = np.empty((2 * class_count, cell_count + 1))
    for i in range(class_count):
        _fill_nodes(state[2 * i], cells[RHO, i])
        _fill_nodes(state[2 * i + 1], speed[i])
    return state


@compiled
def _fill_nodes(nodes: Array, means: Array) -> None:
    """Between two cells, their mean. At an end, the line through its cell with the slope of the next."""
    for j in range(len(means) - 1):
        nodes[j + 1] = (means[j] + means[j + 1]) / 2
    nodes[0] = max(means[0] - limited_slope(means[0], means[1], means[2]) / 2, 0.0)
    nodes[-1] = max(means[-1] + limited_slope(means[-3], means[-2], means[-1]) / 2, 0.0)


@compiled
def _stable_step(cells: Array, crowding: Crowding, classes: Array, dx: float, span: float) -> float:
    """The longest even part of `span` that keeps to the Courant number.

    The speed that counts is the quickest vehicles' plus that at which pressure spreads against them,
    `sum_i rho_i beta_ii`. It is at least the highest free speed, at which vehicles may enter.

    A class that is squeezed far past a standstill passes no pressure on. Beside a soft law, its own can be vast.
    """
    _, class_count, cell_count = cells.shape
    quickest = np.zeros(cell_count)
    spreading = np.zeros(cell_count)
    for i in range(class_count):
        area = classes[AREA, i]
        least_counted = -math.inf if is_power_law(classes, i) else -classes[FREE_SPEED, i]
        for j in range(cell_count):
            speed = cells[W, i, j] - crowding.pressure[i, j]
            pressure = 0.0 if speed < least_counted else crowding.pressure[i, j]
            quickest[j] = max(quickest[j], speed)
            spreading[j] += crowding.exponent[i, j] * pressure * area * cells[RHO, i, j]

    fastest = 0.0
    for j in range(cell_count):
        fastest = max(fastest, quickest[j] + spreading[j] / crowding.occupancy[j])
    for i in range(class_count):
        fastest = max(fastest, classes[FREE_SPEED, i])
    steps = np.ceil(span * fastest / (COURANT * dx))
    return float(span / max(1.0, steps))


@compiled
def _relax(cells: Array, crowding: Crowding, classes: Array, dt: float) -> None:
    """Solve `w_t = (V_e + p - w) / tau` in place. The densities stand still, and `V_e + p = V + (1 - 1 / g) p`."""
    _, class_count, cell_count = cells.shape
    for i in range(class_count):
        share = -math.expm1(-dt / classes[RELAXATION, i])
        free_speed = classes[FREE_SPEED, i]
        pressure_weight = 1 - 1 / classes[GAIN, i]
        for j in range(cell_count):
            target = free_speed + pressure_weight * crowding.pressure[i, j]
            cells[W, i, j] += share * (target - cells[W, i, j])


@compiled
def _brake(cells: Array, crowding: Crowding, braking: Array, dt: float) -> None:
    """Solve `w_t = s min(u - v, 0) / T` in place, for each actuator in turn. Any speed over u decays toward it."""
    actuator_count, _, class_count, cell_count = braking.shape
    for actuator in range(actuator_count):
        for i in range(class_count):
            for j in range(cell_count):
                excess = cells[W, i, j] - crowding.pressure[i, j] - braking[actuator, TARGET, i, j]
                if excess > 0:
                    cells[W, i, j] += excess * math.expm1(-dt * braking[actuator, RATE, i, j])


@compiled
def _keep_cells_from_emptying(flux: Flux, cells: Array, dt_per_dx: float) -> None:
    """Cut the flows in place, so that no cell gives away all that it holds. That keeps rho positive."""
    _, class_count, cell_count = cells.shape
    for i in range(class_count):
        for j in range(cell_count):
            flux.flow[i, j + 1] = min(flux.flow[i, j + 1], _MOST_GIVEN * cells[RHO, i, j] / dt_per_dx)


@compiled
def _exchange(cells: Array, flux: Flux, dt_per_dx: float) -> None:
    """Move vehicles and their w through the faces, in place. Both rho and rho w are conserved."""
    _, class_count, cell_count = cells.shape
    for i in range(class_count):
        behind = flux.carried[i, 0]  # the w of the cell upstream, before this step
        for j in range(cell_count):
            entering = dt_per_dx * flux.flow[i, j]
            leaving = dt_per_dx * flux.flow[i, j + 1]
            density = cells[RHO, i, j] + (entering - leaving)

            own = cells[W, i, j]
            brought = flux.carried[i, j]
            gained = entering * (brought - own) - leaving * (flux.carried[i, j + 1] - own)
            mixed = own + gained / (density + EMPTY)
            if leaving > density:  # in a cell that is nearly emptied, the division amplifies errors
                lowest = min(own, behind, brought)
                highest = max(own, behind, brought)
                mixed = min(max(mixed, lowest), highest)

            cells[RHO, i, j] = density
            cells[W, i, j] = mixed
            behind = own
