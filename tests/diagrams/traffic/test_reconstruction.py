import functools

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwave.blocks import NonlinearPlant, Table
from stillwave.diagrams import read_traffic, reconstruct, speed_error
from stillwave.solvers import Freeway, InputError, StillwaveWarning, TrafficData, VehicleClass, sine_wave
from support import PAPER, chained, public_data

ROAD = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])  # its waves run upstream at 20 m/s
DIRECT = ["kriging", "smoothing", "interpolation"]
MODELLED = ["nonlinear", "kalman", "inlet", "outlet"]
dead_ones_allowed = pytest.mark.filterwarnings("ignore:There are no readings at")


def speeds_alone(time, x, speed):
    return TrafficData(time, x, ["all"], np.stack([np.nan * speed, speed], axis=1))


def wave_on_the_road(duration=100.0):
    """Half a period long, so that its two ends cancel."""
    time = np.arange(0, duration, 2.5)
    x = np.linspace(0, 500, 11)
    wave = 0.1 * np.sin(2 * np.pi * (time[:, None] + x / 20) / 50)
    return TrafficData(time, x, ["cars"], np.stack([0.12 * (1 + wave), 10 * (1 - 3 * wave)], axis=1))


def carried(wave, level, interval=10.0):
    """An irregular pattern that moves unchanged."""
    time = interval * np.arange(120)
    x = np.linspace(0, 600, 7)
    phase = (time[:, None] - x / wave) * 10 / interval
    return speeds_alone(time, x, level + 1.5 * (np.sin(phase / 17) + np.sin(phase / 29 + 1) + np.sin(phase / 71)))


def error_after(start, estimate, truth):
    return speed_error(estimate.cut(time=(start, np.inf)), truth.cut(time=(start, np.inf)))


@st.composite
def records(draw):
    """Uneven times and places, slow and fast traffic, gaps and a dead place; and some of the places as detectors."""
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    time = np.cumsum(draw(st.sampled_from([1, 10, 300])) * random.choice([1, 1, 1, 1.3, 6], 40))
    x = np.cumsum(random.uniform(30, 400, 7))
    speed = (14 * np.sin(np.arange(40) / 6)[:, None] + random.uniform(12, 18, (40, 7))).clip(0)
    values = np.stack([1 / (7 + 2 * speed), speed], axis=1)
    values[random.random(values.shape) < 0.15] = np.nan
    values[..., 3] = np.nan
    values[: draw(st.integers(0, 2))] = np.nan
    is_detector = np.isin(range(7), list(draw(st.sets(st.integers(0, 6), min_size=1).filter(lambda s: s != {3}))))
    return TrafficData(time, x, ["all"], values), is_detector


@dead_ones_allowed
@pytest.mark.parametrize("estimator", DIRECT)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(records(), st.integers(10, 39), st.booleans())
def test_only_the_detectors_count_and_in_real_time_only_their_past(estimator, record, now, causal):
    data, is_detector = record
    changed = data.values.copy()
    changed[..., ~is_detector] = -1e6
    if causal:
        random = np.random.default_rng(0)
        later = changed[now:]
        later[:] = np.where(random.random(later.shape) < 0.3, np.nan, random.uniform(0, 4, later.shape))
    else:
        now = len(data.time)
    estimated = functools.partial(reconstruct, estimator=estimator, detectors=data.x[is_detector], causal=causal)
    one = estimated(data)
    other = estimated(attrs.evolve(data, values=changed))
    np.testing.assert_allclose(one.values[:now], other.values[:now], rtol=1e-7, atol=1e-9)
    if estimator == "kriging":
        np.testing.assert_allclose(one.std[:now], other.std[:now], rtol=1e-5)

    read = data.values[..., is_detector]
    assert not (one.values < 0).any()
    assert not (one.values > np.nanmax(read, axis=(0, 2))[:, None] + 1e-9).any()
    assert not np.isnan(one.values).any(axis=2)[~np.isnan(read).all(axis=2)].any()


@pytest.mark.parametrize("estimator", MODELLED)
def test_models_use_only_the_ends_and_the_past(estimator):
    data = wave_on_the_road()
    time = data.time.copy()
    time[30] = time[29] + 0.5  # sooner than half an interval
    values = data.values.copy()
    values[10, :, 0] = np.nan
    changed = values.copy()
    changed[..., 1:-1] = 0
    changed[30:] *= 1.2
    one, other = (
        reconstruct(TrafficData(time, data.x, ["cars"], z), ROAD, estimator).values for z in (values, changed)
    )
    assert np.array_equal(one[:30], other[:30])
    assert not np.allclose(one[31:], other[31:])


