"""The least share of connected vehicles with which the planner calms the road, and what that costs. It takes 6 minutes.

A run meets the target if it ends with at most a tenth of no control's wave size, and has no less throughput.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from stillwave.diagrams import Scenario, load_scenario, metrics
from stillwave.solvers import InputError

warnings.simplefilter("ignore")  # some runs are meant to fail; their outcomes are printed

Keys = dict[str, Any]

SHARES = [0, 0.5, 1, 1.5, 2, 3, 5]  # %
AIM = 5  # %
OTHER_ROADS = ["paper", "paper", "three-class", "three-class"]  # each is drawn around one of these
WAVY = 1 / 3.6  # m/s; with less under no control, a road calms itself
LATE = 300  # s
SETTING = {"plant.kind": "nonlinear", "controller.kind": "none", "run.duration": "1800 s"}
CONFIRMATIONS: dict[str, Keys] = {"on 400 cells": {"plant.cells": 400}, "for 3,600 s": {"run.duration": "3600 s"}}
SMALLER_WAVE = {"initial.amplitude": 0.1}  # it leaves the road less dense, and so less stable
FIELD_DETECTORS = {"kind": "loop", "period": "30 s", "averaging": "30 s", "noise": 0.02}
METER = {"nominal": "900 veh/h", "min_rate": "300 veh/h", "max_rate": "1500 veh/h", "period": "30 s"}
METERS: dict[str, Keys] = {
    "no meter": {},
    "meter, ramp starts empty": {"controller.kind": "planner", "meter": METER | {"demand": "900 veh/h"}},
    "meter, ramp never empties": {"controller.kind": "planner", "meter": METER},
}


def connected(share: float) -> Keys:
    return {"advice.kind": "planner", "advice.share": share / 100, "advice.period": "30 s"} if share else {}


def judged(scenario: Scenario) -> Keys:
    """The metrics, and what they do not show: a fixed inlet holds the total flow, but lets the classes' shares move."""
    road = scenario.road
    result = scenario.run()
    entered = result["plant.entered"]
    first = np.searchsorted(entered.time, entered.time[-1] - LATE)
    late_inflow = (entered.values[-1] - entered.values[first]) / (entered.time[-1] - entered.time[first])
    outflow = result["meter.outflow"]
    held_on_the_ramp = np.cumsum(outflow.values[:-1] * np.diff(outflow.time))
    figures = metrics(road, result)
    return figures | {
        "vehicles": result["plant.vehicles"].values[-1].sum(),
        "turned_away": road.flow * entered.time[-1] - entered.values[-1].sum(),
        "least_inflow": (late_inflow / (road.equilibrium[::2] * road.equilibrium[1::2])).min(),
        "ramp": (held_on_the_ramp.min(), held_on_the_ramp.max()),
        "flow_share": figures["throughput"] / road.flow,
        "warnings": len(result.warnings),
    }


def show(name: str, run: Keys, remark: str = "") -> None:
    least, most = run["ramp"]
    print(
        f"{name:<36}{3.6 * run['wave_size']:7.3f}{run['flow_share']:12.4f}{run['time_spent'] / 3600:8.1f}"
        f"{run['vehicles']:9.0f}{run['turned_away']:z8.0f}{run['least_inflow']:8.2f}{least:z6.0f} to{most:z3.0f}"
        f"{run['warnings']:10}  {run['outcome']:<19}{remark}",
        flush=True,
    )


def meets(name: str, scenario: Scenario, without: Keys) -> bool:
    run = judged(scenario)
    is_met = bool(run["wave_size"] <= 0.1 * without["wave_size"] and run["throughput"] >= without["throughput"])
    show(name, run, "met" if is_met else "MISSED")
    return is_met


def baseline(name: str, scenario: Scenario) -> Keys:
    without = judged(scenario)
    show(name, without)
    return without


def misjudged(scenario: Scenario, factor: float) -> dict[str, Keys]:
    """The planner's model, with all densities or all free speeds out by a factor."""
    densities = {}
    speeds = {}
    for each in scenario.road.classes:
        densities[f"model.classes.{each.name}.density"] = f"{factor * each.density} veh/m"
        speeds[f"model.classes.{each.name}.free_speed"] = f"{factor * each.free_speed} m/s"
    return {f"model's densities x {factor}": densities, f"model's free speeds x {factor}": speeds}


def roads_around(base: Scenario, generator: np.random.Generator) -> Iterator[Scenario]:
    """Congested roads, drawn at random."""

    def factor(most: float) -> float:
        return float(most ** generator.uniform(-1, 1))

    while True:
        keys: Keys = {"road.length": f"{base.road.length * factor(2)} m"}
        keys["road.pressure_gain"] = generator.choice([1, 0.9, 0.8])
        for each in base.road.classes:
            keys[f"classes.{each.name}.density"] = f"{each.density * factor(1.2)} veh/m"
            keys[f"classes.{each.name}.free_speed"] = f"{each.free_speed * factor(1.2)} m/s"
            keys[f"classes.{each.name}.exponent"] = each.exponent * factor(1.3)
            keys[f"classes.{each.name}.relaxation"] = f"{each.relaxation * factor(1.8)} s"
        try:
            scenario = base.changed(keys)
        except InputError:  # it is jammed
            continue
        if scenario.road.froude > 1.1 and scenario.road.equilibrium[1::2].min() > 2:
            yield scenario


def is_wavy(scenario: Scenario) -> bool:
    return bool(judged(scenario)["wave_size"] > WAVY)


print(f"{'':<36}  waves  throughput    time  on road  turned   least      ramp")
print(f"{'':<36}   km/h     over q*   veh h   at end    away  inflow       veh  warnings")
paper = load_scenario("paper", SETTING)
no_control = baseline("no control", paper)
no_controls = {name: baseline(f"  {name}", paper.changed(keys)) for name, keys in CONFIRMATIONS.items()}
no_control_of_smaller = baseline("  from a 10 % wave", paper.changed(SMALLER_WAVE))
meets("harmonise, 10 %", paper.changed({"advice.kind": "harmonise"}), no_control)

for metering, meter_keys in METERS.items():
    for share in SHARES if meter_keys else SHARES[1:]:
        planned = paper.changed(meter_keys | connected(share))
        if meets(f"{metering}, {share:g} %", planned, no_control) and all(
            meets(f"  {name}", planned.changed(keys), no_controls[name]) for name, keys in CONFIRMATIONS.items()
        ):
            meets("  from a 10 % wave", planned.changed(SMALLER_WAVE), no_control_of_smaller)
            break

print(f"\nWith {AIM} % and no meter:")
hardships: dict[str, Keys] = {
    "as it is": {},
    **misjudged(paper, 0.9),
    **misjudged(paper, 1.1),
    "10 s delay": {"advice.delay": "10 s"},
    "Kalman, three ideal detectors": {"observer.kind": "kalman", "sensor.kind": "loop"},
    "Kalman, 30 s means with 2 % noise": {"observer.kind": "kalman", "sensor": FIELD_DETECTORS},
}
for name, keys in hardships.items():
    meets(name, paper.changed(connected(AIM) | keys), no_control)
meets("from a 10 % wave", paper.changed(connected(AIM) | SMALLER_WAVE), no_control_of_smaller)

generator = np.random.default_rng(2026)
for name in OTHER_ROADS:
    other = next(filter(is_wavy, roads_around(load_scenario(name, SETTING), generator)))
    road = other.road
    without = baseline(f"{len(road.classes)} classes, {road.length:.0f} m, Froude {road.froude:.1f}", other)
    meets("  planned", other.changed(connected(AIM)), without)
