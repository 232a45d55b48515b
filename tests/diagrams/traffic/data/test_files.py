"""Arrays, frames and bad files. All values are made up, and the answers worked out by hand."""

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
from traffic_files import STREAM, assert_stream, lines, saved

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


@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_many_blocks_keep_every_row_and_its_line_number(tmp_path, monkeypatch, packed):
    monkeypatch.setattr("stillwave.diagrams.traffic.data.files.chunks._BLOCK", 50)
    rows = [f"2024-03-01 08:{minute:02},{1000 + minute},90" for minute in range(40)]
    text = "\n".join(["time,flow (veh/h),speed (km/h)", *rows[:9], "", *rows[9:]])
    data = read_traffic(saved(tmp_path, "loop.csv", packed(text.encode())))
    assert 3600 * data.flow[:, 0, 0] == pytest.approx(1000 + data.time / 60)
    assert len(data.time) == 40
    with pytest.raises(InputError, match="near row 42"):
        read_traffic(saved(tmp_path, "loop.csv", packed(text.replace("1039", "many").encode())))


@pytest.mark.parametrize("has_arrow", [True, False])
@pytest.mark.parametrize("mark", ["", "NA", "nan", "null", "#N/A", "#NA", "1.#IND", "-1.#QNAN"])
def test_both_parsers_know_the_marks_for_no_value(tmp_path, monkeypatch, mark, has_arrow):
    if not has_arrow:
        monkeypatch.setattr("stillwave.diagrams.traffic.data.files.parsing._by_arrow", lambda *_: None)
    text = f"time (s),flow (veh/h),speed (km/h)\n0,1800,90\n60,1800,{mark}\n120,1800,45\n"
    data = read_traffic(saved(tmp_path, "loop.csv", text.encode()))
    assert data.speed[:, 0, 0] == pytest.approx([25, np.nan, 12.5], nan_ok=True)
