import functools

import attrs
import numpy as np
import pytest

from stillwave.blocks import NonlinearPlant, Table
from stillwave.diagrams import calibrate, load_scenario, read_traffic
from stillwave.diagrams.cli import main
from stillwave.solvers import InputError, TrafficData, sine_wave
from stillwave.solvers.traffic.wave_speed import wave_speed
from support import CARS, PAPER, TRUCKS, chained, public_data

PARAMETERS = ("free_speed", "exponent", "jam_occupancy", "area")


def simulated(inlet):
    """Twenty minutes of the paper's road, with an outlet that narrows and opens."""
    plant = NonlinearPlant(attrs.evolve(PAPER, inlet=inlet), initial=sine_wave(0.15))
    source = Table(np.arange(0, 1201, 100), [0, -0.6, 0.3, 0.9, 0, -0.9, -0.2, 0.8, 0.5, -0.5, 0.4, -0.7, 0])
    state = chained(source, plant).run(1200, step=0.25, frames=600)[plant.state]
    return TrafficData(state.time, state.x[::4], ["cars", "trucks"], state.values[..., ::4])


def noisy(data, share):
    return attrs.evolve(data, values=data.values * np.random.default_rng(0).normal(1, share, data.values.shape))


def test_known_parameters_are_recovered_from_noisy_waves():
    fitted = calibrate(noisy(simulated("fixed"), 0.03), width=6.5, areas={"cars": 10}).road
    assert fitted.pressure_gain == pytest.approx(1, rel=0.05)
    for found, true in zip(fitted.classes, PAPER.classes, strict=True):
        for name in (*PARAMETERS, "relaxation"):
            assert getattr(found, name) == pytest.approx(getattr(true, name), rel=0.05), name


def scatter(highest):
    random = np.random.default_rng(1)
    density = random.uniform(0, 1, (2, 2000)) * np.array([[0.2], [0.08]]) * highest
    speed = np.array([each.equilibrium_speed(PAPER.coverage @ density) for each in (CARS, TRUCKS)])
    values = np.stack([density, speed], axis=1).reshape(4, -1).T[..., None]
    return noisy(TrafficData(300 * np.arange(2000), [0], ["cars", "trucks"], values), 0.02)


def test_five_minute_readings_give_curves_but_no_relaxation_time(tmp_path):
    calibration = calibrate(scatter(1), width=6.5, areas={"cars": 10})
    for found, true in zip(calibration.road.classes, PAPER.classes, strict=True):
        for name in PARAMETERS:
            assert getattr(found, name) == pytest.approx(getattr(true, name), rel=0.05), name
    assert calibration.undetermined == ("classes.cars.relaxation", "classes.trucks.relaxation", "road.pressure_gain")
    calibration.save(tmp_path / "road.toml")
    assert load_scenario(tmp_path / "road.toml").road.speeds == pytest.approx(calibration.road.speeds, rel=1e-3)
    assert len(calibration.plot().axes) == 3


def test_free_flowing_data_gives_a_road_that_runs_and_says_it_is_a_guess():
    calibration = calibrate(scatter(0.3))
    assert calibration.road.congested
    assert "extrapolation" in str(calibration)
    assert calibration.scenario.run()["plant.state"].time[-1] > 0


def test_a_field_that_is_only_noise_in_time_gets_the_curves():
    points = scatter(1).values[..., 0]
    field = TrafficData(
        5 * np.arange(100), 25 * np.arange(20), ["cars", "trucks"], points.reshape(100, 20, 4).swapaxes(1, 2)
    )
    calibration = calibrate(field, width=6.5, areas={"cars": 10, "trucks": 40})
    assert calibration.road.classes[0].exponent == pytest.approx(2.5, rel=0.05)
    assert "classes.cars.relaxation" in calibration.undetermined


def test_too_little_data():
    with pytest.raises(InputError, match="a fit needs"):
        calibrate(scatter(1).cut(time=(0, 3000)))


def travelling_wave():
    time = np.arange(0, 900, 5.0)
    x = np.linspace(0, 1000, 21)
    phase = time[:, None] - x / PAPER.speeds[-1]
    swing = 1 + 0.1 * np.sin(phase / 25)
    return TrafficData(time, x, ["cars", "trucks"], PAPER.equilibrium[:, None] * swing[:, None])


def test_the_measured_wave_speed():
    assert wave_speed(travelling_wave()) == pytest.approx(PAPER.speeds[-1], rel=0.03)


@functools.cache
def ngsim(name):
    return read_traffic(public_data(f"ngsim/*{name}*"))


def slant_of_stripes(data):
    """The wave speed by another method than the package's: the slant along which the field's mean varies most."""
    speed = data.speed[:, 0]
    times = data.time[data.time > 250]  # even the slowest candidate has crossed the road by then

    def contrast(wave):
        shifted = [np.interp(times + x / wave, data.time, series) for x, series in zip(data.x, speed.T, strict=True)]
        return np.mean(shifted, axis=0).var()

    return max(np.arange(-40, -10, 0.2) / 3.6, key=contrast)


# The figures, in km/h, are those of the README that comes with the data. They were not worked out by this package.
@pytest.mark.parametrize(("name", "wave"), [("US101", -20.1), ("US80", -18.6)])
def test_ngsim_fields(name, wave):
    calibration = calibrate(ngsim(name))
    assert 3.6 * calibration.wave_speed == pytest.approx(wave, rel=0.05)
    assert calibration.wave_speed == pytest.approx(slant_of_stripes(ngsim(name)), rel=0.03)
    # The fit is tied to the measured speed, so this shows only that the tie holds, not that the model is right.
    assert 3.6 * calibration.road.speeds[-1] == pytest.approx(wave, rel=0.15)


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        ("pems/*", "imputed readings"),
        ("webtris/*", "5,771 totals without class counts, 83 class"),
        ("ngsim/traj*", "NGSIM trajectories"),
    ],
)
def test_from_public_files_to_a_run(pattern, words, tmp_path, capsys):
    road = str(tmp_path / "road.toml")
    assert main(["calibrate", *map(str, public_data(pattern)), "--out", road]) == 0
    assert words in capsys.readouterr().out
    assert main(["run", road, "--out", str(tmp_path)]) == 0
    assert (tmp_path / "road.png").exists()
