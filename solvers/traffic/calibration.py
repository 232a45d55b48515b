"""From measured traffic to a `Freeway`, with an account of what had to be assumed."""

import math
import re
from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.solvers.checks import Array, InputError, Number, suggestion
from stillwave.solvers.traffic import fitting
from stillwave.solvers.traffic.fitting import Fit
from stillwave.solvers.traffic.records import TrafficData, interleaved, wave_speed
from stillwave.solvers.traffic.road import MAX_CLASSES, Freeway, VehicleClass
from stillwave.solvers.traffic.table import AREA, EXPONENT, FREE_SPEED, GAIN, JAM, NAMES, RELAXATION

_LANE_WIDTH, _LANE_CAPACITY = 3.6, 2000 / 3600
_CAR_AREA, _TRUCK_AREA, _RELAXATION, _LENGTH = 9.0, 30.0, 30.0, 1000.0
_RARE = 0.02  # a class with a smaller share of the vehicles is not fitted by itself
_FEWEST_READINGS = 20
_LONGEST_INTERVAL, _WIDEST_SPACING = 30.0, 250.0  # past these, waves pass between the readings


@attrs.frozen(eq=False)
class FittedRoad:
    """`data` is what was fitted, after merging classes and evening out lanes."""

    road: Freeway
    data: TrafficData
    assumptions: tuple[str, ...]
    undetermined: tuple[str, ...]


def fit_road(data: TrafficData, length: float | None, width: float | None, areas: Mapping[str, float]) -> FittedRoad:
    for name, value in {"length": length, "width": width, **areas}.items():
        if value is not None:
            Number(above=0).check(name, value)
    for name in areas.keys() - set(data.classes):
        raise InputError(f"The data has no class {name!r}. {suggestion(name, data.classes)}")
    said: list[str] = []
    data = _even_lanes(_fit_classes(attrs.evolve(data, areas={**data.areas, **areas}), said), said)
    width, free_areas = width or _width(data, said), len(data.areas) < len(data.classes)
    fit, waves = _fit(data, _first_guess(data, width), free_areas, said)

    table = fit.table.copy()
    sizes = table[AREA] * width
    if data.classes[0] not in data.areas:
        said.append(
            f"Area of {data.classes[0]}: {sizes[0]:.3g} m^2, a usual value. Only its ratio to the width matters."
        )
    if (excess := table[JAM].max()) > 1:
        width, table[JAM], table[AREA] = width * excess, table[JAM] / excess, table[AREA] / excess
        said.append(f"Width: raised to {width:.3g} m, since the fitted jam would cover more than the whole road.")
    if length is None:
        span = float(data.x[-1] - data.x[0])
        length = span if 100 <= span <= 2500 else _LENGTH
        source = "the span of the data" if length == span else f"a usual section; the data spans {span:,.0f} m"
        said.append(f"Length: {length:.0f} m, {source}.")

    densities = _operating_point(data, table, said)
    classes = [
        VehicleClass(
            name, *map(float, (densities[i], *table[[FREE_SPEED, EXPONENT, JAM], i], sizes[i], table[RELAXATION, i]))
        )
        for i, name in enumerate(data.classes)
    ]
    unsure = fit.unsure | (set() if waves else {(GAIN, 0), *((RELAXATION, i) for i in range(len(classes)))})
    keys = [
        "road.pressure_gain" if row == GAIN else f"classes.{data.classes[i]}.{NAMES[row]}" for row, i in sorted(unsure)
    ]
    return FittedRoad(
        Freeway(float(length), float(width), classes, float(table[GAIN, 0])), data, tuple(said), tuple(keys)
    )


def _fit_classes(data: TrafficData, said: list[str]) -> TrafficData:
    """Classes that are too rare to fit join the commonest."""
    usable = (data.density > 0) & ~np.isnan(data.speed)
    if usable.any(axis=1).sum() < _FEWEST_READINGS:
        raise InputError(
            f"Only {usable.any(axis=1).sum()} readings have a density and a speed; a fit needs {_FEWEST_READINGS}. "
            f"Set aside: {dict(data.missing) or 'none'}."
        )
    if len(data.classes) == 1:
        reason = "the classes share one speed" if data.class_flows else "the data does not tell classes apart"
        said.append(f"Fitted as one class: {reason}." if data.classes == ("all",) else "Fitted as one class.")
        return data
    shares = np.nansum(data.density, axis=(0, 2)) / np.nansum(data.density)
    ranked = np.argsort(-shares, kind="stable")
    kept = [i for i in ranked[:MAX_CLASSES] if shares[i] >= _RARE and usable[:, i].sum() >= _FEWEST_READINGS] or [
        ranked[0]
    ]
    rare = [name for i, name in enumerate(data.classes) if i not in kept]
    if not rare:
        return data
    said.append(f"Counted as {data.classes[kept[0]]}, being too few to fit: {', '.join(rare)}.")
    return data.merged({data.classes[i]: [data.classes[i], *(rare if i == kept[0] else ())] for i in sorted(kept)})


