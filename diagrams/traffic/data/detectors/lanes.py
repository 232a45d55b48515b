"""Adds lanes up to a road. Flows and densities add, and the speed is the one over the other."""

import collections
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stillwave.diagrams.traffic.data.choices import listed
from stillwave.diagrams.traffic.data.detectors.grids import Lanes
from stillwave.diagrams.traffic.data.detectors.screening import Flags
from stillwave.solvers.checks import Array, InputError

_ROUNDING = 0.02  # by which a total may differ from the sum of its lanes
_CODES_OF_TOTALS = ("0", "-1", "9", "99", "255")
_HIGHEST_NUMBER = 9  # above it, a lane's number is a name


class Fields(NamedTuple):
    """Each is [time, class, x] or, before lanes are added, [time, class, slot, x]. NaN is no value."""

    density: Array
    speed: Array
    flow: Array


class Road(NamedTuple):
    """`lanes` is [x], with NaN where their number is not known."""

    fields: Fields
    lanes: Array


def completed(fields: Mapping[str, Array]) -> Fields:
    """Any two of the three give the third. The arrays are filled in place, to spare memory."""
    shape = next(iter(fields.values())).shape
    density, speed, flow = (fields[role] if role in fields else np.full(shape, np.nan) for role in Fields._fields)
    with np.errstate(invalid="ignore", divide="ignore"):
        np.copyto(flow, 0.0, where=np.isnan(flow) & (density == 0))
        np.multiply(density, speed, out=flow, where=np.isnan(flow))
        np.divide(flow, density, out=speed, where=np.isnan(speed))
        np.divide(flow, speed, out=density, where=np.isnan(density))
    return Fields(density, speed, flow)


def _or_else(first: Array, second: Array) -> Array:
    return np.where(np.isnan(first), second, first)


def counts_by_slot(lanes: Lanes) -> Array:
    """[slot, x]: how many lanes each slot stands for."""
    counted = lanes.present.sum(axis=0)
    whole = np.where(counted > lanes.stated, counted, lanes.stated)
    return np.vstack([whole, np.ones((counted.max(initial=0), len(counted)))])


def added(
    fields: Fields, given: Flags, lanes: Lanes, *, are_chosen: bool, missing: collections.Counter[str], notes: list[str]
) -> Road:
    """`given` is [class, slot, x]: where the files have any value. `are_chosen`: the user wants just these lanes."""
    total = Fields._make(field[:, :, 0] for field in fields)
    counted = lanes.present.sum(axis=0)
    if not counted.any():
        return Road(total, lanes.stated)
    expected = counted if are_chosen else np.fmax(counted + _skipped(lanes), lanes.stated)
    if counted.max() > 1:
        notes.append(f"The lanes {listed(_used(lanes))} are added up.")
    if (expected > counted).any() and counted.all():
        notes.append("Some lanes have no readings at all. To add up the others alone, name them in select.")
    elif len(_used(lanes)) < len(lanes.names) or np.ptp(counted) > 0:
        notes.append("Where a lane has no readings at all, it is taken not to be there.")

    # A class may keep out of a lane. But a lane that has rows, and no value for any class, is missing.
    exists = np.arange(1, given.shape[1])[:, None] <= counted
    in_lanes = given[:, 1:]
    takes_part = exists & (in_lanes | ~in_lanes.any(axis=0)) & in_lanes.any(axis=1, keepdims=True)
    is_whole = takes_part.any(axis=1) & (expected == counted)
    by_lane = Fields._make(field[:, :, 1:] for field in fields)
    if not are_chosen:
        _refuse_total_among(by_lane.flow, lanes)
    summed = _summed(by_lane, takes_part, is_whole, notes)
    exceeds, stands_alone = _where_total_holds(total.flow, by_lane.flow, summed.flow, notes)
    if _mostly(exceeds, among=summed.flow > 0):
        notes.append("The total flow is more than the sum of the lanes, so some lanes are not listed. It is used.")
        expected = np.where(lanes.stated > counted, lanes.stated, np.nan)
    takes_total = exceeds | stands_alone

    flow = np.where(takes_total, total.flow, summed.flow)
    speed = np.where(takes_total, _or_else(total.speed, summed.speed), _or_else(summed.speed, total.speed))
    density = np.where(takes_total, total.density, summed.density)
    lacks_a_lane = np.isnan(flow) & ~np.isnan(by_lane.flow).all(axis=2)
    lacks_a_speed = (flow > 0) & np.isnan(speed) & np.isnan(density)
    if lacks_a_speed.any():
        lacks_a_speed &= ~np.isnan(by_lane.speed).all(axis=2)  # classes may be counted with no speed at all
    missing["readings that lack a lane"] += int((lacks_a_lane | lacks_a_speed).any(axis=1).sum())
    if np.isnan(flow).all() and (lacks_a_lane.any() or np.isnan(speed).all()) and not np.isnan(by_lane.speed).all():
        raise InputError(
            "At no time do all lanes have a sound reading, so they cannot be added up; one may be dead or unused. "
            f"The lanes are {listed(lanes.names)}: "
            'to read only some, pass select={"lane": [1, 2]} (--select lane=1,2). Rows of single vehicles must be '
            "counted over intervals first."
        )
    speed[lacks_a_lane] = np.nan
    road = completed({"density": density, "speed": speed, "flow": flow})
    return Road(road, np.where(expected > 0, expected, np.nan))


