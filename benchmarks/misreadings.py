"""How often the check of data objects to real recordings: as they are, and misread on purpose. And what it costs."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import attrs
import numpy as np
from _measure import report

from stillwave.diagrams import read_traffic
from stillwave.solvers import TrafficData
from stillwave.solvers.traffic.screening.plausibility import findings

MILE = 1.609344  # km
FOOT = 0.3048  # m
PARTS = 40
Misreading = Callable[[TrafficData], TrafficData]


def scaled(speed: float = 1, flow: float = 1, x: float = 1, time: float = 1) -> Misreading:
    """As a detector's file is misread: the density follows from the flow and the speed."""
    factors = np.array([[flow / speed], [speed]])
    return lambda data: attrs.evolve(data, values=data.values * factors, x=data.x * x, time=data.time * time)


def reversed_road(data: TrafficData) -> TrafficData:
    lanes = None if data.lanes is None else data.lanes[::-1]
    return attrs.evolve(data, x=-data.x[::-1], values=data.values[..., ::-1], lanes=lanes)


def transposed(data: TrafficData) -> TrafficData:
    times = data.interval * np.arange(len(data.x))
    places = np.diff(data.x).mean() * np.arange(len(data.time))
    return TrafficData(times, places, data.classes, data.values.T)


OF_VALUES: dict[str, Misreading] = {
    "nothing": scaled(),
    "km/h as m/s": scaled(speed=3.6),
    "mph as m/s": scaled(speed=3.6 / MILE),
    "km/h as mph": scaled(speed=MILE),
    "mph as km/h": scaled(speed=1 / MILE),
    "m/s as km/h": scaled(speed=1 / 3.6),
    "veh/h as a count in 5 min": scaled(flow=12),
    "a count in 5 min as veh/h": scaled(flow=1 / 12),
    "two directions added": scaled(flow=2),
    "lanes averaged": scaled(flow=1 / 5),
}
OF_PLACES: dict[str, Misreading] = {
    "km as m": scaled(x=1e-3),
    "m as km": scaled(x=1e3),
    "degrees as m": scaled(x=1e-5),
    "positions reversed": reversed_road,
    "matrix transposed": transposed,
}


def parts(data: TrafficData) -> Iterator[TrafficData]:
    """Seeded windows, each of at least a third of the time and half of the road."""
    random = np.random.default_rng(0)
    for _ in range(PARTS):
        yield data.cut(time=window(data.time, 1 / 3, random), x=window(data.x, 1 / 2, random))


def window(axis: np.ndarray, least: float, random: np.random.Generator) -> tuple[float, float]:
    size = max(1, round(len(axis) * random.uniform(least, 1)))
    first = random.integers(len(axis) - size + 1)
    return axis[first], axis[first + size - 1]


def verdict(data: TrafficData) -> str:
    found = findings(data)
    if any(finding.impossible for finding in found):
        return "refused"
    return "doubted" if found else "passed"


if "STILLWAVE_DATA" not in os.environ:
    print("skipped: set STILLWAVE_DATA to the folder of public traffic data")
    sys.exit()
folder = Path(os.environ["STILLWAVE_DATA"])
patterns = {"US-101": "ngsim/*US101*", "I-80": "ngsim/*US80*", "PeMS": "pems/[FS]*", "WebTRIS": "webtris/*"}
recordings = {name: read_traffic(sorted(folder.glob(pattern))) for name, pattern in patterns.items()}

for name, recording in recordings.items():
    misreadings = OF_VALUES | OF_PLACES if len(recording.x) > 1 else OF_VALUES
    for mistake, misread in misreadings.items():
        caught = np.mean([verdict(misread(part)) != "passed" for part in parts(recording)])
        report(f"{name}, {mistake}: {verdict(misread(recording))}; of its parts, objected to (%)", 100 * caught)

field = recordings["US-101"]
values = np.tile(field.values, (9, 1, 1))
long_field = attrs.evolve(field, time=field.interval * np.arange(len(values)), values=values)
start = time.process_time()
findings(long_field)
report(f"checking {values.size:,} values (ms of CPU)", 1000 * (time.process_time() - start))
