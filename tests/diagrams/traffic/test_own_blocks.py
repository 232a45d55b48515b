"""A user's block in a scenario gives what the same block gives when it is wired by hand, or ours in its place."""

import copy
import csv
import dataclasses
import functools
import html
import pickle

import attrs
import numpy as np
import pytest

from stillwave import blocks
from stillwave.blocks import Behaviour, Block, Input, Output, SignalType, Timing, parameter
from stillwave.diagrams import (
    Diagram,
    Result,
    SimulationError,
    analyze,
    compare,
    load_scenario,
    metrics,
    output_feedback,
    sweep,
)
from stillwave.solvers import Freeway, InputError, StillwaveWarning, sine_wave
from support import chained

QUICK = {"plant.cells": 20, "initial.amplitude": 0.05, "run.duration": "20 s"}
BASE = load_scenario("one-class", QUICK)
ROAD = BASE.road
START = sine_wave(amplitude=0.05)


@attrs.frozen
class SpeedFeedback(Block):
    road: Freeway
    gain: float = parameter("veh/m", default=0.04)

    state = Input()
    command = Output(SignalType.scalar(unit="veh/s"))

    def timing(self, inputs):
        return Timing(period=2.0)

    def behaviour(self, setup):
        return Behaviour(outputs={"command": lambda t, _, z: self.gain * (self.road.equilibrium[1] - z[1, -1])})


@attrs.frozen
class Reader(Block):
    """Commands a thousandth of the first number that it is given."""

    measurement = Input()
    command = Output(SignalType.scalar(unit="veh/s"))

    def behaviour(self, setup):
        return Behaviour(outputs={"command": lambda t, _, reading: 1e-3 * reading[0]})


@attrs.frozen
class Clairvoyant(Block):
    """An observer that is right: it copies the state."""

    seen = Input(SignalType(kind="field"))
    state = Output()

    def behaviour(self, setup):
        return Behaviour(outputs={"state": lambda t, _, state: state})


@attrs.frozen
class Located(Reader):
    position: float = parameter("m", default=400.0)


@attrs.frozen
class Detector(Block):
    signal: SignalType

    state = Input()
    measurement = Output(lambda self: self.signal)

    def behaviour(self, setup):
        return Behaviour(outputs={"measurement": lambda t, _, state: state[:, 0]})


@attrs.frozen
class Frozen(Block):
    """A plant that stays at rest."""

    signal: SignalType

    outflow = Input()
    state = Output(lambda self: self.signal, needs=())

    def behaviour(self, setup):
        return Behaviour(outputs={"state": lambda t, _: np.outer(ROAD.equilibrium, [1, 1])})


@dataclasses.dataclass(frozen=True)
class Plain(Block):
    value: float = 0.04

    command = Output()

    def behaviour(self, setup):
        return Behaviour(outputs={"command": lambda t, _: self.value})


class Undecorated(blocks.BacksteppingController):
    cancellation = 0.5


def enclosed(block, inputs, outputs):
    inside = Diagram()
    inside.add(block)
    return inside.expose({inputs: block.port(inputs)}, {outputs: block.port(outputs)})


def states(overrides):
    return BASE.changed(overrides).run()["plant.state"].values


def test_a_block_runs_as_it_does_when_wired_by_hand():
    mine = SpeedFeedback(ROAD, name="mine")
    plant = blocks.LinearPlant(ROAD, cells=20, initial=START)
    by_hand = chained(plant, mine, blocks.RampMeter(), plant).run(20)
    result = BASE.changed({"controller": mine}).run()
    assert np.array_equal(result["plant.state"].values, by_hand["plant.state"].values)
    assert np.array_equal(result["controller.command"].values, result[mine.command].values)
    assert np.abs(result["meter.outflow"].values).max() > 0.01


