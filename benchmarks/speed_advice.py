"""What `harmonise` at its defaults does on the paper's nonlinear road, with each actuator and each view of the road."""

import warnings
from typing import Any

from stillwave.diagrams import compare, load_scenario

warnings.simplefilter("ignore")  # no control is meant to fail

SETTING = {"plant.kind": "nonlinear", "controller.kind": "none", "run.duration": "1800 s"}
ADVICE = {"advice.kind": "harmonise"}
LOOPS = {"sensor.kind": "loop", "sensor.period": "30 s", "sensor.averaging": "30 s", "sensor.noise": 0.02}
VARIANTS: dict[str, dict[str, Any]] = {
    "no control": {},
    "5 % connected": ADVICE | {"advice.share": 0.05},
    "10 % connected": ADVICE,
    "20 % connected": ADVICE | {"advice.share": 0.2},
    "10 %, on 400 cells": ADVICE | {"plant.cells": 400},
    "10 %, 10 s late": ADVICE | {"advice.delay": "10 s"},
    "10 %, inlet observer": ADVICE | {"observer.kind": "inlet"},
    "10 %, outlet observer": ADVICE | {"observer.kind": "outlet"},
    "10 %, Kalman, 3 points": ADVICE | {"observer.kind": "kalman"},
    "10 %, Kalman, 3 loops": ADVICE | {"observer.kind": "kalman"} | LOOPS,
    "gantries": {"speed_limit.kind": "harmonise"},
    "gantries fixed at 30 km/h": {"speed_limit.kind": "fixed", "speed_limit.speed": "30 km/h"},
}

scenario = load_scenario("paper", SETTING)
comparison = compare(scenario, VARIANTS)
road = scenario.road
usual_trucks = road.equilibrium[2] * road.equilibrium[3]

print(f"{'':<26}wave size (km/h)  throughput / q*  time spent (veh h)  trucks' inflow / its q*  outcome")
for name, judged in comparison.metrics.items():
    # The fixed inlet holds the total flow, so a slower road lets in cars in place of trucks.
    state = comparison.results[name]["plant.state"]
    trucks = state.channel("trucks.density") * state.channel("trucks.speed")
    entering = trucks[state.time >= state.time[-1] - 300, 0].mean()
    print(
        f"{name:<26}{3.6 * judged['wave_size']:16.3f}{judged['throughput'] / road.flow:17.3f}"
        f"{judged['time_spent'] / 3600:20.1f}{entering / usual_trucks:25.2f}  {judged['outcome']}"
    )
