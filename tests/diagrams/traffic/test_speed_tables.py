"""[advice] and [speed_limit] in scenarios and studies."""

import attrs
import numpy as np
import pytest

from stillwave.blocks import Behaviour, Block, ConnectedVehicles, FixedSpeeds, Input, OpenLoop, Output, parameter
from stillwave.diagrams import Diagram, Result, compare, load_scenario, metrics, register_kind, sweep
from stillwave.diagrams.cli import main
from stillwave.diagrams.traffic.reports.page import verdict
from stillwave.diagrams.traffic.reports.tables import metric_rows
from stillwave.diagrams.traffic.scenarios import kinds
from stillwave.solvers import InputError, StillwaveWarning

ROUGH = {"plant.kind": "nonlinear", "plant.cells": 60, "controller.kind": "none", "run.duration": "1800 s"}
BRIEF = {"plant.kind": "nonlinear", "plant.cells": 12, "initial.amplitude": 0.05, "run.duration": "60 s"}
BOTH = {"advice.share": 0.2, "speed_limit.kind": "harmonise"}


@attrs.frozen(eq=False)
class Slower(Block):
    cut: float = parameter("m/s", default=1.0)
    state = Input()
    speeds = Output()

    def output_types(self, inputs):
        state = inputs["state"]
        return {"speeds": attrs.evolve(state, quantity=None, size=2, channels=None, unit="m/s")}

    def behaviour(self, setup):
        return Behaviour(outputs={"speeds": lambda t, _, state: state[1::2] - self.cut})


@pytest.mark.parametrize("name", ["paper", "three-class"])
def test_a_tenth_of_the_vehicles_calm_the_road_at_no_cost(name, tmp_path):
    comparison = compare(load_scenario(name, ROUGH), {"none": {}, "advised": {"advice.kind": "harmonise"}})
    none, advised = comparison.metrics.values()
    assert advised["wave_size"] < 0.1 * none["wave_size"]
    assert advised["throughput"] >= none["throughput"]
    assert (none["outcome"], advised["outcome"]) == ("not stabilised", "calm")
    assert "With speed advice: advised." in str(comparison)

    comparison.results["advised"].save(tmp_path / "run.npz")
    assert metrics(comparison.scenarios["advised"].road, Result.load(tmp_path / "run.npz")) == advised


def test_advice_that_fails_says_so():
    with pytest.warns(StillwaveWarning, match="advice: harmonise did not stabilise"):
        load_scenario("paper", ROUGH | {"advice.share": 0.001}).run()


@pytest.mark.filterwarnings("ignore::stillwave.solvers.StillwaveWarning")
@pytest.mark.parametrize(
    "keys",
    [
        {"controller.kind": "backstepping", "plant.kind": "linear"},
        {"controller.kind": "alinea", "observer.kind": "kalman", "sensor.kind": "loop"},
        {"controller.kind": "mpc", "observer.kind": "inlet", "meter.period": "10 s"},
    ],
)
def test_both_tables_go_with_any_loop_and_every_model_is_told(keys):
    result = load_scenario("paper", BRIEF | BOTH | keys).run()
    for part in ("plant", "observer") if "observer.kind" in keys else ("plant",):
        assert result[f"{part}.advised"].name == "vehicles.advised"
        assert result[f"{part}.posted"].name == "gantries.posted"
    without = load_scenario("paper", BRIEF | keys).run()
    assert result["plant.state"].values[-1, 1].mean() < without["plant.state"].values[-1, 1].mean()


def test_none_is_no_actuator_and_keeps_the_keys():
    advised = load_scenario("paper", BRIEF | {"advice.share": 0.3, "advice.gain": 2})
    off = advised.changed({"advice.kind": "none"})
    assert list(off.diagram().blocks) == list(load_scenario("paper").diagram().blocks)
    again = off.changed({"advice.kind": "harmonise"}).diagram().blocks
    assert (again["vehicles"].share, again["advice"].gain) == ((0.3,), 2)


def test_one_planner_serves_both_its_tables():
    joint = load_scenario("paper", {"controller.kind": "planner", "advice.kind": "planner", "advice.effort": 0.5})
    for scenario in (joint, joint.resolved()):
        loop = scenario.diagram().blocks
        assert "advice" not in loop
        assert (loop["controller"].actuator, loop["controller"].effort) == (loop["vehicles"], 0.5)
    assert joint.changed({"controller.kind": "alinea"}).diagram().blocks["advice"].meter is None
    with pytest.raises(InputError, match="one planner serves both"):
        joint.changed({"controller.effort": 0.1}).diagram()


def test_a_law_of_ones_own_keeps_the_actuators_keys(monkeypatch):
    monkeypatch.setattr(kinds, "_registered", {})
    register_kind("advice", "slower", Slower)
    base = load_scenario("paper", BRIEF | {"controller.kind": "none", "advice.share": 0.4})
    for keys in ({"advice": Slower(2.0)}, {"advice.kind": "slower", "advice.cut": "7.2 km/h"}):
        result = base.changed(keys).run()
        first = result["vehicles.advised"].values[0]
        assert first[0] == pytest.approx(result["plant.state"].values[0, 1] - 2)
        assert set(first[1]) == {0.4}

    def crawl(road, actuator):
        assert isinstance(actuator, ConnectedVehicles)
        return FixedSpeeds(road, 3.0)

    assert set(base.changed({"advice": crawl}).run()["advice.speeds"].values.flat) == {3.0}


