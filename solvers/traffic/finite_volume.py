"""The nonlinear model by finite volumes, compiled with numba.

Each cell holds every class's density rho and w = v + p, which travels with the vehicles. A face passes the flow
rho(left) v(right), and w(left) times that: drivers move at the speed of the traffic ahead, so nothing flows backward
or into a standstill. MUSCL-Hancock makes that second order, and relaxation is solved exactly in two half steps.
Speeds are max(w - p, 0): a class that others squeeze stands still.
"""

import math

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.boundaries import inlet_flows, outlet_flows, recorded_inlet_flows
from stillwave.solvers.traffic.compiled import EMPTY, compiled, pressures
from stillwave.solvers.traffic.table import AREA, DENSITY, EXPONENT, FREE_SPEED, GAIN, RELAXATION, SPEED

COURANT = 0.8


def cells_of(state: Array, classes: Array) -> Array:
    """From z [channel, cell] to [rho or w, class, cell]."""
    cells = np.ascontiguousarray([state[::2], state[1::2]], dtype=float)
    pressure = np.empty_like(cells[0])
    pressures(cells[0], classes, pressure)
    cells[1] += pressure
    return cells


@compiled
def advance(
    cells: Array, classes: Array, inlet: Array, dx: float, span: float, inflow: float, outflow: float, ends: Array
) -> tuple[Array, Array, int]:
    """`cells` [rho or w, class, cell] after `span`; the vehicles [in or out, class] that crossed; the steps taken.

    `outflow` is U. `ends` [upstream or downstream, channel] is the recorded z beyond an end, or NaN for none.
    """
    _, n, count = cells.shape
    cells = cells.copy()
    density, carried = cells[0], cells[1]
    crossed, pressure, speed = np.zeros((2, n)), np.empty((n, count)), np.empty((n, count))
    faces, flow, brought = np.empty((2, 3, n, count)), np.empty((n, count + 1)), np.empty((n, count + 1))
    occupancy = pressures(density, classes, pressure)
    steps, usual = 0, (classes[DENSITY] * classes[SPEED]).sum()
    while span > 0:
        dt = span / max(1.0, np.ceil(span * _fastest(density, carried, pressure, occupancy, classes) / (COURANT * dx)))
        _relax(carried, pressure, classes, dt / 2)
        for i in range(n):
            for j in range(count):
                speed[i, j] = max(carried[i, j] - pressure[i, j], 0.0)
        _reconstruct(density, speed, carried, pressure, occupancy, classes, dt / dx, faces)
        for i in range(n):
            for j in range(count - 1):
                flow[i, j + 1] = faces[1, 0, i, j] * faces[0, 1, i, j + 1]
            for j in range(count):
                brought[i, j + 1] = faces[1, 2, i, j]
        first, last = faces[0, :, :, 0].copy(), faces[1, :, :, -1].copy()
        if np.isnan(ends[0, 0]):
            inlet_flows(first, classes, inlet, inflow, flow[:, 0], brought[:, 0])
        else:
            recorded_inlet_flows(first, classes, ends[0], flow[:, 0], brought[:, 0])
        admitted = usual if np.isnan(ends[1, 0]) else (last[0] * ends[1, 1::2]).sum()
        outlet_flows(last, classes, admitted + outflow, flow[:, -1])
        _exchange(density, carried, flow, brought, dt / dx)
        for i in range(n):
            crossed[0, i] += dt * flow[i, 0]
            crossed[1, i] += dt * flow[i, count]
        occupancy = pressures(density, classes, pressure)
        _relax(carried, pressure, classes, dt / 2)
        span, steps = span - dt, steps + 1
    return cells, crossed, steps


@compiled
def node_state(cells: Array, classes: Array) -> Array:
    """z at the cells' edges, shaped [channel, cell + 1]."""
    _, n, count = cells.shape
    pressure, state, values = np.empty((n, count)), np.empty((2 * n, count + 1)), np.empty(count)
    pressures(cells[0], classes, pressure)
    for channel in range(2 * n):
        i = channel // 2
        for j in range(count):
            values[j] = max(cells[1, i, j] - pressure[i, j], 0.0) if channel % 2 else cells[0, i, j]
        for j in range(1, count):
            state[channel, j] = (values[j - 1] + values[j]) / 2
        state[channel, 0] = max(values[0] - _limited(values[0], values[1], values[2]) / 2, 0.0)
        state[channel, count] = max(values[-1] + _limited(values[-3], values[-2], values[-1]) / 2, 0.0)
    return state


