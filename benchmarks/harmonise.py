"""How `harmonise` at its defaults does on roads drawn at random, against no control. It takes two minutes."""

import sys
import warnings
from typing import Any

import numpy as np

from stillwave.diagrams import Scenario, load_scenario, metrics
from stillwave.solvers import InputError

warnings.simplefilter("ignore")  # no control is meant to fail

ROADS = 40
WAVY = 1 / 3.6  # m/s; with less under no control, a road calms itself
SETTING = {"plant.kind": "nonlinear", "controller.kind": "none", "run.duration": "1800 s"}


def varied(base: Scenario, generator: np.random.Generator) -> dict[str, Any]:
    def factor(most: float) -> float:
        return float(most ** generator.uniform(-1, 1))

    keys: dict[str, Any] = {
        "road.length": f"{base.road.length * factor(2)} m",
        "road.pressure_gain": generator.choice([1, 1, 1, 0.9, 0.8, 0.7]),
    }
    pace = factor(1.4)
    crowding = factor(1.13)
    for each in base.road.classes:
        keys[f"classes.{each.name}.density"] = f"{each.density * crowding * factor(1.16)} veh/m"
        keys[f"classes.{each.name}.free_speed"] = f"{each.free_speed * pace * factor(1.1)} m/s"
        keys[f"classes.{each.name}.exponent"] = each.exponent * factor(1.28)
        keys[f"classes.{each.name}.relaxation"] = f"{each.relaxation * factor(1.8)} s"
    return keys


def congested_road(base: Scenario, generator: np.random.Generator) -> Scenario:
    while True:
        try:
            scenario = base.changed(varied(base, generator))
        except InputError:  # it is jammed
            continue
        if scenario.road.froude > 1.1 and scenario.road.equilibrium[1::2].min() > 2:
            return scenario


def judged(scenario: Scenario, advice: str) -> dict[str, Any]:
    return metrics(scenario.road, scenario.changed({"advice.kind": advice}).run())


generator = np.random.default_rng(int(sys.argv[1]) if len(sys.argv) > 1 else 2026)
bases = [load_scenario(name, SETTING) for name in ("paper", "paper", "three-class")]
scenarios = [bases[0], *(congested_road(bases[number % 3], generator) for number in range(ROADS))]

print("classes  length  gain  Froude   wave size (km/h)   throughput / q*   outcome")
ratios = []
gains = []
for scenario in scenarios:
    road = scenario.road
    without = judged(scenario, "none")
    advised = judged(scenario, "harmonise")
    print(
        f"{len(road.classes):7} {road.length:7.0f} {road.pressure_gain:5} {road.froude:7.2f} "
        f"{3.6 * without['wave_size']:8.2f} {3.6 * advised['wave_size']:8.3f} "
        f"{without['throughput'] / road.flow:9.4f} {advised['throughput'] / road.flow:7.4f}   {advised['outcome']}"
    )
    if without["wave_size"] > WAVY:
        ratios.append(advised["wave_size"] / without["wave_size"])
        gains.append(advised["throughput"] / without["throughput"] - 1)

meets = (np.array(ratios) <= 0.1) & (np.array(gains) >= 0)
print(f"{meets.sum()} of {len(meets)} wavy roads end with a tenth of the wave size and no less throughput.")
print(f"Wave size over no control's: median {np.median(ratios):.3f}, worst {max(ratios):.2f}.")
print(f"Change of throughput: median {np.median(gains):+.1%}, worst {min(gains):+.2%}.")