def test_more_connected_vehicles_obey_a_low_limit_better():
    scenario = load_scenario(
        "paper", BRIEF | {"controller.kind": "none", "advice": {"kind": "fixed", "speed": "1 m/s"}}
    )
    table = sweep(scenario, {"advice.share": [0, 0.1, 0.5]}, workers=1)
    assert np.all(np.diff([row["throughput"] for row in table.rows]) < 0)


def test_the_report_draws_the_advice_and_its_scenario_runs_again(tmp_path):
    settings = [f"--set={key}={value}" for key, value in (BRIEF | {"controller.kind": "none"}).items()]
    assert main(["compare", "paper", *settings, "--out", str(tmp_path), "advice.share=0.2,speed_limit.delay=5s"]) == 0
    assert "asked of the drivers" in (tmp_path / "report.html").read_text("utf-8")
    scenario = load_scenario("paper", BRIEF | BOTH | {"controller.kind": "none"})
    (tmp_path / "again.toml").write_text(scenario.resolved().to_toml())
    again = load_scenario(tmp_path / "again.toml").run()
    assert np.array_equal(again["plant.state"].values, scenario.run()["plant.state"].values)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"advice.shares": 0.1}, r"advice\.shares.*'share'"),
        ({"advice.share": 10}, r"advice\.share must be at most 1"),
        ({"advice": {"kind": "none", "period": 30}}, r"advice\.period.*needs a unit"),
        ({"advice.kind": "harmonize"}, "'harmonise'"),
        ({"speed_limit.kind": "fixed"}, r"lacks speed_limit\.speed"),
        ({"speed_limit.positions": "0 m,500 m"}, r'in brackets: \["0 m", "500 m"\]'),
        ({"speed_limit.positions": ["2 km"]}, r"speed_limit\.positions"),
        ({"advice.share": 0.1, "controller.kind": "alinea", "sensor.kind": "loop"}, r"\[advice\] needs the whole road"),
        ({"advice.share": 0.1, "sensor.kind": "probes"}, "single vehicles"),
        ({"inflow": {"times": ["0 s"], "flows": ["1 veh/s"], "ramp_flows": ["0 veh/s"]}}, "with a ramp"),
        ({"inflow": {"times": ["0 s", "1 s"], "flows": ["1 veh/s"]}}, "1 values for 2 times"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario("paper", BRIEF | keys).diagram()


def test_a_report_on_single_vehicles_leads_with_their_figures():
    cleared = {"outcome": "calm", "settling_time": 3300.0, "final_deviation": 1.0, "stops": 0.00025, "fuel": 7e-5}
    judged = {"ours": cleared, "none": cleared | {"outcome": "not stabilised", "stops": 0.001}}
    assert metric_rows(judged)[0][:5] == ["", "outcome", "wave size", "stops", "fuel"]
    assert verdict(judged) == (
        "On this road, ours has 0.25 stops in a vehicle-km, and flows smoothly from 3,300 s on; "
        "none has 1 stops in a vehicle-km, and is not calm at the end."
    )


def test_a_table_of_equal_flows_is_no_varying_demand():
    plain = load_scenario("paper", BRIEF | {"controller.kind": "none", "run.step": "1 s"})
    flows = [f"{plain.road.flow!r} veh/s"] * 3
    tabled = plain.changed({"inflow": {"times": ["0 s", "7 s", "50 s"], "flows": flows}})
    sizes = [metrics(each.road, each.run())["wave_size"] for each in (plain, tabled)]
    assert sizes[0] == pytest.approx(sizes[1], rel=1e-6)


def test_a_loop_with_no_meter_has_metrics():
    scenario = load_scenario("paper", BRIEF | {"controller.kind": "none"})
    loop = Diagram()
    loop.chain(OpenLoop(), scenario.diagram().blocks["plant"])
    by_hand = metrics(scenario.road, loop.run(60))
    metered = metrics(scenario.road, scenario.run())
    assert [by_hand[key] for key in ("wave_size", "throughput")] == [
        metered[key] for key in ("wave_size", "throughput")
    ]


def test_gantries_round_down_for_lasting_waves_but_not_on_a_road_that_calms_itself():
    def judged(name, keys):
        variants = {kind: {"speed_limit.kind": kind} for kind in ("none", "harmonise")}
        return compare(load_scenario(name, ROUGH | {"plant.cells": 40} | keys), variants).metrics.values()

    none, limited = judged("paper", {"initial.amplitude": 0.05})
    assert limited["wave_size"] < 0.1 * none["wave_size"]
    none, limited = judged("three-class", {"road.inlet": "transparent"})
    assert limited["throughput"] == pytest.approx(none["throughput"], rel=0.005)
