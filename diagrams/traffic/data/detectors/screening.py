"""Blanks the detector readings that cannot be trusted, and counts them by reason in `missing`.

A field is [time, class, slot, x], as in `grids`. `interval` is the span of a reading in seconds. It is None when the
data has a single time and the user has not said.
"""

import collections
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array

Flags = NDArray[np.bool_]

IMPOSSIBLE = np.inf  # stands for an error code until it is counted
_NINES = (999, 999.9, 999.99, 9998, 9999, 9999.9, 9999.99, 99998, 99999, 99999.9, 999999, 9999999)
_FULL_REGISTERS = (255, 32767, 32768, 65534, 65535, 2**31 - 1, 2**32 - 1)
_ERROR_CODES = (*_NINES, *_FULL_REGISTERS)
_SPEED_CODES = (*_ERROR_CODES, *range(250, 255))  # the top of a byte; as counts they are too common
_LONG_CODE = 9998
_FASTEST = 250 / 3.6  # m/s
_MOST_IN_A_LANE = 1.0  # veh/s
_BUNCH = 3  # vehicles, by which a short count may exceed that
_WIDEST_ROAD = 12  # lanes
_FEW = 0.05  # of the values
_FEW_ALIKE = 1 / 3  # of the values, if they are all the same
_STUCK_SECONDS = 900.0
_STUCK_READINGS = 3
_BUSY_LANE = 500 / 3600  # veh/s; beside such a lane, no other stays empty for long


def error_codes(values: Array, role: str) -> list[float]:
    """Those of the usual codes, such as 255 and 99999, that stand far above a column's other values."""
    usual = _SPEED_CODES if role == "speed" else _ERROR_CODES
    if np.fmax.reduce(values) not in usual:
        return []
    codes = [code for code in usual if (values == code).any()]
    if role in ("speed", "occupancy"):
        return codes
    others = np.fmax.reduce(values, where=~np.isin(values, codes), initial=np.nan)
    return [code for code in codes if (not code < 1.25 * others if code >= _LONG_CODE else code > 2 * others)]


def screen(
    fields: Mapping[str, Array],
    known_faults: Mapping[str, Flags],
    lanes: Array,
    interval: float | None,
    missing: collections.Counter[str],
) -> None:
    """Blanks in place. `lanes` is [slot, x]. A reading counts under its first fault only."""
    blank = np.logical_and.reduce([np.isnan(field) for field in fields.values()])
    missing["gaps"] += int(np.count_nonzero(blank.all(axis=(1, 2))))
    flow = fields.get("flow")
    speed = fields.get("speed")
    if flow is not None and speed is not None and (flow == 0).any():
        speed[(flow == 0) & ((speed < 0) | (speed > _FASTEST))] = np.nan  # such codes say that nothing passed
    needed = dict(fields)
    if "occupancy" in fields and len(fields) > 2:  # the reading stands without it
        occupancy = needed.pop("occupancy")
        occupancy[(occupancy < 0) | (occupancy > 1)] = np.nan

    most_flow = np.where(np.isnan(lanes), _WIDEST_ROAD, lanes) * (_MOST_IN_A_LANE + _BUNCH / (interval or np.inf))
    limits: dict[str, Array | float] = {
        "flow": most_flow,
        "speed": _FASTEST,
        "occupancy": 1.0,
        "density": np.finfo(float).max,
    }
    faults = {
        **known_faults,
        "negative values": np.logical_or.reduce([field < 0 for field in needed.values()]),
        "impossible values": np.logical_or.reduce([outliers(field, limits[role]) for role, field in needed.items()]),
    }
    if flow is not None and speed is not None:
        faults["zero speeds with a flow"] = (speed == 0) & (flow > 0)
    for reason, bad in faults.items():
        set_aside(fields, bad & ~blank, reason, missing)
        blank |= bad


def set_aside(fields: Mapping[str, Array], bad: Flags, reason: str, missing: collections.Counter[str]) -> None:
    """A time and place counts once, however many of its lanes and classes are `bad`."""
    if bad.any():
        missing[reason] += int(np.count_nonzero(bad.any(axis=(1, 2))))
        for field in fields.values():
            np.copyto(field, np.nan, where=bad)


def outliers(field: Array, limit: Array | float) -> Flags:
    """Values past a limit are faults if they are rare. If they are many, a unit is wrong: the check then says so."""
    beyond: Flags = field > limit
    if not beyond.any():
        return beyond
    found = field[beyond & (field != IMPOSSIBLE)]
    share = len(found) / np.count_nonzero(~np.isnan(field))
    if share <= _FEW or (share <= _FEW_ALIKE and np.ptp(found) == 0):
        return beyond
    return np.asarray(field == IMPOSSIBLE)


def stuck(flow: Array, idle: Flags, interval: float | None) -> Flags:
    """Where a detector has counted nothing for too long. `idle` is [time, slot, x], and so is the result.

    One lane may well be empty at night. It is stuck if all lanes are idle, or if another is busy.
    """
    if interval is None:
        return np.zeros_like(idle)
    too_long = _is_long_run(idle, interval)
    if idle.shape[1] == 1 or not too_long.any():
        return too_long
    busiest = np.nansum(flow[:, :, 1:], axis=1).max(axis=1, keepdims=True)
    beside_busy = _is_long_run(idle & (busiest >= _BUSY_LANE), interval)
    all_idle = _is_long_run(idle & (busiest == 0), interval)
    return np.concatenate([too_long[:, :1], (beside_busy | all_idle)[:, 1:]], axis=1)


def _is_long_run(flags: Flags, interval: float) -> Flags:
    """Whether each flag is one of enough in a row, along the first axis."""
    needed = max(_STUCK_READINGS, int(np.ceil(_STUCK_SECONDS / interval)))
    if not (flags[2:] & flags[1:-1] & flags[:-2]).any():  # not even the shortest run that counts
        return np.zeros_like(flags)
    by_series = np.moveaxis(flags, 0, -1)
    padded = np.pad(by_series, [(0, 0)] * (flags.ndim - 1) + [(1, 1)])
    starts, ends = np.flatnonzero(np.diff(padded.ravel())).reshape(-1, 2).T + 1
    is_long = ends - starts >= needed
    edges = np.zeros(padded.size, dtype=bool)
    edges[starts[is_long]] = True
    edges[ends[is_long]] = True
    inside = np.logical_xor.accumulate(edges).reshape(padded.shape)
    return np.moveaxis(inside[..., 1:-1], -1, 0)
