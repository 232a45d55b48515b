"""The adjoint of `forecast`: one pass backward through it gives a cost's slopes by all that drove it.

Each routine undoes the one of the same name there. An array `by_name` gathers the cost's slopes by `name`.
"""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.compiled import compiled
from stillwave.solvers.traffic.planning.forecast import (
    CARRIED,
    FLOW,
    INLET,
    MOST_ON_A_FACE,
    OUTLET,
    Drive,
    Forecast,
    Model,
    P,
    V,
    capped_on_face,
    occupancy_in,
    on_face,
)
from stillwave.solvers.traffic.pressure import exponent_at, is_power_law
from stillwave.solvers.traffic.table import AREA, GAIN, RATE, RELAXATION, RHO, TARGET, W


def slopes_by_drive(model: Model, drive: Drive, forecast: Forecast, by_stages: Array, by_ends: Array) -> Drive:
    """A cost's slopes by U and by each TARGET, from those by the stages and the ends. It writes over these two."""
    end_slopes = model.end_slopes(forecast, drive)
    by_braking = np.zeros(drive.braking.shape)
    stages, _, ends = forecast
    classes, _, dx, dt = model
    _march_back(by_stages, by_ends, by_braking, stages, ends, end_slopes, drive.braking, classes, dx, dt)
    by_outflow = (end_slopes[:, -1] * by_ends).sum(axis=(1, 2, 3))
    return Drive(by_outflow, by_braking)


@compiled
def _march_back(
    by_stages: Array,
    by_ends: Array,
    by_braking: Array,
    stages: Array,
    ends: Array,
    end_slopes: Array,
    braking: Array,
    classes: Array,
    dx: float,
    dt: float,
) -> None:
    for stage in range(len(stages) - 2, -1, -1):
        step, is_half = divmod(stage, 2)
        span = dt if is_half else dt / 2
        now = stages[stage]
        by_before = by_stages[2 * step]
        by_now = by_stages[stage]
        by_after = by_stages[stage + 1]

        _speeds_back(by_after, stages[stage + 1], classes)
        _sources_back(by_after, by_before, by_now, by_braking[step], now, braking[step], classes, span)
        _transport_back(by_after, by_now, by_ends[step], now, ends[step], classes, span / dx)
        if not is_half:
            _ends_back(by_now, by_ends[step], end_slopes[step])


@compiled
def _speeds_back(by_now: Array, now: Array, classes: Array) -> None:
    """From V and P to RHO and W, with `dp / dAO = gamma p / AO`."""
    _, class_count, cell_count = now.shape
    for j in range(cell_count):
        occupancy = occupancy_in(now, classes, j)
        by_logarithm = 0.0
        for i in range(class_count):
            by_speed = by_now[V, i, j] * (now[V, i, j] > 0)
            by_now[W, i, j] += by_speed
            by_logarithm += (by_now[P, i, j] - by_speed) * exponent_at(occupancy, classes, i) * now[P, i, j]
        by_occupancy = by_logarithm / occupancy
        for i in range(class_count):
            by_now[RHO, i, j] += by_occupancy * classes[AREA, i]


@compiled
def _sources_back(
    by_after: Array,
    by_before: Array,
    by_now: Array,
    by_braking: Array,
    now: Array,
    braking: Array,
    classes: Array,
    span: float,
) -> None:
    """The part of `_move` that stays in each cell."""
    _, class_count, cell_count = now.shape
    for i in range(class_count):
        relaxed = span / classes[RELAXATION, i]
        pressure_weight = 1 - 1 / classes[GAIN, i]
        for j in range(cell_count):
            by_carried = by_after[W, i, j]
            by_before[RHO, i, j] += by_after[RHO, i, j]
            by_before[W, i, j] += by_carried
            by_now[W, i, j] -= by_carried * relaxed
            by_now[P, i, j] += by_carried * relaxed * pressure_weight
            for actuator in range(len(braking)):
                if now[V, i, j] >= braking[actuator, TARGET, i, j]:
                    by_target = by_carried * span * braking[actuator, RATE, i, j]
                    by_braking[actuator, TARGET, i, j] += by_target
                    by_now[V, i, j] -= by_target


