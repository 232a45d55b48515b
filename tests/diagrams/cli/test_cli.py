import io
import json
import os
import sys

import pytest
import tqdm

from stillwave.diagrams import Result, load_scenario
from stillwave.diagrams.cli import main
from support import REFERENCE


def test_analyze(capsys):
    assert main(["analyze", "paper", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["congested"] is True
    for key in ("speeds", "froude", "settling_time"):
        assert facts[key] == pytest.approx(REFERENCE[key], rel=1e-6)
    assert len(facts["unstable_poles"]) == REFERENCE["open_loop_unstable_pairs"]
    for found, expected in zip(facts["unstable_poles"], REFERENCE["open_loop_poles"][1:], strict=False):
        assert found == pytest.approx(expected, abs=1e-8)
    assert facts["delay_margin"] == pytest.approx(0.70, rel=0.02)
    assert facts["peak_command"] == pytest.approx(REFERENCE["runs"]["state"]["U_max"], rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["one-class"], "no unstable pole."),
        (["three-class"], "no delay margin"),
        (["paper", "--set", "road.inlet=transparent", "road.pressure_gain=0.9"], "not string stable"),
    ],
)
def test_analyze_in_words(arguments, words, capsys):
    assert main(["analyze", *arguments]) == 0
    assert words in capsys.readouterr().out


def test_analyze_describes_a_free_road(capsys):
    free = ["analyze", "paper", "--set", "classes.trucks.density=10 veh/km"]
    assert main(free) == 0
    assert "free-flowing" in capsys.readouterr().out
    assert main([*free, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["congested"], facts["settling_time"]) == (False, None)


def test_run_writes_a_result(tmp_path, capsys):
    settings = ["--set", "plant.cells=20", "run.duration=1min", "--set", "observer.kind=inlet"]
    assert main(["run", "paper", *settings, "--out", str(tmp_path / "new")]) == 0
    assert Result.load(tmp_path / "new" / "result.npz")["estimate.state"].values.shape[1:] == (4, 21)
    assert (tmp_path / "new" / "state.png").stat().st_size > 10_000
    assert capsys.readouterr().err.count("physical range") == 1


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "papr"],
        ["run", "paper", "--set", "plant"],
        ["run", "paper", "--set", "road.width=3m"],
        ["demo", "--out", __file__],
    ],
)
def test_bad_input_is_one_line_and_status_2(arguments, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    assert capsys.readouterr().err.count("\n") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("terminal", [True, False])
def test_a_progress_bar_shows_only_on_a_terminal(monkeypatch, terminal):
    screen, bar = io.StringIO(), tqdm.tqdm
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(tqdm, "tqdm", lambda **options: bar(**options | {"delay": 0}))
    load_scenario("paper", {"run.duration": "20 s"}).run()
    assert ("of 20 s simulated" in screen.getvalue()) == terminal


def test_a_closed_pipe_ends_a_command_quietly(monkeypatch, capsys):
    read_end, write_end = os.pipe()
    os.close(read_end)
    with os.fdopen(write_end, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert main(["analyze", "one-class"]) == 141
    assert capsys.readouterr().err == ""
