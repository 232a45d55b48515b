"""From SUMO to a model and back: record, bin, calibrate, design, and meter the ramp in SUMO. Needs the extra `sumo`."""

import os
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from stillwave.blocks import SumoPlant
from stillwave.diagrams import calibrate, compare, load_scenario, read_traffic

warnings.simplefilter("ignore")
seeds, minutes = ([1], 8) if os.environ.get("STILLWAVE_QUICK") else ([1, 2, 3, 4, 5], 30)
base = load_scenario("sumo", {"run.duration": f"{minutes} min"})
unmetered = {"controller.kind": "none", "controller.value": "-900 veh/h"}

with tempfile.TemporaryDirectory() as folder:
    loop, record = base.changed(unmetered).diagram(), Path(folder, "trajectories.xml")
    loop.replace("plant", SumoPlant(base.road, inflow=1.0, trajectories=record)).run(base.duration)
    data = read_traffic(record, interval=10, spacing=50)
calibration = calibrate(data, length=base.road.length, width=base.road.width)
print(calibration)

fitted = calibration.scenario.tables
model = {
    "model": {"road": fitted["road"], "classes": fitted["classes"]},
    "meter.period": "5 s",
    "controller.cells": 100,
}
variants: dict[str, dict[str, object]] = {
    "no metering": {**unmetered},
    "fixed 600 veh/h": {"controller.kind": "none", "controller.value": "300 veh/h"},
    "alinea": {"sensor.kind": "loop", "sensor.averaging": "30 s", "controller.target": 0.1},
    **{kind: {"controller.kind": kind, **model} for kind in ("backstepping", "predictor", "lqr", "mpc")},
}

scores = np.empty((2, len(variants), len(seeds)))
for column, seed in enumerate(seeds):
    comparison = compare(base.changed({"plant.seed": seed}), variants)
    for row, (name, result) in enumerate(comparison.results.items()):
        density, speed = result["plant.state"].values[:, ::2], 3.6 * result["plant.state"].values[:, 1::2]
        variance = np.average((speed - np.average(speed, weights=density)) ** 2, weights=density)
        scores[:, row, column] = variance, comparison.metrics[name]["time_spent"] / 3600

figure, panels = plt.subplots(1, 3, figsize=(13, 3.8), width_ratios=[3, 2, 2], layout="constrained")
image = panels[0].pcolormesh(data.time, data.x, 3.6 * data.merged().speed[:, 0].T)
figure.colorbar(image, label="speed (km/h)")
panels[0].set(title="SUMO with no metering", xlabel="time (s)", ylabel="position (m)")
for axes, table, label in zip(
    panels[1:], scores, ["speed variance ((km/h)²)", "total time spent (veh h)"], strict=True
):
    axes.plot(table, list(variants), "o", color="#0072B2", alpha=0.6)
    axes.set(xlabel=label, title="a dot for each seed")
    axes.invert_yaxis()
    print(
        label,
        *(f"{name:<16}{row.mean():7.1f} +- {row.std():.1f}" for name, row in zip(variants, table, strict=True)),
        sep="\n",
    )
figure.savefig("sumo_in_the_loop.png")
