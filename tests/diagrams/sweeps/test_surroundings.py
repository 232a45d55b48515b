"""Clusters that fail, disks that are full, consoles that lack letters, and work that is too large."""

import io
import os
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pytest

from stillwave.blocks import Constant, SignalType
from stillwave.diagrams import Signal, compare, load_scenario, sweep
from stillwave.diagrams.cli import main
from stillwave.diagrams.results.thinning import thinned
from stillwave.diagrams.style import figure_bytes
from stillwave.diagrams.sweeps import cases, cluster
from stillwave.solvers import InputError, StillwaveWarning
from support import chained


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", protocol="tcp", **options) as local,
        distributed.Client(local, timeout=2) as connected,
    ):
        yield connected


def constant(level):
    return chained(Constant(level))


def count(result):
    return {"signals": len(result)}


@pytest.mark.filterwarnings("ignore")
def test_a_lost_scheduler(client):
    results = cluster.on_dask(abs, iter(range(1000)), client)
    next(results)
    client.cluster.close()
    with pytest.raises(InputError, match=r"scheduler.* was lost"):
        list(results)


@pytest.mark.filterwarnings("ignore")
def test_a_worker_with_another_version(client, monkeypatch):
    monkeypatch.setattr(cluster, "release", lambda: "99.0")
    with pytest.raises(InputError, match=r"worker has stillwave .*, but this is stillwave 99\.0"):
        sweep(constant, {"level": [1]}, until=0, measure=count, client=client)


def test_the_compile_cache_may_be_full_or_damaged(tmp_path):
    pytest.importorskip("resource")
    code = """if True:
        import pathlib, resource, signal, sys
        import numpy as np
        from stillwave.solvers.traffic import compiled, pressure

        def fresh():
            return compiled.compiled(pressure.occupancy_of.py_func)(np.ones(2), np.ones((9, 2)))

        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        usual = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, usual[1]))
        print(fresh())
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        print(fresh())
        (index,) = pathlib.Path(sys.argv[1]).rglob("*.nbi")
        index.write_bytes(b"")
        print(fresh())
    """
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-B", "-c", code, tmp_path], env=variables, capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["2.0"] * 3, "")


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_console_that_lacks_a_letter(encoding, tmp_path, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", console)
    road = tmp_path / "Łódź.toml"
    road.write_text(load_scenario("one-class", {"plant.cells": 10, "initial.amplitude": 0.01}).to_toml())
    assert main(["run", str(road), "--out", str(tmp_path / "Łódź")]) == 0
    assert (tmp_path / "Łódź" / "report.html").exists()
    console.flush()
    assert rb"\u0141" in console.buffer.getvalue()
    assert console.errors == "strict"


@pytest.mark.parametrize(
    ("target", "key", "message"),
    [
        ("paper", "meter.dealy", "Did you mean 'delay'"),
        ("paper", "metre.delay", "Did you mean 'meter'"),
        ("paper", "classes.car.relaxation", r"classes\.car\."),
        (constant, "levle", "Did you mean 'level'"),
    ],
)
def test_a_misspelt_key_is_refused_before_the_samples_are_drawn(target, key, message, monkeypatch):
    monkeypatch.delattr(cases.Cases, "__iter__")
    options = {"until": 1, "measure": count} if callable(target) else {}
    with pytest.raises(InputError, match=message):
        sweep(target, random={key: ("1 s", "5 s")}, samples=100_000, **options)


@pytest.fixture(scope="module")
def fine_field():
    x, values = np.linspace(0, 1000, 50_001), np.ones((100, 1, 50_001))
    values[40, 0, 12_345], values[60, 0, 33_333] = 7, -2
    values[:, 0, -1] = np.linspace(1, 2, 100)
    return Signal("fine", SignalType.field(["level"], grid=x), np.arange(100.0), values)


def test_thinning_keeps_spikes_and_edges(fine_field):
    small = thinned(fine_field)
    assert (small.values[40].max(), small.values[60].min()) == (7, -2)
    assert small.x[small.values[40].argmax()] == pytest.approx(fine_field.x[12_345], abs=1)
    assert (small.x[0], small.x[-1]) == (0, 1000)
    assert np.array_equal(small.values[..., -1], fine_field.values[..., -1])
    assert thinned(fine_field, most_frames=10).values.max() == 7


def test_a_picture_takes_less_memory_than_its_field(fine_field):
    tracemalloc.start()
    try:
        figure_bytes(fine_field.plot(), "png")
        assert tracemalloc.get_traced_memory()[1] < fine_field.values.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("start", [lambda scenario: scenario.run(), lambda scenario: compare(scenario, ["none"])])
def test_a_long_wait_is_announced(start):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(StillwaveWarning, match=r"50,000 cells will take about \d+ minutes"):
            start(load_scenario("paper", {"plant.cells": 50_000, "controller.kind": "none"}))