@pytest.mark.parametrize(
    ("own", "keys"),
    [
        ({"controller": blocks.BacksteppingController(ROAD)}, {}),
        ({"controller": blocks.BacksteppingController}, {}),
        ({"controller": output_feedback}, {"observer.kind": "inlet"}),
        (
            {"controller": lambda road, meter: blocks.PredictorController(road, meter), "meter.delay": "5 s"},
            {"controller.kind": "predictor", "meter.delay": "5 s"},
        ),
        ({"observer": blocks.OutletObserver(ROAD)}, {"observer.kind": "outlet"}),
        ({"observer": Clairvoyant()}, {}),
        ({"plant": blocks.LinearPlant(ROAD, 20, START, "upwind")}, {"plant.scheme": "upwind"}),
        ({"plant": functools.partial(blocks.LinearPlant, cells=10)}, {"plant.cells": 10}),
        (
            {"plant": lambda road, initial=None: enclosed(blocks.LinearPlant(road, 20, initial), "outflow", "state")},
            {},
        ),
        ({"plant": blocks.LinearPlant, "plant.cells": 10}, {"plant.cells": 10}),
        ({"sensor": blocks.InletSensor(), "observer.kind": "inlet"}, {"observer.kind": "inlet"}),
        ({"sensor": blocks.RoadSensor(delay=2)}, {"sensor.delay": "2 s"}),
        ({"meter": blocks.RampMeter(period=2)}, {"meter.period": "2 s"}),
        (
            {"meter": blocks.Saturation(-0.0078125, 0.0078125)},
            {"meter": {"nominal": "1 veh/s", "min_rate": "0.9921875 veh/s", "max_rate": "1.0078125 veh/s"}},
        ),
    ],
)
def test_a_part_stands_for_its_table(own, keys):
    scenario = BASE.changed(own)
    result = scenario.run()
    assert result["plant.state"].values == pytest.approx(states(keys), rel=1e-12)
    assert metrics(ROAD, result)["own_parts"].startswith(next(iter(own)))
    assert "own" in scenario.resolved().tables[next(iter(own))]


def test_a_controller_gets_the_estimate_and_never_the_truth():
    result = BASE.changed({"controller": SpeedFeedback, "observer.kind": "inlet"}).run()
    assert result["controller.command"].values[0] == 0  # the observer starts at rest
    assert np.array_equal(result["controller.state"].values, result["estimate.state"].values)
    with pytest.raises(InputError, match="needs the whole road"):
        BASE.changed({"controller": SpeedFeedback, "sensor.position": "0 m"}).run()


def test_a_controller_reads_a_detector():
    result = BASE.changed({"controller": Reader(), "sensor.position": "250 m"}).run()
    assert result["controller.command"].values == pytest.approx(1e-3 * result["plant.state"].values[:, 0, 10])
    with pytest.warns(StillwaveWarning, match=r"at 500 m.*sensor\.position"):
        result = BASE.changed({"controller": Reader()}).run()
    assert result["controller.command"].values == pytest.approx(1e-3 * result["plant.state"].values[:, 0, -1])


def test_a_function_gets_the_road_that_its_part_is_to_believe_in():
    believed = {"controller.model.classes.cars.relaxation": "10 s"}
    scenario = BASE.changed(believed).changed({"controller": lambda road: SpeedFeedback(road)})
    assert scenario.diagram().blocks["controller"].road.classes[0].relaxation == 10


