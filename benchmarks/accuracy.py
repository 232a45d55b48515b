"""What is left when the theory says that nothing should be. Default scheme and 200 cells, unless said."""

import warnings

import numpy as np
from _measure import report

from stillwave.diagrams import load_scenario
from stillwave.solvers import deviation, estimation_error

warnings.simplefilter("ignore")


def left(
    keys: dict[str, object], crossings: float, *, name: str = "paper", extra: float = 0, error: bool = False
) -> float:
    scenario = load_scenario(name, keys)
    road = scenario.road
    result = scenario.changed({"run.duration": f"{crossings * road.settling_time + extra} s"}).run()
    state = result["plant.state"]
    return float((estimation_error(road, state, result["estimate.state"]) if error else deviation(road, state))[-1])


report("state feedback, r(1.1 t_F)", left({}, 1.1), at_most=2e-5)
report("its order, 200 to 400 cells", np.log2(left({}, 1.1) / left({"plant.cells": 400}, 1.1)), at_least=1.9)
report("output feedback, r(2.1 t_F)", left({"observer.kind": "inlet"}, 2.1), at_most=2e-5)
for name in ("one-class", "three-class"):
    report(f"{name}, r(1.1 t_F)", left({}, 1.1, name=name), at_most=1e-4)
for kind, gain in (("inlet", 0.8), ("outlet", 1.0), ("outlet", 0.8)):
    keys = {"observer.kind": kind, "road.pressure_gain": gain}
    report(f"{kind} observer, pressure gain {gain}: error at 1.1 t_F", left(keys, 1.1, error=True), at_most=2e-2)
predictor: dict[str, object] = {"controller.kind": "predictor", "meter.delay": "30 s"}
report("predictor, 30 s delay, r(1.1 t_F + 30 s)", left(predictor, 1.1, extra=30), at_most=1e-3)
report("nonlinear plant, state feedback, r(900 s)", left({"plant.kind": "nonlinear"}, 0, extra=900), at_most=1e-2)
