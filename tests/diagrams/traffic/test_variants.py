"""Controllers and observers against real meters, detectors and the nonlinear road."""

import attrs
import numpy as np
import pytest

from stillwave.blocks import (
    AlineaController,
    KalmanObserver,
    LQRController,
    MPCController,
    NonlinearPlant,
    PredictorController,
)
from stillwave.diagrams import compare, load_scenario, metrics
from stillwave.diagrams.cli import main
from stillwave.solvers import InputError, StillwaveWarning, estimation_error
from stillwave.solvers.traffic.metrics import discomfort
from support import LIMITS, PAPER, T_F, final_r, run_paper

REAL = {"plant__kind": "nonlinear", **LIMITS}


def test_state_feedback_on_the_nonlinear_road():
    assert final_r(run_paper(900, plant__kind="nonlinear")) <= 1e-2
    assert final_r(run_paper(900, initial__amplitude=0.05, **REAL)) <= 1e-2


def test_a_loop_that_fails_says_so():
    with pytest.warns(StillwaveWarning, match="did not stabilise|physical range"):
        delayed, clipped = run_paper(900, meter__delay="5 s"), run_paper(1800, initial__amplitude=0.1, **REAL)
    for result in (delayed, clipped):
        assert final_r(result) > 5
        assert "backstepping did not stabilise" in result.warnings[-1]


def test_the_nonlinear_road_says_once_that_it_is_overfull():
    """With the outlet shut, the traffic packs until it stands; at half the pressure, that is past 100 %."""
    keys = {"plant__kind": "nonlinear", "plant__cells": 40, "controller__kind": "none", "initial__amplitude": 0}
    result = run_paper(100, road__pressure_gain=0.5, controller__value="-7287 veh/h", **keys)
    assert (PAPER.coverage @ result["plant.state"].values[-1, ::2]).max() > 1
    assert ["occupancy passes 100 %" in each for each in result.warnings] == [True]
    assert not run_paper(100, **keys).warnings


def test_the_predictor():
    assert final_r(run_paper(1.1 * T_F + 30, controller__kind="predictor", meter__delay="30 s")) <= 1e-3
    field = {"observer__kind": "inlet", "meter__period": "5 s", "meter__delay": "10 s", **LIMITS}
    assert final_r(run_paper(1500, controller__kind="predictor", initial__amplitude=0.01, **field)) <= 1e-2


@pytest.mark.parametrize("kind", ["lqr", "mpc"])
def test_optimal_controllers_with_a_real_meter(kind):
    result = run_paper(
        1800, controller__kind=kind, initial__amplitude=0.04, meter__period="5 s", meter__delay="7 s", **REAL
    )
    assert final_r(result) <= 1e-2
    assert np.abs(result["controller.command"].values).max() == pytest.approx(600 / 3600)


def test_mpc_without_limits_is_the_regulator():
    keys = {"meter__period": "5 s", "meter__delay": "10 s", "controller__cells": 30}
    lqr, mpc = (run_paper(200, controller__kind=kind, **keys)["controller.command"].values for kind in ("lqr", "mpc"))
    assert mpc == pytest.approx(lqr, abs=1e-6)


@pytest.mark.parametrize(
    "sensor",
    [
        {},
        {"sensor__position": "300 m", "sensor__delay": "7 s"},
        {
            "sensor__kind": "loop",
            "sensor__period": "4 s",
            "sensor__averaging": "4 s",
            "sensor__delay": "3 s",
            "sensor__dropout": 0.2,
        },
    ],
)
def test_the_kalman_observer_closes_the_loop(sensor):
    result = run_paper(900, observer__kind="kalman", initial__amplitude=0.01, plant__cells=100, **sensor)
    assert estimation_error(PAPER, result["plant.state"], result["estimate.state"])[-1] < 1e-2
    assert final_r(result) < 1e-2


def test_the_inlet_observer_rides_out_dropouts():
    assert final_r(run_paper(1200, observer__kind="inlet", sensor__dropout=0.05)) < 1e-3


@pytest.mark.parametrize("sensor", [{}, {"sensor__kind": "loop"}])
def test_alinea_reaches_its_target_occupancy(sensor):
    keys = {"road__inlet": "transparent", "controller__kind": "alinea", "controller__target": "68 %"}
    densities = run_paper(1800, initial__amplitude=0.05, plant__cells=50, **keys, **REAL, **sensor)[
        "plant.state"
    ].values[-1, ::2, -1]
    assert densities @ [10, 40] / 6.5 == pytest.approx(0.68, abs=1e-4)


