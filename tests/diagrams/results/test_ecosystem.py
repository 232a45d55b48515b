import html
import sys

import control
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image
from scipy import io, signal

from stillwave.blocks import (
    PID,
    Constant,
    DeadTime,
    Integrator,
    LinearPlant,
    SampleHold,
    Saturation,
    Step,
    Sum,
    TransferFunction,
)
from stillwave.diagrams import Diagram, WiringError
from stillwave.solvers import sine_wave
from support import PAPER, chained, run_paper

AWKWARD = '=1+$a$ <b>"x"</b> \\ `|'


@pytest.fixture(scope="module")
def result():
    return run_paper(30, plant__cells=10, observer__kind="inlet")


def test_tables(result, tmp_path):
    result.to_csv(tmp_path / "run.csv")
    table = pd.read_csv(tmp_path / "run.csv")
    assert table["meter.outflow (veh/s)"].to_numpy() == pytest.approx(result["meter.outflow"].values, rel=1e-12)
    assert table.to_numpy() == pytest.approx(result.to_pandas().reset_index().to_numpy(), rel=1e-12)
    state = result["plant.state"]
    state.to_csv(tmp_path / "state.csv")
    assert pd.read_csv(tmp_path / "state.csv").shape == (11 * len(state.time), 6)
    assert state.to_pandas().loc[(30.0, 200.0), "cars.speed"] == state.values[-1, 1, 2]


def test_xarray_and_matlab(result, tmp_path):
    state = result["plant.state"]
    selected = result.to_xarray()["plant.state"].sel({"plant.state.channel": "cars.speed", "plant.state.x": 200})
    assert np.array_equal(selected, state.values[:, 1, 2])
    result.to_mat(tmp_path / "run.mat")
    struct = io.loadmat(tmp_path / "run.mat", simplify_cells=True)["plant_state"]
    assert np.array_equal(struct["values"], state.values)
    assert tuple(struct["channels"]) == state.channels


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize(("engine", "module"), [("scipy", "scipy"), ("netcdf4", "netCDF4"), ("h5netcdf", "h5netcdf")])
def test_netcdf_reads_back(result, engine, module, tmp_path):
    pytest.importorskip(module)
    names = [AWKWARD, "a/b", "a_b", "-a", "道路", "straße", "x" * 300]
    odd = Diagram()
    odd.add(*(Constant([number, 1], name=name) for number, name in enumerate(names)))
    for run in (odd.run(1), result):
        run.to_xarray().to_netcdf(tmp_path / "run.nc", engine=engine)
        stored = xr.load_dataset(tmp_path / "run.nc", engine=engine)
        assert stored.identical(run.to_xarray())
        by_name = {each.attrs["long_name"]: each for each in stored.values()}
        assert all(np.array_equal(by_name[name], run[name].values) for name in run)
    assert stored["plant.state.unit"].values.tolist() == ["veh/m", "m/s"] * 2


def test_a_missing_extra_is_named(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="extra 'xarray'"):
        result.to_xarray()


def test_animation(result, tmp_path):
    result["plant.state"].animate(tmp_path / "waves.gif", ["cars.speed"], frames=4)
    with Image.open(tmp_path / "waves.gif") as image:
        assert image.n_frames == 4


def test_a_continuous_loop_exports():
    error = Sum("-+")
    plant = TransferFunction([1], [1, 2, 1])
    loop = chained(error, PID(2, 3), plant, error)
    exported = loop.to_state_space([error.input2], [plant.output], library="control")
    s = 0.7j
    assert exported(s) == pytest.approx(control.feedback(control.tf([2, 3], [1, 2, 1, 0]))(s))


def test_the_plant_exports():
    plant = LinearPlant(PAPER, cells=10, initial=sine_wave(0))
    state = chained(Step(0.01), plant).run(100, step=5)[plant.state]
    exported = chained(plant).to_state_space([plant.outflow], [plant.state], step=5)
    _, outputs, _ = signal.dlsim(exported, np.full(21, 0.01))
    response = outputs.reshape(21, 4, 11)
    assert exported.dt == 5
    assert response == pytest.approx(state.values - PAPER.equilibrium[:, None], abs=1e-10)


@pytest.mark.parametrize(
    ("block", "message"),
    [(Saturation(high=1e4), "not linear"), (DeadTime(1), "history"), (SampleHold(1), "one time base")],
)
def test_what_has_no_state_space_is_refused(block, message):
    with pytest.raises(WiringError, match=message):
        chained(block, Integrator()).to_state_space([block.input], ["integrator.output"])


def test_names_stay_text(tmp_path):
    result = chained(Constant(1, name=AWKWARD)).run(1)
    assert html.escape(AWKWARD) in result._repr_html_()
    result.to_csv(tmp_path / "run.csv")
    assert pd.read_csv(tmp_path / "run.csv").columns[1] == f"'{AWKWARD}.output"
