import pickle

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwave.diagrams import read_traffic
from stillwave.solvers import InputError, StillwaveWarning, TrafficData
from stillwave.solvers.traffic.screening.drift import drift, kinematic_speed
from stillwave.solvers.traffic.screening.plausibility import checked, findings, require_agreement
from stillwave.solvers.traffic.totals import totals
from stillwave.solvers.traffic.trajectories.edie import Samples, bin_trajectories
from support import public_data, run_paper

WAVE = -5.0  # m/s


def road(time, x, density, speed, lanes=None):
    """From veh/km and km/h."""
    values = np.empty((len(time), 2, len(x)))
    values[:, 0] = np.divide(density, 1000)
    values[:, 1] = np.divide(speed, 3.6)
    return TrafficData(time, x, ["all"], values, lanes=None if lanes is None else np.full(len(x), float(lanes)))


def steady(flow, speed, lanes=None, x=(0, 500)):
    return road(300.0 * np.arange(6), x, flow / speed, speed, lanes)


def jam(interval, x, times, seed=0):
    """Two lanes on the congested branch q = |c| (jam - rho), along which any pattern runs at c. With noise."""
    random = np.random.default_rng(seed)
    time = interval * np.arange(times)
    phase = time[:, None] - np.asarray(x) / WAVE
    knots = np.arange(0, phase.max() + 2000, max(40, 1.5 * interval))
    density = np.interp(phase, knots, random.uniform(85, 230, len(knots)))
    speed = -3.6 * WAVE * (280 - density) / density
    return road(time, x, density, speed * random.normal(1, 0.05, speed.shape))


def turned(data):
    return attrs.evolve(data, x=-data.x[::-1], values=data.values[..., ::-1], lanes=None)


def transposed(data):
    time = data.interval * np.arange(len(data.x))
    return TrafficData(time, (data.x[1] - data.x[0]) * np.arange(len(data.time)), data.classes, data.values.T)


def day(speed_factor=1.0, flow_factor=1.0):
    """Four lanes that fill up, jam and clear."""
    density = 4 * (2 + 58 * np.sin(np.linspace(0, np.pi, 288))[:, None] ** 4)
    speed = np.minimum(105, 18 * (560 - density) / density)
    return road(300.0 * np.arange(288), [0], density * flow_factor / speed_factor, speed * speed_factor, lanes=4)


FINE = jam(5, 6.0 * np.arange(80), 240)
LOOPS = jam(300, [0, 400, 1100, 1500, 2300, 2900, 3300, 4200, 4800, 5500], 60)
MINUTES = np.arange(0, 1800, 60.0)


@pytest.mark.parametrize(
    "data",
    [
        steady(1800, 90, lanes=1),
        steady(13_000, 90),
        steady(300, 4),
        steady(30, 130, lanes=3),
        road([0], [0], 20, 90),
        road(MINUTES, [0, 500], np.nan, 90),
        road(MINUTES, [0, 500], 40, np.nan),
        road(MINUTES, [0, 500], 0, np.nan),
        road(MINUTES[:5], [0, 500], 150, 0, lanes=1),
        road(MINUTES[:5], [0, 500], np.nan, 0),
        day(),
        FINE,
        LOOPS,
    ],
)
def test_real_roads_pass_unchanged(data):
    assert checked(data) is data


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (steady(1800, 324), "taken as m/s.*--unit speed=km/h"),
        (steady(90, 1800), "--column speed="),
        (steady(21_600, 90, lanes=2), "taken as a count"),
        (steady(60_000, 90), "taken as a count"),
        (steady(1800, 90, x=(0, 0.5, 1)), "kilometres or miles.*Degrees"),
        (road(MINUTES, [0], 890_000, 0.001), "vehicles stand.*degrees"),
        (road(MINUTES, [0], 2000, np.nan, lanes=1), "--unit occupancy=%"),
    ],
)
def test_the_impossible_is_refused_with_its_mend(data, words):
    with pytest.raises(InputError, match=f"{words}.*check=False") as refusal:
        checked(data)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (steady(1800, 177), "taken as mph"),
        (steady(7600, 90, lanes=2), "Two directions"),
        (steady(21_600, 90), "taken as a count"),
        (steady(0.5, 90), "greatest flow is 0.5"),
        (steady(30, 3), "crawl"),
        (steady(1800, 90, x=(0, 500_000)), "metres or feet"),
        (road(5000 * MINUTES, [0], 20, 90), "--unit time=ms"),
        (steady(1800, 90, lanes=48), "48 lanes"),
        (road(MINUTES, [0], 20, np.where(MINUTES == 60, 255, 90)[:, None]), "code for no value"),
        (road(MINUTES, [0], 150, 0), "Nothing moves"),
        (road(MINUTES, [0], np.nan, np.nan), "No reading"),
        (day(flow_factor=1 / 12), "count may have been taken as a flow"),
        (day(speed_factor=1 / 1.609), "--unit speed=mph"),
        (day(speed_factor=1 / 3.6), "--unit speed=m/s"),
        (turned(FINE), "--reverse"),
        (turned(LOOPS), "--reverse"),
        (transposed(FINE), "--transpose"),
    ],
)
def test_the_doubtful_gets_a_warning_and_a_note(data, words):
    with pytest.warns(StillwaveWarning) as caught:
        notes = checked(data).notes
    assert words in str(caught[0].message)
    assert words in notes[0]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from([(2, 10), (10, 50), (30, 500), (60, 700), (300, 500)]), st.integers(0, 1000))
