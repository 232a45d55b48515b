"""Other programs' formats. All values are made up, and the answers worked out by hand."""

import gzip

import numpy as np
import pytest

from stillwave.diagrams import read_traffic
from stillwave.solvers import InputError
from traffic_files import STREAM, assert_stream, lines, saved

MILE = 1609.344
MPH = MILE / 3600


FLOATING_CARS = {
    "two edges": lambda x: f'lane="{"in" if x < 90 else "out_a"}_0" distance="{x if x < 90 else x - 90}"',
    "lanes": lambda x: f'lane="e{x // 70}_{x // 50 % 2}" pos="{x % 70}"',
    "odometer": lambda x: f'odometer="{x}"',
    "degrees": lambda x: f'x="11" y="{45 - x / 111132:.7f}"',  # a degree of latitude is 111,132 m there
}


@pytest.mark.parametrize("place", FLOATING_CARS.values(), ids=FLOATING_CARS)
def test_floating_cars(tmp_path, place):
    steps = [f'<timestep time="{t}"><vehicle id="v{n}" speed="20" {place(x)}/></timestep>' for t, n, x in STREAM]
    assert_stream(saved(tmp_path, "cars.xml", f"<fcd-export>{''.join(steps)}</fcd-export>"))


def test_sumo_tables_leave_the_column_of_edges_empty(tmp_path):
    rows = [(t, n, x % 70, f"e{x // 70}_0", "") for t, n, x in STREAM]
    header = "timestep_time;vehicle_id;vehicle_pos;vehicle_lane;vehicle_edge"
    assert_stream(saved(tmp_path, "cars.csv", lines(header, rows, ";")))


