"""Made-up files in each format, with answers worked out by hand."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwave.diagrams import read_traffic
from stillwave.solvers import InputError
from stillwave.solvers.traffic.trajectories.edie import Samples, bin_trajectories
from support import run_paper

DETECTOR = """time,position (km),flow (veh/h),speed (km/h)
2024-03-12 23:55,1.5,1800,90.5
2024-03-12 23:55,2.0,1200,40
2024-03-13 00:00,1.5,900,72
2024-03-13 00:00,2.0,3600,36
"""
EXPECTED = np.array([[[1.8 / 90.5, 0.03], [90.5 / 3.6, 40 / 3.6]], [[0.0125, 0.1], [20, 10]]])
LINES = DETECTOR.splitlines()


def read(tmp_path, content, name="data.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_traffic(tmp_path / name, **options)


def workbook(frame, **options):
    buffer = io.BytesIO()
    frame.to_excel(buffer, index=False, **options)
    return buffer.getvalue()


SAVED = {
    "clean": DETECTOR,
    "marked": DETECTOR.encode("utf-8-sig"),
    "utf-16 with tabs": DETECTOR.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page with a title": f"Zählstelle 7\n\n{DETECTOR}".encode("cp1252"),
    "decimal comma": DETECTOR.replace(",", ";").replace(".", ",").replace("1800", "1.800"),
    "thousands": DETECTOR.replace("1800", '"1,800"'),
    "capitals and spaces": DETECTOR.upper().replace(",", " , "),
    "day first": DETECTOR.replace("2024-03-12", "12.03.2024").replace("2024-03-13", "13.03.2024"),
    "month first": DETECTOR.replace("2024-03-12 23:55", "3/12/24 11:55 PM")
    .replace("2024-03-13 00", "3/13/24 12")
    .replace("12:00", "12:00 AM"),
    "named months": DETECTOR.replace("2024-03-12", "12 Mar 2024").replace("2024-03-13", "13 Mar 2024"),
    "untidy": "\r".join(
        [LINES[0], LINES[4], "", ",,,", LINES[1], LINES[0], LINES[3], LINES[2], LINES[2], "Total,,7500,"]
    ),
    "packed": gzip.compress(DETECTOR.encode()),
    "workbook": workbook(pd.read_csv(io.StringIO(DETECTOR), parse_dates=["time"]), startrow=2, startcol=1),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_table_reads_alike_however_it_was_saved(tmp_path, content):
    data = read(tmp_path, content)
    assert data.time.tolist() == [0, 300]
    assert data.x.tolist() == [0, 500]
    assert data.values == pytest.approx(EXPECTED)


@pytest.mark.parametrize("name", ["clean", "decimal comma", "untidy", "thousands"])
def test_chunks_may_end_anywhere(tmp_path, monkeypatch, name):
    monkeypatch.setattr("stillwave.diagrams.traffic.data.files.chunks._BLOCK", 1)
    assert read(tmp_path, SAVED[name]).values == pytest.approx(EXPECTED)


def test_columns_and_units_can_be_named(tmp_path):
    content = DETECTOR.replace("flow (veh/h)", "Q1").replace(" (km/h)", "")
    data = read(tmp_path, content, columns={"flow": "q1"}, units={"flow": "veh/h", "speed": "km/h"})
    assert data.values == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (DETECTOR.replace("2024-03-12", "01/02/2024").replace("2024-03-13", "02/02/2024"), "day or the month first"),
        ("time (s);flow (veh/h);speed (km/h)\n0;1,800;90\n60;900;80\n", "decimal mark or group"),
        (DETECTOR.replace(" (km/h)", ""), "'speed' has no unit"),
        (DETECTOR.replace("km/h", "kg"), "no speed"),
        (DETECTOR.replace("72", "fast"), r"'fast' in column 'speed \(km/h\)', near row 4"),
        (DETECTOR.replace(",72", ",72,5"), "Line 4 has more cells"),
        (DETECTOR.replace(",90.5", ",90,5,1"), "Line 2 has more cells"),
        (DETECTOR.replace("position (km)", "station"), "several stations"),
        ("a,b\n1,2\n", "No header"),
        (LINES[0], "no rows"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0", "neither text"),
        (SAVED["workbook"][:500], "damaged"),
        (SAVED["packed"][:-12], "cut off"),
        ("<fcd-export><timestep time='0'><vehicle id='a' x='1'/>", "cut off"),
        ("id,time (s),x (m)\n1,0,0\n1,1,1\n2,1e12,0\n2,1000000000001,1\n", "limit"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_explained(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_pems_files_add_up_and_bad_readings_are_missing(tmp_path):
    flow = [300, 300, 0, 0, 0, 150, 0, 600]
    speed = [60, 60, 65, 65, 65, 0, 0, 30]
    for name, values in (("AggFlow", flow), ("AggSpeed", speed)):
        table = {
            "Time": [f"10:{5 * k:02}" for k in range(8)],
            "Postmile (Abs)": 8.0,
            "VDS": 1,
            name: values,
            "# Lane Points": 4,
            "% Observed": [100, 0] + [100] * 6,
        }
        (tmp_path / f"{name}.xlsx").write_bytes(workbook(pd.DataFrame(table)))
    data = read_traffic(sorted(tmp_path.iterdir()))
    assert data.flow[:, 0, 0] == pytest.approx([1, *[np.nan] * 5, 0, 2], nan_ok=True)
    assert data.speed[0, 0, 0] == pytest.approx(26.8224)
    assert data.missing == {"imputed readings": 1, "stuck zeros": 3, "zero speeds with a flow": 1}
    with pytest.raises(InputError, match="flow and speed together"):
        read_traffic(tmp_path / "AggFlow.xlsx")


def test_webtris(tmp_path):
    header = "Local Date, Local Time, Total Carriageway Flow, Total Flow vehicles less than 5.2m, "
    header += "Total Flow vehicles above 11.6m, Speed Value"
    rows = [
        "02/01/2014,00:00:00,900,,,72",
        "01/01/2014,23:45:00,450,360,90,36",
        "02/01/2014,00:15:00,90,50,9,108",
        "02/01/2014,00:45:00,9,9,0,108",
    ]
    data = read(tmp_path, "\n".join([header, *rows]))
    assert data.density[:, 0, 0] == pytest.approx([0.05, 0.05, 0.1 / 30, np.nan, 0.01 / 30], nan_ok=True)
    assert data.class_flows["above 11.6m"][:3, 0] == pytest.approx([0.1, np.nan, np.nan], nan_ok=True)
    assert data.missing == {"gaps": 1, "totals without class counts": 1, "class counts that miss their total": 1}


def test_matrices(tmp_path):
    for name, value in (("Density", 0.03048), ("Velocity", 10)):
        np.savetxt(tmp_path / f"NGSIM_{name}.txt", value * np.arange(1, 13).reshape(3, 4), fmt="%16.7e")
    data = read_traffic(list(tmp_path.iterdir()), check=False)
    assert (data.time[1], data.x[1], *data.values[1, :, 2]) == pytest.approx((5, 6.096, 1.0, 30.48))
    renamed = [path.rename(tmp_path / path.name.removeprefix("NGSIM_")) for path in list(tmp_path.iterdir())]
    with pytest.raises(InputError, match="unit"):
        read_traffic(renamed)
    data = read_traffic(renamed, units={"density": "veh/km", "speed": "m/s"}, interval=2, spacing=3, check=False)
    assert data.speed[0, 0, 0] == 10


def test_an_exported_field_reads_back(tmp_path):
    state = run_paper(10, plant__cells=8, run__step="1 s", initial__amplitude=0.01)["plant.state"]
    state.to_csv(tmp_path / "state.csv")
    assert read_traffic(tmp_path / "state.csv").values == pytest.approx(state.values)


# Every 2 s a car passes at 10 m/s, and every 4 s a truck at 5 m/s: each class has 0.05 veh/m.
STREAM = [
    (100 * kind + number, t, speed * (t - headway * number), kind)
    for kind, headway, speed in ((2, 2, 10), (3, 4, 5))
    for number in range(-10, 12)
    for t in np.arange(0, 20.5, 0.5)
    if 0 <= speed * (t - headway * number) <= 100
]


def ngsim_rows(separator):
    rows = [
        [name, 10 * t, 99, 1.1e12 + 1000 * t, 0, x / 0.3048, 0, 0, 15 * (kind - 1), 6, kind, *[0] * 7]
        for name, t, x, kind in STREAM
    ]
    return "\n".join(separator.join(map(str, row)) for row in rows[::-1])


NGSIM_HEADER = (
    "Vehicle_ID,Frame_ID,Total_Frames,Global_Time,Local_X,Local_Y,a,b,v_length,v_Width,v_Class,c,d,e,f,g,h,i\n"
)
KINDS = {2: "cars", 3: "trucks"}
TRAJECTORIES = {
    "ngsim": NGSIM_HEADER + ngsim_rows(","),
    "ngsim text": ngsim_rows("   "),
    "table, driving down": "ID;t [min];x_km;Type\n"
    + "".join(f"v{name};{t / 60};{5 - x / 1000};{KINDS[kind]}\n" for name, t, x, kind in STREAM),
    "sumo": "<?xml version='1.0'?><fcd-export>"
    + "".join(
        f"<timestep time='{t}'><vehicle id='{name}' x='{0.6 * x}' y='{0.8 * x}' type='{KINDS[kind]}'/></timestep>"
        for name, t, x, kind in STREAM
    )
    + "</fcd-export>",
}


@pytest.mark.parametrize("content", TRAJECTORIES.values(), ids=TRAJECTORIES)
def test_trajectories_of_a_steady_stream(tmp_path, content):
    data = read(tmp_path, content, interval=4, spacing=33)
    assert data.classes == ("cars", "trucks")
    assert data.values == pytest.approx(np.tile(np.array([0.05, 10, 0.05, 5])[:, None], (5, 1, 3)))


def test_ngsim_gives_the_vehicles_areas(tmp_path):
    areas = read(tmp_path, TRAJECTORIES["ngsim"]).areas
    assert areas == pytest.approx({"cars": 90 * 0.3048**2, "trucks": 180 * 0.3048**2})


@given(st.integers(0, 10**6), st.sampled_from([1.0, 2.5, 10.0]), st.floats(3, 200))
def test_binning_keeps_time_spent_and_distance(seed, interval, spacing):
    random = np.random.default_rng(seed)
    time = np.sort(random.uniform(0, 20, (5, 12)))
    time = (np.linspace(0, 20, 12) + time) / 2
    time[:, [0, -1]] = 0, 20
    x = np.zeros((5, 12))
    x[:, 1:] = np.cumsum(np.diff(time) * random.choice([0, 3, 30], (5, 11)), axis=1)
    order = random.permutation(60)
    samples = Samples(order // 12, time.ravel()[order], x.ravel()[order], np.zeros(60, dtype=np.int16))
    data = bin_trajectories(samples, ["all"], interval, spacing)
    area = interval * x.max() / len(data.x)
    assert area * data.density.sum() == pytest.approx(100, rel=1e-6)
    assert area * data.flow.sum() == pytest.approx(x[:, -1].sum(), rel=1e-6)
