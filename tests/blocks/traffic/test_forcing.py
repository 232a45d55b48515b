"""Accelerations, advice and limits along the linear road, in the plant and in the observers."""

import attrs
import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are

from stillwave.blocks import (
    ConnectedVehicles,
    FixedSpeeds,
    Function,
    Gain,
    HarmoniseController,
    InletObserver,
    InletSensor,
    KalmanObserver,
    LinearPlant,
    NonlinearPlant,
    OpenLoop,
    OutletObserver,
    OutletSensor,
    PointSensor,
    RampMeter,
    RiemannTransform,
    Select,
    SignalType,
    SpeedLimits,
    Sum,
)
from stillwave.diagrams import WiringError, load_scenario, output_feedback
from stillwave.solvers import StillwaveWarning, riemann_form, sine_wave
from stillwave.solvers.traffic.riemann import relaxation_jacobian, transport_jacobian
from support import ONE_CLASS, PAPER, THREE_CLASSES, chained, final_r, relative_l2

CALM = sine_wave(0)
OPEN_INLET = attrs.evolve(PAPER, inlet="transparent")


def field(values, grid):
    return Function(lambda t: values, SignalType.field(len(values), grid=grid))


def alone(plant):
    return chained(OpenLoop(), plant)


def advised(plant, share=0.1, response=5.0, of_usual=0.98):
    wanted = FixedSpeeds(plant.road, of_usual * plant.road.equilibrium[1::2])
    loop = alone(plant)
    loop.chain(wanted, ConnectedVehicles(plant.road, share, response=response), plant)
    return loop


def departure(loop, until):
    """From the equilibrium, as a share of it; shaped [channel, x]."""
    state = loop.run(until, frames=1, record=["plant.state"])["plant.state"]
    return state.values[-1] / loop.blocks["plant"].road.equilibrium[:, None] - 1


def watched(loop, sensor, observer, told=("advised",)):
    loop.chain(loop.blocks["plant"], sensor, observer)
    loop.connect("controller.command", observer.outflow)
    for port in told:
        loop.connect({"advised": "vehicles.advised", "posted": "gantries.posted"}[port], observer.port(port))
    return loop


def speed_error(loop, until):
    """The estimate's root-mean-square error at the end, in m/s."""
    road = loop.blocks["plant"].road
    result = loop.run(until, frames=1, record=["plant.state", "observer.waves"])
    estimate = road.equilibrium[:, None] + riemann_form(road).to_physical @ result["observer.waves"].values[-1]
    return np.sqrt(np.mean((estimate - result["plant.state"].values[-1])[1::2] ** 2))


def steady_state(road, push, x):
    """Of `A z' = B z + a` for an acceleration a that is the same everywhere, by the matrix exponential."""
    size = len(road.equilibrium)
    slopes = np.zeros((size + 1, size + 1))
    slopes[:size] = np.linalg.solve(
        transport_jacobian(road), np.column_stack([relaxation_jacobian(road), np.kron(push, [0, 1])])
    )
    # Nothing more leaves, so nothing more enters; and a transparent inlet sends no wave in. So z(0) = 0.
    return np.array([expm(slopes * place)[:size, size] for place in x]).T


@pytest.mark.parametrize(("scheme", "order"), [("characteristics", 2), ("upwind", 1)])
def test_a_steady_push_converges_to_the_closed_form(scheme, order):
    push = np.array([0.01, -0.02])
    errors = []
    for cells in (20, 40):
        plant = LinearPlant(OPEN_INLET, cells, CALM, scheme)
        loop = alone(plant)
        loop.connect(field(np.outer(push, [1, 1]), [0, 1000]).output, plant.acceleration)
        exact = steady_state(OPEN_INLET, push, np.linspace(0, 1000, cells + 1)) / PAPER.equilibrium[:, None]
        errors.append(relative_l2(departure(loop, 900), exact))
    assert errors[1] < 0.1**order
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


def test_one_class_gains_speed_as_it_relaxes():
    """Where no wave from an end has come yet, v' = a - v / tau, and the density stays."""
    plant = LinearPlant(ONE_CLASS, 50, CALM)
    loop = alone(plant)
    loop.connect(field([[0.1, 0.1, 0.1]], [0, 7, 500]).output, plant.acceleration)
    density, speed = departure(loop, 8.2)[:, 20]
    assert 10 * speed == pytest.approx(0.1 * 60 * -np.expm1(-8.2 / 60), rel=1e-4)
    assert density == pytest.approx(0, abs=1e-6)


