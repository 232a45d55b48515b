"""The estimators on simulated roads, and their cost on a year of readings."""

import importlib.util
import os
import warnings

import attrs
import numpy as np
from _estimation import compare, error
from _measure import peak_megabytes, report

from stillwave.blocks import NonlinearPlant, Table
from stillwave.diagrams import Diagram, Signal, load_scenario, reconstruct
from stillwave.solvers import TrafficData, sine_wave

warnings.simplefilter("ignore")

# Five-minute speeds at 21 places over 10 km, with a queue each day and 2 % of the readings lost.
YEAR = """
import numpy as np
from stillwave.diagrams import reconstruct
from stillwave.solvers import TrafficData
random = np.random.default_rng(0)
time, x = np.arange(0, 365 * 86400, 300.0), np.linspace(0, 10_000, 21)
speed = 29 - 22 * np.exp(-(((time[:, None] % 86400 - 60_000) / (1000 + 0.6 * x)) ** 4))
speed = speed + random.normal(0, 0.7, speed.shape)
speed[random.random(speed.shape) < 0.02] = np.nan
data = TrafficData(time, x, ["all"], np.stack([np.nan * speed, speed], axis=1))
reconstruct(data, estimator={estimator!r}, detectors=x[::2], causal={causal})
"""


def recorded(state: Signal) -> TrafficData:
    return TrafficData(state.time, state.x, ["cars", "trucks"], state.values).merged()


def try_both_ways(name: str, data: TrafficData) -> None:
    compare(f"{name}, the ends", data, data, data.x[[0, -1]], causal=True)
    compare(f"{name}, ends and middle", data, data, data.x[[0, len(data.x) // 2, -1]], causal=False)


def children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


road = attrs.evolve(load_scenario("paper").road, inlet="transparent")
plant = NonlinearPlant(road, initial=sine_wave(0.15))
loop = Diagram()
loop.chain(Table(np.arange(0, 3601, 100), np.random.default_rng(1).uniform(-0.8, 0.8, 37)), plant)
waves = recorded(loop.run(3600, step=0.25, frames=720)[plant.state])
try_both_ways("the nonlinear plant", waves)
straight = error(reconstruct(waves, estimator="interpolation"), waves)
report(
    "the nonlinear plant, the ends, with its road: kriging / interpolation",
    error(reconstruct(waves, road), waves) / straight,
)

if importlib.util.find_spec("libsumo"):
    unmetered: dict[str, object] = {"controller.kind": "none", "controller.value": "-900 veh/h", "plant.seed": 7}
    try_both_ways("SUMO", recorded(load_scenario("sumo", unmetered).run()["plant.state"]))
    uncontrolled: dict[str, object] = {"controller.kind": "none", "advice.kind": "none", "plant.seed": 7}
    try_both_ways("a rush hour in SUMO", recorded(load_scenario("rush-hour", uncontrolled).run()["plant.state"]))

for estimator, causal in (("kriging", True), ("kriging", False), ("smoothing", False), ("interpolation", False)):
    before = children_seconds()
    megabytes = peak_megabytes(YEAR.format(estimator=estimator, causal=causal))
    name = f"a year, 11 detectors, {estimator} {'in real time' if causal else 'afterwards'}"
    report(f"{name} (CPU s)", children_seconds() - before)
    report(f"{name} (MB)", megabytes)
