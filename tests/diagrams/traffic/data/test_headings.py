"""Headings as people write them. The road has 1,200 veh/h at 60 km/h on one lane, and 1,800 at 90 on the other."""

import pytest

from stillwave.diagrams import read_traffic
from stillwave.diagrams.traffic.data.meaning.columns import COMMON_FACTORS
from stillwave.diagrams.traffic.data.meaning.roles import ROLES
from stillwave.diagrams.units import conversion
from stillwave.solvers import InputError

FLOW = "flow (veh/h)"
SPEED = "speed (km/h)"


@pytest.fixture
def read(tmp_path):
    def read(header, *rows, **options):
        lines = [header, *(f"{time},{row}" for time in ("08:00", "08:05") for row in rows)]
        (tmp_path / "loops.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_traffic(tmp_path / "loops.csv", **options)

    return read


def in_pairs(pattern, first, second):
    return "time," + ",".join(pattern.format(owner, title) for owner in (first, second) for title in (FLOW, SPEED))


def assert_whole_road(data):
    assert data.lanes.tolist() == [2]
    assert 3600 * data.flow == pytest.approx(3000)
    assert 3.6 * data.speed == pytest.approx(75)


@pytest.mark.parametrize(
    "header",
    [
        "Heure,Voie,Débit (véh/h),Vitesse moyenne (km/h)",
        "Hora,Carril,Intensidad (veh/h),Velocidad media (km/h)",
        "Hora,Faixa,Fluxo (veic/h),Velocidade (km/h)",
        "tijd,rijstrook,intensiteit (vtg/u),gem. snelheid (km/u)",
        "time,lane_idx,q (veh h-1),v [km h-1]",
    ],
)
def test_a_row_for_each_lane(read, header):
    assert_whole_road(read(header, "1,1200,60", "2,1800,90"))


@pytest.mark.parametrize(
    "header",
    [
        in_pairs("{} {}", "left", "right"),
        in_pairs("{} {}", "Lane One", "Lane Two"),
        in_pairs("{1} {0}", "inner", "outer"),
        in_pairs("{} {}", "Spur links", "Spur rechts"),
        f",Lane 1,,Lane 2,\ntime,{FLOW},{SPEED},{FLOW},{SPEED}",
    ],
)
def test_columns_for_each_lane(read, header):
    assert_whole_road(read(header, "1200,60,1800,90"))


@pytest.mark.parametrize(("first", "second"), [("in", "out"), ("Nord", "Süd"), ("clockwise", "anti-clockwise")])
def test_columns_for_each_direction_are_no_classes(read, first, second):
    header = in_pairs("{} {}", first, second)
    with pytest.raises(InputError, match="more than one direction"):
        read(header, "1200,60,1800,90")
    assert 3600 * read(header, "1200,60,1800,90", select={"direction": first}).flow == pytest.approx(1200)


def test_directions_are_told_by_their_cells_even_at_places_of_their_own(read):
    with pytest.raises(InputError, match="direction: inbound, outbound"):
        read(f"time,x (m),way,{FLOW},{SPEED}", "0,inbound,1200,60", "100,outbound,1800,90")


def test_the_way_that_traffic_runs_is_asked_only_if_it_matters(read):
    header = f"time,x (m),direction,{FLOW},{SPEED}"
    rows = ["0,A,1200,60", "500,A,1200,60", "0,B,1800,90", "500,B,1800,60"]
    assert 3.6 * read(header, *rows, select={"direction": "A"}).speed == pytest.approx(60)
    with pytest.raises(InputError, match="reverse=True"):
        read(header, *rows, select={"direction": "B"})


def test_a_class_may_follow_its_quantity_and_a_flag_is_none(read):
    data = read(in_pairs("{1} {0}", "cars", "semis"), "1800,90,200,80")
    assert dict(zip(data.classes, 3600 * data.flow[0, :, 0], strict=True)) == pytest.approx(
        {"cars": 1800, "semis": 200}
    )
    assert read(f"time,{FLOW},{SPEED},flow flag,speed flag", "1800,90,1,1").classes == ("all",)


@pytest.mark.parametrize("word", ["radar", "Time Mean"])
def test_the_only_speed_is_that_of_all_vehicles(read, word):
    data = read(f"time,lane,{FLOW},{word} {SPEED}", "1,1200,60", "2,1800,90")
    assert_whole_road(data)
    assert any("speed of all vehicles" in note for note in data.notes)


def test_the_speed_of_trucks_serves_all_only_on_request(read):
    header = f"time,lane,{FLOW},truck {SPEED}"
    with pytest.raises(InputError, match=r"class truck.*--column speed="):
        read(header, "1,1200,60", "2,1800,90")
    assert_whole_road(read(header, "1,1200,60", "2,1800,90", columns={"speed": "truck speed"}))


def test_the_flows_of_ramps_are_no_directions(read):
    assert 3600 * read(f"time,{FLOW},{SPEED},flow_in,flow_out", "1800,90,100,50").flow == pytest.approx(1800)


@pytest.mark.parametrize("titles", ["flow,speed", f"{FLOW},{SPEED}"])
def test_units_may_stand_in_a_row_of_their_own(read, titles):
    assert_whole_road(read(f"time,lane,{titles}\n,,veh/h,km/h", "1,1200,60", "2,1800,90"))


def test_common_units_have_the_factors_that_pint_gives():
    assert COMMON_FACTORS.keys() == {role.unit for role in ROLES.values()} - {""}
    for target, factors in COMMON_FACTORS.items():
        assert factors == pytest.approx({unit: conversion(unit, target) for unit in factors}, rel=1e-15, abs=0)


def test_common_units_are_read_without_pint(read, monkeypatch):
    monkeypatch.delattr("stillwave.diagrams.traffic.data.meaning.columns.conversion")
    assert_whole_road(read(f"time,lane,{FLOW},{SPEED}", "1,1200,60", "2,1800,90"))


def test_a_unit_is_found_below_a_line_of_thousands_of_words(read):
    note = "a remark about this site " * 600
    data = read(f"{note}\ntime,flow in vehicles per 15 minutes,{SPEED}", "300,60")
    assert 3600 * data.flow == pytest.approx(1200)
    assert 3.6 * data.speed == pytest.approx(60)
