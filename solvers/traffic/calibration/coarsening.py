"""Means over blocks of readings. A cell with one or two vehicles in it says little about density or flow."""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.records import TrafficData, interleaved

_FEWEST_BLOCKS = 10  # in time, however short the record


def coarsened(data: TrafficData, duration: float, length: float = 0.0) -> TrafficData:
    """Blocks of about this duration and length. One that lacks over half of its readings is missing."""
    duration = min(duration, (data.time[-1] - data.time[0]) / _FEWEST_BLOCKS)
    times = _readings_in(duration, data.time)
    places = _readings_in(length, data.x)
    if times == places == 1:
        return data

    def mean(field: Array) -> Array:
        rows = len(data.time) // times
        columns = len(data.x) // places
        whole = field[: rows * times, :, : columns * places]
        return np.asarray(whole.reshape(rows, times, -1, columns, places).mean(axis=(1, 4)))

    is_known = ~np.isnan(data.flow).any(axis=1, keepdims=True)
    share = mean(is_known.astype(float))
    share[share < 0.5] = np.nan
    density = mean(np.where(is_known, data.density, 0)) / share
    flow = mean(np.where(is_known, data.flow, 0)) / share
    speed = np.divide(flow, density, out=np.full_like(flow, np.nan), where=density > 0)
    rows, _, columns = density.shape
    return TrafficData(data.time[::times][:rows], data.x[::places][:columns], data.classes, interleaved(density, speed))


def _readings_in(span: float, axis: Array) -> int:
    if len(axis) < 2:
        return 1
    return int(np.clip(round(span / np.median(np.diff(axis))), 1, len(axis)))
