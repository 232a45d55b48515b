"""Designs hold on grids other than their own, and say before the run when they will fail or be slow."""

import warnings

import attrs
import numpy as np
import pytest

from stillwave.blocks import (
    DeadTime,
    HyperbolicController,
    HyperbolicPlant,
    InletObserver,
    InletSensor,
    LinearPlant,
    LQRController,
    OutletObserver,
    OutletSensor,
    PredictorController,
    RampMeter,
    RiemannTransform,
)
from stillwave.diagrams import load_scenario
from stillwave.solvers import (
    Freeway,
    HyperbolicSystem,
    InputError,
    StillwaveWarning,
    VehicleClass,
    delay_margin,
    riemann_form,
    sine_wave,
)
from stillwave.solvers.hyperbolic.diffusion import diffusion_cost
from stillwave.solvers.hyperbolic.grids import trapezoid_weights
from stillwave.solvers.hyperbolic.sampled import SampledModel, regulator
from stillwave.solvers.hyperbolic.schemes import Discretisation
from support import CARS, PAPER, chained, final_r

# Such as calibration gives for five lanes. Its upstream wave is slow, and it settles with no control.
FITTED = Freeway(1000, 18, [VehicleClass("all", 0.22, 50, 0.37, 0.2, 9, 30)], inlet="transparent")


def road_loop(road, controller, meter=None, cells=200):
    plant = LinearPlant(road, cells, sine_wave(0.05))
    return chained(plant, RiemannTransform(road), controller, meter or RampMeter(), plant)


def said_before(loop, until=1.0):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StillwaveWarning)
        with loop.start(until) as simulation:
            return " ".join(simulation.result.warnings)


@pytest.mark.parametrize("controller", [{"kind": "lqr"}, {"kind": "mpc", "horizon": "60 s"}])
def test_optimal_control_of_a_fitted_road(controller):
    vehicles = {"density": "220 veh/km", "free_speed": "180 km/h", "exponent": 0.37, "jam_occupancy": 0.2}
    keys = {"classes.trucks": None, "classes.cars.area": "9 m^2", "road.width": "18 m", "road.inlet": "transparent"}
    keys |= {f"classes.cars.{key}": value for key, value in vehicles.items()}
    result = load_scenario("paper", keys | {"controller": controller, "initial.amplitude": 0.05}).run()
    assert not result.warnings
    assert final_r(result, FITTED) < 1e-6


@pytest.mark.parametrize("cells", [50, 400])
@pytest.mark.parametrize("change", [{"inlet": "fixed"}, {"length": 2000, "pressure_gain": 0.9}])
def test_the_regulator_holds_on_other_grids(change, cells):
    road = attrs.evolve(FITTED, **change)
    result = road_loop(road, LQRController(road), cells=cells).run(3 * road.settling_time, frames=1)
    assert final_r(result, road) < 1e-2


def test_the_regulator_ignores_a_wave_that_it_cannot_reach():
    """On this road the upstream wave drives nothing and leaves freely, so in the PDE its optimal gain is zero."""
    grid = Discretisation(riemann_form(FITTED).system, 40)
    model = SampledModel(grid, 1.0, 0.0)
    cost = np.diag(np.tile(trapezoid_weights(grid.x), 2) / 1000)
    gains = regulator(model, cost, 0.01, diffusion_cost(grid, 1.0, cost)).gains
    assert gains[41:] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"meter.delay": "5 s"},
        {"meter.delay": "5 s", "observer.kind": "inlet"},
        {"meter.delay": "5 s", "observer.kind": "kalman"},
        {"meter.delay": "5 s", "plant.kind": "nonlinear"},
        {"sensor.delay": "5 s"},
        {"controller.kind": "predictor", "meter.period": "15 s"},
        {"controller.cancellation": 0.2},
    ],
)
def test_an_unstable_loop_says_so_before_the_run(keys):
    """The delay margin is 0.7 s; a period of 15 s aliases the unstable poles; the cancellation must pass 0.6."""
    assert "did not stabilise plant on its 200 cells" in said_before(load_scenario("paper", keys).diagram())


