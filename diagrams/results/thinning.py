"""A field at no more points than a picture can show, so that drawing it costs the same on any grid."""

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.results.signal import Signal
from stillwave.solvers.checks import Array

MOST_FRAMES = 2000
MOST_POINTS = 1000


def thinned(signal: Signal, most_frames: int = MOST_FRAMES, most_points: int = MOST_POINTS) -> Signal:
    """Each patch of neighbours gives its most extreme value, so a narrow jam stays in sight. The edges stay exact."""
    if signal.type.kind != "field" or (len(signal.time) <= most_frames and len(signal.x) <= most_points):
        return signal
    frames = _patch_starts(len(signal.time), most_frames)
    points = _patch_starts(len(signal.x), most_points)
    lowest = _pooled(np.fmin, signal.values, frames, points)
    highest = _pooled(np.fmax, signal.values, frames, points)

    with np.errstate(over="ignore", invalid="ignore"):  # a diverging run, or missing readings
        middles = lowest / 2 + highest / 2
        usual = np.array([_median(channel) for channel in middles.swapaxes(0, 1)])
        values = np.where(middles < usual[:, None], lowest, highest)
    grid = tuple(_centres(signal.x, points).tolist())
    return Signal(signal.name, attrs.evolve(signal.type, grid=grid), _centres(signal.time, frames), values)


def _patch_starts(count: int, most: int) -> NDArray[np.intp]:
    """The first and the last sample are patches of their own."""
    if count <= most:
        return np.arange(count)
    return np.append(0, np.linspace(1, count - 1, most - 1).round().astype(np.intp))


def _pooled(extreme: np.ufunc, values: Array, frames: NDArray[np.intp], points: NDArray[np.intp]) -> Array:
    patches = np.split(values, frames[1:])
    return np.array([extreme.reduce(extreme.reduceat(patch, points, axis=-1)) for patch in patches])


def _centres(places: Array, starts: NDArray[np.intp]) -> Array:
    ends = np.append(starts[1:], len(places)) - 1
    return np.asarray((places[starts] + places[ends]) / 2)


def _median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else 0.0