def test_keys_reach_the_attributes_of_a_block_and_leave_with_it():
    scenario = BASE.changed({"controller.gain": "20 veh/km", "controller": SpeedFeedback(ROAD)})
    assert scenario.diagram().blocks["controller"].gain == pytest.approx(0.02)
    assert scenario.changed({"controller.kind": "alinea"}).diagram().blocks["controller"].gain == 70
    assert np.array_equal(scenario.changed({"controller": None}).run()["plant.state"].values, states({}))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"controller": SpeedFeedback(ROAD), "classes.cars.relaxation": "50 s"}, "another road.*function of the road"),
        ({"plant": blocks.LinearPlant(ROAD, 20)}, r"\[initial\] has no effect"),
        ({"controller": blocks.AlineaController(ROAD), "meter.period": "5 s"}, r"another meter.*\(road, meter\)"),
        ({"controller.kind": "alinea", "meter": blocks.Saturation(-1, 1)}, "another meter.*RampMeter"),
        ({"controller": blocks.Function(lambda x: 0.0, returns=SignalType.scalar())}, "gets the waves"),
        ({"controller": Located, "observer.kind": "inlet"}, "position is 400 m.*stands at 0 m"),
        ({"controller": Reader(), "observer.kind": "inlet"}, r"observer's sensor.*sensor\.position"),
        ({"controller": lambda road, meter: SpeedFeedback(road), "meter": blocks.SampleHold(2)}, "another meter"),
        (
            {"controller": enclosed(blocks.AlineaController(ROAD), "waves", "command"), "meter.delay": "1 s"},
            "another meter",
        ),
        ({"meter": enclosed(blocks.RampMeter(1, demand=1), "command", "outflow"), "controller.kind": "none"}, "queue"),
        (
            {"sensor": Detector(SignalType.vector(2)), "observer": {"kind": "inlet", "cells": 20}},
            "does not say where it stands",
        ),
    ],
)
def test_what_may_not_be_meant_is_said(overrides, message):
    with pytest.warns(StillwaveWarning, match=message) as caught:
        result = BASE.changed(overrides).run()
    assert str(caught[0].message) in result.warnings


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"controller.kind": SpeedFeedback}, "Give it as 'controller'"),
        ({"controler": SpeedFeedback}, "'controller'"),
        ({"controller": SpeedFeedback, "controller.kind": "mpc"}, "not both"),
        ({"controller": SpeedFeedback(ROAD), "controller.gian": 1}, r"controller\.gian.*'gain'"),
        ({"controller": SpeedFeedback, "controller.gain": 1}, "needs a unit"),
        ({"controller": lambda road: 3.0}, "must return a block"),
        ({"controller": lambda t, state: 0.0}, r"takes \(road, meter\)"),
        ({"controller": Undecorated}, r"Undecorated\.cancellation has no effect.*attrs\.frozen"),
        ({"controller": Undecorated(ROAD)}, r"attrs\.frozen"),
        ({"controller": Plain}, "__init__ of its own"),
        ({"controller": Plain(), "controller.value": 1}, "__init__ of its own"),
        ({"sensor": Detector(SignalType.vector(2)), "observer.kind": "inlet"}, r"observer\.cells"),
        (
            {
                "sensor": Detector(SignalType(kind="vector", positions=(9.0,))),
                "observer": {"kind": "inlet", "cells": 9},
            },
            "x = 0 m, not at 9 m",
        ),
        ({"plant": Frozen(SignalType.field(2, grid=[0, 1])), "controller": SpeedFeedback}, "length of 500 m"),
        ({"plant": Frozen(SignalType.field(2, unit="km/h", grid=[0, 500])), "controller": SpeedFeedback}, "km/h"),
        ({"plant": Frozen(SignalType.vector(2)), "controller": SpeedFeedback}, "must be a field"),
        ({"controller": Diagram()}, "expose"),
        ({"controller": dict}, "no subclass of Block"),
        ({"controller": blocks.InletObserver(ROAD)}, "named command.*meant as the observer"),
        ({"meter": blocks.Sum("+-")}, "nothing for the input"),
        ({"plant": blocks.LinearPlant(attrs.evolve(ROAD, length=400))}, r"another road.*\[model\]"),
    ],
)
def test_mistakes_are_named(overrides, message):
    with pytest.raises(InputError, match=message):
        BASE.changed(overrides).diagram()


def test_a_saved_scenario_never_runs_another_part_in_silence(tmp_path):
    mine = SpeedFeedback(ROAD, gain=0.01)
    path = tmp_path / "saved.toml"
    path.write_text(BASE.changed({"controller": mine}).resolved().to_toml())
    with pytest.raises(InputError, match=r"SpeedFeedback\(gain=0.01\).*Pass it again"):
        load_scenario(path)
    again = load_scenario(path, {"controller": mine}).run()
    assert np.array_equal(again["plant.state"].values, states({"controller": mine}))
    assert load_scenario(path, {"controller.kind": "none"}).diagram().blocks["controller"].value == 0


