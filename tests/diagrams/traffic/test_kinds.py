"""Kinds of the user's own: by a call, by an installed package, and by --plugin."""

import csv
import sys

import attrs
import pytest

from stillwave import blocks
from stillwave.blocks import Behaviour, Block, Output, parameter
from stillwave.diagrams import compare, load_scenario, register_kind
from stillwave.diagrams.cli import main
from stillwave.diagrams.traffic.scenarios.keys import keys_of
from stillwave.solvers import InputError, StillwaveWarning

QUICK = {"plant.cells": 10, "initial.amplitude": 0.05, "run.duration": "5 s"}
SOURCE = """
import attrs
from stillwave.blocks import Behaviour, Block, Output, parameter

@attrs.frozen
class Steady(Block):
    extra: float = parameter("veh/s", default=0.01)
    command = Output()

    def behaviour(self, setup):
        return Behaviour(outputs={"command": lambda t, _: self.extra})
"""
PLUGIN = SOURCE + "from stillwave.diagrams import register_kind\nregister_kind('controller', 'steady', Steady)\n"


@attrs.frozen
class Everything(Block):
    gain: float = parameter("veh/m", default=0.04, at_least=0)
    limit: float | None = parameter("m/s", default=None)
    share: float = 0.5
    count: int = 3
    careful: bool = False
    mode: "str" = "soft"
    weights: tuple[float, ...] = (1.0,)

    command = Output()

    def behaviour(self, setup):
        return Behaviour(outputs={"command": lambda t, _: 0.0})


def controller_of(overrides):
    return load_scenario("one-class", overrides).diagram().blocks["controller"]


def test_attributes_are_keys_with_units(tmp_path):
    register_kind("controller", "all", Everything)
    keys = {"gain": "20 veh/km", "limit": "36 km/h", "share": "25 %", "count": -2, "careful": True, "weights": [1, 2]}
    scenario = load_scenario("one-class", {"controller": {"kind": "all", **keys}})
    (tmp_path / "saved.toml").write_text(scenario.resolved().to_toml())
    for each in (scenario, load_scenario(tmp_path / "saved.toml")):
        block = each.diagram().blocks["controller"]
        assert (block.gain, block.limit, block.share) == pytest.approx((0.02, 10, 0.25))
        assert (block.count, block.careful, block.mode, block.weights) == (-2, True, "soft", (1, 2))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("gain", 2, "needs a unit"),
        ("gain", "-1 veh/m", r"controller\.gain must be at least 0"),
        ("share", "2 s", "no unit"),
        ("count", 1.5, "whole number"),
        ("careful", "no", "true or false"),
        ("cuont", 1, "'count'"),
    ],
)
def test_bad_keys_of_a_users_kind_are_named(key, value, message):
    register_kind("controller", "all", Everything)
    with pytest.raises(InputError, match=message):
        controller_of({"controller.kind": "all", f"controller.{key}": value})


def test_a_key_that_means_something_else_stays_with_its_kind():
    register_kind("controller", "all", Everything)
    scenario = load_scenario("one-class", {**QUICK, "controller.kind": "all", "controller.gain": "1 veh/m"})
    variants = compare(scenario, ["all", "alinea", "none"]).scenarios
    assert [variants[name].diagram().blocks["controller"].gain for name in ("all", "alinea")] == [1, 70]
    with pytest.raises(InputError, match="wrong unit"):
        scenario.changed({"controller.gain": "1 veh/m", "controller.kind": "alinea"})


def test_a_meter_can_be_a_kind_and_a_subclass_opens_no_key_of_ours():
    @attrs.frozen
    class Slow(blocks.RampMeter):
        lag: float = parameter("s", default=1.0)

    @attrs.frozen
    class Recorded(blocks.SumoPlant):
        pass

    register_kind("meter", "slow", Slow)
    meter = load_scenario("one-class", {"meter": {"kind": "slow", "lag": "1 min", "period": "5 s"}}).meter
    assert (meter.lag, meter.period) == (60, 5)
    assert keys_of(Recorded).keys() == keys_of(blocks.SumoPlant).keys()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("controler", "mine", Everything), "'controller'"),
        (("controller", "mpc", Everything), "built in"),
        (("controller", "my law", Everything), "one word"),
        (("controller", "mine", Everything()), "the class itself"),
        (("controller", "mine", blocks.Function), "cannot give Function.function"),
    ],
)
def test_bad_registrations(arguments, message):
    with pytest.raises(InputError, match=message):
        register_kind(*arguments)


def test_a_file_cannot_name_code(tmp_path, monkeypatch):
    (tmp_path / "trap.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    for overrides in ({"controller.kind": "trap:Steady"}, {"controller.kind": "trap"}, {"controller.own": "trap"}):
        with pytest.raises(InputError):
            controller_of(overrides)
    assert "trap" not in sys.modules


def test_an_installed_package_brings_its_kinds_when_they_are_named(tmp_path, monkeypatch):
    (tmp_path / "their_laws.py").write_text(SOURCE)
    (tmp_path / "their_laws-1.dist-info").mkdir()
    (tmp_path / "their_laws-1.dist-info" / "METADATA").write_text("Name: their-laws\nVersion: 1\n")
    entries = "[stillwave.kinds]\ncontroller.theirs = their_laws:Steady\ncontroller.broken = their_laws:Gone\n"
    (tmp_path / "their_laws-1.dist-info" / "entry_points.txt").write_text(entries)
    monkeypatch.syspath_prepend(tmp_path)
    controller_of({})
    assert "their_laws" not in sys.modules
    assert controller_of({"controller.kind": "theirs", "controller.extra": "72 veh/h"}).extra == pytest.approx(0.02)
    with pytest.raises(InputError, match=r"their_laws:Gone.*cannot be loaded"):
        controller_of({"controller.kind": "broken"})
    with pytest.warns(StillwaveWarning, match="cannot be loaded"), pytest.raises(InputError, match="'extra'"):
        controller_of({"controller.exrta": 1})
    del sys.modules["their_laws"]


def test_a_plugin_reaches_the_workers_and_an_edit_starts_afresh(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    plugin = tmp_path / "my blocks.py"
    settings = [f"{key}={value}" for key, value in QUICK.items()]

    def efforts(workers):
        command = ["sweep", "one-class", "--plugin", str(plugin), "--grid", "controller.kind=none,steady"]
        assert main([*command, "--workers", workers, "--out", str(tmp_path), "--set", *settings]) == 0
        with (tmp_path / "sweep.csv").open(encoding="utf-8-sig") as file:
            return [float(row["effort"]) for row in csv.DictReader(file)]

    plugin.write_text(PLUGIN, "utf-16")
    assert efforts("2") == pytest.approx([0, 0.01])
    plugin.write_text(PLUGIN.replace("self.extra", "2 * self.extra"), "utf-8-sig")
    assert efforts("1") == pytest.approx([0, 0.02])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "Cannot read"),
        ("x = 1\n1 / 0", "line 2: ZeroDivisionError"),
        ("def (", "SyntaxError"),
        (SOURCE, "no kind"),
    ],
    ids=["missing", "raises", "syntax", "idle"],
)
def test_a_bad_plugin_gets_one_message(source, message, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    if source:
        (tmp_path / "mine.py").write_text(source)
    assert main(["analyze", "one-class", "--plugin", str(tmp_path / "mine.py")]) == 2
    assert message in capsys.readouterr().err
