"""A smooth, coarse model of the nonlinear road, for planning.

    rho_t = -(rho v)_x        w_t = -v w_x + (V_e + p - w) / tau - (s / T) max(v - u, 0)        v = max(w - p, 0)

As in the plant, a face passes the density behind it at the speed ahead of it. Both come from parabolas through three
cells, with no limiter: a first-order scheme would damp the very waves that are to be foreseen, and a limiter would put
kinks in the gradient. Time moves by the midpoint rule, so each step has two stages. The ends are the plant's own, and
hold for a step.
"""

import math
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.boundaries import End, Traffic, flows_through
from stillwave.solvers.traffic.compiled import compiled
from stillwave.solvers.traffic.outlets import MeteredOutlet
from stillwave.solvers.traffic.pressure import is_power_law, occupancy_of, pressure_at
from stillwave.solvers.traffic.table import AREA, EXPONENT, FREE_SPEED, GAIN, RATE, RELAXATION, RHO, TARGET, W

V, P = range(W + 1, W + 3)  # beside RHO and W, a stage holds the speed and the pressure
INLET, OUTLET = range(2)
FLOW, CARRIED = range(2)

MOST_ON_A_FACE = 2.0  # times the value in the nearest cell; smooth traffic comes nowhere near
_LEAST_OCCUPANCY = 1e-6
_NUDGE = 1e-7  # in veh/m, m/s and veh/s: for the slopes of the ends, which are taken by differences


class Forecast(NamedTuple):
    """stages: shaped [stage, RHO W V or P, class, cell]; the even ones start a step.

    edges: the traffic just inside the ends, shaped [step, INLET or OUTLET, RHO or W, class].
    ends: what crosses them, shaped [step, INLET or OUTLET, FLOW or CARRIED, class].
    """

    stages: Array
    edges: Array
    ends: Array


class Drive(NamedTuple):
    """What acts on the road in each step: U [step], and the `braking` [step, actuator, TARGET or RATE, class, cell]."""

    outflow: Array
    braking: Array


class Model(NamedTuple):
    """A `class_table`, the road's inlet, and the lengths of a cell and a step."""

    classes: Array
    inlet: End
    dx: float
    dt: float

    def forecast(self, start: Array, drive: Drive) -> Forecast:
        """From the cells `start`, shaped [RHO or W, class, cell]."""
        steps = len(drive.outflow)
        _, class_count, cell_count = start.shape
        edges, ends = np.empty((2, steps, 2, 2, class_count))
        stages = np.empty((2 * steps + 1, P + 1, class_count, cell_count))
        stages[0, :V] = start
        _march(stages, edges, ends, drive.outflow, drive.braking, self.classes, self.inlet, self.dx, self.dt)
        return Forecast(stages, edges, ends)

    def end_slopes(self, forecast: Forecast, drive: Drive) -> Array:
        """The slopes of each step's `ends`, shaped [step, by what, ...]: by each RHO and W of the edges, then by U."""
        steps, _, _, class_count = forecast.ends.shape
        nudged = np.empty((steps, 2 * class_count + 1, *forecast.ends.shape[1:]))
        _nudge_ends(nudged, forecast.edges, drive.outflow, self.classes, self.inlet)
        return (nudged - forecast.ends[:, None]) / _NUDGE


@compiled
def _march(
    stages: Array,
    edges: Array,
    ends: Array,
    outflow: Array,
    braking: Array,
    classes: Array,
    inlet: End,
    dx: float,
    dt: float,
) -> None:
    """Fill in the forecast: `y(1/2) = y(0) + f(y(0)) dt / 2`, and `y(1) = y(0) + f(y(1/2)) dt`."""
    room = np.empty((3, stages.shape[2]))
    for stage in range(len(stages)):
        _fill_speeds(stages[stage], classes)
        step, is_half = divmod(stage, 2)
        if step == len(outflow):
            break
        if not is_half:
            _fill_edges(edges[step], stages[stage])
            _fill_ends(ends[step], edges[step], outflow[step], classes, inlet, room)
        span = dt if is_half else dt / 2
        _move(stages[stage + 1], stages[2 * step], stages[stage], ends[step], braking[step], classes, dx, span)


@compiled
def _fill_speeds(now: Array, classes: Array) -> None:
    _, class_count, cell_count = now.shape
    for j in range(cell_count):
        now[V, -1, j] = math.log(occupancy_in(now, classes, j))  # kept here until the last class has used it
    for i in range(class_count):
        is_power = is_power_law(classes, i)
        when_full = pressure_at(1.0, classes, i)
        for j in range(cell_count):
            if is_power:
                now[P, i, j] = when_full * math.exp(classes[EXPONENT, i] * now[V, -1, j])
            else:
                now[P, i, j] = pressure_at(occupancy_in(now, classes, j), classes, i)
            now[V, i, j] = max(now[W, i, j] - now[P, i, j], 0.0)


