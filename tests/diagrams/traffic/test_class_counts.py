"""One to five classes, through every plant, controller, observer and plot."""

import pytest

from stillwave.diagrams import compare, load_scenario
from stillwave.solvers import estimation_error
from support import final_r

KEYS = ("density", "free_speed", "exponent", "jam_occupancy", "area", "relaxation")
BUSES = dict(zip(KEYS, ("5 veh/km", "66 km/h", 2.1, 0.86, "35 m^2", "50 s"), strict=True))
BIKES = dict(zip(KEYS, ("20 veh/km", "95 km/h", 2.7, 0.95, "3 m^2", "20 s"), strict=True))
SMALL = {"initial.amplitude": 0.001, "plant.cells": 60, "road.inlet": "transparent", "run.duration": "700 s"}
SCENARIOS = {
    1: load_scenario("one-class", SMALL),
    3: load_scenario("three-class", SMALL),
    4: load_scenario("three-class", SMALL | {"classes.buses": BUSES}),
    5: load_scenario("three-class", SMALL | {"classes.buses": BUSES, "classes.bikes": BIKES}),
}


@pytest.mark.parametrize("plant", ["linear", "nonlinear"])
@pytest.mark.parametrize("count", [1, 3, 5])
def test_every_controller(count, plant):
    kinds = ["backstepping", "predictor", "alinea", "pi-alinea", "lqr", "mpc"]
    gentle = {"controller.gain": "5 veh/h/%", "controller.proportional_gain": "5 veh/h/%"}
    variants = {kind: {"controller.kind": kind, "controller.cells": 60, **gentle} for kind in kinds}
    comparison = compare(SCENARIOS[count].changed({"plant.kind": plant, "meter.period": "4 s"}), variants)
    assert all(row["final_deviation"] < 0.2 and row["effort"] > 0 for row in comparison.metrics.values())
    assert len(comparison.results["mpc"]["plant.state"].plot().axes) == 4 * count


@pytest.mark.parametrize("observer", ["inlet", "outlet", "kalman"])
@pytest.mark.parametrize("count", [1, 3, 5])
def test_every_observer(count, observer):
    keys = {"observer.covariance_cells": 25} if observer == "kalman" else {}
    scenario = SCENARIOS[count].changed({"observer.kind": observer, **keys})
    result = scenario.run()
    assert estimation_error(scenario.road, result["plant.state"], result["estimate.state"])[-1] < 1e-3


@pytest.mark.parametrize("count", [4, 5])
def test_finite_time_with_the_fixed_inlet(count):
    scenario = SCENARIOS[count]
    scenario = scenario.changed(
        {"road.inlet": "fixed", "plant.cells": 200, "run.duration": f"{1.1 * scenario.road.settling_time} s"}
    )
    assert final_r(scenario.run(), scenario.road) < 1e-3
