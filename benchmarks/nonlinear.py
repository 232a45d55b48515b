"""The compiled finite volumes beside a vectorised numpy version of the scheme; one MPC decision; memory."""

import itertools
import time
import warnings
from functools import partial

import numpy as np
from _measure import best_times, peak_megabytes, report

from stillwave.diagrams import load_scenario
from stillwave.solvers import sine_wave
from stillwave.solvers.checks import Array
from stillwave.solvers.traffic import table
from stillwave.solvers.traffic.boundaries import inlet_flows, inlet_table, outlet_flows
from stillwave.solvers.traffic.finite_volume import COURANT, advance, cells_of

warnings.simplefilter("ignore")
road = load_scenario("paper").road
classes, inlet = table.class_table(road), inlet_table(road)
free, exponent, jam, area, relaxation = (
    classes[row][:, None] for row in (table.FREE_SPEED, table.EXPONENT, table.JAM, table.AREA, table.RELAXATION)
)


def slopes(values: Array) -> Array:
    steps = np.diff(values)
    left, right = steps[..., :-1], steps[..., 1:]
    inner = (
        np.sign(left) * (left * right > 0) * np.minimum(2 * np.minimum(abs(left), abs(right)), abs(left + right) / 2)
    )
    bend = right - left
    change = abs(np.diff(bend))
    smooth = np.maximum(change[..., :-1], change[..., 1:]) < abs(bend[..., 1:-1]) / 2
    inner[..., 1:-1] = np.where(smooth, (left + right)[..., 1:-1] / 2, inner[..., 1:-1])
    return np.concatenate([inner[..., :1], inner, inner[..., -1:]], axis=-1)


def with_numpy(cells: Array, dx: float, span: float) -> Array:
    """The same steps, with the compiled boundaries and without the safeguards for emptied cells."""
    rho, w = cells.copy()
    flow, brought = np.empty((2, 2, rho.shape[1] + 1))
    occupancy = (area * rho).sum(axis=0)
    p = free * (occupancy / jam) ** exponent
    while span > 0:
        fastest = ((w - p).max(axis=0) + (exponent * p * area * rho).sum(axis=0) / occupancy).max()
        dt = span / np.ceil(span * max(fastest, free.max()) / (COURANT * dx))
        ratio, share = dt / dx, -np.expm1(-dt / 2 / relaxation)
        w += share * (free - w)
        v = np.maximum(w - p, 0)
        values = np.array([rho, v, w])
        d_rho, d_v, d_w = slope = slopes(values)
        thinning = v * d_rho + rho * d_v
        push = exponent * p * (v * (area * d_rho).sum(axis=0) - (area * thinning).sum(axis=0)) / occupancy
        values -= ratio / 2 * np.array([thinning, v * d_v + push, v * d_w])
        left, right = np.maximum(values - slope / 2, 0), np.maximum(values + slope / 2, 0)
        flow[:, 1:-1], brought[:, 1:] = right[0, :, :-1] * left[1, :, 1:], right[2]
        inlet_flows(left[..., 0].copy(), classes, inlet, np.nan, flow[:, 0], brought[:, 0])
        outlet_flows(right[..., -1].copy(), classes, road.flow, flow[:, -1])
        y = rho * w - ratio * np.diff(flow * brought)
        rho -= ratio * np.diff(flow)
        occupancy = (area * rho).sum(axis=0)
        p, w = free * (occupancy / jam) ** exponent, y / rho
        w += share * (free - w)
        span -= dt
    return np.array([rho, w])


def start(count: int) -> Array:
    return cells_of(np.asarray(sine_wave(0.05)(road, (np.arange(count) + 0.5) * 1000 / count)), classes)


fine, coarse = (
    partial(advance, start(count), classes, inlet, 1000 / count, 60.0, np.nan, 0.0, np.full((2, 4), np.nan))
    for count in (1000, 200)
)
plain = partial(with_numpy, start(200), 5.0, 60.0)
assert np.allclose(plain(), coarse()[0], rtol=1e-9)
fine_time, coarse_time, plain_time = best_times(fine, coarse, plain)
report("million two-class cell updates a second, 1,000 cells", fine()[2] * 1000 / fine_time / 1e6, at_least=5)
report("numpy / compiled, 200 cells", plain_time / coarse_time, at_least=5)

keys = {
    "plant.kind": "nonlinear",
    "meter.nominal": "900 veh/h",
    "meter.min_rate": "300 veh/h",
    "meter.max_rate": "1500 veh/h",
}
for period in (1, 5):
    slowest = 0.0
    for amplitude in (0.05, 0.25):
        mpc = {"controller.kind": "mpc", "meter.period": f"{period} s", "initial.amplitude": amplitude}
        loop = load_scenario("paper", keys | mpc).diagram()
        # The first decision, which has no earlier plan to start from, is part of the set-up.
        simulation = loop.start(600)
        clock = [time.perf_counter()]
        while not simulation.finished:
            simulation.step()
            clock.append(time.perf_counter())
        slowest = max(slowest, *(after - before for before, after in itertools.pairwise(clock)))
    report(f"slowest MPC decision / its period of {period} s", slowest / period, at_most=0.05)

code = (
    "from stillwave.diagrams import load_scenario\n"
    f"load_scenario('paper', {keys}).diagram().run(%d, record=['plant.state'])"
)
short, long = (peak_megabytes(code % duration) for duration in (2950, 29_500))
report("peak memory, ten times the duration / once", long / short, at_most=1.05)
