"""From measured traffic to a `Freeway`. Each step adds what it had to assume to a list of sentences, `said`."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array, InputError, Number, suggestion
from stillwave.solvers.traffic.curves import POWER
from stillwave.solvers.traffic.fitting import fit_curves, fit_waves
from stillwave.solvers.traffic.least_squares import PRESSURE_GAIN, Fit, Parameter
from stillwave.solvers.traffic.records import ALL, TrafficData, by_reading, interleaved, occupancies
from stillwave.solvers.traffic.road import MAX_CLASSES, Freeway, VehicleClass
from stillwave.solvers.traffic.steady_traffic import froude
from stillwave.solvers.traffic.table import AREA, EXPONENT, FREE_SPEED, JAM, LAW, NAMES, RELAXATION
from stillwave.solvers.traffic.wave_speed import wave_speed

# What is assumed where the data does not say.
_LANE_WIDTH = 3.6  # m
_LANE_CAPACITY = 2000 / 3600  # veh/s
_CAR_AREA = 9.0  # m^2
_TRUCK_AREA = 30.0  # m^2
_USUAL_EXPONENT = 1.5
_USUAL_RELAXATION = 30.0  # s
_USUAL_LENGTH = 1000.0  # m
_SHORTEST_SECTION = 100.0  # m
_LONGEST_SECTION = 2500.0  # m

# What it takes to fit a class.
_RARE = 0.02  # of the vehicles
_FEWEST_READINGS = 20

# What it takes to follow waves.
_LONGEST_INTERVAL = 30.0  # s
_WIDEST_SPACING = 250.0  # m
_FEWEST_PLACES = 5
_FEWEST_TIMES = 20
_MOST_GAPS = 0.3  # of the readings

# Froude numbers of an operating point.
_CLEARLY_CONGESTED = 1.1
_CHOSEN_FROUDE = 1.5


@attrs.frozen(eq=False)
class FittedRoad:
    """`data` is what was fitted, after merging classes and evening out lanes."""

    road: Freeway
    data: TrafficData
    assumptions: tuple[str, ...]
    undetermined: tuple[str, ...]


def fit_road(data: TrafficData, length: float | None, width: float | None, areas: Mapping[str, float]) -> FittedRoad:
    _check_sizes(data, length, width, areas)
    said: list[str] = []
    data = attrs.evolve(data, areas={**data.areas, **areas})
    _require_enough_readings(data)
    data = _without_rare_classes(data, said)
    data = _with_even_lanes(data, said)
    if width is None:
        width = _guess_width(data, said)

    fit = _fit(data, _first_guess(data, width), said)
    table = fit.table.copy()
    fitted_areas = table[AREA] * width
    first = data.classes[0]
    if first not in data.areas:
        said.append(f"Area of {first}: {fitted_areas[0]:.3g} m^2, a usual value. Only its ratio to the width matters.")
    fullest_jam = table[JAM].max()
    if fullest_jam > 1:
        width *= fullest_jam
        table[[JAM, AREA]] /= fullest_jam
        said.append(f"Width: raised to {width:.3g} m, since the fitted jam would cover more than the whole road.")
    if length is None:
        length = _guess_length(data, said)

    classes = _vehicle_classes(data.classes, table, fitted_areas, _operating_point(data, table, said))
    road = Freeway(float(length), float(width), classes, pressure_gain=float(table[PRESSURE_GAIN]))
    return FittedRoad(road, data, tuple(said), _scenario_keys(fit.unsure, data.classes))


def _check_sizes(data: TrafficData, length: float | None, width: float | None, areas: Mapping[str, float]) -> None:
    for name, value in {"length": length, "width": width, **areas}.items():
        if value is not None:
            Number(above=0).check(name, value)
    for name in areas:
        if name not in data.classes:
            raise InputError(f"The data has no class {name!r}. {suggestion(name, data.classes)}")


def _usable(data: TrafficData) -> NDArray[np.bool_]:
    """[time, class, x]: where there are vehicles, and their speed is known."""
    return (data.density > 0) & ~np.isnan(data.speed)


def _require_enough_readings(data: TrafficData) -> None:
    readings = _usable(data).any(axis=1).sum()
    if readings < _FEWEST_READINGS:
        raise InputError(
            f"Only {readings} readings have a density and a speed; a fit needs {_FEWEST_READINGS}. "
            f"Set aside: {dict(data.missing) or 'none'}."
        )


def _without_rare_classes(data: TrafficData, said: list[str]) -> TrafficData:
    """Classes that are too rare to fit join the commonest."""
    if len(data.classes) == 1:
        reason = "the classes share one speed" if data.class_flows else "the data does not tell classes apart"
        said.append(f"Fitted as one class: {reason}." if data.classes == (ALL,) else "Fitted as one class.")
        return data
    shares = np.nansum(data.density, axis=(0, 2)) / np.nansum(data.density)
    can_be_fitted = (shares >= _RARE) & (_usable(data).sum(axis=(0, 2)) >= _FEWEST_READINGS)
    commonest_first = np.argsort(-shares, kind="stable")[:MAX_CLASSES]
    kept = [data.classes[kind] for kind in commonest_first if can_be_fitted[kind]]
    if not kept:
        kept = [data.classes[commonest_first[0]]]
    rare = [name for name in data.classes if name not in kept]
    if not rare:
        return data
    commonest = kept[0]
    said.append(f"Counted as {commonest}, being too few to fit: {', '.join(rare)}.")
    groups = {name: [name] for name in data.classes if name in kept}
    groups[commonest] += rare
    return data.merged(groups)


def _with_even_lanes(data: TrafficData, said: list[str]) -> TrafficData:
    if data.lanes is None or np.ptp(data.lanes) == 0:
        return data
    usual = round(float(np.median(data.lanes)))
    said.append(f"Lanes: {data.lanes.min():.0f} to {data.lanes.max():.0f}; densities were scaled to {usual}.")
    density = data.density * usual / data.lanes
    return attrs.evolve(data, values=interleaved(density, data.speed), lanes=np.full(len(data.x), usual))


def _guess_width(data: TrafficData, said: list[str]) -> float:
    if data.lanes is not None:
        lanes = round(data.lanes[0])
        source = "as the data says"
    else:
        quantile = 0.99 if data.interval > _LONGEST_INTERVAL else 0.8  # short counts scatter far above the capacity
        capacity = np.nanquantile(data.flow.sum(axis=1), quantile)
        lanes = max(1, round(capacity / _LANE_CAPACITY))
        source = "guessed from the highest flows"
    width = float(lanes * _LANE_WIDTH)
    said.append(f"Width: {width:.3g} m, for {lanes} {'lanes' if lanes > 1 else 'lane'}, {source}.")
    return width


def _guess_length(data: TrafficData, said: list[str]) -> float:
    span = float(data.x[-1] - data.x[0])
    if _SHORTEST_SECTION <= span <= _LONGEST_SECTION:
        said.append(f"Length: {span:.0f} m, the span of the data.")
        return span
    said.append(f"Length: {_USUAL_LENGTH:.0f} m, a usual section; the data spans {span:,.0f} m.")
    return _USUAL_LENGTH


def _first_guess(data: TrafficData, width: float) -> Array:
    """The free speed and the jam lie somewhat beyond what was seen, and the pressure gain is 1."""
    table = np.ones((len(NAMES), len(data.classes)))
    table[AREA] = [data.areas.get(name, _usual_area(name)) / width for name in data.classes]
    table[FREE_SPEED] = 1.2 * np.nanquantile(data.speed, 0.98, axis=(0, 2)) + 1
    table[JAM] = 1.3 * np.nanquantile(occupancies(data, table[AREA]), 0.995)
    table[LAW] = POWER
    table[EXPONENT] = _USUAL_EXPONENT
    table[RELAXATION] = _USUAL_RELAXATION
    return table


def _usual_area(name: str) -> float:
    is_heavy = re.search(r"truck|lorr|hgv|heavy|bus", name.lower())
    return _TRUCK_AREA if is_heavy else _CAR_AREA


def _fit(data: TrafficData, start: Array, said: list[str]) -> Fit:
    """To the waves if that can be done, and else to the curves alone."""
    free_areas = len(data.areas) < len(data.classes)
    curves = fit_curves(data, start, free_areas)
    reason = _why_no_waves(data)
    if reason is None:
        waves = fit_waves(data, curves.table, free_areas, wave_speed(data))
        if waves is not None:
            said.append(f"Fitted by {waves.method}.")
            return waves
        reason = "the model does not reproduce the data's waves"
    said.append(
        f"Fitted to speed against density only: {reason}. "
        f"Relaxation is set to {_USUAL_RELAXATION:g} s and the pressure gain to 1."
    )
    relaxations = {Parameter(RELAXATION, kind) for kind in range(len(data.classes))}
    return attrs.evolve(curves, unsure=curves.unsure | relaxations | {PRESSURE_GAIN})


def _why_no_waves(data: TrafficData) -> str | None:
    if data.interval > _LONGEST_INTERVAL:
        return f"readings {data.interval:g} s apart do not show how fast drivers adapt"
    if len(data.x) < _FEWEST_PLACES or len(data.time) < _FEWEST_TIMES or np.diff(data.x).max() > _WIDEST_SPACING:
        return "the data has too few places or times to show waves"
    if np.isnan(data.density).mean() > _MOST_GAPS or np.diff(data.time).max() > 2 * data.interval:
        return "the data has too many gaps to follow waves"
    if not _is_coherent(data):
        return "one reading says little about the next, so the data shows no waves"
    return None


def _is_coherent(data: TrafficData) -> bool:
    """Whether one reading's speed correlates with the next by over one half."""
    speed = data.merged().speed
    return bool(np.nanmean(np.diff(speed, axis=0) ** 2) < np.nanvar(speed))


