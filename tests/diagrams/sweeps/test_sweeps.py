import math
import os
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

from stillwave.blocks import Constant, Gain, Integrator
from stillwave.diagrams import load_scenario, sweep
from stillwave.diagrams.cli import main
from stillwave.diagrams.sweeps.case_store import load_outcome
from stillwave.solvers import InputError
from support import DATA, chained

SMALL = {"plant.cells": 30, "initial.amplitude": 0.01}
SCENARIO = load_scenario("paper", SMALL)
ARGUMENTS = ["sweep", "paper", "--set", "plant.cells=60", "--grid", "controller.kind=backstepping,predictor"]
ARGUMENTS += ["--random", "meter.delay=2s..0.1min", "--samples", "15", "--seed", "4"]


def growth(rate):
    integrator = Integrator(1.0)
    return chained(integrator, Gain(rate), integrator)


def final_value(result):
    return {"end": result["integrator.output"].values[-1]}


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("cases/*.json")}


def test_a_function_sweep_has_a_row_for_every_fate():
    table = sweep(growth, {"rate": [-1, 0.5, 1e6, "fast"]}, until=2, measure=final_value, workers=1)
    assert [row["status"] for row in table.rows] == ["ok", "ok", "diverged", "failed"]
    assert [row["end"] for row in table.rows[:2]] == pytest.approx([math.exp(-2), math.e])
    assert "infinite" in table.rows[2]["reason"]
    assert "'fast'" in table.rows[3]["reason"]


def test_a_scenario_sweep_is_tidy(tmp_path):
    table = sweep(SCENARIO, {"meter.delay": ["0 s", "8 s"], "road.width": ["6.5 m", "20 m"]}, workers=1)
    table.to_csv(tmp_path / "sweep.csv")
    frame = pd.read_csv(tmp_path / "sweep.csv")
    assert frame["meter.delay (s)"].tolist() == [0, 0, 8, 8]
    assert frame["status"].tolist() == ["ok", "failed", "diverged", "failed"]
    assert "Froude" in frame["reason"][1]
    axes = table.plot().axes[0]
    assert (axes.get_xlabel(), len(axes.lines[0].get_xdata())) == ("meter.delay (s)", 3)


def test_samples_are_seeded_and_a_longer_sweep_extends_a_shorter():
    def rates(samples, seed):
        table = sweep(
            growth, random={"rate": (-2, -1)}, samples=samples, seed=seed, until=0, measure=final_value, workers=1
        )
        return table.column("rate")[1]

    assert rates(40, 1)[:5] == rates(5, 1) != rates(5, 2)
    assert -2 < min(rates(40, 1)) < -1.8 < -1.2 < max(rates(40, 1)) < -1


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    assert main([*ARGUMENTS, "--workers", "1", "--out", str(folder)]) == 0
    return (folder / "sweep.csv").read_bytes()


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_a_killed_sweep_resumes_to_the_same_table(unbroken, tmp_path):
    arguments = [*ARGUMENTS, "--workers", "2", "--out", str(tmp_path)]
    code = f"from stillwave.diagrams.cli import main; main({arguments})"
    with subprocess.Popen([sys.executable, "-c", code], start_new_session=True) as process:
        while len(stamps(tmp_path)) < 4 and process.poll() is None:
            time.sleep(0.005)
        os.killpg(process.pid, signal.SIGKILL)
    before = stamps(tmp_path)
    assert 4 <= len(before) < 30
    assert main(arguments) == 0
    assert (tmp_path / "sweep.csv").read_bytes() == unbroken
    assert before.items() <= stamps(tmp_path).items()


@pytest.mark.filterwarnings("ignore")
def test_dask_gives_the_same_table(unbroken, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert main([*ARGUMENTS, "--scheduler", cluster.scheduler_address, "--out", str(tmp_path)]) == 0
        with distributed.Client(cluster) as client:
            table = sweep(
                lambda gain: chained(Constant(gain)),
                {"gain": [3]},
                until=0,
                measure=lambda result: {"n": len(result)},
                client=client,
            )
    assert (tmp_path / "sweep.csv").read_bytes() == unbroken
    assert table.rows == [{"gain": 3, "status": "ok", "reason": "", "n": 1}]


def test_an_edited_scenario_is_never_mixed_with_the_old_one(tmp_path):
    grid, edited = {"meter.delay": ["0 s", "1 s"]}, SCENARIO.changed({"road.length": "900 m"})
    first = sweep(SCENARIO, grid, out=tmp_path, workers=1)
    assert (
        str(sweep(edited, grid, out=tmp_path, workers=1).rows)
        == str(sweep(edited, grid, workers=1).rows)
        != str(first.rows)
    )
    before = stamps(tmp_path)
    assert str(sweep(SCENARIO, grid, out=tmp_path, workers=1).rows) == str(first.rows)
    assert stamps(tmp_path) == before


def test_an_edited_function_is_never_mixed_with_the_old_one(tmp_path):
    def end(source):
        names = {"growth": growth}
        exec(source, names)
        return sweep(names["build"], {"rate": [-1]}, until=1, measure=final_value, out=tmp_path, workers=1).rows[0][
            "end"
        ]

    assert end("K = 1\ndef build(rate): return growth(K * rate)") == pytest.approx(math.exp(-1))
    assert end("K = 2\ndef build(rate): return growth(K * rate)") == pytest.approx(math.exp(-2))
    assert end("K = 2\ndef build(rate): return growth(K + rate)") == pytest.approx(math.e)
    assert end("\nK = 1\ndef build(rate): return growth(K * rate)") == pytest.approx(math.exp(-1))
    assert len(stamps(tmp_path)) == 3


def test_damaged_cases_run_again_and_newer_ones_are_refused(tmp_path):
    def run():
        return sweep(growth, {"rate": [0]}, until=1, measure=final_value, out=tmp_path, workers=1).rows[0]["end"]

    run()
    (path,) = tmp_path.glob("cases/*")
    path.write_bytes(path.read_bytes()[:20])
    assert run() == 1
    path.write_text('{"format": 2}')
    with pytest.raises(InputError, match="Upgrade"):
        run()


def test_case_format_1_still_opens(tmp_path):
    (tmp_path / "cases").mkdir()
    shutil.copy(DATA / "case_format_1.json", tmp_path / "cases" / "a.json")
    assert load_outcome(tmp_path, "a") == {"status": "ok", "reason": "", "end": 1.0}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "nothing to sweep"),
        ({"grid": {"meter.dealy": ["1 s"]}}, "Did you mean 'delay'"),
        ({"grid": {"meter.delay": "1 s"}}, "list of values"),
        ({"grid": {"a": range(1000), "b": range(1000)}}, "limit"),
        ({"random": {"meter.delay": ("5 s", "1 s")}}, "lower to a higher"),
        ({"random": {"meter.delay": ("0 s", "1 m")}}, "wrong unit"),
        ({"grid": {"plant.cells": [20]}, "workers": 0}, "workers"),
    ],
)
def test_bad_sweeps(options, message):
    with pytest.raises(InputError, match=message):
        sweep("paper", **options)