@compiled
def _fastest(density: Array, carried: Array, pressure: Array, occupancy: Array, classes: Array) -> float:
    """The quickest vehicles' speed plus that at which pressure spreads against them."""
    n, count = density.shape
    fastest = 0.0
    for j in range(count):
        quickest, spread = 0.0, 0.0
        for i in range(n):
            quickest = max(quickest, carried[i, j] - pressure[i, j])
            spread += classes[EXPONENT, i] * pressure[i, j] * classes[AREA, i] * density[i, j]
        fastest = max(fastest, quickest + spread / occupancy[j])
    return max(fastest, classes[FREE_SPEED].max())


@compiled
def _relax(carried: Array, pressure: Array, classes: Array, dt: float) -> None:
    for i in range(len(carried)):
        share, lean = -math.expm1(-dt / classes[RELAXATION, i]), 1 - 1 / classes[GAIN, i]
        free = classes[FREE_SPEED, i]
        for j in range(carried.shape[1]):
            carried[i, j] += share * (free + lean * pressure[i, j] - carried[i, j])


@compiled
def _limited(before: float, here: float, after: float) -> float:
    """The monotonised central slope."""
    left, right = here - before, after - here
    size = min(2 * abs(left), 2 * abs(right), abs(left + right) / 2)
    return math.copysign(size, left) if left * right > 0 else 0.0


@compiled
def _slopes(values: Array, slopes: Array) -> None:
    for i in range(len(values)):
        for j in range(1, values.shape[1] - 1):
            slopes[i, j] = _limited(values[i, j - 1], values[i, j], values[i, j + 1])
        for j in range(values.shape[1] - 4):
            # At a smooth crest the curvature hardly changes. Limiting there would flatten the waves under study.
            a, b, c, d, e = values[i, j], values[i, j + 1], values[i, j + 2], values[i, j + 3], values[i, j + 4]
            before, here, after = a - 2 * b + c, b - 2 * c + d, c - 2 * d + e
            smooth = max(abs(before - here), abs(after - here)) < abs(here) / 2
            slopes[i, j + 2] = (d - b) / 2 if smooth else slopes[i, j + 2]
        for end, inner in ((0, 1), (-1, -2)):
            room = 2 * abs(values[i, end])
            slopes[i, end] = min(max(slopes[i, inner], -room), room)


@compiled
def _reconstruct(
    density: Array,
    speed: Array,
    carried: Array,
    pressure: Array,
    occupancy: Array,
    classes: Array,
    ratio: float,
    faces: Array,
) -> None:
    """Fill `faces` [left or right, rho or v or w, class, cell] with each cell's edge values half a step on."""
    n, count = density.shape
    slopes, spread, growth = np.empty((3, n, count)), np.zeros(count), np.zeros(count)
    _slopes(density, slopes[0])
    _slopes(speed, slopes[1])
    _slopes(carried, slopes[2])
    for i in range(n):
        area = classes[AREA, i]
        for j in range(count):
            spread[j] += area * slopes[0, i, j] / occupancy[j]
            growth[j] -= area * (speed[i, j] * slopes[0, i, j] + density[i, j] * slopes[1, i, j]) / occupancy[j]
    for i in range(n):
        exponent = classes[EXPONENT, i]
        for j in range(count):
            v, d_rho, d_v, d_w = speed[i, j], slopes[0, i, j], slopes[1, i, j], slopes[2, i, j]
            mid_rho = density[i, j] - ratio / 2 * (v * d_rho + density[i, j] * d_v)
            mid_v = v - ratio / 2 * (v * d_v + exponent * pressure[i, j] * (growth[j] + v * spread[j])) * (v > 0)
            mid_w = carried[i, j] - ratio / 2 * v * d_w
            faces[0, 0, i, j], faces[1, 0, i, j] = max(mid_rho - d_rho / 2, 0.0), max(mid_rho + d_rho / 2, 0.0)
            faces[0, 1, i, j], faces[1, 1, i, j] = max(mid_v - d_v / 2, 0.0), max(mid_v + d_v / 2, 0.0)
            faces[0, 2, i, j], faces[1, 2, i, j] = mid_w - d_w / 2, mid_w + d_w / 2


@compiled
def _exchange(density: Array, carried: Array, flow: Array, brought: Array, ratio: float) -> None:
    n, count = density.shape
    for i in range(n):
        # No cell gives away all that it holds, which keeps rho positive.
        for j in range(count):
            flow[i, j + 1] = min(flow[i, j + 1], 0.9 * density[i, j] / ratio)
        behind = brought[i, 0]
        for j in range(count):
            entering, leaving, w = ratio * flow[i, j], ratio * flow[i, j + 1], carried[i, j]
            density[i, j] += entering - leaving
            gained = entering * (brought[i, j] - w) - leaving * (brought[i, j + 1] - w)
            mixed = w + gained / (density[i, j] + EMPTY)
            if leaving > density[i, j]:  # in a cell that is nearly emptied, the division amplifies errors
                mixed = min(max(mixed, min(w, behind, brought[i, j])), max(w, behind, brought[i, j]))
            carried[i, j], behind = mixed, w
