"""What the rows and columns of detector files mean. The files are made up, and the answers worked out by hand."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stillwave.diagrams import read_traffic
from stillwave.solvers import InputError, TrafficData

NAN = np.nan
MPH = 1.609344
CLOCK = ["08:00", "08:05", "08:10"]
PLAIN = "time,flow (veh/h),speed (km/h)"


@pytest.fixture
def read(tmp_path):
    def read(*texts, **options):
        """Each text is a file, or a pair of its name and its text. A bar ends a line."""
        named = [text if isinstance(text, tuple) else (f"{'abcd'[n]}.csv", text) for n, text in enumerate(texts)]
        for name, text in named:
            (tmp_path / name).write_text(text.replace("|", "\n") + "\n")
        return read_traffic([tmp_path / name for name, _ in named], **options)

    return read


def steady(header, *rows, times=CLOCK):
    """The same rows at each time."""
    return "|".join([f"time,{header}", *(f"{time},{row}" for time in times for row in rows)])


def flows(data):
    return pytest.approx(3600 * data.flow[:, 0, 0], nan_ok=True)


def speeds(data):
    return pytest.approx(3.6 * data.speed[:, 0, 0], nan_ok=True)


def noted(data, words):
    return any(words in note for note in data.notes)


BY_LANE = "time,lane,count,speed (km/h)|08:00,1,100,60|08:00,2,150,90|08:05,1,100,60|{}|08:10,1,100,60|08:10,2,150,90"


@pytest.mark.parametrize(
    ("row", "flow", "speed"),
    [
        ("", NAN, NAN),
        ("08:05,2,,", NAN, NAN),
        ("08:05,2,-1,-1", NAN, NAN),
        ("08:05,2,65535,255", NAN, NAN),
        ("08:05,2,150,250", NAN, NAN),
        ("08:05,2,9998,90", NAN, NAN),
        ("08:05,total,100,60", NAN, NAN),
        ("08:05,total,250,75", 3000, 75),
        ("08:05,2,0,", 1200, 60),
        ("08:05,2,0,-1", 1200, 60),
        ("08:05:02,2,150,90", 3000, 75),
    ],
)
def test_a_missing_lane_is_no_lower_flow_but_an_empty_one_is(read, row, flow, speed):
    data = read(BY_LANE.format(row))
    assert (flows(data), speeds(data)) == ([3000, flow, 3000], [75, speed, 75])


@pytest.mark.parametrize(
    "text",
    [
        steady("lane,lanes,count,speed (km/h)", "1,3,100,60", "2,3,150,90"),
        steady("lane,count,speed (km/h)", "1,100,60", "2,150,90", "4,150,90"),
        steady("lane,count,speed (km/h)", "1,100,60", "2,150,90", "3,0,0"),
    ],
    ids=["stated", "skipped", "dead"],
)
def test_a_lane_that_never_reports_is_left_out_only_on_request(read, text):
    with pytest.raises(InputError, match="At no time do all lanes"):
        read(text)
    data = read(text, select={"lane": "1,2"})
    assert (flows(data), data.lanes.tolist()) == ([3000] * 3, [2])


@pytest.mark.parametrize(
    ("texts", "lanes"),
    [
        ([steady("left lane count,right lane count,speed (km/h)", "100,150,75")], [2]),
        ([steady("Flow (veh/h) (Lane 1),Flow (veh/h) (Lane 2),flow (veh/h),speed (km/h)", "1200,1800,1500,75")], [2]),
        ([steady("lane1_count,lane2_count,total count,speed (km/h)", "50,50,250,75")], None),
        ([steady("flow (veh/h/lane),speed (km/h),lanes", "1500,75,2")], [2]),
        ([steady("lane,count,occupancy (%)", "1,100,13", "2,150,13")], [2]),
        ([steady("lane,class,count,speed (km/h)", "1,car,50,60", "1,van,50,60", "2,car,150,90")], [2]),
        ([(f"lane{n}.csv", steady("count,speed (km/h)", row)) for n, row in ((1, "100,60"), (2, "150,90"))], [2]),
        ([steady("count,speed (km/h),truck count,truck speed (km/h)", "250,75,20,70")], None),
    ],
)
def test_other_ways_to_give_the_same_road(read, texts, lanes):
    data = read(*texts).merged()
    assert (flows(data), speeds(data)) == ([3000] * 3, [75] * 3)
    assert lanes == (None if data.lanes is None else data.lanes.tolist())


FIRST = steady("count,speed (km/h)", "150,90")
SECOND = steady("count,speed (km/h)", "50,100")
LATER = steady("count,speed (km/h)", "50,100", times=["09:00", "09:05"])


@pytest.mark.parametrize(
    ("texts", "message", "select"),
    [
        ([steady("Richtung,count,speed (km/h)", "Nord,150,90", "Sued,50,99")], "direction: N, S", {"Richtung": "Nord"}),
        ([steady("Kanal,count,speed (km/h)", "1,150,90", "2,150,90")], "'Kanal', which has 1, 2", {"kanal": 1}),
        ([steady("site,count,speed (km/h)", "A,150,90", "B,50,99")], "places: a, b", {"site": "A"}),
        ([steady("seed,count,speed (km/h)", "7,150,90", "10,50,99")], "run: 7, 10", {"run": 7}),
        ([steady("day,count,speed (km/h)", "Mon,150,90", "Tue,50,99")], "mon, tue", {"day": "mon"}),
        ([steady("lane,count,speed (km/h)", "NB1,150,90", "SB1,50,99")], "direction: N, S", {"direction": "N"}),
        ([steady("lane,count,speed (km/h)", "1,150,90", "-1,50,99")], "minus, plus", {"direction": "plus"}),
        ([steady("count_eb,count_wb,v_eb_kmh,v_wb_kmh", "150,50,90,99")], "direction: E, W", {"direction": "east"}),
        ([steady("type,x (m),count,v_kmh", "ML,0,150,90", "OR,90,50,40")], "facility: ml, or", {"facility": "ML"}),
        ([FIRST, SECOND], r"files are .*a\.csv, .*b\.csv", {"file": "a.csv"}),
        ([("site_7.csv", FIRST), ("site_8.csv", LATER)], "site: 7, 8", {"site": 7}),
        ([("2024-03-01.csv", FIRST), ("2024-03-02.csv", LATER)], "day: 2024-03-01, ", {"day": "2024-03-01"}),
        ([FIRST + SECOND.removeprefix("time,count,speed (km/h)")], "day 1, 2", {"day": 1}),
    ],
)
def test_parts_are_offered_and_never_averaged(read, texts, message, select):
    with pytest.raises(InputError, match=message):
        read(*texts)
    assert flows(read(*texts, select=select)) == [1800] * 3


def test_a_column_that_is_not_understood_is_named_and_can_be_given_a_role(read):
    text = steady("Kanal,count,speed (km/h),max speed (km/h),valid", "1,100,60,80,1", "2,150,90,130,1")
    data = read(text, columns={"lane": "Kanal"})
    assert (flows(data), speeds(data)) == ([3000] * 3, [75] * 3)
    assert noted(data, "not read: 'max speed (km/h)', 'valid'")


def test_rows_that_nothing_tells_apart_are_refused(read):
    with pytest.raises(InputError, match=r"Rows 2, 3 give different readings for the same time \(08:00\)"):
        read(steady("count,speed (km/h)", "150,90", "50,100"))


def test_a_rare_contradiction_and_the_hour_of_a_clock_change_are_set_aside(read):
    rows = [f"{60 * minute},1800,90" for minute in range(60)]
    data = read("|".join(["time (s),flow (veh/h),speed (km/h)", *rows, "60,900,90", "120,1800,90"]))
    assert flows(data) == [1800, NAN] + [1800] * 58
    assert data.missing == {"readings that contradict each other": 1, "repeated rows": 1}
    night = [f"2024-10-27 0{hour}:00,{flow},90" for hour, flow in ((0, 500), (1, 400), (1, 300), (2, 200))]
    assert flows(read("|".join([PLAIN, *night]))) == [500, NAN, 200]


def test_one_day_can_be_taken_from_dated_rows(read):
    text = f"{PLAIN}|2024-03-01 08:00,1800,90|2024-03-02 08:00,900,90|2024-03-02 08:05,600,90"
    assert flows(read(text, select={"day": "2024-03-02"})) == [900, 600]


ROAD = ("12,150,60", "11,150,40")


@pytest.mark.parametrize(
    ("text", "options", "inlet"),
    [
        (steady("Postmile,count,speed_mph", *ROAD), {}, 40),
        (steady("Postmile,count,speed_mph", *ROAD), {"reverse": True}, 60),
        ("I405-S, Tuesday|" + steady("Postmile,count,speed_mph", *ROAD), {}, 60),
        (("westbound.csv", steady("Postmile,count,speed_mph", *ROAD)), {}, 60),
        (steady("Postmile,count,speed_mph,Fwy", *(f"{row},I5-S" for row in ROAD)), {}, 60),
        (steady("Postmile,count,speed_mph,Dir", *(f"{row},WB" for row in ROAD)), {"reverse": True}, 60),
        (steady("Postmile,count,speed_mph,Dir", *(f"{row},WB" for row in ROAD)), {"reverse": False}, 40),
    ],
)
def test_which_way_traffic_runs(read, text, options, inlet):
    assert speeds(read(text, **options)) == [inlet * MPH] * 3


def test_a_compass_does_not_say_how_kilometres_are_counted(read):
    with pytest.raises(InputError, match="reverse=True"):
        read(steady("position (km),count,speed_mph,direction", *(f"{row},S" for row in ROAD)))


def test_a_unit_in_a_heading_wins_over_a_formats_habit(read):
    data = read(steady("Postmile (Abs),AggFlow (veh/h),AggSpeed (km/h),# Lane Points", "1,1800,90,2", "2,1800,90,2"))
    assert (flows(data), speeds(data), data.x[1]) == ([1800] * 3, [90] * 3, pytest.approx(1609.344))


@pytest.mark.parametrize(
    ("rows", "speed", "density"),
    [
        (["5,10,40", "0,,100", "5,10,40"], 0, 2000 / 6.5),
        (["5,10,", "0,0,", "5,10,"], 0, NAN),
        (["5,100,3", "0,0,0", "5,100,3"], NAN, 0),
        (["5,100,", "0,0,", "5,100,"], NAN, 0),
    ],
)
def test_a_standstill_is_no_empty_road(read, rows, speed, density):
    lines = [f"{30 * beat},2,{row}" for beat, row in enumerate(rows)]
    data = read("|".join(["time (s),lanes,count,speed (km/h),occupancy (%)", *lines]))
    found = (data.flow[1, 0, 0], data.speed[1, 0, 0], 1000 * data.density[1, 0, 0])
    assert found == pytest.approx((0, speed, density), nan_ok=True)


def test_lanes_stand_still_without_an_occupancy(read):
    readings = zip(CLOCK, ["50,9", "0,0", "50,9"], strict=True)
    lines = [f"{time},{lane},{reading}" for time, reading in readings for lane in (1, 2)]
    data = read("|".join(["time,lane,count,speed (km/h)", *lines]))
    assert flows(data) == [1200, 0, 1200]
    assert speeds(data) == [9, 0, 9]
    assert np.isnan(data.density[1]).all()


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", ["2350", "2355", "0", "5"]),
        ("time", ["07.50", "07.55", "08.00", "08.05"]),
        ("Zeit", ["7:50 Uhr", "7:55 Uhr", "8:00 Uhr", "8:05 Uhr"]),
        ("time", ["12:50", "12:55", "01:00", "01:05"]),
        ("time", ["07:50-07:55", "07:55-08:00", "08:00-08:05", "08:05-08:10"]),
        ("time (s)", ["85800", "86100", "0", "300"]),
        ("date,time", [f"2024-03-01,{clock}" for clock in ("23:50", "23:55", "00:00", "00:05")]),
        ("date,time", [f"2024-03-01,2024-03-01 08:{minute:02}" for minute in (0, 5, 10, 15)]),
        ("month,day,hour,minute", ["3,31,23,50", "3,31,23,55", "4,1,0,0", "4,1,0,5"]),
    ],
)
def test_four_readings_in_a_row(read, header, times):
    data = read("|".join([f"{header},count,speed (km/h)", *(f"{time},{n + 1},90" for n, time in enumerate(times))]))
    assert (data.time.tolist(), flows(data)) == ([0, 300, 600, 900], [12, 24, 36, 48])


def test_a_morning_and_an_evening_stay_in_their_order(read):
    data = read(f"{PLAIN}|06:00,100,90|06:05,200,90|19:00,300,90|19:05,400,90")
    assert (data.time[-1], 3600 * data.flow[0, 0, 0]) == pytest.approx((13 * 3600 + 300, 100))


def test_the_span_of_a_count(read):
    assert flows(read(steady("duration (min),count,speed (km/h)", "1,30,90"))) == [1800] * 3
    assert flows(read(steady("count,speed (km/h)", "30,90"), interval=60)) == [1800] * 3
    times = [*range(0, 2400, 300), *range(2400, 7000, 900)]
    with pytest.raises(InputError, match="900 s apart"):
        read(steady("count,speed (km/h)", "150,90", times=times), units={"time": "s"})


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S+01:00", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p"]
)
def test_a_late_date_settles_the_order_of_day_and_month_for_all(read, monkeypatch, spelling):
    monkeypatch.setattr("stillwave.diagrams.traffic.data.files.chunks._BLOCK", 7000)
    stamps = pd.date_range("2024-03-12", periods=600, freq="3min").strftime(spelling)
    assert read(steady("count,speed (km/h)", "90,90", times=stamps)).time.tolist() == list(range(0, 108000, 180))


def test_the_dates_of_several_files_are_ambiguous_together(read):
    files = (f"{PLAIN}|01/02/2024 23:55,400,90", f"{PLAIN}|02/02/2024 00:00,300,90")
    with pytest.raises(InputError, match="day or the month first"):
        read(*files)
    assert read(*files, day_first=True).time.tolist() == [0, 300]


def test_a_short_row_that_a_spreadsheet_padded_makes_no_station(read):
    header = "time,position (m),flow (veh/h),speed (km/h),lanes"
    data = read(f"{header}|08:00,0,1800,90,3|08:05,1800,90,3,|08:10,0,1800,90,3|08:15,0,1800,90,")
    assert (data.x.tolist(), flows(data)) == ([0], [1800, NAN, 1800, 1800])
    assert data.missing["rows with too few cells"] == 1
    assert read(steady(header.removeprefix("time,"), "0,1800,90,3", "50,1800,90,", "90,1800,90,3")).x.size == 3


def test_webtris_files_of_different_links_are_different_sites(read):
    header = "Local Date,Local Time,Total Carriageway Flow,Speed Value,Network Link Id"
    files = [f"{header}|{day}/03/2024,08:14,450,90,{day}|{day}/03/2024,08:29,450,90,{day}" for day in (14, 15)]
    with pytest.raises(InputError, match="site: 14, 15"):
        read(*files)
    assert flows(read(*files, select={"site": 15})) == [1800] * 2


def test_a_lane_without_its_speed_is_counted(read):
    data = read(BY_LANE.format("08:05,2,150,"))
    assert (speeds(data), data.missing) == ([75, NAN, 75], {"readings that lack a lane": 1})


def test_speeds_alone_survive_merging():
    data = TrafficData([0], [0], ["cars"], [[[NAN], [20.0]]])
    assert data.merged().speed.item() == 20


@pytest.mark.skipif("STILLWAVE_DATA" not in os.environ, reason="STILLWAVE_DATA does not name the public data")
def test_a_year_of_webtris_is_read_whole():
    (path,) = Path(os.environ["STILLWAVE_DATA"], "webtris").glob("*.csv")
    data = read_traffic(path)
    assert 900 * data.flow.sum() == pytest.approx(pd.read_csv(path)[" Total Carriageway Flow"].sum())
