"""The largest wave that each controller recovers from with a real meter, on the nonlinear road. It takes minutes."""

import bisect
import itertools
import os
import warnings
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from stillwave.diagrams import load_scenario
from stillwave.solvers import deviation

warnings.simplefilter("ignore")
limits = {"meter.nominal": "900 veh/h", "meter.min_rate": "300 veh/h", "meter.max_rate": "1500 veh/h"}
base = load_scenario("paper", {"plant.kind": "nonlinear", "run.duration": "1800 s", "run.frames": 10, **limits})
kinds = ["none", "backstepping", "predictor", "alinea", "pi-alinea", "lqr", "mpc"]
periods, percents = [1, 5, 10, 30], [0.5, 1, 2, 3, 4, 4.5, 5, 5.5, 6, 7, 8, 10, 15, 20, 25]
if os.environ.get("STILLWAVE_QUICK"):
    base, kinds, periods, percents = base.changed({"plant.cells": 40}), kinds[2:4], [5], [1]


def final_r(keys: dict[str, Any], percent: float) -> float:
    result = base.changed(keys | {"initial.amplitude": percent / 100}).run()
    return float(deviation(base.road, result["plant.state"])[-1])


def tunings(keys: dict[str, Any]) -> list[dict[str, Any]]:
    """ALINEA gets three tries, with the gains that do best on a 1 % wave at this period and inlet."""
    proportional = {"alinea": [0], "pi-alinea": [0, 35, 70, 140, 280]}.get(keys["controller.kind"], [])
    tries = [
        keys | {"controller.gain": f"{gain} veh/h/%", "controller.proportional_gain": f"{kp} veh/h/%"}
        for gain, kp in itertools.product([5, 20, 70, 140, 280], proportional)
    ]
    return sorted(tries, key=lambda each: final_r(each, 1))[:3] or [keys]


def frontier(kind: str, period: int, inlet: str) -> float:
    tries = tunings({"controller.kind": kind, "meter.period": f"{period} s", "road.inlet": inlet})
    recovered = bisect.bisect(percents, False, key=lambda percent: all(final_r(keys, percent) > 0.05 for keys in tries))
    return [0, *percents][recovered]


figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for axes, inlet in zip(panels, ["fixed", "transparent"], strict=True):
    table = np.array([[frontier(kind, period, inlet) for period in periods] for kind in kinds])
    print(inlet, *(f"{kind:<14}{row}" for kind, row in zip(kinds, table.tolist(), strict=True)), sep="\n")
    image = axes.imshow(table, cmap="Blues", vmin=0, vmax=25, aspect="auto")
    for (row, column), percent in np.ndenumerate(table):
        axes.text(column, row, f"{percent:g}", ha="center", va="center", color="white" if percent > 12 else "black")
    axes.set(title=f"{inlet} inlet", xlabel="meter period (s)")
    axes.set_xticks(range(len(periods)), map(str, periods))
    axes.set_yticks(range(len(kinds)), kinds)
figure.colorbar(image, label="largest amplitude recovered (%)")
figure.savefig("frontier.png")
