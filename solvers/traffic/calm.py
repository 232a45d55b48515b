"""Whether a road has lost its waves, wherever it has come to rest, and since when."""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import trapezoid_weights
from stillwave.solvers.traffic.metrics import StateHistory, time_to_settle
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.trend import thinned
from stillwave.solvers.traffic.waviness import WINDOW, has_frames_throughout, moving_mean

_LEFT_OF_THE_WAVES = 0.1  # of their largest size in the run
_FLOW_KEPT = 0.05  # how far the flow along a calm road may lie from the demand, as a share of it
_JAMMED = 1 / 3  # of a class's speed at the equilibrium
_NOBODY = 1e-3  # of a density or a flow at the equilibrium
_CHANCE_BACKLOG = 25.0  # vehicles: random arrivals alone change the number outside the section by less in a window
_DRIVERS_SPREAD = 0.15  # of the mean speed: single drivers differ by less, and stop-and-go traffic by more
_BREAKING_DOWN = 1.5  # the growth of the swing in the last window
_CRAWL = 2.0  # m/s


def flows_at_the_end(road: Freeway, state: StateHistory, demand: float) -> bool:
    """It carries the `demand` with no jam. A jam is still too, and an inlet may even force the demand through it."""
    return _carries(road, state, demand) and not _has_jam(road, state)


def calm_since(time: Array, state: StateHistory) -> float | None:
    """From when the swing of the speeds stays within a tenth of its largest; None unless for the last 300 s."""
    size = swing(time, state)
    return _lasting(time, size, _LEFT_OF_THE_WAVES * size.max())


def _carries(road: Freeway, state: StateHistory, demand: float) -> bool:
    last = state.values[-1]
    flow = np.average((last[::2] * last[1::2]).sum(axis=0), weights=trapezoid_weights(state.x))
    return bool(abs(flow - demand) <= _FLOW_KEPT * demand + _NOBODY * road.flow)


def _has_jam(road: Freeway, state: StateHistory) -> bool:
    """Whether some class crawls somewhere at the end."""
    relative = state.values[-1] / road.equilibrium[:, None]
    is_there = relative[::2] > _NOBODY
    return bool((is_there & (relative[1::2] < _JAMMED)).any())


def backlog_grows(time: Array, waiting: Array) -> bool:
    """Whether the vehicles outside the section have become clearly more in the last 300 s."""
    return bool(waiting[-1] - np.interp(time[-1] - WINDOW, time, waiting) > _CHANCE_BACKLOG)


def flowing_since(time: Array, state: StateHistory) -> float | None:
    """For single vehicles, whose speeds always differ: from when they swing by under 15 % of their mean."""
    if not has_frames_throughout(time):
        return None
    usual = moving_mean(time, _speeds(state).mean(axis=(0, 1)))
    if usual[-1] < _CRAWL:
        return None
    relative_swing = swing(time, state) / np.maximum(usual, _CRAWL)
    if relative_swing[-1] > _BREAKING_DOWN * np.interp(time[-1] - WINDOW, time, relative_swing):
        return None
    return _lasting(time, relative_swing, _DRIVERS_SPREAD)


def _speeds(state: StateHistory) -> Array:
    """Shaped [class, x, time]."""
    return np.moveaxis(thinned(state.values[:, 1::2]), 0, -1)


def swing(time: Array, state: StateHistory) -> Array:
    """At each time, the root mean square of the speeds about their moving mean, over the road and the window."""
    speeds = _speeds(state)
    squares = ((speeds - moving_mean(time, speeds)) ** 2).mean(axis=(0, 1))
    return np.asarray(np.sqrt(moving_mean(time, squares).clip(min=0)))


def _lasting(time: Array, size: Array, band: float) -> float | None:
    since = time_to_settle(time, size, band)
    return since if since <= time[-1] - WINDOW / 2 else None  # the last half window's sizes look back as far again