def _even_lanes(data: TrafficData, said: list[str]) -> TrafficData:
    if data.lanes is None or not np.ptp(data.lanes):
        return data
    usual = round(float(np.median(data.lanes)))
    said.append(f"Lanes: {data.lanes.min():.0f} to {data.lanes.max():.0f}; densities were scaled to {usual}.")
    return attrs.evolve(
        data, values=interleaved(data.density * usual / data.lanes, data.speed), lanes=np.full(len(data.x), usual)
    )


def _width(data: TrafficData, said: list[str]) -> float:
    if data.lanes is not None:
        lanes, source = round(data.lanes[0]), "as the data says"
    else:
        peak = np.nanquantile(data.flow.sum(axis=1), 0.99 if data.interval > _LONGEST_INTERVAL else 0.8)
        lanes, source = max(1, round(peak / _LANE_CAPACITY)), "guessed from the highest flows"
    said.append(f"Width: {lanes * _LANE_WIDTH:.3g} m, for {lanes} lane{'s' * (lanes > 1)}, {source}.")
    return float(lanes * _LANE_WIDTH)


def _first_guess(data: TrafficData, width: float) -> Array:
    table = np.ones((len(NAMES), len(data.classes)))
    heavy = [bool(re.search(r"truck|lorr|hgv|heavy|bus", name.lower())) for name in data.classes]
    table[AREA] = [
        data.areas.get(name, _TRUCK_AREA if big else _CAR_AREA) / width
        for name, big in zip(data.classes, heavy, strict=True)
    ]
    table[FREE_SPEED] = 1.2 * np.nanquantile(data.speed, 0.98, axis=(0, 2)) + 1
    table[JAM] = 1.3 * np.nanquantile(np.moveaxis(data.density, 1, 2) @ table[AREA], 0.995)
    table[EXPONENT], table[RELAXATION] = 1.5, _RELAXATION
    return table


def _fit(data: TrafficData, start: Array, free_areas: bool, said: list[str]) -> tuple[Fit, bool]:
    """The fit, and whether it is one to the waves."""
    curves = fitting.fit_curves(data, start, free_areas)
    if data.interval > _LONGEST_INTERVAL:
        reason = f"readings {data.interval:g} s apart do not show how fast drivers adapt"
    elif len(data.x) < 5 or len(data.time) < 20 or np.diff(data.x).max() > _WIDEST_SPACING:
        reason = "the data has too few places or times to show waves"
    elif np.isnan(data.density).mean() > 0.3 or np.diff(data.time).max() > 2 * data.interval:
        reason = "the data has too many gaps to follow waves"
    elif not _is_coherent(data):
        reason = "one reading says little about the next, so the data shows no waves"
    else:
        waves = fitting.fit_waves(data, curves.table, free_areas, wave_speed(data))
        if waves is not None:
            said.append(f"Fitted by {waves.method}.")
            return waves, True
        reason = "the model does not reproduce the data's waves"
    said.append(
        f"Fitted to speed against density only: {reason}. "
        f"Relaxation is set to {_RELAXATION:g} s and the pressure gain to 1."
    )
    return curves, False


def _is_coherent(data: TrafficData) -> bool:
    speed = data.merged().speed
    return bool(np.nanmean(np.diff(speed, axis=0) ** 2) < np.nanvar(speed))  # a correlation of over one half


def _operating_point(data: TrafficData, table: Array, said: list[str]) -> Array:
    """The mean densities if they are congested; else those of the congested readings; else a denser mix that is."""
    density = np.moveaxis(data.density, 1, 2).reshape(-1, len(data.classes))
    density = density[np.nansum(density, axis=1) > 0]
    density = density[~np.isnan(density).any(axis=1)]

    def froude(rho: Array) -> Array:
        speeds, own = fitting.equilibrium_speeds(table, rho), fitting.own_pressures(table, rho)
        return np.where(
            (speeds > 0.03 * table[FREE_SPEED]).all(axis=-1), (own / speeds.clip(1e-9)).sum(axis=-1), math.inf
        )

    congested = density[(froude(density) > 1) & np.isfinite(froude(density))]
    if 1.1 < froude(density.mean(axis=0)) < math.inf:
        point, source = density.mean(axis=0), "the data's mean"
    elif len(congested) >= _FEWEST_READINGS / 2 and 1.1 < froude(congested.mean(axis=0)) < math.inf:
        point, source = congested.mean(axis=0), f"the mean of the {len(congested):,} congested readings"
    else:
        mixes = np.outer(
            np.linspace(0.01, 1, 2000), density.mean(axis=0) * table[JAM].min() / (density.mean(axis=0) @ table[AREA])
        )
        point = mixes[np.abs(froude(mixes) - 1.5).argmin()]
        source = "chosen for a Froude number of 1.5, since the data shows no steady congestion; it is an extrapolation"
    said.append(f"Operating point: {1000 * point.sum():.0f} veh/km, {source}.")
    return np.asarray(point)