@compiled
def _transport_back(
    by_after: Array, by_now: Array, by_ends: Array, now: Array, ends: Array, classes: Array, dt_per_dx: float
) -> None:
    """The part of `_move` that crosses the faces."""
    _, class_count, cell_count = now.shape
    last = cell_count - 1
    for i in range(class_count):
        by_ends[INLET, FLOW, i] += dt_per_dx * by_after[RHO, i, 0]
        by_ends[INLET, CARRIED, i] += dt_per_dx * by_after[W, i, 0] * now[V, i, 0]
        by_ends[OUTLET, FLOW, i] -= dt_per_dx * by_after[RHO, i, last]
        by_ends[OUTLET, CARRIED, i] -= dt_per_dx * by_after[W, i, last] * now[V, i, last]
        by_now[V, i, 0] += dt_per_dx * by_after[W, i, 0] * ends[INLET, CARRIED, i]
        by_now[V, i, last] -= dt_per_dx * by_after[W, i, last] * ends[OUTLET, CARRIED, i]

        is_capped = not is_power_law(classes, i)
        for j in range(last):
            back = max(j - 1, 0)
            ahead = min(j + 2, last)
            density = capped_on_face(now[RHO, i, back], now[RHO, i, j], now[RHO, i, j + 1], is_capped)
            speed = capped_on_face(now[V, i, ahead], now[V, i, j + 1], now[V, i, j], is_capped)
            carried = on_face(now[W, i, back], now[W, i, j], now[W, i, j + 1])

            by_flow = dt_per_dx * (by_after[RHO, i, j + 1] - by_after[RHO, i, j]) * (min(density, speed) > 0)
            if is_capped and density == MOST_ON_A_FACE * now[RHO, i, j]:
                by_now[RHO, i, j] += MOST_ON_A_FACE * by_flow * speed
            else:
                _face_back(by_now, RHO, i, back, j, j + 1, by_flow * speed)
            if is_capped and speed == MOST_ON_A_FACE * now[V, i, j + 1]:
                by_now[V, i, j + 1] += MOST_ON_A_FACE * by_flow * density
            else:
                _face_back(by_now, V, i, ahead, j + 1, j, by_flow * density)

            by_taken = -dt_per_dx * by_after[W, i, j]
            by_brought = dt_per_dx * by_after[W, i, j + 1]
            _face_back(by_now, W, i, back, j, j + 1, by_taken * now[V, i, j] + by_brought * now[V, i, j + 1])
            by_now[V, i, j] += by_taken * carried
            by_now[V, i, j + 1] += by_brought * carried


@compiled
def _face_back(by_now: Array, part: int, i: int, far: int, near: int, across: int, by_face: float) -> None:
    sixth = by_face * (1 / 6)
    by_now[part, i, far] -= sixth
    by_now[part, i, near] += 5 * sixth
    by_now[part, i, across] += 2 * sixth


@compiled
def _ends_back(by_now: Array, by_ends: Array, end_slopes: Array) -> None:
    class_count = by_now.shape[1]
    for end in range(2):
        outer, inner = (0, 1) if end == INLET else (-1, -2)
        for nudge in range(2 * class_count):
            by_edge = 0.0
            for i in range(class_count):
                by_edge += by_ends[end, FLOW, i] * end_slopes[nudge, end, FLOW, i]
                by_edge += by_ends[end, CARRIED, i] * end_slopes[nudge, end, CARRIED, i]
            part, i = divmod(nudge, class_count)
            by_now[part, i, outer] += 1.5 * by_edge
            by_now[part, i, inner] -= 0.5 * by_edge
