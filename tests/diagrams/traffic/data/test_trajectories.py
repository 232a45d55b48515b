"""A steady stream on roads of many shapes. A car passes every 4 s at 20 m/s: 900 veh/h, and 12.5 veh/km."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwave.diagrams import read_traffic
from stillwave.solvers import InputError

DENSITY = 0.0125


def stream(length=400, speed=20.0, duration=40, period=1.0, first_name=0):
    """The road is full from start to end."""
    time, vehicle = np.meshgrid(
        np.arange(0, duration + period / 2, period), np.arange(-length // (4 * speed), duration)
    )
    along = speed * (time - 4 * vehicle)
    on_road = (along >= 0) & (along <= length)
    names = (vehicle - vehicle.min()).astype(int) + first_name
    return pd.DataFrame({"vehicle": names[on_road], "time (s)": time[on_road], "position (m)": along[on_road]})


def in_plane(frame, shape):
    """`shape` gives x + iy for a distance along the road."""
    place = shape(frame["position (m)"].to_numpy())
    return frame.drop(columns="position (m)").assign(**{"x (m)": np.real(place), "y (m)": np.imag(place)})


def in_degrees(frame, longitude, latitude):
    """By the series for the length of a degree on the WGS 84 ellipsoid."""
    middle = np.radians(latitude)
    north = latitude + frame["y (m)"] / (111132.92 - 559.82 * np.cos(2 * middle) + 1.175 * np.cos(4 * middle))
    east = frame["x (m)"] / (111412.84 * np.cos(np.radians(north)) - 93.5 * np.cos(3 * np.radians(north)))
    return frame.drop(columns=["x (m)", "y (m)"]).assign(lon=(longitude + east + 180) % 360 - 180, lat=north)


def arc(radius, aside=0.0):
    return lambda along: 1j * radius - 1j * (radius - aside) * np.exp(1j * along / radius)


def read(frames, **options):
    return read_traffic(frames, interval=8, spacing=100, **options)


def assert_steady(data, length=400, speed=20.0, rel=1e-6):
    assert len(data.x) * (data.x[1] - data.x[0]) == pytest.approx(length, rel=rel)
    assert data.speed == pytest.approx(np.full_like(data.speed, speed), rel=rel)
    assert data.flow == pytest.approx(np.full_like(data.flow, 0.25), rel=2 * rel)


@settings(max_examples=25, deadline=None)
@given(
    angle=st.floats(0, 2 * np.pi),
    radius=st.sampled_from([None, 300, -1000]),
    reverse=st.booleans(),
    place=st.none() | st.tuples(st.floats(-180, 180), st.floats(-70, 70)),
)
def test_a_road_reads_the_same_rotated_bent_reversed_and_in_degrees(angle, radius, reverse, place):
    # The traffic slows from 20 to 10 m/s half-way, so a road read backwards would show.
    frame = stream(length=600)
    free = frame["position (m)"]
    frame["position (m)"] = np.minimum(free, 100 + free / 2)
    shape = arc(radius) if radius else lambda along: along
    frame = in_plane(frame, lambda along: 900 + 700j + np.exp(1j * angle) * shape(400 - along if reverse else along))
    data = read((in_degrees(frame, *place) if place else frame).sample(frac=1, random_state=0))
    assert data.speed[:, 0] == pytest.approx(np.tile([20, 20, 10, 10], (5, 1)), rel=0.01)
    assert data.density[:, 0] == pytest.approx(DENSITY * np.tile([1, 1, 2, 2], (5, 1)), rel=0.01)
    assert np.diff(data.x) == pytest.approx(100, rel=0.003)


SHAPES = {
    "corner": lambda along: np.minimum(along, 200) + 1j * np.maximum(along - 200, 0),
    "hairpin": arc(400 / np.pi),
    "loop ramp": arc(85),
    "S": lambda along: np.where(along < 200, arc(150)(along), 2 * arc(150)(200) - arc(150)(400 - along)),
}


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_sharp_bends(shape):
    assert_steady(read(in_plane(stream(period=0.5), shape)), rel=0.03)


def test_changes_of_lane_leave_x_as_it_is():
    frame = in_plane(stream(), lambda along: 1000 + along)
    frame["y (m)"] = 3.5 * ((frame["x (m)"] > 1100 + 10 * frame["vehicle"]) & (frame["vehicle"] % 3 == 0))
    data = read(frame)
    assert_steady(data)
    assert data.x[0] == pytest.approx(1050)


def test_noise_does_not_lengthen_a_bend():
    frame = in_plane(stream(length=800, period=0.2), arc(400))
    frame[["x (m)", "y (m)"]] += np.random.default_rng(0).normal(0, 1, (len(frame), 2))
    assert np.nanmean(read(frame).speed) == pytest.approx(20, rel=0.01)


def test_short_tracks_add_up_to_a_long_bend():
    frame = stream(length=2000)
    stretches = [frame[frame["position (m)"].between(start, start + 300)] for start in range(0, 1800, 100)]
    pieces = [part.assign(vehicle=part["vehicle"] + 1000 * number) for number, part in enumerate(stretches)]
    data = read(in_plane(pd.concat(pieces), arc(600)))
    assert len(data.x) == 20
    assert np.nanmean(data.speed, axis=0) == pytest.approx(20, rel=0.005)


def test_a_ring_is_cut_open():
    time, vehicle = np.meshgrid(np.arange(0, 80.1, 0.25), range(5))
    frame = pd.DataFrame({"vehicle": vehicle.ravel(), "time (s)": time.ravel()})
    frame["position (m)"] = (20 * time + 80 * vehicle).ravel() % 400
    for ring in (frame, in_plane(frame, arc(200 / np.pi))):
        data = read(ring)
        assert np.nanmean(data.speed) == pytest.approx(20, rel=0.01)
        assert data.density.mean() == pytest.approx(DENSITY, rel=0.02)


def test_a_bridge_is_left_out_and_a_second_road_is_refused():
    road = in_plane(stream(), lambda along: along)
    bridge = in_plane(stream(length=80, first_name=100), lambda along: 250 + 1j * (along - 40))
    data = read(pd.concat([road, bridge]))
    assert_steady(data)
    assert data.missing == {"rows on ramps or other roads": len(bridge)}

    both = pd.concat([road, in_plane(stream(length=320, first_name=100), lambda along: along + 500j)])
    with pytest.raises(InputError, match="not on one road"):
        read(both)
    assert_steady(read(both, select={"traffic": "busiest"}))


@pytest.mark.parametrize("median", [None, 10, 80])
def test_two_directions_are_chosen(median):
    there = stream()
    back = stream(speed=10, first_name=100)
    back["position (m)"] = 400 - back["position (m)"]
    if median:
        there = in_plane(there, lambda along: along)
        back = in_plane(back, lambda along: along + 1j * median)
    frame = pd.concat([there, back])
    with pytest.raises(InputError, match="direction: decreasing, increasing"):
        read(frame)
    assert_steady(read(frame, select={"direction": "increasing"}))
    assert_steady(read(frame, select={"direction": "decreasing"}), speed=10)


def test_vehicles_that_turn_round_drive_in_both_directions():
    frame = stream(length=800)
    frame["position (m)"] = 400 - abs(400 - frame["position (m)"])
    with pytest.raises(InputError, match="more than one direction"):
        read(frame)
    assert_steady(read(frame, select={"direction": "decreasing"}))


def on_links(frame):
    """The middle link is so short that some vehicles are never seen on it."""
    starts = np.array([0, 133, 141, 290])
    link = np.searchsorted(starts, frame["position (m)"], side="right") - 1
    return frame.assign(**{"link": link, "position (m)": frame["position (m)"] - starts[link]})


def test_links_are_joined_without_their_ramp():
    ramp = stream(length=100, first_name=100).query("vehicle % 3 == 0")
    road = on_links(stream())
    leaving = ramp.assign(link=np.where(ramp["position (m)"] == 0, 2, 9))
    data = read(pd.concat([road, leaving]))
    assert_steady(data)
    assert any("left out: 9" in note for note in data.notes)
    with pytest.raises(InputError, match="started again on each link"):
        read(road.drop(columns="link"))


def test_links_that_nothing_joins_are_chosen():
    frame = pd.concat([stream().assign(link="east"), stream(speed=10, first_name=100).assign(link="west")])
    with pytest.raises(InputError, match="east, west"):
        read(frame)
    assert_steady(read(frame, select={"direction": "west"}), speed=10)


def test_a_column_of_speeds_checks_the_positions():
    assert_steady(read(stream().assign(**{"speed (km/h)": 72})))
    assert_steady(read(stream().assign(speed=72)))
    in_feet = stream().assign(**{"speed (ft/s)": 20})
    with pytest.raises(InputError, match=r"3\.28 times as fast"):
        read(in_feet)
    assert_steady(read(in_feet, check=False))


def test_runs_are_chosen_and_never_merged():
    later = stream(speed=10)
    later["time (s)"] += 1000
    for other in (stream(speed=10), stream(speed=10, first_name=100), later):
        with pytest.raises(InputError, match="run: frame 1, frame 2"):
            read([stream(), other])
        assert_steady(read([stream(), other], select={"run": "frame 2"}), speed=10)
    assert read([stream(), stream()], select={"run": "all"}).density == pytest.approx(2 * DENSITY)
    with pytest.raises(InputError, match="two places at once"):
        read(pd.concat([stream(), stream(speed=10)]))


def test_files_that_continue_each_other_add_up():
    frame = stream()
    assert_steady(read([frame[frame["time (s)"] > 17], frame[frame["time (s)"] <= 17]]))


def test_the_time_between_two_files_is_unknown_and_not_empty():
    later = stream(first_name=100)
    later["time (s)"] += 80
    density = read([stream(), later]).density[:, 0, 0]
    assert density == pytest.approx([*[DENSITY] * 5, *[np.nan] * 5, *[DENSITY] * 5], nan_ok=True)


def test_each_logger_keeps_its_own_period():
    often = stream(period=0.05).query("vehicle % 2 == 0")
    assert_steady(read(pd.concat([often, stream().query("vehicle % 2 == 1")])))


def test_a_code_for_no_position_does_not_lengthen_the_road():
    lost = pd.DataFrame({"vehicle": 99, "time (s)": [3, 4, 5], "position (m)": -9999})
    assert_steady(read(pd.concat([stream(), lost])))


def test_a_stretch_out_of_sight_is_unknown_and_not_empty():
    frame = stream(length=600)
    beyond = frame[frame["position (m)"] >= 400]
    data = read(pd.concat([frame[frame["position (m)"] <= 200], beyond.assign(vehicle=beyond["vehicle"] + 100)]))
    assert data.density[0, 0] == pytest.approx([DENSITY, DENSITY, np.nan, np.nan, DENSITY, DENSITY], nan_ok=True)


@pytest.mark.parametrize("title", ["car_id", "veh", "Trip ID"])
def test_a_vehicle_goes_by_other_titles(title):
    assert_steady(read(stream().rename(columns={"vehicle": title}).assign(speed_kmh=72)))


def test_names_may_be_used_again():
    assert_steady(read(stream().eval("vehicle = vehicle % 6")))


def test_times_of_day_run_past_midnight():
    frame = stream()
    clock = pd.Timestamp("2024-03-12 23:59:40") + pd.to_timedelta(frame.pop("time (s)"), unit="s")
    assert_steady(read(frame.assign(time=clock.dt.strftime("%H:%M:%S"))))


def test_vehicles_that_each_have_their_own_clock_are_refused():
    frame = stream()
    with pytest.raises(InputError, match="one time and one place"):
        read(frame.assign(**{"time (s)": frame["position (m)"] / 20}))
