"""Calibration gives a road whose free speed, capacity, jam and waves can be checked, or says that it cannot."""

import json

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from stillwave.blocks import NonlinearPlant, Table
from stillwave.diagrams import calibrate, load_scenario, read_traffic
from stillwave.diagrams.cli import main
from stillwave.solvers import Freeway, InputError, PowerLaw, TrafficData, TriangularLaw, VehicleClass, sine_wave
from support import chained, public_data

FREE_SPEED = 31.0
WAVE = 5.0
JAM = 0.4  # veh/m, on three lanes
SHARPNESS = 5.0


def law(density):
    return (FREE_SPEED**-SHARPNESS + (WAVE * (JAM / density - 1)) ** -SHARPNESS) ** (-1 / SHARPNESS)


def capacity():
    m = SHARPNESS / (SHARPNESS + 1)
    return JAM * (FREE_SPEED**-m + WAVE**-m) ** (-1 / m)


def readings(density, speed, **keys):
    """Five minutes and a kilometre apart."""
    times, places = density.shape
    return TrafficData(300 * np.arange(times), 1000 * np.arange(places), ["all"], np.stack([density, speed], 1), **keys)


def on_the_law(low, high, noise=0.02):
    random = np.random.default_rng(0)
    density = random.uniform(low, high, (400, 3))
    return readings(density, law(density) * random.normal(1, noise, density.shape), lanes=np.full(3, 3))


def rough_day(seed):
    """As real stations give it: each has its own bias, errors last, and a queue carries less than the capacity."""
    random = np.random.default_rng(seed)
    hour = np.arange(288)[:, None] / 12
    lasting = lfilter([0.45], [1, -0.9], random.normal(size=(2, 288, 6)), axis=1)
    usual = 0.008 + 0.04 * np.sin(np.pi * hour / 24) ** 2 + 0.2 * np.exp(-((hour - 17) ** 4) / 9)
    density = usual * np.exp(0.12 * lasting[0])
    drop = np.where(density > 0.07, 0.85, 1)
    bias = random.normal(1, 0.03, 6)
    return readings(density, law(density) * drop * bias * np.exp(0.04 * lasting[1]), lanes=np.full(6, 3))


def figures_of(road):
    """The free speed, capacity and jam density of a road with one class, from its public curve."""
    (vehicles,) = road.classes
    jam = vehicles.jam_occupancy / road.coverage[0]
    density = np.linspace(0, jam, 5000)
    return vehicles.free_speed, np.max(density * vehicles.equilibrium_speed(density * road.coverage[0])), jam


def test_a_triangular_road_is_recognised_and_recovered():
    calibration = calibrate(on_the_law(0.005, 0.3))
    (vehicles,) = calibration.road.classes
    assert vehicles.law.wave_speed == pytest.approx(WAVE, rel=0.02)
    assert figures_of(calibration.road) == pytest.approx((FREE_SPEED, capacity(), JAM), rel=0.02)
    printed = [calibration.landmarks[key].model for key in ("free_speed", "capacity", "jam_density")]
    assert printed == pytest.approx(figures_of(calibration.road), rel=1e-3)


def test_the_error_on_readings_left_out_is_their_noise():
    data = on_the_law(0.005, 0.3)
    score = calibrate(data).score
    assert score.error == pytest.approx(np.std(data.speed - law(data.density)), rel=0.05)
    assert score.error_of_the_mean == pytest.approx(np.std(data.speed), rel=0.05)


def test_a_law_can_be_asked_for_and_its_misfit_shows():
    data = rough_day(0)
    power = calibrate(data, law="power")
    assert power.road.classes[0].law == PowerLaw()
    assert power.score.error > 1.5 * calibrate(data).score.error
    assert any("the model carries" in caveat for caveat in power.caveats)
    with pytest.raises(InputError, match="triangular"):
        calibrate(data, law="triangle")


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.integers(0, 1000))
def test_a_rough_day_gives_the_figures_that_it_shows(seed):
    data = rough_day(seed)
    free_speed, highest, jam = figures_of(calibrate(data).road)
    assert free_speed == pytest.approx(np.median(data.speed[data.speed > 22]), rel=0.1)
    assert highest == pytest.approx(np.quantile(data.flow, 0.99), rel=0.1)
    assert jam > np.quantile(data.density, 0.995)


def test_lanes_are_accounted_for():
    data = rough_day(1)
    lanes = np.array([2, 3, 3, 3, 5, 4])
    uneven = readings(data.density[:, 0] * lanes / 3, data.speed[:, 0], lanes=lanes)
    assert figures_of(calibrate(uneven).road) == pytest.approx(figures_of(calibrate(data).road), rel=1e-3)


@pytest.mark.parametrize("noise", [0.02, 0.15])
def test_congested_readings_alone_take_a_usual_free_speed_and_every_later_step_says_so(noise, tmp_path, capsys):
    calibration = calibrate(on_the_law(0.12, 0.3, noise))
    assert 3.6 * calibration.road.classes[0].free_speed == pytest.approx(105)
    assert figures_of(calibration.road)[2] == pytest.approx(JAM, rel=0.1)
    assert "classes.all.free_speed" in calibration.undetermined
    (caveat,) = [caveat for caveat in calibration.caveats if "no free flow" in caveat]

    calibration.save(tmp_path / "road.toml")
    assert load_scenario(tmp_path / "road.toml").caveats == calibration.caveats
    assert main(["analyze", str(tmp_path / "road.toml"), "--json"]) == 0
    assert caveat in json.loads(capsys.readouterr().out)["caveats"]