def _operating_point(data: TrafficData, table: Array, said: list[str]) -> Array:
    """The mean densities if they are congested; else those of the congested readings; else a denser mix that is."""
    density = by_reading(data.density)
    density = density[density.sum(axis=1) > 0]  # a gap in any class makes the sum NaN, and drops the reading too
    mean = density.mean(axis=0)
    froudes = froude(table, density)
    congested = density[(froudes > 1) & np.isfinite(froudes)]

    if _is_clearly_congested(table, mean):
        point = mean
        source = "the data's mean"
    elif len(congested) >= _FEWEST_READINGS / 2 and _is_clearly_congested(table, congested.mean(axis=0)):
        point = congested.mean(axis=0)
        source = f"the mean of the {len(congested):,} congested readings"
    else:
        point = _congested_with_mix_of(table, mean)
        source = (
            f"chosen for a Froude number of {_CHOSEN_FROUDE:g}, since the data shows no steady congestion; "
            "it is an extrapolation"
        )
    said.append(f"Operating point: {1000 * point.sum():.0f} veh/km, {source}.")
    return np.asarray(point)


def _is_clearly_congested(table: Array, density: Array) -> bool:
    return bool(_CLEARLY_CONGESTED < froude(table, density) < math.inf)


def _congested_with_mix_of(table: Array, density: Array) -> Array:
    """The multiple of these densities that has the chosen Froude number."""
    jammed = density * table[JAM].min() / (density @ table[AREA])
    candidates = np.outer(np.linspace(0.01, 1, 2000), jammed)
    nearest = np.abs(froude(table, candidates) - _CHOSEN_FROUDE).argmin()
    return np.asarray(candidates[nearest])


def _vehicle_classes(names: Sequence[str], table: Array, areas: Array, densities: Array) -> list[VehicleClass]:
    return [
        VehicleClass(
            name,
            density=float(densities[kind]),
            free_speed=float(table[FREE_SPEED, kind]),
            exponent=float(table[EXPONENT, kind]),
            jam_occupancy=float(table[JAM, kind]),
            area=float(areas[kind]),
            relaxation=float(table[RELAXATION, kind]),
        )
        for kind, name in enumerate(names)
    ]


def _scenario_keys(parameters: Iterable[Parameter], classes: Sequence[str]) -> tuple[str, ...]:
    keys = []
    for parameter in sorted(parameters):
        table = "road" if parameter == PRESSURE_GAIN else f"classes.{classes[parameter.kind]}"
        keys.append(f"{table}.{NAMES[parameter.row]}")
    return tuple(keys)
