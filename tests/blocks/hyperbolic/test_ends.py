"""A design for one end of a plant is refused on the other."""

import numpy as np
import pytest

from stillwave.blocks import (
    BacksteppingController,
    Constant,
    DeadTime,
    Function,
    Gain,
    HyperbolicController,
    HyperbolicObserver,
    HyperbolicPlant,
    InletSensor,
    LinearPlant,
    OutletSensor,
    PointSensor,
    RampMeter,
    RiemannTransform,
)
from stillwave.diagrams import Diagram, WiringError
from stillwave.solvers import HyperbolicSystem, riemann_form
from stillwave.solvers.hyperbolic.system import mirrored
from support import ONE_CLASS, chained

SYSTEM = HyperbolicSystem(1.0, [1.5, -0.7], [[0, 2], [1, 0]], inlet=[[0.8]], outlet=[[0.1]])


def plant_for(actuated, system=SYSTEM):
    return HyperbolicPlant(system, lambda x: np.array([np.sin(np.pi * x) ** 2] * 2), cells=50, actuated=actuated)


def boxed(block, entry, way_out):
    inside = Diagram()
    inside.add(block)
    return inside.expose({entry: block.port(entry)}, {way_out: block.port(way_out)})


PATHS = {
    "bare": list,
    "gain and dead time": lambda: [Gain(1.0), DeadTime(0.01)],
    "function": lambda: [Function(lambda u: u)],
    "nested subsystems": lambda: [boxed(boxed(Gain(1.0), "input", "output"), "input", "output")],
}


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(("built_for", "actuated"), [("inlet", "outlet"), ("outlet", "inlet")])
def test_a_controller_for_the_other_end(built_for, actuated, path):
    plant = plant_for(actuated)
    with pytest.raises(WiringError, match=f"input at the {built_for}, but plant is actuated at the {actuated}"):
        chained(plant, HyperbolicController(SYSTEM, built_for), *PATHS[path](), plant)
    chained(plant, HyperbolicController(SYSTEM, actuated), *PATHS[path](), plant)


def test_inside_subsystems_and_by_replacement():
    plant = boxed(plant_for("inlet"), "command", "waves")
    with pytest.raises(WiringError, match=r"subsystem\.plant is actuated at the inlet"):
        chained(plant, boxed(HyperbolicController(SYSTEM), "waves", "command"), plant)
    loop = chained(plant, HyperbolicController(SYSTEM, "inlet"), plant)
    with pytest.raises(WiringError, match="actuated at the inlet"):
        loop.replace("controller", HyperbolicController(SYSTEM))


def test_a_refused_wire_leaves_the_diagram_as_it_was():
    plant = plant_for("inlet")
    wrong = HyperbolicController(SYSTEM)
    right = HyperbolicController(SYSTEM, "inlet")
    loop = chained(plant, wrong)
    with pytest.raises(WiringError):
        loop.chain(wrong, plant)
    loop.chain(plant, right, plant)
    assert np.abs(loop.run(3 * SYSTEM.settling_time)[plant.waves].values[-1]).max() < 1e-3


def test_a_road_acts_at_the_outlet():
    system = riemann_form(ONE_CLASS).system
    road = LinearPlant(ONE_CLASS)
    general = plant_for("inlet", system)
    with pytest.raises(WiringError, match="actuated at the outlet"):
        chained(road, RiemannTransform(ONE_CLASS), HyperbolicController(system, "inlet"), RampMeter(), road)
    with pytest.raises(WiringError, match="actuated at the inlet"):
        chained(general, BacksteppingController(ONE_CLASS), general)


def test_an_observer_for_an_input_at_the_other_end():
    with pytest.raises(WiringError, match="observer is built for an input at the outlet"):
        chained(plant_for("inlet"), InletSensor(), HyperbolicObserver(SYSTEM))


@pytest.mark.parametrize("path", [list, lambda: [Gain(np.eye(2)), DeadTime(0.1)], PATHS["nested subsystems"]])
@pytest.mark.parametrize(
    ("sensor", "measured"), [(OutletSensor(), "inlet"), (PointSensor(1.0), "inlet"), (InletSensor(), "outlet")]
)
def test_an_observer_for_a_sensor_at_the_other_end(sensor, measured, path):
    with pytest.raises(WiringError, match=f"at the {measured}"):
        chained(plant_for("outlet"), sensor, *path(), HyperbolicObserver(SYSTEM, measured, cells=50))


def test_one_gate_may_be_the_outlet_of_one_plant_and_the_inlet_of_the_next():
    upper = plant_for("outlet")
    controller = HyperbolicController(SYSTEM)
    loop = chained(upper, controller, upper)
    loop.chain(controller, plant_for("inlet"))
    loop.chain(Constant(0), plant_for("inlet"))
    loop.run(0.1)


def test_a_user_may_turn_the_waves_round():
    plant = plant_for("inlet")
    loop = chained(plant, Function(lambda waves: waves[::-1, ::-1]), HyperbolicController(mirrored(SYSTEM)), plant)
    assert np.abs(loop.run(3 * SYSTEM.settling_time)[plant.waves].values[-1]).max() < 1e-3