def test_free_readings_alone_take_a_usual_capacity_and_wave():
    calibration = calibrate(on_the_law(0.004, 0.03))
    free_speed, highest, _ = figures_of(calibration.road)
    assert free_speed == pytest.approx(FREE_SPEED, rel=0.03)
    assert 3600 * highest == pytest.approx(3 * 2000, rel=0.02)
    assert any("no congestion" in caveat and "usual" in caveat for caveat in calibration.caveats)
    assert calibration.landmarks["capacity"].is_least


def says(calibration, words):
    return any(words in caveat for caveat in calibration.caveats)


def measured(density, speed, seed=0, **keys):
    """With errors that last, so that the readings lie on no curve."""
    random = np.random.default_rng(seed)
    errors = np.exp(lfilter([0.02], [1, -0.9], random.normal(size=(2, *density.shape)), axis=1))
    return readings(density * errors[0], speed * errors[1], **keys)


def light_day():
    """Densities at six stations, with flows of up to 700 veh/h a lane."""
    return np.tile(0.004 + 0.015 * np.sin(np.linspace(0, np.pi, 144))[:, None] ** 2, 6)


def test_without_congestion_the_printed_wave_speed_is_the_usual_one():
    density = light_day()
    calibration = calibrate(measured(density, FREE_SPEED - 200 * density, lanes=np.full(6, 3)))
    assert says(calibration, "waves of 18 km/h")
    assert 3.6 * calibration.landmarks["wave_speed"].model == pytest.approx(-18, rel=0.03)


def test_an_incident_in_light_traffic_does_not_pass_for_the_capacity():
    density = light_day()
    density[70:80, :2] = 0.33
    calibration = calibrate(measured(density, law(density), lanes=np.full(6, 3)))
    _, highest, jam = figures_of(calibration.road)
    assert 3600 * highest == pytest.approx(3 * 2000, rel=0.03)
    assert jam == pytest.approx(JAM, rel=0.15)
    assert calibration.landmarks["capacity"].is_least
    assert says(calibration, "incident")


def test_a_queue_that_carries_the_highest_flows_is_congestion():
    density = np.full((60, 6), 0.13)
    density[:, -1] = 0.04
    data = measured(density, law(density), lanes=np.full(6, 3))
    calibration = calibrate(data)
    assert not says(calibration, "shows no")
    assert calibration.road.classes[0].density == pytest.approx(0.13, rel=0.05)
    assert figures_of(calibration.road)[1] == pytest.approx(np.quantile(data.flow, 0.99), rel=0.1)
    assert 11.5 < -3.6 * calibration.landmarks["wave_speed"].model < 22.5


def test_a_queue_at_a_narrow_station_is_not_free_flow():
    density = np.tile(0.2 + 0.03 * np.sin(np.arange(60) / 5)[:, None], 6)
    lanes = np.array([5, 5, 5, 5, 2, 2])  # which the data does not say
    calibration = calibrate(measured(density * lanes / 3, law(density)))
    assert 3.6 * calibration.road.classes[0].free_speed == pytest.approx(105)
    assert says(calibration, "no free flow")


@pytest.mark.parametrize(
    ("counts", "speeds", "words"),
    [(0.6, 1, "a bottleneck"), (1.6, 1, "counts too many"), (1, 0.6, "wrong unit")],
)
def test_figures_that_are_unlikely_for_a_freeway_get_a_caveat(counts, speeds, words):
    day = rough_day(0)
    unlikely = readings(day.density[:, 0] * counts / speeds, day.speed[:, 0] * speeds, lanes=day.lanes)
    assert says(calibrate(unlikely), words)


def test_an_ordinary_day_gets_none_of_those_caveats():
    calibration = calibrate(rough_day(0))
    assert not any(says(calibration, words) for words in ("incident", "counts too many", "wrong unit"))


def test_readings_past_the_jam_are_counted():
    data = rough_day(2)
    values = data.values.copy()
    values[[100, 200], :, 0] = [2.0, 0.5]
    assert any("jam density: 2 of 1,728" in caveat for caveat in calibrate(attrs.evolve(data, values=values)).caveats)


def test_speeds_alone_are_refused_with_the_mend():
    data = on_the_law(0.005, 0.3)
    with pytest.raises(InputError, match="speeds alone"):
        calibrate(readings(np.full((400, 3), np.nan), data.speed[:, 0]))


def test_waves_on_a_triangular_road_give_its_relaxation_and_gain():
    cars = VehicleClass("cars", 0.15, FREE_SPEED, SHARPNESS, JAM * 9 / 10.8, 9, 20, law=TriangularLaw(WAVE))
    # A coarser scheme's diffusion would pass for a shorter relaxation time.
    plant = NonlinearPlant(Freeway(1000, 10.8, [cars], pressure_gain=0.9), cells=400, initial=sine_wave(0.2))
    source = Table(np.arange(0, 601, 60), [0, -0.3, 0.1, 0.2, 0, -0.4, -0.1, 0.2, 0.1, -0.3, 0])
    state = chained(source, plant).run(600, frames=300)[plant.state]
    road = calibrate(TrafficData(state.time, state.x[::4], ["cars"], state.values[..., ::4]), width=10.8).road
    assert road.classes[0].law.wave_speed == pytest.approx(WAVE, rel=0.05)
    assert road.classes[0].relaxation == pytest.approx(20, rel=0.1)
    assert road.pressure_gain == pytest.approx(0.9, rel=0.05)


def test_the_pems_day():
    data = read_traffic(public_data("pems/*"))
    road = calibrate(data).road
    free_speed, highest, jam = figures_of(road)
    lanes = road.width / 3.6
    assert free_speed == pytest.approx(np.median(data.speed[data.speed > 80 / 3.6]), rel=0.1)
    assert highest / lanes == pytest.approx(np.nanquantile(data.flow / data.lanes, 0.99), rel=0.1)
    assert jam / lanes > np.nanmax(data.density / data.lanes)