def test_every_variant_is_one_replace_away():
    loop = load_scenario("paper", {"observer.kind": "inlet", "plant.cells": 30, "initial.amplitude": 0.02}).diagram()
    controllers = [
        PredictorController(PAPER),
        LQRController(PAPER, cells=20),
        MPCController(PAPER, cells=20),
        AlineaController(PAPER),
    ]
    for block in (*controllers, KalmanObserver(PAPER), NonlinearPlant(PAPER, cells=40)):
        assert loop.replace(block.label, block).run(120)["meter.outflow"].values.any()


def test_a_model_may_differ_from_the_plant():
    keys = {"observer.kind": "inlet", "observer.cells": 120, "controller.cells": 70, "initial.amplitude": 0.01}
    keys |= {
        "model.classes.cars.relaxation": "31 s",
        "observer.model.road.pressure_gain": 0.995,
        "run.duration": "1500 s",
    }
    scenario = load_scenario("paper", keys)
    blocks = scenario.diagram().blocks
    assert blocks["plant"].road.classes[0].relaxation == 30
    assert blocks["observer"].road == attrs.evolve(blocks["controller"].road, pressure_gain=0.995)
    assert blocks["controller"].road.classes[0].relaxation == 31
    assert 1e-9 < final_r(scenario.run()) < 0.05


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model.classes.car.area": "9 m^2"}, "Did you mean 'cars'"),
        ({"model.road.width": "-1 m"}, r"model\.road\.width"),
        ({"sensor.kind": "loop"}, "kalman"),
        ({"sensor.kind": "loop", "observer.kind": "inlet"}, r"observer\.measurement"),
        ({"inflow.times": ["0 s"], "inflow.flows": ["7000 veh/h"]}, "nonlinear"),
        ({"controller.kind": "alinea", "controller.gain": 70}, "veh/h/%"),
        ({"controller.kind": "lqr", "controller.cells": 5000}, "limit"),
        ({"meter.storage": "40 veh"}, r"meter\.demand"),
    ],
)
def test_bad_variants(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario("paper", keys).run()


def test_metrics_of_a_steady_road():
    ramp = {"meter__nominal": "900 veh/h", "meter__demand": "1260 veh/h"}
    judged = metrics(PAPER, run_paper(100, initial__amplitude=0, plant__kind="nonlinear", run__step="0.25 s", **ramp))
    expected = {
        "final_deviation": 0,
        "settling_time": 0,
        "wave_size": 0,
        "time_spent": 225 * 100 + 0.1 * 100**2 / 2,
        "throughput": PAPER.flow,
    }
    assert judged == pytest.approx(
        expected | {"outcome": "settled", "discomfort": 0, "effort": 0, "time_at_limits": 0}, abs=1e-6
    )


def test_metrics_of_a_meter_at_its_limit():
    judged = metrics(PAPER, run_paper(60, controller__kind="none", controller__value="1000 veh/h", **LIMITS))
    assert (judged["effort"], judged["throughput"] - PAPER.flow, judged["time_at_limits"]) == pytest.approx(
        (1 / 6, 1 / 6, 60)
    )


def test_discomfort_follows_the_vehicles():
    """In v = x / (1 + t) + t / 2 + t / (2 + 2 t) every vehicle accelerates at 1 m/s^2."""
    t, x = np.meshgrid(np.linspace(0, 2, 400), np.linspace(0, 1, 5), indexing="ij")
    values = np.stack([np.ones_like(t), x / (1 + t) + t / 2 + t / (2 + 2 * t)], axis=1)
    assert discomfort(t[:, 0], attrs.make_class("State", ["values", "x"])(values, x[0])) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("frames", [2, 33, 34, 100])
def test_discomfort_counts_each_span_once(frames):
    """All vehicles gain 1 m/s from frame to frame, so a span h adds 1 / h to the integral of a^2."""
    spans = np.arange(1.0, frames)
    values = np.ones((frames, 2, 3))
    values[:, 1] = np.arange(frames)[:, None]
    state = attrs.make_class("State", ["values", "x"])(values, np.arange(3.0))
    expected = np.sqrt((1 / spans).sum() / spans.sum())
    assert discomfort(np.cumsum([0, *spans]), state) == pytest.approx(expected)


def test_compare(tmp_path, capsys):
    small = ["--set", "plant.cells=40", "initial.amplitude=0.001", "--out", str(tmp_path)]
    assert main(["compare", "paper", "none", "backstepping", "predictor,meter.delay=10s", *small]) == 0
    rows = capsys.readouterr().out.splitlines()[2:5]
    assert ["settled" in row for row in rows] == [False, True, True]
    assert len((tmp_path / "comparison.csv").read_text().splitlines()) == 4
    with pytest.raises(InputError, match=r"Variant 'mcp'.*'mpc'"):
        compare("paper", ["mcp"])
