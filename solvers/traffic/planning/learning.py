"""How the planner mends its model as it goes, by comparing the road with what it foresaw.

A model with the wrong operating point sees a drift that is not there, and makes waves in fighting it. So each class's
density, free speed and jam occupancy carries a factor. `corrections` are their logarithms, shaped [parameter, class].
"""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.road import Freeway

PARAMETERS = ("density", "free_speed", "jam_occupancy")

_NUDGE = 1e-3
_MOST = 0.3  # of a correction, either way
_LEAST_NOISE = 0.003  # of the equilibrium
_MISFIT_MEMORY = 5  # decisions
_LEAST_ROOM = 0.02  # between the occupancy and a jam's, as a share of it


class Lesson(NamedTuple):
    """The corrections so far, and how good the forecasts are.

    surprise: the root mean square error of the speeds that were last foreseen, shaped [class, 1].
    misfit: a moving mean of that, as a share of the road's mean speed.
    """

    corrections: Array
    surprise: Array
    misfit: float


def corrected(road: Freeway, corrections: Array) -> Freeway:
    """A class that they would jam keeps a little room."""
    if not corrections.any():
        return road
    densities, free_speeds, jams = np.exp(corrections) * [
        [getattr(each, name) for each in road.classes] for name in PARAMETERS
    ]
    jams = jams.clip(max=1)
    fullest = max(1 - _LEAST_ROOM, road.occupancy / min(each.jam_occupancy for each in road.classes)) * jams.min()
    densities *= min(1, fullest / (road.coverage @ densities))
    classes = [
        attrs.evolve(each, density=density, free_speed=free_speed, jam_occupancy=jam)
        for each, density, free_speed, jam in zip(road.classes, densities, free_speeds, jams, strict=True)
    ]
    return attrs.evolve(road, classes=classes)


def with_slopes(foresee: Callable[[Array], Array], corrections: Array) -> Array:
    """The z [channel, cell] that is foreseen with these corrections, stacked on its slope by each of them."""
    foreseen = foresee(corrections)
    nudges = _NUDGE * np.eye(corrections.size).reshape(-1, *corrections.shape)
    return np.array([foreseen, *((foresee(corrections + nudge) - foreseen) / _NUDGE for nudge in nudges)])


def learnt(road: Freeway, corrections: Array, misfit: float, foreseen: Array, state: Array, doubt: float) -> Lesson:
    """One damped Gauss-Newton step on the error e of what was `foreseen`, whose slopes are S:

        (doubt^2 S'S + e'e + noise^2) change = doubt^2 S'e

    Products are means over the relative channels. While shocks, which the model blurs, make e large, the step is small.
    """
    if not foreseen.any():
        return Lesson(corrections, surprise=np.zeros((len(road.classes), 1)), misfit=misfit)
    scale = road.equilibrium[:, None] * np.sqrt(state.size)
    error = ((state - foreseen[0]) / scale).ravel()
    slopes = (foreseen[1:] / scale).reshape(corrections.size, -1)
    damping = (error @ error + _LEAST_NOISE**2) * np.eye(corrections.size)
    change = np.linalg.solve(doubt**2 * slopes @ slopes.T + damping, doubt**2 * slopes @ error)

    surprise = np.sqrt(np.mean((state - foreseen[0])[1::2] ** 2, axis=1, keepdims=True))
    speed = max(state[1::2].mean(), surprise.mean(), np.finfo(float).tiny)
    return Lesson(
        corrections=(corrections + change.reshape(corrections.shape)).clip(-_MOST, _MOST),
        surprise=surprise,
        misfit=float(misfit + (surprise.mean() / speed - misfit) / _MISFIT_MEMORY),
    )
