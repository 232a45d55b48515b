"""Foreign formats, arrays and bad files. All values are made up, and the answers worked out by hand."""

import gzip
import io
import struct
import tracemalloc
import zlib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from stillwave.diagrams import read_traffic
from stillwave.solvers import InputError

MILE = 1609.344
MPH = MILE / 3600
# A car passes every 4 s at 20 m/s, on 200 m: time, vehicle, position.
STREAM = [(t, n + 3, 20 * (t - 4 * n)) for t in range(21) for n in range(-2, 6) if 0 <= t - 4 * n <= 10]


def saved(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def lines(header, rows, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows)]) + "\n"


def assert_stream(paths, **options):
    data = read_traffic(paths, interval=4, spacing=100, **options)
    assert np.diff(data.x) == pytest.approx([100], rel=1e-3)
    assert np.nanmax(np.abs(data.speed - 20)) < 0.02
    assert data.flow.sum(axis=1) == pytest.approx(np.full((5, 2), 0.25), rel=2e-3)
    return data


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


SPEED = np.array([[90.0, 80, 70], [60, 50, 40]])
GRID = {"interval": 30, "spacing": 100}
UNITS = {"speed": "km/h", "density": "veh/km", "time": "min", "position": "km"}


def test_matrices_in_arrays(tmp_path):
    np.save(tmp_path / "speed.npy", SPEED)
    np.save(tmp_path / "density.npy", 1800 / SPEED)
    np.savez(tmp_path / "both.npz", v=SPEED.T, rho=1800 / SPEED.T)
    savemat(tmp_path / "axes.mat", {"V": SPEED.T, "rho": 1800 / SPEED.T, "t": [1, 1.5, 2], "x": [5, 5.1]})
    savemat(
        tmp_path / "struct.mat", {"run": {"speed": SPEED, "density": 1800 / SPEED, "by": "me"}}, do_compression=True
    )
    pd.DataFrame(SPEED).to_csv(tmp_path / "speed.csv")
    for names, options in [
        (["speed.npy", "density.npy"], GRID),
        (["speed.csv", "density.npy"], GRID),
        (["both.npz"], {"transpose": True, **GRID}),
        (["axes.mat"], {}),
        (["struct.mat"], GRID),
    ]:
        data = read_traffic([tmp_path / name for name in names], units=UNITS, **options)
        assert data.speed[:, 0] == pytest.approx(SPEED.T / 3.6)
        assert data.flow == pytest.approx(0.5)
        assert (data.time[1], data.x[1]) == pytest.approx((30, 100))


def test_missing_cells_of_a_matrix_keep_their_places(tmp_path):
    path = saved(tmp_path, "speed_kmh.csv", "#N/A,36,36,36\nnan,nan,nan,nan\n72,72,999,72\n")
    expected = [[np.nan, 10, 10, 10], [np.nan] * 4, [20, 20, np.nan, 20]]
    assert pytest.approx(np.array(expected), nan_ok=True) == read_traffic(path, **GRID).speed[:, 0].T


def test_tables_in_frames_parquet_and_arrays(tmp_path):
    frame = pd.DataFrame(STREAM, columns=["time_s", "vehicle", "x_m"])
    frame.to_parquet(tmp_path / "cars.parquet")
    np.save(tmp_path / "cars.npy", frame.to_records(index=False))
    savemat(tmp_path / "cars.mat", frame.to_dict("list"))
    typed = frame.astype({"vehicle": "category", "x_m": "Int64"}).set_index("time_s")
    for source in (frame, typed, *tmp_path.iterdir()):
        assert_stream(source)
    assert frame.to_numpy().tolist() == [list(row) for row in STREAM]


def test_an_index_of_times_is_the_time(tmp_path):
    times = pd.date_range("2024-03-12 23:55", periods=2, freq="5min", tz="Europe/Berlin")
    frame = pd.DataFrame({"count": [150, 75], "speed (km/h)": 90}, index=times)
    frame.to_parquet(tmp_path / "loop.parquet")
    for source in (frame, tmp_path / "loop.parquet"):
        assert read_traffic(source).density[:, 0, 0] == pytest.approx([0.02, 0.01])


ROWS = ["time,position (m),flow (veh/h),speed (km/h),lanes", *(f"08:0{k},0,1800,90,3" for k in range(6))]


