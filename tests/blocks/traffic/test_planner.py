"""The planning controller in its loop. The plant is the linear one, which needs no compiling."""

import attrs
import numpy as np
import pytest

from stillwave.blocks import (
    ConnectedVehicles,
    LinearPlant,
    OpenLoop,
    PlanningController,
    RampMeter,
    SpeedLimits,
    try_block,
)
from stillwave.diagrams import Checkpoint, Diagram
from stillwave.solvers import InputError, StillwaveWarning, sine_wave
from stillwave.solvers.traffic.waviness import wave_size
from support import ONE_CLASS, PAPER

VEHICLES = ConnectedVehicles(PAPER, share=0.05)
METER = RampMeter(nominal=0.25, min_rate=0.2, max_rate=0.3, period=30)
GRID = np.linspace(0, PAPER.length, 21)


def quick(actuator=None, meter=None, **options):
    return PlanningController(PAPER, actuator, meter, **{"cells": 12, "horizon": 120, "iterations": 4} | options)


def loop(planner, amplitude=0.05):
    plant = LinearPlant(PAPER, cells=30, initial=sine_wave(amplitude))
    diagram = Diagram()
    if planner and planner.actuator:
        diagram.chain(plant, planner, planner.actuator, plant)
    elif planner:
        diagram.chain(plant, planner)
    diagram.chain(*((planner, planner.meter) if planner and planner.meter else (OpenLoop(),)), plant)
    return diagram


def test_a_twentieth_of_the_vehicles_calm_the_road():
    def size(planner):
        state = loop(planner, amplitude=0.01).run(600)["plant.state"]
        return wave_size(state.time, state)

    assert size(quick(VEHICLES, cells=20, horizon=180)) < 0.1 * size(None)


@pytest.mark.parametrize("actuator", [VEHICLES, SpeedLimits(PAPER)])
def test_a_road_at_rest_is_left_at_rest(actuator):
    result = loop(quick(actuator, METER), amplitude=0).run(120)
    assert np.abs(result["plant.state"].values / PAPER.equilibrium[:, None] - 1).max() < 1e-9
    assert not result["controller.command"].values.any()
    if isinstance(actuator, SpeedLimits):
        assert not result["gantries.posted"].values[:, 1::3].any()


def test_the_meter_can_apply_every_command():
    """Its queue is never told, and has little room either way."""
    meter = attrs.evolve(METER, demand=0.25, storage=4, initial_queue=1)
    result = loop(quick(meter=meter)).run(240)
    command = result["controller.command"].values
    queue = result["meter.queue"].values
    assert command == pytest.approx(result["meter.outflow"].values, abs=1e-9)
    assert np.abs(command).max() == pytest.approx(0.05)
    assert queue.min() == pytest.approx(0, abs=0.05)


def test_the_gantries_can_post_every_limit():
    gantries = SpeedLimits(PAPER, positions=[100, 400, 800], max_difference=10 / 3.6, period=20)
    result = loop(quick(gantries), amplitude=0.1).run(120)
    posted = result["gantries.posted"].values[:, 0]
    assert result["controller.speeds"].values[:, 0] == pytest.approx(posted)
    assert posted.min() < PAPER.equilibrium[1] + gantries.step


def test_advice_keeps_above_its_floor():
    state = np.asarray(sine_wave(0.2)(PAPER, GRID))
    speeds = try_block(quick(VEHICLES, floor=0.9), {"state": state}, grid=GRID).outputs["speeds"]
    assert speeds.min(axis=1) == pytest.approx(0.9 * PAPER.equilibrium[1::2], rel=1e-6)


def test_an_impossible_state_gives_a_possible_plan():
    state = 1.5 * np.asarray(sine_wave(1)(PAPER, GRID)) - 0.5 * PAPER.equilibrium[:, None]
    assert state.min() < 0
    outputs = try_block(quick(VEHICLES, METER), {"state": state}, grid=GRID).outputs
    assert 0 <= outputs["speeds"].min() <= outputs["speeds"].max() < 100
    assert abs(outputs["command"]) <= 0.05


def test_it_asks_nothing_of_a_road_that_it_cannot_foresee():
    planner = quick(VEHICLES, METER)
    plan = None
    with pytest.warns(StillwaveWarning, match="does not describe this traffic"):  # noqa: PT031
        for decision in range(6):
            state = np.tile(PAPER.equilibrium[:, None], len(GRID))
            state[1::2] *= 0.3 if decision % 2 else 1.5
            trial = try_block(planner, {"state": state}, grid=GRID, t=30.0 * decision, state=plan)
            plan = trial.update
    assert trial.outputs["command"] == 0
    assert trial.outputs["speeds"].min(axis=1).tolist() == [each.free_speed for each in PAPER.classes]


def test_a_checkpoint_resumes_between_two_periods(tmp_path):
    meter = attrs.evolve(METER, period=20, delay=25, demand=0.25, initial_queue=5)
    planner = quick(attrs.evolve(VEHICLES, delay=10), meter)
    diagram = loop(planner)
    diagram.connect(meter.queue, planner.queue)
    with diagram.start(100) as simulation:
        simulation.run(stop=lambda now: now.time >= 52)
        simulation.checkpoint().save(tmp_path / "stop.npz")
    resumed = diagram.run(100, resume=Checkpoint.load(tmp_path / "stop.npz"))
    unbroken = diagram.run(100)
    for signal in ("plant.state", "controller.speeds", "controller.command"):
        assert np.array_equal(resumed[signal].values[-1], unbroken[signal].values[-1])


@pytest.mark.parametrize(
    ("planner", "words"),
    [
        (quick(meter=attrs.evolve(METER, rate_limit=0.001)), "rate limit"),
        (quick(SpeedLimits(PAPER, positions=[0, 10, 20])), "too close"),
    ],
)
def test_it_warns_of_what_it_cannot_plan_for(planner, words):
    with pytest.warns(StillwaveWarning, match=words):
        loop(planner, amplitude=0).run(1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "nothing to plan"),
        ({"actuator": METER}, "meter="),
        ({"actuator": ConnectedVehicles(ONE_CLASS)}, "another length or other classes"),
        ({"actuator": VEHICLES, "horizon": 10}, "shorter than the period"),
        ({"actuator": VEHICLES, "meter": RampMeter(period=10 * np.pi)}, "Round them"),
        ({"actuator": VEHICLES, "horizon": 1e9}, "the limit is"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        PlanningController(PAPER, **options)