@compiled
def occupancy_in(now: Array, classes: Array, j: int) -> float:
    total = 0.0
    for i in range(now.shape[1]):
        total += classes[AREA, i] * now[RHO, i, j]
    return max(total, _LEAST_OCCUPANCY)


@compiled
def _fill_edges(edges: Array, now: Array) -> None:
    """On the line through the two cells at each end."""
    for part in range(V):
        for i in range(now.shape[1]):
            edges[INLET, part, i] = 1.5 * now[part, i, 0] - 0.5 * now[part, i, 1]
            edges[OUTLET, part, i] = 1.5 * now[part, i, -1] - 0.5 * now[part, i, -2]


@compiled
def _fill_ends(ends: Array, edges: Array, outflow: float, classes: Array, inlet: End, room: Array) -> None:
    edge = Traffic(room[0], room[1], room[2])
    class_count = len(edge.density)
    for end in range(2):
        for i in range(class_count):
            edge.density[i] = max(edges[end, RHO, i], 0.0)
            edge.carried[i] = edges[end, W, i]
        occupancy = occupancy_of(edge.density, classes)
        for i in range(class_count):
            edge.speed[i] = max(edge.carried[i] - pressure_at(occupancy, classes, i), 0.0)
        if end == INLET:
            flux = flows_through(inlet, edge, classes)
        else:
            flux = flows_through(MeteredOutlet(outflow), edge, classes)
        for i in range(class_count):
            ends[end, FLOW, i] = flux.flow[i]
            ends[end, CARRIED, i] = flux.carried[i]


@compiled
def on_face(far: float, near: float, across: float) -> float:
    """The parabola through three cells' means, on the face between the cells `near` and `across`."""
    return (5 * near + 2 * across - far) * (1 / 6)


@compiled
def capped_on_face(far: float, near: float, across: float, is_capped: bool) -> float:
    """A density or a speed, which is not negative, and if `is_capped` at most `MOST_ON_A_FACE` times `near`.

    On a law with a flat branch, light traffic meets a jam at full speed. The bare parabolas would then draw more out of
    the cell before the jam than it holds, and push it into a cell that stands still.
    """
    value = on_face(far, near, across)
    return max(min(value, MOST_ON_A_FACE * near) if is_capped else value, 0.0)


@compiled
def _move(
    after: Array, before: Array, now: Array, ends: Array, braking: Array, classes: Array, dx: float, span: float
) -> None:
    """`after = before + span f(now)`. Beyond an end, the parabolas take the end's cell again."""
    _, class_count, cell_count = now.shape
    last = cell_count - 1
    for i in range(class_count):
        pressure_weight = 1 - 1 / classes[GAIN, i]
        is_capped = not is_power_law(classes, i)
        entering = ends[INLET, FLOW, i]
        brought = ends[INLET, CARRIED, i]
        for j in range(cell_count):
            leaving = ends[OUTLET, FLOW, i]
            taken = ends[OUTLET, CARRIED, i]
            if j < last:
                back = max(j - 1, 0)
                ahead = min(j + 2, last)
                density = capped_on_face(now[RHO, i, back], now[RHO, i, j], now[RHO, i, j + 1], is_capped)
                speed = capped_on_face(now[V, i, ahead], now[V, i, j + 1], now[V, i, j], is_capped)
                leaving = density * speed
                taken = on_face(now[W, i, back], now[W, i, j], now[W, i, j + 1])

            wanted = classes[FREE_SPEED, i] + pressure_weight * now[P, i, j]
            source = (wanted - now[W, i, j]) / classes[RELAXATION, i]
            for actuator in range(len(braking)):
                source -= braking[actuator, RATE, i, j] * max(now[V, i, j] - braking[actuator, TARGET, i, j], 0.0)

            after[RHO, i, j] = before[RHO, i, j] + span / dx * (entering - leaving)
            after[W, i, j] = before[W, i, j] + span * source + span / dx * now[V, i, j] * (brought - taken)
            entering = leaving
            brought = taken


@compiled
def _nudge_ends(nudged: Array, edges: Array, outflow: Array, classes: Array, inlet: End) -> None:
    """The ends after a nudge to each RHO and W of the edges in turn, and last to U. One nudge serves both ends."""
    steps, _, _, class_count = edges.shape
    room = np.empty((3, class_count))
    moved = np.empty((2, 2, class_count))
    for step in range(steps):
        for nudge in range(2 * class_count + 1):
            for end in range(2):
                for part in range(V):
                    for i in range(class_count):
                        moved[end, part, i] = edges[step, end, part, i] + _NUDGE * (nudge == part * class_count + i)
            asked = outflow[step] + _NUDGE * (nudge == 2 * class_count)
            _fill_ends(nudged[step, nudge], moved, asked, classes, inlet, room)
