"""What is left when the theory says that nothing should be. Default scheme and 200 cells, unless said."""

import warnings

import numpy as np
from _measure import report

from stillwave.diagrams import Result, Scenario, load_scenario
from stillwave.solvers import deviation, estimation_error

warnings.simplefilter("ignore")


def run_for(scenario: Scenario, crossings: float, extra: float = 0) -> Result:
    """For `crossings` times t_F, and `extra` seconds."""
    duration = crossings * scenario.road.settling_time + extra
    return scenario.changed({"run.duration": f"{duration} s"}).run()


def final_r(scenario: Scenario, crossings: float, extra: float = 0) -> float:
    result = run_for(scenario, crossings, extra)
    return float(deviation(scenario.road, result["plant.state"])[-1])


def final_error(scenario: Scenario, crossings: float) -> float:
    result = run_for(scenario, crossings)
    return float(estimation_error(scenario.road, result["plant.state"], result["estimate.state"])[-1])


paper = load_scenario("paper")
coarse = final_r(paper, 1.1)
fine = final_r(paper.changed({"plant.cells": 400}), 1.1)
report("state feedback, r(1.1 t_F)", coarse, at_most=2e-5)
report("its order, 200 to 400 cells", np.log2(coarse / fine), at_least=1.9)
report("output feedback, r(2.1 t_F)", final_r(paper.changed({"observer.kind": "inlet"}), 2.1), at_most=2e-5)
for name in ("one-class", "three-class"):
    report(f"{name}, r(1.1 t_F)", final_r(load_scenario(name), 1.1), at_most=1e-4)
for kind, gain in (("inlet", 0.8), ("outlet", 1.0), ("outlet", 0.8)):
    observed = paper.changed({"observer.kind": kind, "road.pressure_gain": gain})
    report(f"{kind} observer, pressure gain {gain}: error at 1.1 t_F", final_error(observed, 1.1), at_most=2e-2)
predicted = paper.changed({"controller.kind": "predictor", "meter.delay": "30 s"})
report("predictor, 30 s delay, r(1.1 t_F + 30 s)", final_r(predicted, 1.1, extra=30), at_most=1e-3)
nonlinear = paper.changed({"plant.kind": "nonlinear"})
report("nonlinear plant, state feedback, r(900 s)", final_r(nonlinear, 0, extra=900), at_most=1e-2)