def test_the_ends_of_a_simulated_road_rebuild_its_inside():
    plant = NonlinearPlant(attrs.evolve(PAPER, inlet="transparent"), initial=sine_wave(0.15))
    source = Table(np.arange(0, 1201, 100), [0, -0.6, 0.3, 0.9, 0, -0.9, -0.2, 0.8, 0.5, -0.5, 0.4, -0.7, 0])
    state = chained(source, plant).run(1200, step=0.25, frames=600)[plant.state]
    data = TrafficData(state.time, state.x[::4], ["cars", "trucks"], state.values[..., ::4])
    plain = error_after(300, reconstruct(data, PAPER, "interpolation"), data)
    assert error_after(300, reconstruct(data, PAPER, "nonlinear"), data) < 0.15 * plain


def test_a_road_gives_its_wave_speed():
    data = wave_on_the_road(400)
    assert speed_error(reconstruct(data, ROAD), data) < speed_error(reconstruct(data, ROAD, "interpolation"), data) / 2


@pytest.mark.parametrize(("wave", "level", "interval"), [(-4, 8, 10), (-8, 8, 10), (-5, 18, 10), (27, 27, 2.5)])
def test_kriging_finds_how_a_pattern_moves(wave, level, interval):
    data = carried(wave, level, interval)
    kriged, straight = (
        speed_error(reconstruct(data, None, estimator, detectors=[0, 200, 600], causal=False), data)
        for estimator in ("kriging", "interpolation")
    )
    assert kriged < straight / 2


@pytest.mark.parametrize("estimator", DIRECT)
@pytest.mark.parametrize("level", [0.0, 25.0])
def test_steady_traffic_stays_steady_at_any_places(estimator, level):
    data = speeds_alone(30.0 * np.arange(40), [100], np.full((40, 1), level))
    estimate = reconstruct(data, estimator=estimator, places=[0, 100, 5000])
    assert estimate.x.tolist() == [0, 100, 5000]
    assert estimate.speed == pytest.approx(level, abs=1e-9)
    assert np.isnan(estimate.density).all()


def test_uncertainty_grows_in_an_outage_and_follows_a_cut():
    data = carried(-5.0, 8)
    values = data.values.copy()
    values[60:100] = np.nan
    estimate = reconstruct(attrs.evolve(data, values=values))
    assert isinstance(estimate, TrafficData)
    assert np.isfinite(estimate.speed).all()
    assert (estimate.speed_std[59, 0, [0, -1]] == 0).all()
    assert any("For 7 minutes no detector" in note for note in estimate.notes)
    assert (estimate.speed_std[99] > estimate.speed_std[59]).all()
    part = estimate.cut(time=(100, 200), x=(150, 450))
    assert np.array_equal(part.speed_std, estimate.speed_std[10:21, :, 2:5])
    with pytest.raises(InputError, match="no uncertainty"):
        _ = estimate.merged().speed_std


def test_a_queue_s_tail_that_stands_between_two_detectors_is_not_carried_upstream():
    waves = carried(-5.0, 6)
    free = carried(25.0, 28)
    data = speeds_alone(waves.time, waves.x, np.where(waves.x < 350, free.speed[:, 0], waves.speed[:, 0]))
    estimate = reconstruct(data)
    straight = reconstruct(data, estimator="interpolation")
    assert speed_error(estimate, data) < 1.05 * speed_error(straight, data)
    is_covered = np.abs(estimate.speed - data.speed) <= 1.96 * estimate.speed_std
    assert is_covered[..., 1:-1].mean() > 0.9


def test_training_that_blurs_the_waves_is_left_out():
    data = carried(-5.0, 8).cut(time=(0, 300))
    with pytest.warns(StillwaveWarning, match="`training` is not used"):
        estimate = reconstruct(data, training=carried(-5.0, 8, interval=300))
    assert np.array_equal(estimate.speed, reconstruct(data).speed)


def test_the_kalman_observer_takes_inner_detectors_and_settings():
    data = wave_on_the_road()

    def error(detectors, **chosen):
        return speed_error(reconstruct(data, ROAD, "kalman", detectors=detectors, settings=chosen), data)

    trusting = error([100, 300, 500], measurement_noise=0.02)
    assert trusting < error([100, 300, 500], measurement_noise=20)
    assert trusting < error([500], measurement_noise=0.02)


def test_a_model_that_leaves_the_physical_range_says_so():
    data = wave_on_the_road()
    values = data.values.copy()
    values[20:, :, -1] = [0.3, 30]  # seven times the road's flow leaves it
    with pytest.warns(StillwaveWarning, match="left the physical range"):
        estimate = reconstruct(attrs.evolve(data, values=values), ROAD, "outlet")
    assert estimate.values.min() >= 0
    assert estimate.speed.max() <= 40
    assert "clipped" in estimate.notes[-1]


@pytest.mark.parametrize(
    ("value", "detectors", "words"),
    [(-1, None, "taken as missing"), (np.nan, None, "no readings at 0 m"), (9, [30, 600], "read at 0 m")],
)
def test_doubtful_detectors_are_named(value, detectors, words):
    data = carried(-5.0, 8)
    values = data.values.copy()
    values[:, 1, 0] = value
    with pytest.warns(StillwaveWarning) as caught:
        estimate = reconstruct(attrs.evolve(data, values=values), estimator="interpolation", detectors=detectors)
    assert words in str(caught[0].message)
    assert estimate.speed.min() > 0