def test_highd(tmp_path):
    upper = [(30 * t + 1, n, 300 - x, 9, 4, 2, -20) for t, n, x in STREAM]
    lower = [(30 * t + 1, n + 20, x / 2, 22, 4, 2, 10) for t, n, x in STREAM]
    tracks = saved(tmp_path, "07_tracks.csv", lines("frame,id,x,y,width,height,xVelocity", upper + lower))
    other = saved(tmp_path, "08_recordingMeta.csv", "id,frameRate\n8,25\n")
    with pytest.raises(InputError, match=r"07_recordingMeta\.csv, which is missing"):
        read_traffic([tracks, other])
    saved(tmp_path, "07_recordingMeta.csv", "id,frameRate,upperLaneMarkings\n7,30,8.5;12.6;16.4\n")
    with pytest.raises(InputError, match="direction: 1, 2"):
        read_traffic(tracks)
    assert assert_stream(tracks, select={"direction": 1}).areas == {"all": 8}

    kinds = [(n, "Truck" if n == 4 else "Car", 1 + n // 20) for n in range(30)]
    saved(tmp_path, "07_tracksMeta.csv", lines("id,class,drivingDirection", kinds))
    assert assert_stream(sorted(tmp_path.glob("07*")), select={"direction": 1}).classes == ("cars", "trucks")


VISSIM = {
    "links": ("", r"LANE\LINK\NO;POS", lambda x: (1 + x // 130, x % 130)),
    "lanes": ("", "LANE;POS;SPEED", lambda x: (f"{1 + x // 130}-2", x % 130, 72)),
    "coordinates": ("", "COORDFRONT", lambda x: (f"{-0.6 * x} {0.8 * x} 0.000",)),
    "feet": (
        "* POS: Pos, Position [ft]\n* SPEED: Speed, Speed (at the end [of the step]) [mph]\n" + "*\n" * 80,
        "POS;SPEED",
        lambda x: (x / 0.3048, 20 / MPH),
    ),
}


@pytest.mark.parametrize(("comments", "titles", "place"), VISSIM.values(), ids=VISSIM)
def test_vissim(tmp_path, comments, titles, place):
    header = f"$VISION\n* Table: Vehicles In Network\n{comments}$VEHICLE:SIMSEC;NO;{titles}"
    assert_stream(saved(tmp_path, "run.fzp", lines(header, [(t, n, *place(x)) for t, n, x in STREAM], ";")))


def test_the_pems_clearinghouse(tmp_path):
    stations = {1: (405, "S", "ML", 60), 2: (405, "S", "ML", 30), 3: (405, "N", "ML", 50), 4: (405, "S", "OR", "")}
    stations[5] = (5, "S", "ML", 40)
    rows = [
        (time, number, 7, freeway, direction, kind, 0.5, 40, 100, 450, "", speed, *[10, 150, "", 60, 1] * number)
        for time in ("03/01/2024 23:55:00", "03/02/2024 00:00:00")
        for number, (freeway, direction, kind, speed) in stations.items()
    ]
    day = saved(tmp_path, "d07_text_station_5min_2024_03_01.txt.gz", gzip.compress(lines("", rows).lstrip().encode()))
    select = {"freeway": 405, "direction": "S"}
    with pytest.raises(InputError, match="freeway: 5, 405"):
        read_traffic(day)
    with pytest.raises(InputError, match=r"metadata file.*is missing"):
        read_traffic(day, select=select)
    for date, postmile in (("2023_01_01", 7), ("2024_02_01", 9), ("2024_06_01", 11)):
        places = [(1, 405, 8, 4), (2, 405, postmile, 3)]
        saved(tmp_path, f"d07_text_meta_{date}.txt", lines("ID\tFwy\tAbs_PM\tLanes", places, "\t"))
    data = read_traffic(day, select=select)
    assert data.time.tolist() == [0, 300]
    assert data.x == pytest.approx([0, MILE])
    assert data.speed[0, 0] == pytest.approx([30 * MPH, 60 * MPH])  # southward, the postmiles fall
    assert data.flow == pytest.approx(1.5)
    assert data.lanes.tolist() == [3, 4]


def loop_output(readings):
    intervals = [
        f'<interval begin="{begin}" end="{begin + 60}" id="{name}" nVehContrib="{flow // 60}" flow="{flow}" '
        f'occupancy="{occupancy}" speed="{speed + (speed > 0)}" harmonicMeanSpeed="{speed}"/>'
        for begin, name, flow, occupancy, speed in readings
    ]
    return f"<detector>{''.join(intervals)}</detector>"


def test_a_sumo_loop_tells_an_empty_road_from_a_standstill(tmp_path):
    readings = [(0, "d", 1800, 10, 25), (60, "d", 0, 0, -1), (120, "d", 0, 100, -1)]
    data = read_traffic(saved(tmp_path, "loop.xml", loop_output(readings)))
    assert data.density[:2, 0, 0] == pytest.approx([0.02, 0])
    assert data.speed[:, 0, 0] == pytest.approx([25, np.nan, 0], nan_ok=True)


def test_sumo_loops_are_placed_by_their_definitions_and_the_network(tmp_path):
    lanes = {"a": ("up_0", 100), "b": ("up_1", 101), "c": ("down_0", -50), "d": ("down_1", -50), "e": ("ramp_0", 5)}
    outputs = [saved(tmp_path, f"{name}.xml", loop_output([(t, name, 900, 5, 20) for t in (0, 60)])) for name in lanes]
    with pytest.raises(InputError, match=r"additional file.*is missing"):
        read_traffic(outputs)
    loops = "".join(f'<inductionLoop id="{name}" lane="{lane}" pos="{pos}"/>' for name, (lane, pos) in lanes.items())
    saved(tmp_path, "loops.add.xml", f"<additional>{loops}</additional>")
    with pytest.raises(InputError, match=r"\.net\.xml file, which is missing"):
        read_traffic(outputs)
    network = "".join(f'<lane id="{lane}" length="300"/>' for lane, _ in lanes.values())
    network += '<lane id=":J_0_0" length="8"/><connection from="ramp" to="down"/>'
    network += 2 * '<connection from="up" to="down" via=":J_0_0"/>'
    saved(tmp_path, "road.net.xml", f"<net>{network}</net>")
    data = read_traffic(outputs)
    assert data.x.tolist() == [0, 200 + 8 + 250]
    assert data.flow == pytest.approx(0.5)
