"""The paper's three loops, against independent reference runs and the theory's finite times."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings

from stillwave.blocks import (
    BacksteppingController,
    InletObserver,
    InletSensor,
    InverseRiemannTransform,
    LinearPlant,
    RampMeter,
    RiemannTransform,
)
from stillwave.diagrams import Diagram, load_scenario
from stillwave.solvers import StillwaveWarning, controller_kernels, deviation, estimation_error, riemann_form
from stillwave.solvers.hyperbolic.kernels import ObserverKernels
from support import LIMITS, PAPER, REFERENCE, REFERENCE_TIMES, T_F, congested_roads, final_r, relative_l2, run_paper

AMPLIFYING = attrs.evolve(PAPER, pressure_gain=0.8)


def r_at(result, times, road=PAPER):
    return np.interp(times, result["plant.state"].time, deviation(road, result["plant.state"]))


def test_the_open_loop_grows_as_the_reference_does():
    result = run_paper(480, controller__kind="none")
    assert r_at(result, REFERENCE_TIMES) == pytest.approx(REFERENCE["runs"]["open"]["r"], rel=0.02)


@pytest.mark.parametrize(("run", "observer", "crossings"), [("state", "none", 1.1), ("output", "inlet", 2.1)])
def test_feedback_settles_in_finite_time(run, observer, crossings):
    result = run_paper(530, observer__kind=observer)
    assert r_at(result, crossings * T_F) <= 2e-5
    command = result["controller.command"]
    assert relative_l2(np.interp(REFERENCE_TIMES, command.time, command.values), REFERENCE["runs"][run]["U"]) <= 0.02


def test_the_default_scheme_is_second_order():
    residuals = [final_r(run_paper(1.1 * T_F, plant__cells=cells)) for cells in (100, 200, 400)]
    assert np.all(-np.diff(np.log2(residuals)) >= 1.9)


def observer_figures():
    t_f = AMPLIFYING.settling_time
    result = run_paper(2.2 * t_f, road__pressure_gain=0.8, observer__kind="inlet")
    error = estimation_error(AMPLIFYING, result["plant.state"], result["estimate.state"])
    return np.interp(1.1 * t_f, result["plant.state"].time, error), final_r(result, AMPLIFYING)


def test_the_observer_where_its_gains_matter():
    error, residual = observer_figures()
    assert error <= 2e-2
    assert residual <= 1e-3


def test_zeroed_gains_fail_there(monkeypatch):
    monkeypatch.setattr(ObserverKernels, "injection", lambda self, x: np.zeros((1, 4, len(x))))
    error, residual = observer_figures()
    assert error == pytest.approx(0.52, abs=0.03)
    assert residual > 1e-3


def test_beta_is_pure_transport():
    """It moves upstream one cell a step, with nothing entering behind it."""
    kernels, errors = controller_kernels(riemann_form(PAPER).system), []
    for cells in (100, 200):
        waves = load_scenario("paper", {"plant.cells": cells}).diagram().run(120, frames=None)["riemann.waves"]
        beta = kernels.transform(waves.x, waves.values[[0, cells // 2, 3 * cells // 2]])[:, -1]
        moved = np.abs(beta[1, : cells // 2 - 1] - beta[0, cells // 2 : -2]).max()
        errors.append(max(moved, np.abs(beta[2, :-1]).max()) / np.abs(beta[0]).max())
    assert errors[1] < 2e-3
    assert errors[1] < 0.6 * errors[0]


def test_upwind_on_forty_cells_gives_the_papers_pictures():
    coarse = {"plant__scheme": "upwind", "plant__cells": 40}
    assert final_r(run_paper(474, controller__kind="none", **coarse)) == pytest.approx(3.4, rel=0.1)
    assert final_r(run_paper(1.1 * T_F, **coarse)) < 2e-3
    output_feedback = run_paper(2.1 * T_F, observer__kind="inlet", **coarse)
    assert r_at(output_feedback, T_F) > 0.3
    assert final_r(output_feedback) < 2e-3


@settings(max_examples=10)
@given(congested_roads())
def test_any_congested_road_settles(road):
    plant, meter, observer = LinearPlant(road, cells=120), RampMeter(), InletObserver(road)
    loop = Diagram()
    loop.chain(plant, InletSensor(), observer, BacksteppingController(road), meter, plant)
    loop.chain(meter, observer)
    r = deviation(road, loop.run(2.2 * road.settling_time, record=[plant.state])[plant.state])
    assert r[-1] < 5e-3 * r.max()


def test_scaled_waves_give_the_same_loop():
    plain = load_scenario("paper", {"road.pressure_gain": 0.8, "plant.cells": 40}).diagram()
    scaled = plain.replace("riemann", RiemannTransform(AMPLIFYING, scaled=True))
    scaled.chain(scaled.blocks["riemann"], InverseRiemannTransform(AMPLIFYING))
    one, other = plain.run(100), scaled.run(100)
    assert other["controller.command"].values == pytest.approx(one["controller.command"].values, abs=1e-10)
    assert other["estimate.state"].values == pytest.approx(one["plant.state"].values, abs=1e-9)
    assert not np.allclose(other["riemann.waves"].values, one["riemann.waves"].values)


def test_the_observer_follows_the_flow_that_was_applied():
    result = run_paper(1.2 * T_F, observer__kind="inlet", meter__delay="2 s", **LIMITS)
    assert np.abs(result["controller.command"].values).max() > 5 * np.abs(result["meter.outflow"].values).max()
    assert estimation_error(PAPER, result["plant.state"], result["estimate.state"])[-1] < 1e-4


def test_short_relaxation_shortens_the_step_and_still_settles():
    result = run_paper(1.2 * T_F, classes__cars__relaxation="0.5 s", plant__cells=40)
    assert result.step == pytest.approx(0.5)
    assert final_r(result) < 1e-2


def test_leaving_the_physical_range_is_said_once():
    with pytest.warns(StillwaveWarning, match="physical range") as caught:
        result = run_paper(200, controller__kind="none")
    assert len(caught) == len(result.warnings) == 1
    assert result["plant.state"].time[-1] == 200
    assert not run_paper(200, initial__amplitude=0.01).warnings


def test_an_end_between_two_steps_is_reached():
    """The plant's last, shorter step agrees with a run whose steps land on the end."""
    between, landing = (run_paper(10.2, controller__kind="none", run__step=step) for step in ("0.25 s", "0.2 s"))
    held = between["plant.state"].values[-2]
    target = landing["plant.state"].values[-1]
    assert np.abs(between["plant.state"].values[-1] - target).mean() < 0.05 * np.abs(held - target).mean()


@pytest.mark.parametrize("road", [PAPER, AMPLIFYING])
def test_the_outlet_observer_takes_the_least_time(road):
    result = run_paper(1200, road__pressure_gain=road.pressure_gain, observer__kind="outlet")
    error = estimation_error(road, result["plant.state"], result["estimate.state"])
    assert np.interp(1.1 * road.settling_time, result["plant.state"].time, error) <= 2e-2
    assert final_r(result, road) <= 1e-2


@pytest.mark.parametrize(("name", "t_f"), [("one-class", 75), ("three-class", 243.929)])
def test_one_and_three_classes(name, t_f):
    scenario = load_scenario(name, {"run.duration": f"{1.1 * t_f} s"})
    assert scenario.road.settling_time == pytest.approx(t_f, rel=1e-5)
    assert final_r(scenario.run(), scenario.road) <= 1e-4
