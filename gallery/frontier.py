"""The largest wave that each controller recovers from with a real meter, on the nonlinear road. It takes minutes."""

import bisect
import itertools
import os
import warnings

import matplotlib.pyplot as plt
import numpy as np

from stillwave.diagrams import Scenario, load_scenario
from stillwave.solvers import deviation

warnings.simplefilter("ignore")  # many of these runs are meant to fail

RECOVERED = 0.05  # r at the end of a run
ALINEA_GAINS = [5, 20, 70, 140, 280]  # veh/h for each percent of occupancy
PROPORTIONAL_GAINS = {"alinea": [0], "pi-alinea": [0, 35, 70, 140, 280]}

meter = {"nominal": "900 veh/h", "min_rate": "300 veh/h", "max_rate": "1500 veh/h"}
base = load_scenario("paper", {"plant.kind": "nonlinear", "meter": meter, "run.duration": "1800 s", "run.frames": 10})
kinds = ["none", "backstepping", "predictor", "alinea", "pi-alinea", "lqr", "mpc"]
periods = [1, 5, 10, 30]  # s
amplitudes = [0.5, 1, 2, 3, 4, 4.5, 5, 5.5, 6, 7, 8, 10, 15, 20, 25]  # %
if os.environ.get("STILLWAVE_QUICK"):
    base = base.changed({"plant.cells": 40})
    kinds = ["predictor", "alinea"]
    periods = [5]
    amplitudes = [1]


def final_r(scenario: Scenario, amplitude: float) -> float:
    result = scenario.changed({"initial.amplitude": amplitude / 100}).run()
    return float(deviation(scenario.road, result["plant.state"])[-1])


def tunings(scenario: Scenario, kind: str) -> list[Scenario]:
    """ALINEA gets three tries, with the gains that do best on a 1 % wave. The others run as they are."""
    if kind not in PROPORTIONAL_GAINS:
        return [scenario]
    tries = []
    for gain, proportional in itertools.product(ALINEA_GAINS, PROPORTIONAL_GAINS[kind]):
        gains = {"controller.gain": f"{gain} veh/h/%", "controller.proportional_gain": f"{proportional} veh/h/%"}
        tries.append(scenario.changed(gains))
    tries.sort(key=lambda tuned: final_r(tuned, amplitude=1))
    return tries[:3]


def largest_recovered(kind: str, period: int, inlet: str) -> float:
    """By bisection among the amplitudes; 0 if even the smallest is too much."""
    scenario = base.changed({"controller.kind": kind, "meter.period": f"{period} s", "road.inlet": inlet})
    tries = tunings(scenario, kind)

    def is_too_much(amplitude: float) -> bool:
        return all(final_r(tuned, amplitude) > RECOVERED for tuned in tries)

    first_too_much = bisect.bisect_left(amplitudes, True, key=is_too_much)
    return amplitudes[first_too_much - 1] if first_too_much else 0


figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for axes, inlet in zip(panels, ["fixed", "transparent"], strict=True):
    print(inlet)
    table = np.zeros((len(kinds), len(periods)))
    for row, kind in enumerate(kinds):
        table[row] = [largest_recovered(kind, period, inlet) for period in periods]
        print(f"{kind:<14}{table[row].tolist()}")

    image = axes.imshow(table, cmap="Blues", vmin=0, vmax=25, aspect="auto")
    for (row, column), amplitude in np.ndenumerate(table):
        colour = "white" if amplitude > 12 else "black"
        axes.text(column, row, f"{amplitude:g}", ha="center", va="center", color=colour)
    axes.set(title=f"{inlet} inlet", xlabel="meter period (s)")
    axes.set_xticks(range(len(periods)), map(str, periods))
    axes.set_yticks(range(len(kinds)), kinds)
figure.colorbar(image, label="largest amplitude recovered (%)")
figure.savefig("frontier.png")
