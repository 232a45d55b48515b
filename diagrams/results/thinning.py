"""A field at no more points than a picture can show, so that drawing it costs the same on any grid."""

from typing import TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.results.recording import Recording
from stillwave.solvers.checks import Array

MOST_FRAMES = 2000
MOST_POINTS = 1000

Recorded = TypeVar("Recorded", bound=Recording)


def thinned(signal: Recorded, most_frames: int = MOST_FRAMES, most_points: int = MOST_POINTS) -> Recorded:
    """Each patch of neighbours gives its most extreme value, so a narrow jam stays in sight. The edges stay exact."""
    if signal.type.kind != "field":
        return signal
    if len(signal.time) <= most_frames and len(signal.x) <= most_points:
        return signal
    frames = _patch_starts(len(signal.time), most_frames)
    points = _patch_starts(len(signal.x), most_points)
    lowest = _pooled(np.fmin, signal.values, frames, points)
    highest = _pooled(np.fmax, signal.values, frames, points)
    grid = _centres(signal.x, points)
    return attrs.evolve(
        signal,
        type=attrs.evolve(signal.type, grid=tuple(grid.tolist())),
        time=_centres(signal.time, frames),
        values=_more_unusual(lowest, highest),
    )


def _more_unusual(lowest: Array, highest: Array) -> Array:
    """Of each patch's two extremes, the one that lies further from its channel's median."""
    with np.errstate(over="ignore", invalid="ignore"):  # a diverging run, or missing readings
        middles = lowest / 2 + highest / 2
        usual = np.array([_median(channel) for channel in middles.swapaxes(0, 1)])
        return np.where(middles < usual[:, None], lowest, highest)


def _patch_starts(count: int, most: int) -> NDArray[np.intp]:
    """The first and the last sample are patches of their own."""
    if count <= most:
        return np.arange(count)
    after_the_first = np.linspace(1, count - 1, most - 1).round().astype(np.intp)
    return np.append(0, after_the_first)


def _pooled(extreme: np.ufunc, values: Array, frames: NDArray[np.intp], points: NDArray[np.intp]) -> Array:
    """The extreme of each patch. It takes a few frames at a time, so that no copy of the field is made."""
    pooled = []
    for span in np.split(values, frames[1:]):
        pooled_along_x = extreme.reduceat(span, points, axis=-1)
        pooled.append(extreme.reduce(pooled_along_x))
    return np.array(pooled)


def _centres(places: Array, starts: NDArray[np.intp]) -> Array:
    ends = np.append(starts[1:], len(places)) - 1
    return np.asarray((places[starts] + places[ends]) / 2)


def _median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else 0.0
