"""Speed laws in scenarios and in the loop, and a scenario's caveats."""

import json
import math

import attrs
import numpy as np
import pytest

from stillwave.blocks import parameter
from stillwave.diagrams import Checkpoint, analyze, compare, load_scenario, register_kind, sweep
from stillwave.diagrams.cli import main
from stillwave.solvers import InputError, PowerLaw, SpeedLaw, StillwaveWarning, TriangularLaw
from support import DATA, final_r, relative_l2

FILE = DATA / "scenario_format_2.toml"
NONLINEAR = {"plant.kind": "nonlinear", "plant.cells": 50}
CAVEAT = "The free speed is a usual value <b>& a guess</b>."


class Restated(SpeedLaw):
    def speed(self, fullness, free_speed, exponent):
        return free_speed * (1 - fullness**exponent)


@attrs.frozen
class Exponential(SpeedLaw):
    wave_speed: float = parameter("m/s", default=5.0, above=0)

    def speed(self, fullness, free_speed, exponent):
        return free_speed * (1 - math.exp(self.wave_speed / free_speed * (1 - 1 / fullness)))


def test_a_file_names_each_class_s_law_and_a_model_may_believe_another(tmp_path):
    scenario = load_scenario(FILE, {"model.classes.cars.law": "power", "classes.trucks.law": TriangularLaw(4)})
    assert [each.law for each in scenario.road.classes] == [TriangularLaw(5), TriangularLaw(4)]
    assert scenario._checked.models["controller"].classes[0].law == PowerLaw()
    (tmp_path / "saved.toml").write_text(load_scenario(FILE).resolved().to_toml())
    assert load_scenario(tmp_path / "saved.toml").road == load_scenario(FILE).road
    assert load_scenario("paper").road.classes[0].law == PowerLaw()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"classes.cars.law": "triangle"}, "classes.cars.law cannot be 'triangle'. Did you mean 'triangular'"),
        ({"classes.cars.law": 3}, "classes.cars.law cannot be 3"),
        ({"classes.cars.law": Restated()}, "register_kind"),
        ({"classes.cars.wave_speed": None}, "lacks classes.cars.wave_speed"),
        ({"classes.cars.wave_speed": "-18 km/h"}, "classes.cars.wave_speed must be above 0"),
        ({"classes.cars.wavespeed": "18 km/h"}, "Did you mean 'wave_speed'"),
        ({"caveats": [1]}, "list of sentences"),
    ],
)
def test_bad_keys_are_named(overrides, message):
    with pytest.raises(InputError, match=message):
        load_scenario(FILE, overrides)


def test_a_wave_speed_without_its_law_is_not_ignored_in_silence():
    with pytest.warns(StillwaveWarning, match="no effect with classes.cars.law = 'power'. It belongs to 'triangular'"):
        load_scenario("paper", {"classes.cars.wave_speed": "18 km/h"})


def test_a_law_cannot_take_a_key_of_the_class():
    @attrs.frozen
    class Clashing(Restated):
        exponent: float = 2.0

    with pytest.raises(InputError, match="Rename it"):
        register_kind("law", "clashing", Clashing)


@pytest.mark.parametrize(
    "overrides", [{"observer.kind": "inlet"}, NONLINEAR, {**NONLINEAR, "controller.kind": "none", "advice.share": 0.1}]
)
def test_a_law_that_restates_the_power_law_gives_its_runs(overrides):
    register_kind("law", "restated", Restated)
    paper = load_scenario("paper", {"run.duration": "60 s", "plant.cells": 50, **overrides})
    own = paper.changed({"classes.cars.law": "restated", "classes.trucks.law": "restated"})
    assert relative_l2(own.run()["plant.state"].values, paper.run()["plant.state"].values) < 1e-6


@pytest.mark.parametrize("trucks", ["triangular", "exponential"])
def test_backstepping_settles_in_finite_time_and_small_waves_are_linear(trucks):
    register_kind("law", "exponential", Exponential)
    scenario = load_scenario(FILE, {"classes.trucks.law": trucks, "initial.amplitude": 1e-4, "run.frames": 10})
    road = scenario.road
    assert final_r(scenario.changed({"run.duration": f"{1.1 * road.settling_time} s"}).run(), road) < 0.01

    jam = scenario.changed({"controller.kind": "none", "initial.kind": "jam", "run.duration": "150 s"})
    linear, nonlinear = (
        jam.changed({"plant.kind": kind}).run()["plant.state"].values[-1] / road.equilibrium[:, None] - 1
        for kind in ("linear", "nonlinear")
    )
    assert relative_l2(nonlinear, linear) < 0.05


def test_classes_with_nearly_one_speed_are_pointed_out():
    alike = load_scenario(FILE, {"classes.trucks.wave_speed": "18 km/h", "road.inlet": "transparent"})
    assert "differ by only" in str(analyze(alike))
    same = alike.changed({"classes.cars.density": "150 veh/km", "run.duration": "1 s"})
    with pytest.raises(InputError, match=r"same equilibrium speed.*wave_speed"):
        same.run()
    with pytest.warns(StillwaveWarning, match="its inlet is not transparent"):
        same.changed({**NONLINEAR, "controller.kind": "none"}).run()


def test_a_checkpoint_resumes_a_users_law(tmp_path):
    register_kind("law", "exponential", Exponential)
    loop = load_scenario(FILE, {**NONLINEAR, "classes.cars.law": "exponential"}).diagram()
    whole = loop.run(40)["plant.state"].values[-1]
    with loop.start(40) as simulation:
        while simulation.time < 20:
            simulation.step()
        simulation.checkpoint().save(tmp_path / "half.npz")
    resumed = loop.run(40, resume=Checkpoint.load(tmp_path / "half.npz"))
    assert np.array_equal(resumed["plant.state"].values[-1], whole)


def test_a_sweep_notices_an_edit_to_a_law(tmp_path):
    def efforts(power):
        class Own(SpeedLaw):
            def speed(self, fullness, free_speed, exponent):
                return free_speed * (1 - fullness**power)

        register_kind("law", "own", Own)
        scenario = load_scenario("one-class", {"plant.cells": 10, "run.duration": "20 s"})
        rows = sweep(scenario, {"classes.cars.law": ["power", "own"]}, out=tmp_path, workers=1).rows
        return [row["effort"] for row in rows]

    power, same = efforts(1)
    assert same == pytest.approx(power, rel=1e-6)
    assert efforts(2)[1] != pytest.approx(power, rel=0.01)


def test_caveats_are_saved_and_repeated(tmp_path, capsys):
    scenario = load_scenario("one-class", {"caveats": [CAVEAT], "plant.cells": 10, "run.duration": "5 s"})
    path = tmp_path / "road.toml"
    path.write_text(scenario.changed({"initial.amplitude": 0.1}).resolved().to_toml())
    assert load_scenario(path).caveats == (CAVEAT,)
    assert load_scenario("paper").caveats == ()

    assert CAVEAT in str(analyze(path))
    main(["analyze", str(path), "--json"])
    assert json.loads(capsys.readouterr().out)["caveats"] == [CAVEAT]

    compare(path, ["none"]).to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<li>Caveat: The free speed is a usual value &lt;b&gt;&amp; a guess&lt;/b&gt;.</li>" in page
    assert "<b>" not in page
