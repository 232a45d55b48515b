"""Every estimator's speed error on the two NGSIM fields, and on a day of PeMS loops with stations left out."""

import itertools
import os
import sys
import warnings
from pathlib import Path

import attrs
import numpy as np
from _estimation import compare, coverage, error
from _measure import report

from stillwave.diagrams import calibrate, read_traffic, reconstruct
from stillwave.solvers import TrafficData
from stillwave.solvers.checks import Array

if "STILLWAVE_DATA" not in os.environ:
    print("skipped: set STILLWAVE_DATA to the folder of public traffic data")
    sys.exit()
warnings.simplefilter("ignore")
WAVE = 5.0  # m/s, upstream
REAL_TIME_TARGETS = {"US101": 7.09, "US80": 4.93}  # km/h
PLACEMENTS = {
    "ends and middle": (0, 0.5, 1),
    "inside": (0.05, 0.5, 0.95),
    "uneven": (0, 0.3, 1),
    "deep": (0.2, 0.5, 0.8),
}


def shifted_and_blended(data: TrafficData) -> TrafficData:
    """The downstream end's readings ride the wave, and give way evenly to the upstream end's."""
    share = (data.x - data.x[0]) / (data.x[-1] - data.x[0])
    left_the_end = data.time[:, None] - (data.x[-1] - data.x) / WAVE
    shifted = np.interp(left_the_end, data.time, data.speed[:, 0, -1])
    return with_speed(data, share * shifted + (1 - share) * data.speed[:, 0, :1])


def with_speed(data: TrafficData, speed: Array) -> TrafficData:
    return attrs.evolve(data, values=np.stack([np.full_like(speed, np.nan), speed], axis=1))


def coarser(data: TrafficData, count: int) -> TrafficData:
    whole = len(data.time) // count * count
    means = data.values[:whole].reshape(-1, count, *data.values.shape[1:]).mean(axis=1)
    return TrafficData(data.time[:whole:count], data.x, data.classes, means)


def noisier(data: TrafficData) -> TrafficData:
    """Errors of 10 %, and a tenth of the readings lost."""
    random = np.random.default_rng(0)
    speed = data.speed[:, 0] * random.normal(1, 0.1, data.speed[:, 0].shape)
    return with_speed(data, np.where(random.random(speed.shape) < 0.1, np.nan, speed))


def at_shares(data: TrafficData, shares: tuple[float, ...]) -> Array:
    return np.asarray(data.x[np.round(np.multiply(shares, len(data.x) - 1)).astype(int)])


def best_smoothing(data: TrafficData, detectors: Array) -> float:
    """With its constants tuned on the field that is scored, which no user could do."""
    speeds = with_speed(data, data.speed[:, 0])
    errors = []
    for wave, sigma, tau in itertools.product((-5.0, -5.5), (50, 80, 130), (2.5, 5, 10)):
        settings = {"congested_wave": wave, "sigma": sigma, "tau": tau, "crossover": 25.0}
        estimate = reconstruct(speeds, None, "smoothing", detectors=detectors, causal=False, settings=settings)
        errors.append(error(estimate, data))
    return min(errors)


def from_the_ends(name: str, data: TrafficData, training: TrafficData) -> None:
    road = calibrate(training).road
    report(f"{name}: speed RMSE of a shift with a blend (km/h)", error(shifted_and_blended(data), data))
    for estimator in ("interpolation", "smoothing", "nonlinear", "kalman", "inlet", "outlet"):
        report(f"{name}: speed RMSE of {estimator} (km/h)", error(reconstruct(data, road, estimator), data))
    slow_to_relax = attrs.evolve(road, classes=[attrs.evolve(road.classes[0], relaxation=300)])
    report(f"{name}: the same of kalman, relaxing in 300 s", error(reconstruct(data, slow_to_relax, "kalman"), data))
    kriged = {
        "by default": reconstruct(data),
        "from speeds only": reconstruct(with_speed(data, data.speed[:, 0])),
        "with training": reconstruct(data, training=training),
        "with a road": reconstruct(data, road),
        "with both": reconstruct(data, road, training=training),
    }
    for how, estimate in kriged.items():
        report(f"{name}: speed RMSE of kriging {how} (km/h)", error(estimate, data), at_most=REAL_TIME_TARGETS[name])
    coverage(kriged["by default"], data)


def from_three(name: str, data: TrafficData) -> None:
    for placement, shares in PLACEMENTS.items():
        compare(f"{name}, {placement}", data, data, at_shares(data, shares), causal=False, at_most=0.75)
    detectors = at_shares(data, PLACEMENTS["inside"])
    straight = error(reconstruct(data, None, "interpolation", detectors=detectors), data)
    report(f"{name}, inside: smoothing at its best / interpolation", best_smoothing(data, detectors) / straight)
    compare(f"{name}, inside, noisy", noisier(data), data, detectors, causal=False)
    compare(f"{name}, inside, 30 s", coarser(data, 6), coarser(data, 6), detectors, causal=False)


folder = Path(os.environ["STILLWAVE_DATA"])
fields = {name: read_traffic(sorted(folder.glob(f"ngsim/*{name}*"))) for name in ("US101", "US80")}
# The two outermost cells at each end miss vehicles.
inside = {name: data.cut(x=(data.x[2], data.x[-3])) for name, data in fields.items()}
for name, other in (("US101", "US80"), ("US80", "US101")):
    from_the_ends(name, inside[name], training=inside[other].cut(time=(150, np.inf)))
    from_three(name, inside[name])

day = read_traffic(sorted(folder.glob("pems/*")))
stations = day.x[~np.isnan(day.speed).all(axis=(0, 1))]
for kept, causal in itertools.product(("even", "odd"), (True, False)):
    detectors = stations[::2] if kept == "even" else stations[1::2]
    left_out = with_speed(day, np.where(np.isin(day.x, detectors), np.nan, day.speed[:, 0]))
    compare(f"PeMS, {kept} stations", day, left_out, detectors, causal=causal)
