"""Small invented files that are easy to misread, each with its answer worked out by hand."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from stillwave.diagrams import read_traffic
from stillwave.solvers import InputError

SAMPLES = Path(__file__).parents[3] / "data" / "readings"
NAN = np.nan
MPH = 1.609344


def flows(data):
    return pytest.approx(3600 * data.flow[:, 0, 0], nan_ok=True)


def speeds(data):
    return pytest.approx(3.6 * data.speed[:, 0, 0], nan_ok=True)


@pytest.mark.parametrize(
    ("name", "flow", "speed", "missing"),
    [
        ("row_per_lane", [3000] * 3, [75] * 3, {}),
        ("column_per_lane", [3000] * 3, [75] * 3, {}),
        ("southbound", [6000] * 3, [60 * MPH] * 3, {}),
        ("hourly_volume", [1800] * 3, [90] * 3, {}),
        ("standing_queue", [900, 0, 0, 900], [10, 0, 0, 10], {}),
        ("sentinels", [1800, NAN, NAN, 1800], [90, NAN, NAN, 90], {"impossible values": 2}),
        ("short_row", [1800, 1800, NAN, 1800], [90, 90, NAN, 90], {"rows with too few cells": 1, "gaps": 1}),
        ("past_midnight", [400, 300, 200, 100], [100] * 4, {}),
        ("clock_without_colon", [1800] * 4, [90] * 4, {}),
        ("speed_only", [NAN] * 3, [90] * 3, {}),
        ("single_loop", [1800] * 3, [90] * 3, {}),
    ],
)
def test_samples(name, flow, speed, missing):
    data = read_traffic(SAMPLES / f"{name}.csv")
    assert (flow, speed, missing) == (flows(data), speeds(data), data.missing)


def test_a_class_may_have_brackets_in_its_name():
    data = read_traffic(SAMPLES / "class_with_brackets.csv")
    assert data.classes == ("cars", "trucks (heavy)")
    assert 3600 * data.flow[0, :, 0] == pytest.approx([1800, 200])


def test_a_single_loop_states_its_vehicle_length():
    data = read_traffic(SAMPLES / "single_loop.csv")
    assert data.density == pytest.approx(0.02)
    assert any("6.5 m" in note for note in data.notes)
    assert speeds(read_traffic(SAMPLES / "single_loop.csv", vehicle_length=5.2)) == [72] * 3


def test_a_direction_is_chosen():
    with pytest.raises(InputError, match=r"more than one direction: N, S.*--select direction=N"):
        read_traffic(SAMPLES / "two_directions.csv")
    assert flows(read_traffic(SAMPLES / "two_directions.csv", select={"direction": "south"})) == [1000] * 3
    with pytest.raises(InputError, match="no direction 'E', only N, S"):
        read_traffic(SAMPLES / "two_directions.csv", select={"direction": "E"})
    with pytest.raises(InputError, match="no 'colour' to select by"):
        read_traffic(SAMPLES / "row_per_lane.csv", select={"colour": "red"})


@pytest.mark.parametrize("name", ["row_per_lane", "column_per_lane"])
def test_lanes_are_counted_and_are_no_classes(name):
    data = read_traffic(SAMPLES / f"{name}.csv")
    assert data.classes == ("all",)
    assert data.lanes == pytest.approx(2)
    assert data.density == pytest.approx(0.04)


@pytest.mark.parametrize("name", ["past_midnight", "clock_without_colon", "short_row"])
def test_four_readings_follow_each_other_at_one_place(name):
    data = read_traffic(SAMPLES / f"{name}.csv")
    assert (data.time.tolist(), data.x.tolist()) == ([0, 300, 600, 900], [0])


def test_a_standing_queue_is_never_an_empty_road():
    standing = read_traffic(SAMPLES / "standing_queue.csv").density[1:3]
    assert (np.isnan(standing) | (standing > 0.1)).all()


@pytest.mark.parametrize(
    "name",
    ["diagonal_road.csv", "fcd_two_edges.xml", "fcd_degrees.xml", "fcd_odometer.xml", "01_tracks.csv", "vehicles.fzp"],
)
def test_vehicles_drive_200_m_at_72_km_h(name):
    data = read_traffic(SAMPLES / name)
    assert len(data.x) * (data.x[1] - data.x[0]) == pytest.approx(200, rel=0.005)
    assert 3.6 * data.speed[data.density > 0] == pytest.approx(72, rel=0.005)


def test_a_sumo_loop_has_traffic_then_an_empty_road_then_a_standstill():
    data = read_traffic(SAMPLES / "loops_e1.xml")
    assert (flows(data), speeds(data)) == ([1800, 0, 0], [90, NAN, 0])
    assert data.density[1, 0, 0] == 0
    assert data.density[2, 0, 0] > 0.1


def test_pems_stations_are_placed_by_their_metadata(tmp_path):
    day = shutil.copy(SAMPLES / "d07_text_station_5min_2024_03_14.txt", tmp_path)
    with pytest.raises(InputError, match="metadata file"):
        read_traffic(day)
    assert flows(read_traffic(day, select={"station": 700002})) == [5400] * 3
    (tmp_path / "d07_text_meta_2024_01_31.txt").write_text("ID\tFwy\tAbs_PM\n700001\t405\t8\n700002\t405\t8.5\n")
    data = read_traffic(day)
    assert (flows(data), speeds(data)) == ([5400] * 3, [60 * MPH] * 3)
    assert data.x == pytest.approx([0, 500 * MPH])


def pems_day(flow):
    rows = [f"08:{minute:02},{mile},{flow},60,4,100" for minute in (0, 5, 10) for mile in (11, 12)]
    return "\n".join(["Time,Postmile (Abs),AggFlow,AggSpeed,# Lane Points,% Observed", *rows])


def webtris_site(flow):
    rows = [f"14/03/2024,08:{minute}:00,{3 * flow},{60 * MPH}" for minute in (14, 29, 44)]
    return "\n".join(["Local Date, Local Time, Total Carriageway Flow, Speed Value", *rows])


@pytest.mark.parametrize("written", [pems_day, webtris_site])
def test_two_days_or_sites_are_not_merged(tmp_path, written):
    files = [tmp_path / "first.csv", tmp_path / "second.csv"]
    for file, flow in zip(files, (500, 300), strict=True):
        file.write_text(written(flow))
    with pytest.raises(InputError, match=r"different days, sites.*--select"):
        read_traffic(files)
    assert flows(read_traffic(files, select={"file": "second.csv"})) == [3600] * 3


def test_two_recordings_with_the_same_vehicle_names_are_not_merged(tmp_path):
    first = SAMPLES / "diagonal_road.csv"
    second = shutil.copy(first, tmp_path / "again.csv")
    with pytest.raises(InputError, match=r"not one recording.*--select run=again\.csv"):
        read_traffic([first, second])
    chosen = read_traffic([first, second], select={"run": "again.csv"})
    assert chosen.density == pytest.approx(read_traffic(first).density)
