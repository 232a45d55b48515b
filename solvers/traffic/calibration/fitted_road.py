"""The steps of a calibration, in order."""

from collections.abc import Iterable, Mapping, Sequence

import attrs
import numpy as np

from stillwave.solvers.checks import Array, Choice, Number
from stillwave.solvers.traffic.calibration import checking, preparation
from stillwave.solvers.traffic.calibration.checking import Landmark
from stillwave.solvers.traffic.calibration.choice import USUAL_RELAXATION, Task, choose
from stillwave.solvers.traffic.calibration.coarsening import coarsened
from stillwave.solvers.traffic.calibration.curve_fit import Score
from stillwave.solvers.traffic.calibration.evidence import evidence_in
from stillwave.solvers.traffic.calibration.least_squares import PRESSURE_GAIN, Parameter, law_of
from stillwave.solvers.traffic.calibration.operating_point import operating_point
from stillwave.solvers.traffic.calibration.wave_fit import is_coherent
from stillwave.solvers.traffic.curves import POWER, TRIANGULAR
from stillwave.solvers.traffic.laws import PowerLaw, TriangularLaw
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.road import Freeway, VehicleClass
from stillwave.solvers.traffic.table import AREA, EXPONENT, FREE_SPEED, JAM, NAMES, RELAXATION, WAVE_SPEED
from stillwave.solvers.traffic.wave_speed import wave_speed

LAWS = {"power": POWER, "triangular": TRIANGULAR}
_SMALLEST_CELL = (15.0, 75.0)  # s and m
_LONGEST_INTERVAL_FOR_WAVES = 60.0  # s; longer means show the fronts of queues, and not the waves in them


@attrs.frozen(eq=False, kw_only=True)
class FittedRoad:
    """`data` is what was fitted, after merging classes and evening out lanes."""

    road: Freeway
    data: TrafficData
    landmarks: dict[str, Landmark]
    score: Score
    assumptions: tuple[str, ...]
    caveats: tuple[str, ...]
    undetermined: tuple[str, ...]


def fit_road(
    data: TrafficData, length: float | None, width: float | None, areas: Mapping[str, float], law: str | None
) -> FittedRoad:
    for name, size in {"length": length, "width": width}.items():
        if size is not None:
            Number(above=0).check(name, size)
    if law is not None:
        Choice(tuple(LAWS)).check("law", law)

    said: list[str] = []
    data = preparation.prepared(data, areas, said)
    width = width or preparation.guess_width(data, said)
    length = length or preparation.guess_length(data, said)

    task = _task(data, width)
    choice = choose(task, [LAWS[law]] if law else list(LAWS.values()))
    said.append(choice.method)
    table = choice.fit.table
    point = operating_point(task.data, table, task.evidence if choice.is_tied else None)
    road = _road(data, table, point.densities, length, width, said)

    landmarks = checking.side_by_side(task, table, float(road.speeds[-1]))
    caveats = checking.caveats(task, choice, landmarks)
    about_the_point = f"Operating point: {1000 * point.densities.sum():.0f} veh/km"
    if point.source:
        said.append(f"{about_the_point}, {point.source}.")
    else:
        caveats.append(f"{about_the_point}. The data shows no steady congestion, so it is an extrapolation.")
    undetermined = _scenario_keys(choice.fit.unsure | choice.fit.assumed, data.classes)
    if undetermined:
        caveats.append(f"The data cannot determine: {', '.join(undetermined)}.")
    return FittedRoad(
        road=road,
        data=data,
        landmarks=landmarks,
        score=choice.score,
        assumptions=tuple(said),
        caveats=tuple(caveats),
        undetermined=undetermined,
    )


def _task(data: TrafficData, width: float) -> Task:
    blank = np.ones((len(NAMES), len(data.classes)))
    blank[AREA] = np.divide(preparation.areas_of(data), width)
    blank[RELAXATION] = USUAL_RELAXATION
    lanes = width / preparation.LANE_WIDTH if data.lanes is None else data.lanes[0]
    wave = wave_speed(data) if data.interval <= _LONGEST_INTERVAL_FOR_WAVES else None
    inside = preparation.without_rim(data)
    readings = coarsened(inside, *_SMALLEST_CELL) if is_coherent(inside) else inside
    return Task(inside, readings, evidence_in(inside, blank[AREA], wave), blank, lanes=max(1, round(lanes)))


def _road(data: TrafficData, table: Array, densities: Array, length: float, width: float, said: list[str]) -> Freeway:
    areas = table[AREA] * width
    first = data.classes[0]
    if first not in data.areas:
        said.append(f"Area of {first}: {areas[0]:.3g} m^2, a usual value. Only its ratio to the width matters.")
    widening = max(1.0, table[JAM].max())
    if widening > 1:
        said.append(f"Width: raised to {widening * width:.3g} m, or the fitted jam would cover more than the road.")

    is_triangular = law_of(table) == TRIANGULAR
    classes = [
        VehicleClass(
            name,
            density=float(densities[kind]),
            free_speed=float(table[FREE_SPEED, kind]),
            exponent=float(table[EXPONENT, kind]),
            jam_occupancy=float(table[JAM, kind] / widening),
            area=float(areas[kind]),
            relaxation=float(table[RELAXATION, kind]),
            law=TriangularLaw(float(table[WAVE_SPEED, kind])) if is_triangular else PowerLaw(),
        )
        for kind, name in enumerate(data.classes)
    ]
    return Freeway(float(length), float(widening * width), classes, pressure_gain=float(table[PRESSURE_GAIN]))


def _scenario_keys(parameters: Iterable[Parameter], classes: Sequence[str]) -> tuple[str, ...]:
    keys = []
    for parameter in sorted(parameters):
        table = "road" if parameter == PRESSURE_GAIN else f"classes.{classes[parameter.kind]}"
        keys.append(f"{table}.{NAMES[parameter.row]}")
    return tuple(keys)