@pytest.mark.parametrize(("column", "since", "value"), [(0, 0, 0.0), (3, 0, 9.0), (6, 20, 9.0)])
def test_a_stuck_detector_is_named(column, since, value):
    data = carried(-5.0, 8)
    values = data.values.copy()
    values[since:, 1, column] = value
    with pytest.warns(StillwaveWarning, match=f"speed at {100 * column} m stays exactly the same"):
        reconstruct(attrs.evolve(data, values=values), estimator="interpolation", detectors=[0, 300, 600])


@pytest.mark.parametrize(("column", "value"), [(0, 8.0), (3, 30.0)])
def test_a_simulation_s_held_inlet_and_free_speed_are_not_stuck(column, value):
    data = carried(-5.0, 8)
    values = data.values.copy()
    values[:, 1, column] = value
    estimate = reconstruct(attrs.evolve(data, values=values), estimator="interpolation", detectors=[0, 300, 600])
    assert len(estimate.notes) == 1


@pytest.mark.parametrize("detectors", [[600, 0, 300], [0, 300, 300, 600], {0, 300, 600}])
def test_detectors_are_a_set(detectors):
    assert reconstruct(carried(-5.0, 8), estimator="interpolation", detectors=detectors).detectors == (0, 300, 600)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"road": "kriging"}, "Write estimator='kriging'"),
        ({"estimator": "krigging"}, "Did you mean 'kriging'"),
        ({"detectors": []}, "one or more positions"),
        ({"detectors": [0, np.nan]}, "finite"),
        ({"detectors": [0, 0.25, 0.5]}, "Name each once"),
        ({"detectors": [900]}, "spans 0 to 500 m"),
        ({"places": [5, 1]}, "must rise"),
        ({"causal": "no"}, "True or False"),
        ({"settings": {"tau": 5}}, "no setting 'tau'"),
        ({"settings": {"congested_wave": 5}}, "at most -0.1"),
        ({"estimator": "smoothing", "settings": {"tau": 0}}, "tau must be above 0"),
        ({"training": wave_on_the_road().merged({"a": ["cars"], "b": ["cars"]})}, "classes"),
        ({"estimator": "kalman"}, "needs a road"),
        ({"estimator": "kalman", "road": ROAD, "detectors": [0, 250]}, "at the downstream end"),
        ({"estimator": "nonlinear", "road": ROAD, "detectors": [0, 250, 500]}, "each end and no other"),
        ({"estimator": "inlet", "road": ROAD, "data": carried(-5.0, 8)}, "density and speed"),
        ({"estimator": "outlet", "road": ROAD, "data": carried(-5.0, 8, interval=3600)}, "48 hours"),
    ],
)
def test_what_cannot_be_done_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        reconstruct(**{"data": wave_on_the_road(), **arguments})


def test_a_score_does_not_mislead():
    truth = speeds_alone([0], [0, 100], np.array([[10, 20.0]]))
    half = speeds_alone([0], [0, 100], np.array([[13, np.nan]]))
    with pytest.warns(StillwaveWarning, match="lacks 1 of the truth's 2"):
        assert speed_error(half, truth) == 3
    with pytest.warns(StillwaveWarning, match="times are up to 60 s"):
        speed_error(attrs.evolve(truth, time=[60]), truth)
    with pytest.warns(StillwaveWarning, match="places are up to 5 m"):
        speed_error(attrs.evolve(truth, x=[0, 105]), truth)
    with pytest.raises(InputError, match="no time and place"):
        speed_error(half, speeds_alone([0], [0, 100], np.array([[np.nan, 20]])))


@functools.cache
def ngsim(name):
    data = read_traffic(public_data(f"ngsim/*{name}*"))
    return speeds_alone(data.time, data.x, data.speed[:, 0]).cut(x=(data.x[2], data.x[-3]))


# In km/h: interpolation's error from the README that comes with the data, and the best of two simpler estimators.
@pytest.mark.parametrize(("name", "interpolated", "to_beat"), [("US101", 9.36, 7.47), ("US80", 6.51, 5.19)])
def test_ngsim_from_the_ends_in_real_time(name, interpolated, to_beat):
    data = ngsim(name)
    kriged = reconstruct(data)
    straight = reconstruct(data, estimator="interpolation")
    assert 3.6 * error_after(150, straight, data) == pytest.approx(interpolated, abs=0.01)
    assert 3.6 * error_after(150, kriged, data) < 0.95 * to_beat
    is_covered = abs(kriged.speed - data.speed) < 1.96 * kriged.speed_std
    assert 0.9 < is_covered[30:, :, 1:-1].mean() < 0.98


def test_ngsim_from_three_detectors_afterwards():
    data = ngsim("US101")
    kriged, smoothed, straight = (
        speed_error(reconstruct(data, None, estimator, detectors=data.x[[5, 50, 95]], causal=False), data)
        for estimator in DIRECT
    )
    assert kriged < smoothed < 0.75 * straight
