"""Checks that speeds, densities, flows and distances are of a size that a road can have.

A value is impossible only if most of the data is far past a limit, as it is after a wrong unit. Densities and flows are
first averaged over blocks, since one vehicle in a small cell exceeds every limit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.screening.findings import KM_H, PER_HOUR, PER_KM, Finding, unit_argument
from stillwave.solvers.traffic.totals import Totals, block_means, block_starts, percentile


class _Limits(NamedTuple):
    doubtful: float
    impossible: float


_SPEED = _Limits(160.0, 200.0)  # km/h
_LANE_DENSITY = _Limits(200.0, 300.0)  # veh/km; cars that touch are about 220
_ROAD_DENSITY = _Limits(1200.0, 2500.0)  # veh/km, where the lanes are not known
_LANE_FLOW = _Limits(2900.0, 5000.0)  # veh/h; a headway of 1.25 s, and of 0.72 s
_ROAD_FLOW = _Limits(16_000.0, 32_000.0)  # veh/h, where the lanes are not known
_ODD_SPEED = 250.0  # km/h
_MISTAKEN_SPEED = 600.0  # km/h; no usual unit makes traffic look faster
_MOST_LANES = 12
_BLOCK_TIME = 300.0  # s
_BLOCK_LENGTH = 100.0  # m
_BUNCHED = 2  # vehicles a lane by which a short count may exceed the capacity
_STANDING = 0.5  # km/h
_CRAWLING = 12.0  # km/h
_SPARSE = 30.0  # veh/km a lane, at which nobody needs to crawl
_LEAST_FLOW = 5.0  # veh/h
_LONG_ENOUGH = 600.0  # s
_VEHICLE = 4.0  # m
_SHORT_ROAD = 30.0  # m
_CLOSE_STATIONS = 3.0  # m
_STATION_INTERVAL = 20.0  # s; finer readings are cells of a field
_LONGEST_INTERVAL = 25 * 3600.0  # s
_FAR_STATIONS = 50_000.0  # m


class Sustained(NamedTuple):
    """Means over blocks of time, in veh/km, km/h and veh/h; for one lane, where the lanes are known."""

    density: Array
    speed: Array
    flow: Array


def sustained(data: TrafficData, whole: Totals) -> Sustained:
    lanes = 1.0 if data.lanes is None else data.lanes
    when = block_starts(data.time, _BLOCK_TIME)
    is_field = len(data.x) > 1 and data.interval < _STATION_INTERVAL
    where = block_starts(data.x, _BLOCK_LENGTH) if is_field else np.arange(len(data.x))
    if len(when) > 1 and data.time[-1] + data.interval - data.time[when[-1]] < _BLOCK_TIME:
        when = when[:-1]  # a short last block joins the one before

    def mean(field: Array, factor: Array | float) -> Array:
        return block_means(block_means(field, when) * factor, where, axis=1)

    return Sustained(mean(whole.density, PER_KM / lanes), mean(whole.speed, KM_H), mean(whole.flow, PER_HOUR / lanes))


def of_the_grid(data: TrafficData) -> Iterator[Finding]:
    if data.lanes is not None and data.lanes.max() > _MOST_LANES:
        yield Finding(
            f"A place has {data.lanes.max():g} lanes.",
            'That column may count something else: name another with columns={"lanes": ...} (--column lanes=...).',
        )
    if data.interval > _LONGEST_INTERVAL:
        yield Finding(
            f"The readings are {data.interval / PER_HOUR:,.0f} h apart.",
            f"The unit of time may be wrong: pass it, as in {unit_argument('time', 'ms')}. Or day and month changed "
            "places: pass day_first (--dates).",
        )
    if len(data.x) < 2:
        return
    length = data.x[-1] - data.x[0]
    spacing = float(np.median(np.diff(data.x)))
    stations_touch = data.interval >= _STATION_INTERVAL and spacing < _CLOSE_STATIONS
    if (length < _SHORT_ROAD and spacing < _CLOSE_STATIONS) or stations_touch:
        yield Finding(
            f"The road is {length:.3g} m long, with places {spacing:.3g} m apart.",
            f"Positions may be in kilometres or miles: pass {unit_argument('position', 'km')}, or a matrix's spacing "
            "(--spacing). Degrees must first be turned into metres along the road.",
            impossible=length < _VEHICLE / 2 or (stations_touch and length < _SHORT_ROAD and spacing < _VEHICLE / 4),
        )
    if spacing > _FAR_STATIONS:
        yield Finding(
            f"The places are {spacing / 1000:,.0f} km apart.",
            f"Positions may be in metres or feet: pass {unit_argument('position', 'm')}. "
            "Or the column holds the stations' numbers, not their places.",
        )


def of_speeds(data: TrafficData, whole: Totals) -> Iterator[Finding]:
    median = KM_H * percentile(whole.speed, 50)
    high = KM_H * percentile(whole.speed, 85)
    if high > _SPEED.doubtful:
        yield Finding(
            f"Speeds of {high:,.0f} km/h are common, which is too fast for traffic.",
            _advice_on_speed(high),
            impossible=median > _SPEED.impossible,
        )
        return
    odd = data.speed[data.speed > _ODD_SPEED / KM_H]
    if odd.size:
        yield Finding(
            f"{odd.size:,} of the speeds exceed {_ODD_SPEED:g} km/h, up to {KM_H * odd.max():,.0f}.",
            "They may be a logger's code for no value, or jumps in a trajectory: empty those cells in the file.",
        )


def _advice_on_speed(high: float) -> str:
    """By how much a usual top speed was multiplied tells which unit was mistaken."""
    in_km_h = unit_argument("speed", "km/h")
    if high < _SPEED.impossible:
        return f"Speeds in km/h or ft/s may have been taken as mph: pass {in_km_h}."
    if high < _MISTAKEN_SPEED:
        return (
            f"Speeds in km/h or mph may have been taken as m/s: pass {in_km_h} or {unit_argument('speed', 'mph')}. "
            f"Or trajectories are in feet: pass {unit_argument('position', 'ft')}."
        )
    return (
        f"The unit of speed may be wrong: pass the right one, as in {in_km_h}. "
        'Or the column is not the speed: name that with columns={"speed": ...} (--column speed=...).'
    )


def of_movement(data: TrafficData, whole: Totals, means: Sustained) -> Iterator[Finding]:
    """A queue may stand, and a full road may crawl. Vehicles with room ahead of them do neither for long."""
    top = KM_H * percentile(whole.speed, 99)
    density = percentile(means.density, 95)
    lasts = data.time[-1] - data.time[0] >= _LONG_ENOUGH
    causes = (
        "Positions may be in degrees or kilometres, or times in frames or milliseconds: "
        f"pass the unit, as in {unit_argument('position', 'km')} or {unit_argument('time', 'ms')}. "
        "Degrees must first be turned into metres along the road."
    )
    creeps = 0 < top < _STANDING
    if creeps and density > _ROAD_DENSITY.impossible:
        yield Finding(f"The vehicles stand, at {density:,.0f} veh/km.", causes, impossible=True)
    elif top < _STANDING and (lasts or density < _SPARSE):
        yield Finding(f"Nothing moves: the top speed is {top:.2g} km/h.", f"That may be a closed road. {causes}")
    elif top < _CRAWLING and density < _SPARSE and lasts:
        yield Finding(f"Vehicles crawl at up to {top:.2g} km/h on an empty road of {density:.2g} veh/km.", causes)


def of_flows(data: TrafficData, means: Sustained) -> Iterator[Finding]:
    limits = _ROAD_FLOW if data.lanes is None else _LANE_FLOW
    counted_over = np.clip(data.time[-1] - data.time[0] + data.interval, 0, _BLOCK_TIME) or _BLOCK_TIME
    slack = 1 + _BUNCHED * PER_HOUR / _LANE_FLOW.doubtful / counted_over
    high = percentile(means.flow, 95)
    peak = np.fmax.reduce(means.flow, axis=None)
    if high > slack * limits.doubtful:
        yield Finding(
            f"Flows reach {high:,.0f} veh/h{a_lane(data)}, and a lane carries about 2,200.",
            _advice_on_flow(data, high / limits.doubtful),
            impossible=percentile(means.flow, 75) > slack * limits.impossible,
        )
    elif peak > slack * limits.impossible:
        yield Finding(
            f"A few flows reach {peak:,.0f} veh/h{a_lane(data)}.",
            "They may be a logger's code for no value, or counts over a longer time: empty those cells in the file.",
        )
    elif 0 < peak < _LEAST_FLOW and percentile(means.speed, 50) > _CRAWLING:
        yield Finding(
            f"The greatest flow is {peak:.2g} veh/h{a_lane(data)}.",
            f"The unit of flow or density may be wrong: pass the right one, as in {unit_argument('flow', 'veh/s')} or "
            f"{unit_argument('density', 'veh/m')}. Or the times are not in seconds.",
        )


def _advice_on_flow(data: TrafficData, excess: float) -> str:
    hourly = (
        "A flow per hour may have been taken as a count: name its column and unit, with "
        f'columns={{"flow": ...}} (--column flow=...) and {unit_argument("flow", "veh/h")}. '
        "Or the counts span a longer time: pass interval (--interval). Or they are running totals."
    )
    merged = (
        'Two directions or sites may have been added up: choose one, as in select={"direction": "N"} '
        "(--select direction=N)."
    )
    if data.lanes is not None:
        merged += " Or the number of lanes is too low."
    derived = "If the file gives density and speed, check their units (--unit)."
    return f"{merged} {hourly} {derived}" if excess < 1.3 else f"{hourly} {merged} {derived}"


def of_densities(data: TrafficData, means: Sustained) -> Iterator[Finding]:
    limits = _ROAD_DENSITY if data.lanes is None else _LANE_DENSITY
    high = percentile(means.density, 95)
    if high > limits.doubtful:
        yield Finding(
            f"Densities reach {high:,.0f} veh/km{a_lane(data)}, and a jammed lane holds about 150.",
            f"The unit of density or speed may be wrong: pass it, as in {unit_argument('density', 'veh/km')}. "
            f"An occupancy may be in per cent: pass {unit_argument('occupancy', '%')}. "
            "Or the positions of trajectories are in degrees or kilometres, not in metres.",
            impossible=percentile(means.density, 75) > limits.impossible,
        )


def a_lane(data: TrafficData) -> str:
    return "" if data.lanes is None else " a lane"