@pytest.mark.parametrize(
    "keys",
    [
        {"meter.delay": "0.5 s"},
        {"meter.delay": "5 s", "road.inlet": "transparent"},
        {"controller.kind": "predictor", "meter.period": "4 s", "meter.delay": "10 s"},
        {"controller.kind": "predictor", "meter.delay": "30 s", "plant.cells": 60},
        {"controller.cancellation": 0.95, "plant.cells": 1000},
    ],
)
def test_a_stable_loop_raises_no_alarm(keys):
    assert not said_before(load_scenario("paper", keys).diagram())


@pytest.mark.parametrize("design", [PredictorController, lambda *given: LQRController(*given, cells=50)])
def test_a_controller_designed_for_another_meter(design):
    real = RampMeter(period=2, delay=10)
    assert not said_before(road_loop(PAPER, design(PAPER, real), real))
    assert "give it the loop's meter" in said_before(road_loop(PAPER, design(PAPER, RampMeter(period=2)), real))


@pytest.mark.parametrize(("share", "warned"), [(0.7, False), (1.5, True)])
def test_the_alarm_agrees_with_the_delay_margin_of_the_pde(share, warned):
    system = HyperbolicSystem(1.0, [1, -1], [[0, 1.5], [2, 0]], inlet=[[0.5]], outlet=[[0]])
    plant = HyperbolicPlant(system, lambda x: np.ones((2, len(x))))
    late = DeadTime(round(share * delay_margin(system), 2))
    assert bool(said_before(chained(plant, HyperbolicController(system), late, plant))) == warned


@pytest.mark.parametrize("wrong", ["model", "observer.model"])
@pytest.mark.parametrize("gain", [0.995, 0.8])
def test_with_a_wrong_model_the_alarm_agrees_with_the_run(wrong, gain):
    keys = {"observer.kind": "inlet", f"{wrong}.road.pressure_gain": gain, "plant.cells": 50, "run.duration": "3000 s"}
    scenario = load_scenario("paper", keys)
    warned = bool(said_before(scenario.diagram()))
    grew = final_r(scenario.run()) > 1
    assert warned == grew
    assert grew == (gain == 0.8)


def test_a_loop_that_is_not_known_in_full_raises_no_alarm():
    """Fed the command, the observer runs ahead of the plant, and the loop is not that of state feedback."""
    plant = LinearPlant(PAPER, 50, sine_wave(0.01))
    observer = InletObserver(PAPER)
    controller = PredictorController(PAPER)
    loop = chained(plant, InletSensor(), observer, controller, RampMeter(delay=5), plant)
    loop.connect(controller.command, observer.outflow)
    assert not said_before(loop)


@pytest.mark.parametrize(
    "keys",
    [
        {"controller.kind": "lqr", "plant.cells": 50_000},
        {"controller.kind": "mpc", "plant.cells": 50_000, "plant.kind": "nonlinear"},
        {"controller.kind": "lqr", "controller.cells": 490},
        {"controller.kind": "predictor", "controller.cells": 50_000, "meter.period": "10 s"},
        {"observer.kind": "kalman", "observer.cells": 50_000},
        {"observer.kind": "kalman", "observer.covariance_cells": 400, "plant.cells": 400},
    ],
)
def test_a_long_wait_is_announced(keys):
    """Warnings are errors in these tests, so the wait never starts."""
    with pytest.raises(StillwaveWarning, match=r"will take about \d+ (seconds|minutes)"):
        load_scenario("paper", keys).run()


@pytest.mark.parametrize("kind", ["lqr", "mpc"])
def test_a_design_on_too_many_cells_is_refused(kind):
    with pytest.raises(InputError, match="fewer cells"):
        load_scenario("paper", {"controller.kind": kind, "controller.cells": 50_000}).run()


def test_an_outlet_observer_for_ten_classes_is_announced():
    classes = [attrs.evolve(CARS, name=f"class {k}", density=0.045, free_speed=18 + k) for k in range(10)]
    road = attrs.evolve(PAPER, classes=classes)
    plant = LinearPlant(road)
    meter = RampMeter()
    observer = OutletObserver(road)
    loop = chained(plant, OutletSensor(), observer, PredictorController(road, name="predictor"), meter, plant)
    loop.chain(meter, observer)
    with pytest.raises(StillwaveWarning, match=r"observer: .* 19 waves will take about \d minutes"):
        loop.run(1)