def test_the_ends_hold_while_the_road_is_pushed_and_braked():
    plant = LinearPlant(PAPER, 20, sine_wave(0.02))
    loop = advised(plant).replace("controller", OpenLoop(0.03))
    loop.connect(field([[0.1, -0.1], [0.05, 0.02]], [0, 1000]).output, plant.acceleration)
    change = departure(loop, 40) * PAPER.equilibrium[:, None]
    flow = PAPER.equilibrium[1::2] @ change[::2] + PAPER.equilibrium[::2] @ change[1::2]
    assert flow[[0, -1]] == pytest.approx([0, 0.03], abs=1e-12)
    assert change[::2, 0] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("road", [ONE_CLASS, PAPER])
def test_gentle_advice_acts_as_on_the_nonlinear_plant(road):
    plants = [kind(road, 100, CALM) for kind in (LinearPlant, NonlinearPlant)]
    linear, nonlinear = (departure(advised(plant, of_usual=0.999), 60) for plant in plants)
    assert relative_l2(linear, nonlinear) < 0.05


def test_advice_above_the_speeds_does_nothing():
    plant = LinearPlant(PAPER, 20, sine_wave(0.05), step=2)
    assert np.array_equal(departure(advised(plant, of_usual=1.5), 60), departure(alone(plant), 60))


@pytest.mark.parametrize("road", [PAPER, THREE_CLASSES])
def test_a_brake_too_hard_for_the_grid_is_cut_and_stays_stable(road):
    only_the_cars = np.eye(len(road.classes))[0]
    loop = advised(LinearPlant(road, 20, CALM), share=only_the_cars, response=1e-6, of_usual=0.999)
    with pytest.warns(StillwaveWarning, match="20 cells resolve only"):
        assert np.abs(departure(loop, 300)).max() < 0.1


def test_a_field_that_is_short_of_the_road_is_refused():
    plant = LinearPlant(ONE_CLASS)
    with pytest.raises(WiringError, match="`acceleration` does not cover the road"):
        alone(plant).connect(field([[0, 0]], [0, 400]).output, plant.acceleration)


def test_the_linear_model_has_the_steady_gain_of_the_closed_form():
    plant = LinearPlant(OPEN_INLET, 16, CALM)
    exact = alone(plant).to_state_space([plant.acceleration], [plant.state])
    by_differences = alone(plant).linearise([plant.acceleration], [plant.state], {plant.acceleration: np.ones((2, 17))})
    assert by_differences.B == pytest.approx(exact.B, abs=1e-7)
    push = np.array([1.0, -2.0])
    gain = exact.C @ np.linalg.solve(np.eye(len(exact.A)) - exact.A, exact.B @ np.repeat(push, 17))
    assert relative_l2(gain, steady_state(OPEN_INLET, push, np.linspace(0, 1000, 17)).ravel()) < 0.01


def test_a_regulator_on_the_linear_model_runs_at_its_own_cost():
    plant = LinearPlant(PAPER, 10, sine_wave(0.02), step=5)
    model = alone(plant).to_state_space([plant.acceleration], [plant.state])
    effort = 100 * np.eye(22)
    value = solve_discrete_are(model.A, model.B, np.eye(44), effort)
    gains = np.linalg.solve(effort + model.B.T @ value @ model.B, model.B.T @ value @ model.A)
    law = Function(
        lambda waves: -(gains @ waves.ravel()).reshape(2, -1), SignalType.field(2, grid=np.linspace(0, 1000, 11))
    )
    loop = alone(plant)
    loop.chain(plant, RiemannTransform(PAPER), law, plant)
    result = loop.run(2000, frames=None)
    waves = result["riemann.waves"].values
    cost = np.sum(waves**2) + 100 * np.sum(result[law.output].values ** 2)
    assert cost == pytest.approx(waves[0].ravel() @ value @ waves[0].ravel(), rel=1e-4)