def _summed(lanes: Fields, takes_part: Flags, is_whole: Flags, notes: list[str]) -> Fields:
    """NaN wherever one of the lanes is missing."""
    density, flow = (
        np.where(is_whole, field.sum(axis=2, where=takes_part), np.nan) for field in (lanes.density, lanes.flow)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        speed = flow / density
        if np.isnan(flow).all() and np.isnan(lanes.flow).all() and not np.isnan(lanes.speed).all():
            notes.append("The lanes have no flows to weigh their speeds by, so each counts alike.")
            speed = np.where(is_whole, lanes.speed.sum(axis=2, where=takes_part) / takes_part.sum(axis=1), np.nan)
    stands_still = (flow == 0) & np.isnan(density) & (lanes.speed == 0).any(axis=2)
    return Fields(density, np.where(stands_still, 0.0, speed), flow)


def _where_total_holds(total: Array, by_lane: Array, summed: Array, notes: list[str]) -> tuple[Flags, Flags]:
    """Where it exceeds the lanes that reported, and where none did. A total that is their sum lacks the others too."""
    nowhere = np.zeros(total.shape, dtype=bool)
    if np.isnan(total).all():
        return nowhere, nowhere
    if _mostly(total < (1 - _ROUNDING) * summed, among=(summed > 0) & ~np.isnan(total)):
        notes.append("The flow that is given beside the lanes' is less than their sum, and is not used.")
        return nowhere, nowhere
    exceeds = total > (1 + _ROUNDING) * np.nansum(by_lane, axis=2)
    return exceeds, np.isnan(by_lane).all(axis=2) & ~np.isnan(total)


def _refuse_total_among(flows: Array, lanes: Lanes) -> None:
    """Some loggers give the whole road a lane's number, or a word among numbers. `flows` is [time, class, lane, x]."""
    if flows.shape[2] <= 2:
        return
    words = [name for name in lanes.names if not re.search(r"\d", name)]
    for name, slot in ((lanes.names[0], 0), (lanes.names[-1], -1)):
        is_odd_one = words == [name]
        if not is_odd_one and name not in _CODES_OF_TOTALS:
            continue
        own = flows[:, :, slot]
        others = np.nansum(flows, axis=2) - own
        is_their_sum = _mostly(np.isclose(own, others, rtol=1e-3), among=own > 0)
        if is_their_sum and (is_odd_one or np.nanmax(own) > np.nanmin(own)):
            raise InputError(
                f"Lane {name} has the flow of all the others together, so it may be their total. Pass "
                f'select={{"lane": "not {name}"}} to leave it out, or select all lanes to keep it.'
            )


def _mostly(flags: Flags, among: Flags) -> bool:
    return bool(np.count_nonzero(flags & among) > np.count_nonzero(among) / 2)


def _used(lanes: Lanes) -> list[str]:
    return [name for name, places in zip(lanes.names, lanes.present, strict=True) if places.any()]


def _skipped(lanes: Lanes) -> Array:
    """[x]: a place that has the lanes 1 and 3 has a lane 2 as well."""
    if not all(name.isdecimal() and int(name) <= _HIGHEST_NUMBER for name in lanes.names):
        return np.zeros(lanes.present.shape[1])
    numbers = np.array([[int(name)] for name in lanes.names])
    highest = np.max(np.where(lanes.present, numbers, -1), axis=0)
    lowest = np.min(np.where(lanes.present, numbers, _HIGHEST_NUMBER), axis=0)
    return np.asarray(np.maximum(highest - lowest + 1 - lanes.present.sum(axis=0), 0), dtype=float)
