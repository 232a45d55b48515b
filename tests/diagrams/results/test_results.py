import json

import numpy as np
import pytest

from stillwave.diagrams import Result, load_scenario
from stillwave.solvers import InputError
from support import DATA, PAPER, run_paper


@pytest.fixture(scope="module")
def result():
    return run_paper(60, plant__cells=20, observer__kind="inlet")


def test_signals_are_labelled(result):
    state = result["plant.state"]
    assert state.values.shape == (len(state.time), 4, 21)
    assert state.unit == ("veh/m", "m/s", "veh/m", "m/s")
    assert state.channel("trucks.speed")[0] == pytest.approx(
        PAPER.equilibrium[3] * (1 - np.sin(4e-3 * np.pi * state.x) / 4)
    )
    outflow = result["plant.outflow"]
    assert outflow.name == "meter.outflow"
    assert outflow.unit == "veh/s"
    assert outflow.time[[0, -1]].tolist() == [0, 60]
    with pytest.raises(KeyError, match=r"Did you mean 'plant\.state'"):
        result["plant.stat"]


def test_fields_keep_about_a_thousand_even_frames():
    result = run_paper(100, plant__cells=8, run__step="0.02 s")
    assert len(result["meter.outflow"].time) == 5001
    assert result["plant.state"].time == pytest.approx(np.linspace(0, 100, 1001))


def test_saving_and_loading_lose_nothing(result, tmp_path):
    result.save(tmp_path / "run")
    loaded = Result.load(tmp_path / "run")
    assert list(loaded) == list(result)
    assert loaded.step == result.step
    assert loaded.warnings == result.warnings
    assert loaded.metadata == result.metadata
    for name in result:
        assert loaded[name].type == result[name].type
        assert np.array_equal(loaded[name].values, result[name].values)
        assert np.array_equal(loaded[name].time, result[name].time)
    assert load_scenario("paper").diagram().blocks["plant"].outflow in loaded


def test_format_1_still_opens():
    state = Result.load(DATA / "result_format_1.npz")["plant.state"]
    assert state.time[-1] == 10
    assert state.channel("cars.density")[0] == pytest.approx(0.15 * (1 + np.sin(4e-3 * np.pi * state.x) / 4))


def test_damaged_and_newer_files_are_refused(result, tmp_path):
    path = tmp_path / "run.npz"
    result.save(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut off"):
        Result.load(path)
    np.savez(path, header=np.array(json.dumps({"kind": "result", "format": 99}).encode()))
    with pytest.raises(InputError, match="Upgrade"):
        Result.load(path)


def test_plots_carry_units(result):
    assert result["meter.outflow"].plot().axes[0].get_ylabel() == "meter.outflow (veh/h)"
    assert [axes.get_ylabel()[-8:] for axes in result["sensor.measurement"].plot().axes] == ["(veh/km)", "t (km/h)"]
    assert result["plant.state"].plot("cars.speed").axes[1].get_ylabel() == "km/h"
    surface = result["plant.state"].plot(["cars.density"], surface=True, mark=30).axes[0]
    assert [line.get_label() for line in surface.lines] == ["initial profile", "at the outlet", "t = 30 s"]