def test_standard_blocks_close_a_loop_that_calms_the_road():
    plant = LinearPlant(PAPER, 20, sine_wave(0.02))
    usual = field(np.outer(PAPER.equilibrium[1::2], np.ones(21)), np.linspace(0, 1000, 21))
    excess = Sum("+-")
    loop = alone(plant)
    loop.chain(plant, Select(["cars.speed", "trucks.speed"]), excess, Gain(-0.05, unit="m/s^2"), plant)
    loop.chain(usual, excess)
    assert np.abs(departure(loop, 900)[1::2]).max() < 0.002 < 0.02 < np.abs(departure(alone(plant), 300)).max()


@pytest.mark.parametrize("actuator", [ConnectedVehicles, SpeedLimits])
@pytest.mark.parametrize("export", ["linearise", "to_state_space"])
def test_an_actuator_that_only_brakes_has_no_linear_model(actuator, export):
    plant = LinearPlant(PAPER, 4, CALM)
    loop = chained(plant, HarmoniseController(PAPER), actuator(PAPER), plant)
    with pytest.raises(WiringError, match=r"no linear model: .* drive LinearPlant.acceleration"):
        getattr(loop, export)([plant.outflow], [plant.state])


OBSERVERS = {
    "inlet": (InletSensor(), InletObserver(PAPER)),
    "outlet": (OutletSensor(), OutletObserver(PAPER)),
    "kalman": (PointSensor([100, 500, 900]), KalmanObserver(PAPER, covariance_cells=15)),
}


@pytest.mark.parametrize("kind", OBSERVERS)
def test_an_observer_that_starts_right_stays_right(kind):
    plant = LinearPlant(PAPER, 20, CALM)
    sensor, observer = OBSERVERS[kind]
    loop = advised(plant)
    loop.chain(FixedSpeeds(PAPER, 30 / 3.6), SpeedLimits(PAPER, max_change=20, compliance=0.1), plant)
    watched(loop, sensor, observer, told=("advised", "posted"))
    push = field([[0.01, -0.01], [0.0, 0.01]], [0, 1000])
    loop.connect(push.output, plant.acceleration)
    loop.connect(push.output, observer.acceleration)
    assert np.abs(departure(loop, 120)).max() > 0.01
    assert speed_error(loop, 120) < 1e-9


@pytest.mark.parametrize("kind", ["inlet", "kalman"])
@pytest.mark.parametrize(("plant", "share_left"), [(LinearPlant, 0.01), (NonlinearPlant, 0.2)])
def test_an_observer_does_better_when_it_is_told(kind, plant, share_left):
    def error(told):
        return speed_error(watched(advised(plant(PAPER, 30, sine_wave(0.01))), *OBSERVERS[kind], told), 900)

    with pytest.warns(StillwaveWarning, match="Wire vehicles.advised to observer.advised"):
        untold = error(told=())
    assert error(told=["advised"]) < share_left * untold


def test_an_observer_that_is_told_what_the_plant_does_not_get_warns():
    loop = alone(LinearPlant(PAPER, 10))
    loop.chain(FixedSpeeds(PAPER, 5.0), ConnectedVehicles(PAPER))
    with pytest.warns(StillwaveWarning, match="but plant gets none"):
        watched(loop, *OBSERVERS["inlet"]).run(1)


def test_the_compensator_passes_the_advice_on():
    plant = LinearPlant(PAPER, 40, sine_wave(0.02))
    compensator = output_feedback(PAPER)
    meter = RampMeter()
    vehicles = ConnectedVehicles(PAPER)
    loop = chained(plant, InletSensor(), compensator, meter, plant)
    loop.connect(meter.outflow, compensator.outflow)
    loop.chain(FixedSpeeds(PAPER, PAPER.equilibrium[1::2]), vehicles, plant)
    with pytest.warns(StillwaveWarning, match="not told the `advised`"):
        loop.run(1)
    loop.chain(vehicles, compensator)
    assert final_r(loop.run(900, frames=1)) < 0.01


def test_the_trial_of_a_meter_alone_is_left_out_where_speeds_are_acted_on():
    keys = {"controller.kind": "predictor", "meter.period": "15 s", "plant.cells": 50, "run.duration": "1 s"}
    with pytest.warns(StillwaveWarning, match="did not stabilise"):
        load_scenario("paper", keys).run()
    assert not load_scenario("paper", keys | {"advice.kind": "harmonise"}).run().warnings
