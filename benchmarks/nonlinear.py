"""The compiled finite volumes beside a vectorised numpy version of the scheme; one MPC decision; memory."""

import itertools
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from _measure import best_times, peak_megabytes, report

from stillwave.diagrams import load_scenario
from stillwave.solvers import sine_wave
from stillwave.solvers.checks import Array
from stillwave.solvers.traffic import table
from stillwave.solvers.traffic.boundaries import Traffic
from stillwave.solvers.traffic.finite_volume import COURANT, NO_BRAKING, Advanced, advance, cells_of
from stillwave.solvers.traffic.inlets import inlet_of
from stillwave.solvers.traffic.outlets import MeteredOutlet

SPAN = 60.0
METERED = {
    "plant.kind": "nonlinear",
    "meter.nominal": "900 veh/h",
    "meter.min_rate": "300 veh/h",
    "meter.max_rate": "1500 veh/h",
}

warnings.simplefilter("ignore")
road = load_scenario("paper").road
classes = table.class_table(road)
inlet = inlet_of(road)
outlet = MeteredOutlet(0.0)
free_speed = classes[table.FREE_SPEED, :, None]
exponent = classes[table.EXPONENT, :, None]
jam = classes[table.JAM, :, None]
area = classes[table.AREA, :, None]
relaxation = classes[table.RELAXATION, :, None]


def slopes_of(values: Array) -> Array:
    steps = np.diff(values)
    left = steps[..., :-1]
    right = steps[..., 1:]
    size = np.minimum(2 * np.minimum(abs(left), abs(right)), abs(left + right) / 2)
    inner = np.where(left * right > 0, np.copysign(size, left), 0.0)

    bend = right - left
    change = abs(np.diff(bend))
    smooth = np.maximum(change[..., :-1], change[..., 1:]) < abs(bend[..., 1:-1]) / 2
    inner[..., 1:-1] = np.where(smooth, (left + right)[..., 1:-1] / 2, inner[..., 1:-1])
    return np.concatenate([inner[..., :1], inner, inner[..., -1:]], axis=-1)


def edges_of(means: Traffic, pressure: Array, occupancy: Array, dt_per_dx: float) -> tuple[Traffic, Traffic]:
    """The traffic at each cell's left and right edge, half a step on."""
    density, speed, _ = means
    values = np.array(means)
    slopes = slopes_of(values)
    slope = Traffic(*slopes)
    flow_slope = speed * slope.density + density * slope.speed
    occupancy_rise = speed * (area * slope.density).sum(axis=0) - (area * flow_slope).sum(axis=0)
    slowing = speed * slope.speed + exponent * pressure * occupancy_rise / occupancy
    values -= dt_per_dx / 2 * np.array([flow_slope, slowing, speed * slope.carried])
    return Traffic(*np.maximum(values - slopes / 2, 0)), Traffic(*np.maximum(values + slopes / 2, 0))


def with_numpy(cells: Array, dx: float, span: float) -> Array:
    """The same steps, with the compiled boundaries and without the safeguards for emptied cells."""
    density, carried = cells.copy()
    flow, brought = np.empty((2, len(density), density.shape[1] + 1))
    occupancy = (area * density).sum(axis=0)
    pressure = free_speed * (occupancy / jam) ** exponent
    while span > 0:
        spreading = (exponent * pressure * area * density).sum(axis=0) / occupancy
        fastest = ((carried - pressure).max(axis=0) + spreading).max()
        dt = span / np.ceil(span * max(fastest, free_speed.max()) / (COURANT * dx))
        relaxed = -np.expm1(-dt / 2 / relaxation)
        carried += relaxed * (free_speed - carried)

        means = Traffic(density, np.maximum(carried - pressure, 0), carried)
        left, right = edges_of(means, pressure, occupancy, dt / dx)
        flow[:, 1:-1] = right.density[:, :-1] * left.speed[:, 1:]
        brought[:, 1:] = right.carried
        flow[:, 0], brought[:, 0] = inlet.flows(Traffic._make(each[:, 0].copy() for each in left), classes)
        flow[:, -1] = outlet.flows(Traffic._make(each[:, -1].copy() for each in right), classes).flow

        momentum = density * carried - dt / dx * np.diff(flow * brought)
        density -= dt / dx * np.diff(flow)
        carried = momentum / density
        occupancy = (area * density).sum(axis=0)
        pressure = free_speed * (occupancy / jam) ** exponent
        carried += relaxed * (free_speed - carried)
        span -= dt
    return np.array([density, carried])


def start(count: int) -> Array:
    middles = (np.arange(count) + 0.5) * road.length / count
    return cells_of(np.asarray(sine_wave(0.05)(road, middles)), classes)


def compiled_run(count: int) -> Callable[[], Advanced]:
    return partial(advance, start(count), classes, inlet, outlet, NO_BRAKING, road.length / count, SPAN)


def slowest_decision(period: int, amplitude: float) -> float:
    mpc = {"controller.kind": "mpc", "meter.period": f"{period} s", "initial.amplitude": amplitude}
    # The first decision, which has no earlier plan to start from, is part of the set-up.
    simulation = load_scenario("paper", METERED | mpc).diagram().start(600)
    clock = [time.perf_counter()]
    while not simulation.finished:
        simulation.step()
        clock.append(time.perf_counter())
    return max(after - before for before, after in itertools.pairwise(clock))


fine = compiled_run(1000)
coarse = compiled_run(200)
plain = partial(with_numpy, start(200), road.length / 200, SPAN)
assert np.allclose(plain(), coarse().cells, rtol=1e-9)
fine_time, coarse_time, plain_time = best_times(fine, coarse, plain)
report("million two-class cell updates a second, 1,000 cells", fine().steps * 1000 / fine_time / 1e6, at_least=5)
report("numpy / compiled, 200 cells", plain_time / coarse_time, at_least=5)

for period in (1, 5):
    slowest = max(slowest_decision(period, amplitude) for amplitude in (0.05, 0.25))
    report(f"slowest MPC decision / its period of {period} s", slowest / period, at_most=0.05)

code = (
    "from stillwave.diagrams import load_scenario\n"
    f"load_scenario('paper', {METERED}).diagram().run(%d, record=['plant.state'])"
)
short = peak_megabytes(code % 2950)
long = peak_megabytes(code % 29_500)
report("peak memory, ten times the duration / once", long / short, at_most=1.05)
