"""The scenario `rush-hour` at its defaults, against no control and against meters alone. It needs the extra `sumo`.

It takes a quarter of an hour on two cores. A folder on the command line keeps the finished runs.
"""

import sys
import warnings
from typing import Any

import numpy as np
from _measure import report
from scipy import stats

from stillwave.diagrams import Result, load_scenario, metrics, sweep
from stillwave.solvers.checks import Array

warnings.simplefilter("ignore")

SEEDS = range(100, 110)  # the defaults were tuned on others
FOLDER = sys.argv[1] if len(sys.argv) > 1 else None
SCENARIO = load_scenario("rush-hour")
# Each figure's factor from SI, and its unit.
SHOWN = {
    "wave_size": (3.6, "km/h"),
    "stops": (1e3, "1/km"),
    "hard_braking": (1e3, "1/km"),
    "fuel": (1e6, "g/km"),
    "time_spent": (1 / 3600, "veh h"),
    "longest_wait": (1 / 60, "min"),
    "left_waiting": (1.0, "veh"),
}

Figures = dict[str, Array]  # each has a value for each seed


def fixed_rate(rate: float) -> dict[str, Any]:
    """In veh/h."""
    return {"controller.kind": "none", "controller.value": f"{1800 - rate} veh/h"}


METERS = {
    **{f"fixed at {rate} veh/h": fixed_rate(rate) for rate in (300, 400, 500)},
    **{f"ALINEA to {target:.0%}": {"controller.target": target} for target in (0.04, 0.06, 0.08, 0.1, 0.12)},
}


def measure(result: Result) -> dict[str, Any]:
    """A queue that outlasts the run would otherwise cost nothing."""
    return metrics(SCENARIO.road, result) | {"left_waiting": result["plant.waiting"].values[-1]}


def measured(name: str, keys: dict[str, Any]) -> Figures:
    """It prints each mean, with half of its 95 % interval."""
    rows = sweep(SCENARIO.changed(keys), {"plant.seed": SEEDS}, measure=measure, out=FOLDER).rows
    figures = {key: factor * np.array([row[key] for row in rows]) for key, (factor, _) in SHOWN.items()}
    spread = stats.t.ppf(0.975, len(SEEDS) - 1)
    cells = [f"{values.mean():.3g} +- {spread * stats.sem(values):.2g}" for values in figures.values()]
    print(f"{name:<22}", *(f"{cell:>16}" for cell in cells), flush=True)
    return figures


def compare(figure: str, ours: Figures, baselines: dict[str, Figures], at_most: float) -> None:
    """With the baseline that is best in this figure. The 95 % interval draws seeds, each with both of its runs."""
    best = min(baselines, key=lambda name: baselines[name][figure].mean())
    pairs = np.array([ours[figure], baselines[best][figure]])
    drawn = np.random.default_rng(0).choice(pairs, size=(10_000, len(SEEDS)), axis=1).mean(axis=-1)
    low, high = np.percentile(drawn[0] / drawn[1], [2.5, 97.5])
    mine, theirs = pairs.mean(axis=-1)
    report(f"{figure} over {best} ({low:.2f} to {high:.2f})", mine / theirs, at_most=at_most)


print(" " * 22, *(f"{key:>16}" for key in SHOWN))
print(" " * 22, *(f"{unit:>16}" for _, unit in SHOWN.values()))
no_control = {"no control": measured("no control", {"controller.kind": "none", "advice.kind": "none"})}
defaults = measured("ALINEA and advice", {})
meters = {name: measured(name, keys | {"advice.kind": "none"}) for name, keys in METERS.items()}
measured("advice alone", {"controller.kind": "none"})
measured("both, from probes", {"sensor.kind": "probes"})

compare("stops", defaults, no_control, at_most=0.25)
compare("fuel", defaults, no_control, at_most=0.85)
compare("time_spent", defaults, no_control, at_most=1.0)
compare("wave_size", defaults, meters, at_most=2 / 3)
compare("hard_braking", defaults, meters, at_most=2 / 3)
compare("time_spent", defaults, meters, at_most=1.05)
