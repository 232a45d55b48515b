import re

import numpy as np
import pytest
from matplotlib import pyplot as plt

from stillwave.diagrams.cli import main
from stillwave.diagrams.traffic.reports.data_figure import data_figure
from stillwave.diagrams.traffic.reports.data_summary import described
from stillwave.solvers import TrafficData
from stillwave.solvers.traffic.screening.plausibility import findings

LOOPS = """time,position (m),flow (veh/h),speed (km/h),lanes
08:00,0,3600,90,2
08:00,500,3600,90,2
08:05,0,3600,90,2
08:05,500,3600,-1,2
08:10,0,3600,90,2
08:10,500,3600,90,2
"""


@pytest.fixture
def loops(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "loops.csv").write_text(LOOPS)
    return "loops.csv"


def test_it_says_what_was_understood_and_set_aside(loops, tmp_path, capsys):
    assert main(["inspect", loops]) == 0
    out = capsys.readouterr().out
    for line in ("3 times over 10 min, 5 min apart", "2 places over 500 m", "lanes: 2", "passed"):
        assert line in out
    assert re.search(r"density \(veh/km\)( +40){5}", out)
    assert re.search(r"flow a lane \(veh/h\)( +1,800){5}", out)
    assert re.search(r"Set aside\n  .*: 1\n", out)
    assert (tmp_path / "stillwave-out/loops/inspection.png").stat().st_size


def test_data_that_fails_is_drawn_all_the_same(loops, tmp_path, capsys):
    assert main(["inspect", loops, "--unit", "flow=veh/min", "--out", "seen.svg"]) == 2
    out, err = capsys.readouterr()
    assert "failed: Flows reach 108,000 veh/h a lane" in out
    assert "--unit flow=veh/h" in err
    assert "The check failed" in (tmp_path / "seen.svg").read_text()


def test_the_check_can_be_left_out(loops, capsys):
    assert main(["inspect", loops, "--unit", "flow=veh/min", "--no-check"]) == 0
    assert "not made" in capsys.readouterr().out


def test_a_doubt_is_said_once(loops, capsys):
    assert main(["inspect", loops, "--unit", "flow=veh/30 min"]) == 0
    assert "".join(capsys.readouterr()).count("Flows reach 3,600") == 1


def test_calibrate_reads_with_the_same_check(loops, capsys):
    assert main(["calibrate", loops, "--unit", "flow=veh/min"]) == 2
    assert "--no-check" in capsys.readouterr().err


def uniform(time, x, state, classes=("all",)):
    values = np.broadcast_to(np.reshape(state, (-1, 1)), (len(time), len(state), len(x)))
    return TrafficData(time, x, classes, values)


@pytest.mark.parametrize(
    "data",
    [
        uniform([0], [0], [0.02, 25]),
        uniform([0], [0, 100], [0.15, 0]),
        uniform(900 * np.arange(35_040), [0], [0.02, 25]),
        uniform([0, 60], [0, 500], [np.nan, 25, np.nan, 20], ["$a$", "_b\x1b[2J"]),
        uniform([0, 60], [0], [0.02, np.nan]),
        uniform([0, 60], [0, 500], [np.nan, np.nan]),
    ],
)
def test_any_shape_of_data_is_described_and_drawn(data):
    found = findings(data)
    text = described(data, found)
    assert "nan" not in text
    assert "\x1b" not in text
    figure = data_figure(data, found)
    figure.draw_without_rendering()
    plt.close(figure)


def test_a_gap_in_time_is_said_and_left_blank():
    data = uniform([0, 60, 120, 3720, 3780], [0, 500], [0.02, 25])
    assert "a gap of 60 min" in described(data, [])
    figure = data_figure(data, [])
    (mesh,) = figure.axes[0].collections
    minutes = mesh.get_coordinates()[0, :, 0]
    (blank,) = np.flatnonzero(mesh.get_array().mask[0])
    assert list(minutes[blank : blank + 2]) == [2.5, 61.5]
    plt.close(figure)
