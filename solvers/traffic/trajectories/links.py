"""How the links of a network follow each other, as its vehicles show it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.trajectories.routes import Route, Turn, routes
from stillwave.solvers.traffic.trajectories.tracks import Mask, Samples, Steps, drivable

_LEAST_OFFSET = 1.0  # m; with less, positions run on from one link into the next


def driven_routes(samples: Samples, link: NDArray[np.integer], names: Sequence[str], steps: Steps) -> list[Route]:
    """Of sorted samples. A link weighs the distance driven on it, and a turn the vehicles that take it."""
    stays = link[1:] == link[:-1]
    within = drivable(samples, steps.timely & stays)
    moves = np.diff(samples.x) if samples.y is None else np.hypot(np.diff(samples.x), np.diff(samples.y))
    driven = np.bincount(link[:-1][within], np.abs(moves[within]), minlength=len(names))

    crossings = np.flatnonzero(steps.timely & ~stays)
    offsets = _distance_driven(samples, crossings, within) - (samples.x[crossings + 1] - samples.x[crossings])
    by_turn: dict[tuple[str, str], list[float]] = {}
    for source, target, offset in zip(link[crossings], link[crossings + 1], offsets, strict=True):
        by_turn.setdefault((names[source], names[target]), []).append(offset)
    turns = {pair: Turn(len(seen), _usual(seen)) for pair, seen in by_turn.items()}
    return routes({names[number]: driven[number] for number in np.unique(link)}, turns)


def _distance_driven(samples: Samples, crossings: NDArray[np.intp], within: Mask) -> Array:
    """In the steps from one link to another: at the mean speed of the nearest steps on both sides that stay on one."""
    measured = np.flatnonzero(within)
    if not len(measured):
        return np.full(len(crossings), np.nan)
    following = np.searchsorted(measured, crossings)
    nearest = measured[np.stack([following - 1, following]).clip(0, len(measured) - 1)]
    speeds = (samples.x[nearest + 1] - samples.x[nearest]) / (samples.time[nearest + 1] - samples.time[nearest])
    is_own = samples.vehicle[nearest] == samples.vehicle[crossings]
    with np.errstate(invalid="ignore"):
        speed = (speeds * is_own).sum(axis=0) / is_own.sum(axis=0)
    return np.asarray(speed * (samples.time[crossings + 1] - samples.time[crossings]))


def _usual(offsets: Sequence[float]) -> float:
    """NaN if no vehicle shows it."""
    known = [offset for offset in offsets if not np.isnan(offset)]
    if not known:
        return np.nan
    offset = float(np.median(known))
    return offset if abs(offset) > _LEAST_OFFSET else 0.0
