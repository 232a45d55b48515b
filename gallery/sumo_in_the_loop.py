"""From SUMO to a model and back: record, bin, calibrate, design, and meter the ramp in SUMO. Needs the extra `sumo`."""

import os
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from stillwave.blocks import SumoPlant
from stillwave.diagrams import Signal, calibrate, compare, load_scenario, read_traffic

warnings.simplefilter("ignore")  # single vehicles never settle, and every run would say so
seeds = [1, 2, 3, 4, 5]
duration = "30 min"
if os.environ.get("STILLWAVE_QUICK"):
    seeds = [1]
    duration = "8 min"
base = load_scenario("sumo", {"run.duration": duration})
unmetered: dict[str, object] = {"controller.kind": "none", "controller.value": "-900 veh/h"}

# Record SUMO's vehicles with no metering, and fit the model to them.
with tempfile.TemporaryDirectory() as folder:
    record = Path(folder, "trajectories.xml")
    recording_plant = SumoPlant(base.road, inflow=1.0, trajectories=record)
    loop = base.changed(unmetered).diagram().replace("plant", recording_plant)
    loop.run(until=base.duration)
    data = read_traffic(record, interval=10, spacing=50)
calibration = calibrate(data, length=base.road.length, width=base.road.width)
print(calibration)

# Design four controllers on that model, to stand beside three that need none.
fitted = calibration.scenario.tables
on_the_model = {
    "model": {"road": fitted["road"], "classes": fitted["classes"]},
    "meter.period": "5 s",
    "controller.cells": 100,
}
variants: dict[str, dict[str, object]] = {
    "no metering": unmetered,
    "fixed 600 veh/h": {"controller.kind": "none", "controller.value": "300 veh/h"},
    "alinea": {"sensor.kind": "loop", "sensor.averaging": "30 s", "controller.target": 0.1},
}
for kind in ("backstepping", "predictor", "lqr", "mpc"):
    variants[kind] = {"controller.kind": kind, **on_the_model}


def speed_variance(state: Signal) -> float:
    """Over all vehicles and times, in (km/h)^2."""
    density = state.values[:, ::2]
    speed = 3.6 * state.values[:, 1::2]
    mean = np.average(speed, weights=density)
    return float(np.average((speed - mean) ** 2, weights=density))


# Let each of them meter the ramp in SUMO, once for each seed.
variances: dict[str, list[float]] = {name: [] for name in variants}
hours_spent: dict[str, list[float]] = {name: [] for name in variants}
for seed in seeds:
    comparison = compare(base.changed({"plant.seed": seed}), variants)
    for name, result in comparison.results.items():
        variances[name].append(speed_variance(result["plant.state"]))
        hours_spent[name].append(comparison.metrics[name]["time_spent"] / 3600)


def show(axes: Axes, scores: dict[str, list[float]], label: str) -> None:
    print(label)
    for name, values in scores.items():
        print(f"{name:<16}{np.mean(values):7.1f} +- {np.std(values):.1f}")
    axes.plot(list(scores.values()), list(scores), "o", color="#0072B2", alpha=0.6)
    axes.set(xlabel=label, title="a dot for each seed")
    axes.invert_yaxis()


figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 3.8), width_ratios=[3, 2, 2], layout="constrained")
mean_speed = data.merged().speed[:, 0]
image = left.pcolormesh(data.time, data.x, 3.6 * mean_speed.T)
figure.colorbar(image, label="speed (km/h)")
left.set(title="SUMO with no metering", xlabel="time (s)", ylabel="position (m)")
show(middle, variances, "speed variance ((km/h)²)")
show(right, hours_spent, "total time spent (veh h)")
figure.savefig("sumo_in_the_loop.png")