def test_waves_are_measured_on_any_grid(grid, seed):
    interval, spacing = grid
    data = jam(interval, spacing * np.arange(20.0), 300, seed)
    assert drift(data.speed[:, 0], data.time, data.x).speed == pytest.approx(WAVE, rel=0.25)
    assert kinematic_speed(totals(data)) == pytest.approx(WAVE, rel=0.25)
    assert not findings(data)
    assert "downstream" in findings(turned(data))[0].seen


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(60, 900), st.sampled_from([5, 30, 60, 300]), st.floats(20, 1500), st.floats(-8, -3))
def test_regular_waves_are_not_taken_for_their_alias(period, interval, spacing, wave):
    time = interval * np.arange(120.0)
    x = spacing * np.arange(6)
    density = 150 + 50 * np.sin(2 * np.pi * (time[:, None] - x / wave) / max(period, 4 * interval))
    assert not findings(road(time, x, density, -3.6 * wave * (280 - density) / density))


def two_states(in_jam, time, x):
    return road(time, x, np.where(in_jam, 200, 36), np.where(in_jam, 5, 100))


def test_one_even_jam_shows_its_direction():
    time = 30.0 * np.arange(80)
    x = 500.0 * np.arange(10)
    data = two_states(np.abs(time[:, None] - x / WAVE - 1500) < 120, time, x)
    assert not findings(data)
    assert "downstream" in findings(turned(data))[0].seen


def test_a_queue_may_clear_from_its_tail():
    time = 30.0 * np.arange(80)
    x = 500.0 * np.arange(10)
    assert not findings(two_states(time[:, None] + x / WAVE < 600, time, x))


@pytest.mark.parametrize("seed", range(10))
def test_noise_has_no_direction(seed):
    speed = np.random.default_rng(seed).uniform(15, 50, (100, 12))
    assert not findings(road(60.0 * np.arange(100), 400.0 * np.arange(12), 3000 / speed, speed))


def test_a_slow_road_that_flows_freely_carries_waves_downstream():
    """With v = 40 (1 - rho / 160) km/h, waves at 40 veh/km run at dq / d(rho) = 20 km/h."""
    density = 40 + (1000 * turned(FINE).density[:, 0] - 150) / 10
    assert not findings(road(FINE.time, FINE.x, density, 40 * (1 - density / 160)))


def test_single_vehicles_in_small_cells_are_no_excess():
    vehicle, age = np.divmod(np.arange(200 * 9), 9)
    samples = Samples(vehicle, 1.7 * vehicle + age, 30.0 * age, np.zeros(len(age), dtype=np.int16))
    data = attrs.evolve(bin_trajectories(samples, ["all"], 0.2, 2), lanes=np.ones(120))
    assert np.nanmax(3600 * data.flow) > 15_000
    assert not findings(data)


@pytest.mark.parametrize("controller", ["none", "backstepping"])
def test_the_models_own_fields_pass(controller):
    state = run_paper(300, controller__kind=controller, initial__amplitude=0.05, plant__cells=40)["plant.state"]
    data = TrafficData(state.time, state.x, ["cars", "trucks"], state.values)
    assert not findings(data)
    assert not findings(data.merged())


def test_three_quantities_must_agree():
    density = np.array([0.02, 0.1, np.nan, 0.15, 0])
    speed = np.array([25, 5, 20, 0, np.nan])
    require_agreement(density, speed, 1.1 * density * speed)
    require_agreement(density, speed, np.full(5, np.nan))
    with pytest.raises(InputError, match=r"1\.61 times"):
        require_agreement(density, speed / 1.609, density * speed)


@pytest.mark.parametrize("pattern", ["ngsim/*US80*", "pems/[FS]*"])
def test_public_data_passes_and_is_caught_when_reversed(pattern):
    data = read_traffic(public_data(pattern))
    assert "downstream" in findings(turned(data))[0].seen
