"""Verdicts on traces whose growth is given, and on loops whose stability is known from the theory."""

import types

import numpy as np
import pytest

from stillwave.diagrams import Result, compare, load_scenario, metrics, sweep
from stillwave.diagrams.traffic.reports.page import verdict as in_words
from stillwave.solvers import StillwaveWarning
from stillwave.solvers.traffic.verdict import Noise, judge
from support import PAPER, T_F

# Output feedback settles in finite time with no delay. Its delay margin is under a second, so 5 s make it unstable.
NOISY = {"plant.cells": 60, "observer.kind": "inlet", "sensor.noise": 0.001, "run.duration": "1500 s"}
LATE = {"meter.delay": "5 s"}


def wave(size, crossings=12, period=37.0):
    """A travelling wave whose r is size(t / t_F) / size(0)."""
    time, x = np.linspace(0, crossings * T_F, 1000), np.linspace(0, 1000, 41)
    shape = np.sin(2 * np.pi * (x / 500 - time[:, None] / period)) * size(time / T_F)[:, None]
    return time, types.SimpleNamespace(x=x, values=PAPER.equilibrium[:, None] * (1 + shape[:, None]))


@pytest.mark.parametrize("noise", list(Noise))
@pytest.mark.parametrize(
    ("size", "expected"),
    [
        (lambda s: 0.2 * np.exp(-s), "settled"),
        (lambda s: 0.2 * np.exp(-s / 10), "decaying"),
        (lambda s: 0.2 * np.exp(-3 * s) + 1e-6, "settled"),
        (lambda s: 0.2 * np.exp(-3 * s) + 1e-6 * np.exp(s / 10), "not stabilised"),
        (lambda s: 0.2 * np.exp(-3 * s) + 0.006, "not stabilised"),
        (lambda s: 1e-9 * np.expm1(s / 2), "not stabilised"),
        (lambda s: 0.01 * np.tanh(s), "not stabilised"),
        (lambda s: 0.1 + 0 * s, "not stabilised"),
        (lambda s: 0 * s, "settled"),
    ],
)
def test_growth_and_decay_decide(size, expected, noise):
    verdict = judge(PAPER, *wave(size), noise)
    assert verdict.outcome == expected
    assert np.isnan(verdict.settling_time) == (expected != "settled")


def test_waves_that_merge_into_a_standing_jam_are_not_decaying():
    time, state = wave(lambda s: 0.5 * np.exp(-s / 4))
    state.values += 0.1 * PAPER.equilibrium[:, None]
    assert judge(PAPER, time, state, Noise.ABSENT).outcome == "not stabilised"


def test_the_settling_time_of_an_exponential():
    verdict = judge(PAPER, *wave(lambda s: 0.2 * np.exp(-s)), Noise.ABSENT)
    assert verdict.settling_time == pytest.approx(T_F * np.log(20), abs=12 * T_F / 999)


def test_a_short_run_from_rest_has_not_settled():
    assert judge(PAPER, *wave(lambda s: 1e-4 * s, crossings=1.5), Noise.ABSENT).outcome == "too short to tell"


@pytest.mark.parametrize(
    "keys",
    [
        {"initial.amplitude": 0},
        {"initial.amplitude": 0, "sensor.noise": 1e-8, "run.duration": "530 s"},
        {"initial.amplitude": 0, "sensor.noise": 0.03, "plant.kind": "nonlinear", "run.duration": "3000 s"},
    ],
)
def test_an_unstable_loop_that_noise_sets_off(keys):
    scenario = load_scenario("paper", NOISY | LATE | keys)
    with pytest.warns(StillwaveWarning, match="did not stabilise"):
        judged = metrics(PAPER, scenario.run())
    assert judged["outcome"] == "not stabilised"
    assert np.isnan(judged["settling_time"])


def test_a_stable_loop_on_its_noise_floor(tmp_path):
    comparison = compare(load_scenario("paper", NOISY | {"initial.amplitude": 1e-5}), ["backstepping"])
    judged, result = comparison.metrics["backstepping"], comparison.results["backstepping"]
    assert (judged["outcome"], result.warnings) == ("settled", ())
    assert judged["final_deviation"] > 1
    assert judged["settling_time"] <= 2.1 * T_F
    assert "on its noise floor" in in_words(comparison.metrics)
    result.save(tmp_path / "run.npz")
    assert metrics(PAPER, Result.load(tmp_path / "run.npz")) == judged


@pytest.mark.parametrize(("keys", "expected"), [({}, "settled"), (LATE, "not stabilised")])
def test_a_diagram_is_judged_by_its_record_alone(keys, expected):
    loop = load_scenario("paper", NOISY | {"initial.amplitude": 1e-5} | keys).diagram()
    assert metrics(PAPER, loop.run(1500))["outcome"] == expected


def test_a_sweeps_status_follows_the_verdict_whatever_is_measured():
    scenario = load_scenario("paper", NOISY | {"initial.amplitude": 0, "run.duration": "530 s"})
    table = sweep(scenario, {"meter.delay": ["0 s", "5 s"]}, measure=lambda result: {"step": result.step}, workers=1)
    assert [row["status"] for row in table.rows] == ["ok", "diverged"]
    assert "growing" in table.rows[1]["reason"]
