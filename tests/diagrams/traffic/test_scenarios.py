import tomllib

import numpy as np
import pytest

from stillwave.diagrams import load_scenario
from stillwave.solvers import InputError, StillwaveWarning
from support import DATA, PAPER

TEXT = (DATA / "scenario_format_1.toml").read_text("utf-8")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_alike_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "road.toml"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert load_scenario(path).road.equilibrium == pytest.approx(PAPER.equilibrium, rel=1e-14)


def test_a_code_page_is_read_with_a_warning(tmp_path):
    (tmp_path / "road.toml").write_bytes(TEXT.replace("m^2", "m²").encode("cp1252"))
    with pytest.warns(StillwaveWarning, match="Windows-1252"):
        assert load_scenario(tmp_path / "road.toml").road.classes[0].area == 10


@pytest.mark.parametrize(
    ("overrides", "version"),
    [
        ({}, 1),
        ({"format": None, "observer.kind": "kalman"}, 1),
        ({"classes.cars.law": "power"}, 2),
        ({"format": None, "controller.model.classes.cars.law": "power"}, 2),
        ({"caveats": ["A guess."]}, 2),
        ({"advice.share": 0.1}, 2),
        ({"controller.kind": "planner"}, 2),
    ],
)
def test_a_saved_file_has_the_format_that_its_content_needs(overrides, version):
    scenario = load_scenario(DATA / "scenario_format_1.toml", overrides)
    assert tomllib.loads(scenario.to_toml()).get("format", 1) == version
    assert tomllib.loads(scenario.resolved().to_toml())["format"] == version


def test_only_road_and_classes_are_required():
    scenario = load_scenario(
        "paper", dict.fromkeys(["format", "initial", "plant", "observer", "controller", "meter", "run"])
    )
    assert scenario.duration == 530
    assert np.array_equal(scenario.run()["plant.state"].values, load_scenario("paper").run()["plant.state"].values)


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        ("free_speed", "50 mph", 22.352),
        ("free_speed", "72km/h", 20),
        ("free_speed", "72 KM/H", 20),
        ("density", "150 /km", 0.15),
        ("density", "160.9344 vehicles/mile", 0.1),
        ("area", "10 m²", 10),
        ("area", "10 m2", 10),
        ("relaxation", "0.5\N{NO-BREAK SPACE}min", 30),
        ("jam_occupancy", "90 %", 0.9),
        ("exponent", np.float32(2), 2),
    ],
)
def test_units(key, text, expected):
    assert getattr(load_scenario("paper", {f"classes.cars.{key}": text}).road.classes[0], key) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"road.lenght": "1 km"}, r"road\.lenght.*'length'"),
        ({"controler.kind": "none"}, "'controller'"),
        ({"observer.kind": "inlt"}, r"observer\.kind.*'inlet'"),
        ({"classes.cars.free_speed": 80}, r"classes\.cars\.free_speed.*needs a unit.*80 km/h"),
        ({"classes.cars.free_speed": "80 kg"}, r"free_speed.*wrong unit"),
        ({"classes.cars.free_speed": "80 m**9**9**9"}, "wrong unit"),
        ({"road.width": "6,5 m"}, "decimal point"),
        ({"road.length": "-1 km"}, r"road\.length must be above 0"),
        ({"road.length": "inf m"}, r"road\.length must be finite"),
        ({"road.length": None}, r"lacks road\.length"),
        ({"road": 3}, "table"),
        ({"classes": None}, "lacks classes"),
        ({"classes.trucks.density": "30 veh/km"}, "Froude"),
        ({"plant.cells": 10**9}, r"plant\.cells"),
        ({"plant.cells": 20.5}, r"plant\.cells"),
        ({"plant.step": "1 s"}, r"\[plant\].*CFL"),
        ({"meter.min_rate": "300 veh/h"}, r"meter\.nominal"),
        ({"run.duration": "100 years"}, "duration"),
        ({"format": 3}, "Upgrade"),
    ],
)
def test_bad_keys_are_named(overrides, message):
    with pytest.raises(InputError, match=message):
        load_scenario("paper", overrides).run()


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"[road\n", "line 1"), (b"\x89PNG\0\xff", "not a text file"), (b" " * 2_000_000, "limit"), (None, "Cannot read")],
    ids=["syntax", "binary", "huge", "missing"],
)
def test_bad_files(tmp_path, content, message):
    if content:
        (tmp_path / "road.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "road.toml")


def test_a_key_of_another_kind_is_reported():
    with pytest.warns(StillwaveWarning, match=r"observer\.cells has no effect"):
        load_scenario("paper", {"observer.cells": 50})
