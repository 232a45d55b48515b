"""The largest wave that real actuators recover from on the nonlinear road, on two grids. It takes 40 minutes."""

import bisect
import functools
import itertools
import os
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from stillwave.diagrams import Scenario, load_scenario, metrics

warnings.simplefilter("ignore")  # many of these runs are meant to fail

Judged = dict[str, Any]
Goal = Callable[[Judged, Judged], bool]  # of a run, and of the same run with no control

GOALS: dict[str, Goal] = {
    "back at the equilibrium": lambda run, _: run["final_deviation"] <= 0.05,
    "calm, with no less throughput": lambda run, none: (
        run["wave_size"] <= 0.1 * none["wave_size"] and run["throughput"] >= none["throughput"]
    ),
}
ALINEA_GAINS = [5, 20, 70, 140, 280]  # veh/h for each percent of occupancy
PROPORTIONAL_GAINS = {"alinea": [0], "pi-alinea": [0, 35, 70, 140, 280]}
PLANNER_HOLD = 5  # s: it moves no more often than this, so a shorter period would only repeat its slow runs

meter = {"nominal": "900 veh/h", "min_rate": "300 veh/h", "max_rate": "1500 veh/h"}
base = load_scenario(
    "paper",
    {"plant.kind": "nonlinear", "controller.kind": "none", "meter": meter, "run.duration": "1800 s", "run.frames": 300},
)
metering = ["backstepping", "predictor", "alinea", "pi-alinea", "lqr", "mpc", "planner"]
controls = {f"meter: {kind}": {"controller": kind} for kind in metering} | {
    "gantries: harmonise": {"speed_limit": "harmonise"},
    "10 % connected: harmonise": {"advice": "harmonise"},
    "10 % and meter: planner": {"advice": "planner", "controller": "planner"},
}
periods = [1, 5, 10, 30]  # s
amplitudes = [0.5, 1, 2, 3, 4, 4.5, 5, 5.5, 6, 7, 8, 10, 15, 20, 25]  # %
grids = [200, 400]  # cells
if os.environ.get("STILLWAVE_QUICK"):
    controls = {name: controls[name] for name in ("meter: predictor", "10 % connected: harmonise")}
    periods = [5]
    amplitudes = [1]
    grids = [20, 40]


@functools.cache
def judged(scenario: Scenario, amplitude: float, cells: int) -> Judged:
    result = scenario.changed({"initial.amplitude": amplitude / 100, "plant.cells": cells}).run()
    return metrics(scenario.road, result)


@functools.cache
def tunings(name: str, period: int) -> list[Scenario]:
    """ALINEA gets three tries, with the gains that do best on a 1 % wave. The others run as they are."""
    kinds = controls[name]
    if "planner" in kinds.values() and period < PLANNER_HOLD:
        return tunings(name, PLANNER_HOLD)
    keys = {f"{table}.kind": kind for table, kind in kinds.items()}
    keys |= {f"{'meter' if table == 'controller' else table}.period": f"{period} s" for table in kinds}
    scenario = base.changed(keys)
    if kinds.get("controller") not in PROPORTIONAL_GAINS:
        return [scenario]
    tries = []
    for gain, proportional in itertools.product(ALINEA_GAINS, PROPORTIONAL_GAINS[kinds["controller"]]):
        gains = {"controller.gain": f"{gain} veh/h/%", "controller.proportional_gain": f"{proportional} veh/h/%"}
        tries.append(scenario.changed(gains))
    tries.sort(key=lambda tuned: judged(tuned, 1, grids[0])["final_deviation"])
    return tries[:3]


def recovers(tries: list[Scenario], goal: Goal, amplitude: float, cells: int) -> bool:
    return any(goal(judged(tuned, amplitude, cells), judged(base, amplitude, cells)) for tuned in tries)


def largest_recovered(tries: list[Scenario], goal: Goal, cells: int, among: list[float]) -> float:
    """By bisection, and 0 if none is. It starts in the middle, since a law may calm a large wave and miss a smaller."""
    count = bisect.bisect_left(among, True, key=lambda amplitude: not recovers(tries, goal, amplitude, cells))
    return among[count - 1] if count else 0


def confirmed(tries: list[Scenario], goal: Goal, cells: int, found: float) -> float:
    """The amplitude that was `found`, if it is recovered on these cells too; else a smaller one."""
    if not found or recovers(tries, goal, found, cells):
        return found
    return largest_recovered(tries, goal, cells, amplitudes[: amplitudes.index(found)])


loops = [[tunings(name, period) for period in periods] for name in controls]
figure, panels = plt.subplots(1, 2, figsize=(9, 4.6), sharey=True, layout="constrained")
for axes, (title, goal) in zip(panels, GOALS.items(), strict=True):
    print(f"{title}; in brackets, what holds on the coarser grid alone")
    table = np.zeros((len(controls), len(periods)))
    for row, name in enumerate(controls):
        texts = []
        for column, tries in enumerate(loops[row]):
            coarse = largest_recovered(tries, goal, grids[0], amplitudes)
            both = confirmed(tries, goal, grids[1], coarse)
            table[row, column] = both
            texts.append(f"{both:g}" if both == coarse else f"{both:g} ({coarse:g})")
            axes.text(column, row, texts[-1], ha="center", va="center", color="white" if both > 12 else "black")
        print(f"{name:<28}", *(f"{text:>10}" for text in texts), flush=True)

    image = axes.imshow(table, cmap="Blues", vmin=0, vmax=25, aspect="auto")
    axes.set(title=title, xlabel="period (s)")
    axes.set_xticks(range(len(periods)), map(str, periods))
    axes.set_yticks(range(len(controls)), controls)
figure.colorbar(image, label="largest amplitude recovered (%)")
figure.savefig("frontier.png")