def test_a_saved_scenario_keeps_the_keys_of_its_own_part(tmp_path):
    scenario = BASE.changed({"controller": SpeedFeedback, "controller.gain": "20 veh/km"})
    (tmp_path / "saved.toml").write_text(scenario.resolved().to_toml())
    again = load_scenario(tmp_path / "saved.toml", {"controller": SpeedFeedback})
    assert again.diagram().blocks["controller"].gain == pytest.approx(0.02)


def test_a_missing_reading_is_named_as_the_cause():
    with pytest.raises(SimulationError, match="readings are missing"):
        BASE.changed({"controller": Reader(), "sensor": {"position": "0 m", "delay": "2 s"}}).run()


def test_a_block_that_attrs_did_not_make_keeps_its_values_on_the_way_to_a_worker():
    for copied in (pickle.loads(pickle.dumps(Plain(0.01))), copy.deepcopy(Plain(0.01))):
        judged = metrics(ROAD, BASE.changed({"controller": copied}).run())
        assert judged["effort"] == pytest.approx(0.01)
        assert judged["own_parts"] == "controller: Plain(value=0.01)"


def test_every_output_says_which_part_was_the_users(tmp_path):
    mine = SpeedFeedback(ROAD, gain=0.01, name="<b>")
    comparison = compare(BASE.changed({"run.duration": "0.1 s"}), {"ours": {}, "mine": {"controller": mine}})
    said = "controller: SpeedFeedback(name='<b>', gain=0.01)"
    assert "own_parts" not in comparison.metrics["ours"]
    assert str(comparison).endswith(said)
    comparison.to_csv(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig") as file:
        assert [row["own_parts"] for row in csv.DictReader(file)] == ["", said]
    comparison.to_html(tmp_path / "report.html")
    assert html.escape(said) in (tmp_path / "report.html").read_text("utf-8")
    assert "<b>" not in (tmp_path / "report.html").read_text("utf-8")
    comparison.results["mine"].save(tmp_path / "result.npz")
    assert metrics(ROAD, Result.load(tmp_path / "result.npz"))["own_parts"] == said


def test_a_function_follows_a_swept_road_and_a_block_says_that_it_does_not(tmp_path):
    densities = {"classes.cars.density": ["110 veh/km", "130 veh/km"]}
    ours = sweep(BASE, densities, workers=1).column("effort")
    following = sweep(
        BASE.changed({"controller": lambda road: blocks.BacksteppingController(road)}), densities, workers=1
    )
    assert following.column("effort") == ours
    with pytest.warns(StillwaveWarning, match="another road"):
        fixed = sweep(BASE.changed({"controller": blocks.BacksteppingController(ROAD)}), densities, workers=1)
    assert fixed.column("effort") != ours


def test_blocks_can_be_swept_and_a_stored_row_belongs_to_its_block(tmp_path):
    def efforts(gain):
        scenario = BASE.changed({"controller": SpeedFeedback(ROAD, gain)})
        return sweep(scenario, {"plant.cells": [10]}, out=tmp_path, workers=1).rows[0]["effort"]

    assert efforts(0.0) == 0 < efforts(0.01)
    parts = [SpeedFeedback(ROAD, 0.0), lambda road: blocks.OpenLoop(0.01), lambda road: blocks.OpenLoop(0.02)]
    table = sweep(BASE, {"controller": parts}, workers=1)
    assert table.column("effort")[1] == pytest.approx([0, 0.01, 0.02])
    table.to_csv(tmp_path / "table.csv")
    names = [line.partition(",")[0] for line in (tmp_path / "table.csv").read_text("utf-8-sig").splitlines()]
    assert names == ["controller", "SpeedFeedback(gain=0)", "<lambda> 1", "<lambda> 2"]


def test_an_analysis_is_of_the_users_backstepping_block():
    own = analyze(BASE.changed({"controller": blocks.BacksteppingController(ROAD, cancellation=0.5)}))
    assert own.cancellation == 0.5


def test_a_scenario_with_a_block_pickles():
    scenario = BASE.changed({"controller": blocks.OpenLoop(0.01)})
    assert pickle.loads(pickle.dumps(scenario)).diagram().blocks["controller"].value == 0.01
