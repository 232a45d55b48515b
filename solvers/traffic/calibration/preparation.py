"""Gets data ready for a fit, and sizes its road. Each step adds what it had to assume to the sentences in `said`."""

from collections.abc import Mapping

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import InputError, Number, suggestion
from stillwave.solvers.traffic.calibration.ties import LANE_CAPACITY, is_heavy
from stillwave.solvers.traffic.calibration.wave_fit import LONGEST_INTERVAL
from stillwave.solvers.traffic.records import ALL, TrafficData, interleaved
from stillwave.solvers.traffic.road import MAX_CLASSES

# What is assumed where the data does not say.
LANE_WIDTH = 3.6  # m
_QUEUE_DENSITY = 0.11  # veh/m in a lane that crawls
_CAR_AREA = 9.0  # m^2
_TRUCK_AREA = 30.0  # m^2
_USUAL_LENGTH = 1000.0  # m
_SHORTEST_SECTION = 100.0  # m
_LONGEST_SECTION = 2500.0  # m

# What it takes to fit a class.
_RARE = 0.02  # of the vehicles
_FEWEST_READINGS = 20

# The outermost cells of a fine recording often miss vehicles.
_RIM = 2  # places at either end
_FEWEST_PLACES_TO_TRIM = 20
_FINE_SPACING = 50.0  # m


def prepared(data: TrafficData, areas: Mapping[str, float], said: list[str]) -> TrafficData:
    """With the user's areas, without rare classes, and on one number of lanes."""
    for name, area in areas.items():
        Number(above=0).check(name, area)
        if name not in data.classes:
            raise InputError(f"The data has no class {name!r}. {suggestion(name, data.classes)}")
    data = attrs.evolve(data, areas={**data.areas, **areas})
    _require_enough_readings(data)
    return _with_even_lanes(_without_rare_classes(data, said), said)


def without_rim(data: TrafficData) -> TrafficData:
    if len(data.x) < _FEWEST_PLACES_TO_TRIM or np.diff(data.x).max() > _FINE_SPACING:
        return data
    inside = data.cut(x=(data.x[_RIM], data.x[-1 - _RIM]))
    return inside if _usable(inside).sum(axis=(0, 2)).min() >= _FEWEST_READINGS else data


def areas_of(data: TrafficData) -> list[float]:
    return [data.areas.get(name, _TRUCK_AREA if is_heavy(name) else _CAR_AREA) for name in data.classes]


def _usable(data: TrafficData) -> NDArray[np.bool_]:
    """[time, class, x]: where there are vehicles, and their speed is known."""
    return (data.density > 0) & ~np.isnan(data.speed)


def _require_enough_readings(data: TrafficData) -> None:
    if np.isnan(data.density).all() and not np.isnan(data.speed).all():
        raise InputError("The data has speeds alone. A fit needs flows, occupancies or densities too: add their file.")
    readings = (_usable(data).any(axis=1) & ~np.isnan(data.density).any(axis=1)).sum()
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


def guess_width(data: TrafficData, said: list[str]) -> float:
    if data.lanes is not None:
        lanes = round(data.lanes[0])
        source = "as the data says"
    else:
        quantile = 0.99 if data.interval > LONGEST_INTERVAL else 0.8  # short counts scatter far above the capacity
        capacity = np.nanquantile(data.flow.sum(axis=1), quantile)
        densest = np.nanquantile(data.density.sum(axis=1), 0.9)
        lanes = max(1, round(capacity / LANE_CAPACITY), round(densest / _QUEUE_DENSITY))
        source = "guessed from the highest flows and densities"
    width = float(lanes * LANE_WIDTH)
    said.append(f"Width: {width:.3g} m, for {lanes} {'lanes' if lanes > 1 else 'lane'}, {source}.")
    return width


def guess_length(data: TrafficData, said: list[str]) -> float:
    span = float(data.x[-1] - data.x[0])
    if _SHORTEST_SECTION <= span <= _LONGEST_SECTION:
        said.append(f"Length: {span:.0f} m, the span of the data.")
        return span
    said.append(f"Length: {_USUAL_LENGTH:.0f} m, a usual section; the data spans {span:,.0f} m.")
    return _USUAL_LENGTH