@pytest.mark.parametrize("spelt", [str, lambda row: row.replace(",90", ',"90"'), lambda row: row.replace(",", ";")])
def test_a_short_row_is_set_aside_and_cannot_hide_a_long_one(tmp_path, spelt):
    rows = [*ROWS[:3], "08:02,1800,90,3", *ROWS[4:]]
    data = read_traffic(saved(tmp_path, "loop.csv", "\n".join(map(spelt, rows))))
    assert data.x.tolist() == [0]
    assert data.missing["rows with too few cells"] == 1
    rows[5] += ",7"
    with pytest.raises(InputError, match="Line 6 has more cells"):
        read_traffic(saved(tmp_path, "loop.csv", "\n".join(map(spelt, rows))))


def test_a_last_column_of_remarks_may_be_left_out(tmp_path):
    rows = [ROWS[0] + ",remark", ROWS[1] + ',"rain,\nthen fog"', *ROWS[2:]]
    assert read_traffic(saved(tmp_path, "loop.csv", "\n".join(rows))).flow[:, 0, 0] == pytest.approx([0.5] * 6)


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def mat_of_cells(rows, columns):
    """A few bytes that declare a vast cell array."""
    parts = struct.pack("<8I", 6, 8, 1, 0, 5, 8, rows, columns) + struct.pack("<HH4s", 1, 1, b"v")
    packed = zlib.compress(struct.pack("<II", 14, len(parts)) + parts)
    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM" + struct.pack("<II", 15, len(packed)) + packed


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("log.txt", "a;b;c\n1;2;3\n4;5;6\n", r"unknown format.*'a b c'"),
        ("log.txt", lines("", np.ones((3, 18)) / 2), "unknown format"),
        ("trips.xml", "<tripinfos><tripinfo id='a'/></tripinfos>", "unknown format.*tripinfos"),
        ("loops.h5", b"\x89HDF\r\n\x1a\n", "unknown format.*HDF5"),
        ("run.att", "$VISION\n$LINK:NO;NAME\n1;a\n", "unknown format.*Vissim"),
        ("01_recordingMeta.csv", "id,frameRate\n1,25\n", "Pass the data with it"),
        ("speed.txt", "1 2 3\n4 5\n7 8 9\n", "Line 2 has fewer than 3 cells"),
        ("speed.txt", "1 two 3 4\n4 5 6 7\n", "words among its numbers"),
        ("speed.npy", npy(np.array([{}])), "Python objects"),
        ("speed.npy", npy(SPEED).replace(b"(2, 3), }          ", b"(200000, 300000), }"), "limit"),
        ("speed.npy", npy(SPEED)[:-8], "cut off"),
        ("speed.mat", mat_of_cells(100_000, 100_000), "limit"),
        ("speed.mat", b"MATLAB 7.3 MAT-file".ljust(600), "-v7"),
        ("cars.parquet", b"PAR1\0\0", "cut off"),
        ("cars.xml", '<!DOCTYPE a [<!ENTITY b "c">]><fcd-export/>', "entities"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_what_is_not_read_is_named(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read_traffic(saved(tmp_path, name, content))


STARTS = {
    "first line": "",
    "later line": "\n".join(ROWS) + "\n",
    "attribute": '<fcd-export><timestep time="0"><vehicle id="',
    "comment": "<!--",
}


@pytest.mark.parametrize("start", STARTS.values(), ids=STARTS)
def test_an_endless_line_is_refused_in_little_memory(tmp_path, start):
    two_gigabytes = gzip.compress(b"1" * 2_000_000) * 1000
    path = saved(tmp_path, "data.gz", gzip.compress(start.encode()) + two_gigabytes)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="2 MB"):
            read_traffic(path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 50e6


def test_a_sheet_is_chosen_and_a_vast_one_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for name, speed in (("early", 90), ("late", 45)):
        sheet = book.create_sheet(name)
        for row in (["time (s)", "flow (veh/h)", "speed (km/h)"], [0, 1800, speed], [60, 1800, speed]):
            sheet.append(row)
    book.save(tmp_path / "loop.xlsx")
    assert read_traffic(tmp_path / "loop.xlsx", select={"sheet": "late"}).speed == pytest.approx(12.5)
    sheet["XFD1"] = "stray"
    for row in range(4, 1500):
        sheet.cell(row, 1, 60 * row)
    book.save(tmp_path / "loop.xlsx")
    with pytest.raises(InputError, match="the limit"):
        read_traffic(tmp_path / "loop.xlsx")
