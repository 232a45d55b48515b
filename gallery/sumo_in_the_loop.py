"""From SUMO to a model and back: record, bin, calibrate, design, and meter the ramp in SUMO. Needs the extra `sumo`."""

import os
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from stillwave.blocks import SumoPlant
from stillwave.diagrams import calibrate, compare, load_scenario, read_traffic

warnings.simplefilter("ignore")  # single vehicles never settle, and every run would say so
seeds = [1, 2, 3, 4, 5, 6]
timing = {"run.duration": "30 min"}
if os.environ.get("STILLWAVE_QUICK"):
    seeds = [1]
    timing = {"run.duration": "3 min", "plant.warm_up": "90 s"}
base = load_scenario("sumo", timing)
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

# Design four controllers on that model, to stand beside those that need none.
fitted = calibration.scenario.tables
on_the_model = {
    "model": {"road": fitted["road"], "classes": fitted["classes"]},
    "meter.period": "5 s",
    "controller.cells": 100,
}
alinea: dict[str, object] = {"sensor.kind": "road", "sensor.averaging": "30 s", "controller.target": 0.1}
variants: dict[str, dict[str, object]] = {
    "no metering": unmetered,
    "fixed 600 veh/h": {"controller.kind": "none", "controller.value": "300 veh/h"},
    "fixed 240 veh/h": {"controller.kind": "none", "controller.value": "660 veh/h"},
    "alinea": alinea,
    "alinea and advice": alinea | {"advice.kind": "harmonise"},
}
for kind in ("backstepping", "predictor", "lqr", "mpc"):
    variants[kind] = {"controller.kind": kind, **on_the_model}

# Let each of them meter the ramp in SUMO, once for each seed.
judged = [compare(base.changed({"plant.seed": seed}), variants).metrics for seed in seeds]


def show(axes: Axes, metric: str, factor: float, label: str) -> None:
    """It prints each mean, with half of its 95 % interval."""
    scores = factor * np.array([[each[name][metric] for each in judged] for name in variants])
    margins = stats.t.ppf(0.975, len(seeds) - 1) * stats.sem(scores, axis=1)
    print(label)
    for name, mean, margin in zip(variants, scores.mean(axis=1), margins, strict=True):
        print(f"{name:<20}{mean:7.3g} +- {margin:.2g}")
    axes.plot(scores, list(variants), "o", color="#0072B2", alpha=0.6)
    axes.set_xlabel(label)


figure = plt.figure(figsize=(9, 6), layout="constrained")
rows = figure.add_gridspec(2, height_ratios=[2, 3])
above = figure.add_subfigure(rows[0])
below = figure.add_subfigure(rows[1])
road = above.subplots()
image = road.pcolormesh(data.time, data.x, 3.6 * data.merged().speed[:, 0].T)
above.colorbar(image, label="speed (km/h)")
road.set(title="SUMO with no metering", xlabel="time (s)", ylabel="position (m)")

below.suptitle("a dot for each seed")
waves, stops, hours, waits = below.subplots(1, 4, sharey=True)
show(waves, "wave_size", 3.6, "wave size (km/h)")
show(stops, "stops", 1000, "stops (1/km)")
show(hours, "time_spent", 1 / 3600, "time spent (veh h)")
show(waits, "longest_wait", 1 / 60, "longest wait (min)")
waves.invert_yaxis()
figure.savefig("sumo_in_the_loop.png")
