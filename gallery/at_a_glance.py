"""Three roads, each with and without control: the paper's, its nonlinear form, and SUMO. Needs the extra `sumo`."""

import os
import warnings

import matplotlib.pyplot as plt
import numpy as np

from stillwave.diagrams import load_scenario

warnings.simplefilter("ignore")  # with no control, each road would say that it is not calm

NO_CONTROL = {"controller.kind": "none", "advice.kind": "none"}
paper = {"initial.amplitude": 0.05, "run.duration": "5 min"}
advised = {"plant.kind": "nonlinear", "controller.kind": "none", "advice.kind": "harmonise", "run.duration": "15 min"}
roads = {
    "The paper's linear model, 5 % wave": ("backstepping, ideal meter", load_scenario("paper", paper)),
    "Nonlinear model, 25 % wave": ("advice to 10 % of vehicles", load_scenario("paper", advised)),
    "SUMO: a rush hour": ("ALINEA, and advice to 10 %", load_scenario("rush-hour")),
}
shorter = {"run.duration": "1 min"} if os.environ.get("STILLWAVE_QUICK") else {}

figure, panels = plt.subplots(2, 3, figsize=(11, 5), sharex="col", sharey="col", layout="constrained")
for column, (road, (control, scenario)) in zip(panels.T, roads.items(), strict=True):
    states = [scenario.changed(keys | shorter).run()["plant.state"] for keys in (NO_CONTROL, {})]
    speeds = [3.6 * state.channel("cars.speed") for state in states]
    low, high = np.percentile(speeds[0], [2, 98])
    for axes, state, speed in zip(column, states, speeds, strict=True):
        image = axes.pcolormesh(state.time / 60, state.x / 1000, speed.T, vmin=low, vmax=high)
        axes.set_ylabel("position (km)")
    column[0].set_title(f"{road}\nno control")
    column[1].set(title=control, xlabel="time (min)")
    figure.colorbar(image, ax=column, label="cars' speed (km/h)", location="bottom", aspect=30, pad=0.02)
figure.savefig("at_a_glance.png")
