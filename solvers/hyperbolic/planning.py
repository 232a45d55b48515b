"""Model predictive control with bounds on the input.

With the regulator's own cost-to-go at the horizon, a plan costs a constant plus the summed squares of
`U_k - gains @ w_k`. That is a least-squares problem in the inputs, with bounds.
"""

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.sampled import Regulator, SampledModel

_WORK = 7e8  # summed cubes of the sizes of the systems solved for one decision
_FEWEST_SOLVES = 6
_MOST_SOLVES = 300
_LEVEL = 1e-11  # a slope of this share of the pull counts as none
_SNAP = 1e-12  # an input this close to a bound, as a share of the largest, rests on it
_TRIAL_SHARES = 0.5 ** np.arange(8)  # of a Newton step

Mask = NDArray[np.bool_]


class Planner:
    """Plans so many `moves`, each from `low` to `high`.

    The excess `U_k - gains @ w_k` is `effect @ plan - unforced @ known`, where the second term is what the regulator
    would ask for in each period if no further input came.
    """

    def __init__(self, model: SampledModel, law: Regulator, moves: int, low: float, high: float) -> None:
        from scipy.linalg import toeplitz

        rows = [law.gains]
        for _ in range(moves - 1):
            rows.append(rows[-1] @ law.transition)
        gains_ahead = np.array(rows)
        unforced = model.foreseen(gains_ahead)
        effect_of_first_move = np.append(1.0, -gains_ahead[:-1] @ law.drive)
        effect = np.tril(toeplitz(effect_of_first_move))

        self._hessian = effect.T @ effect
        self._pull = effect.T @ unforced
        self._low = low
        self._high = high

    def __call__(self, known: Array, previous: Array) -> Array:
        """The best inputs for [state, past inputs], sought from the previous period's plan."""
        one_period_on = np.append(previous[1:], 0.0)
        return bounded_minimum(self._hessian, self._pull @ known, self._low, self._high, one_period_on)


def bounded_minimum(hessian: Array, pull: Array, low: float, high: float, start: Array) -> Array:
    """Minimise `u hessian u / 2 - pull u` within bounds, by projected Newton steps.

    Unlike scipy's bounded solvers it can start from the last plan, and then needs only a few steps. The work is
    capped, so that a decision is never late: a long plan may end short of the minimum, and improves the next time.
    """
    plan = start.clip(low, high)
    solves_left = int(np.clip(_WORK / len(start) ** 3, _FEWEST_SOLVES, _MOST_SOLVES))
    while solves_left > 0:
        slope = hessian @ plan - pull
        at_low = plan <= low
        at_high = plan >= high
        free = ~_blocked(-slope, at_low, at_high)
        if np.abs(slope[free]).max(initial=0) <= _LEVEL * np.abs(pull).max():
            break
        while True:  # until the step pushes no input through the bound that it rests on
            direction = _newton_step(hessian, slope, free)
            solves_left -= 1
            blocked = _blocked(direction, at_low, at_high)
            if solves_left <= 0 or not blocked.any():
                break
            free &= ~blocked
        direction[blocked] = 0.0
        plan = _descend(hessian, slope, plan, direction, low, high)
    return plan


def _blocked(direction: Array, at_low: Mask, at_high: Mask) -> Mask:
    return (at_low & (direction < 0)) | (at_high & (direction > 0))


def _newton_step(hessian: Array, slope: Array, free: Mask) -> Array:
    direction = np.zeros_like(slope)
    direction[free] = -np.linalg.solve(hessian[free][:, free], slope[free])
    return direction


def _descend(hessian: Array, slope: Array, plan: Array, direction: Array, low: float, high: float) -> Array:
    """The step up to the first bound always descends; longer ones, cut off at the bounds, often do better."""
    to_bound = np.where(direction > 0, high, low) - plan
    room = np.divide(to_bound, direction, out=np.ones_like(plan), where=direction != 0)
    shares = np.append(_TRIAL_SHARES, min(1.0, room.min()))
    moves = (plan + shares[:, None] * direction).clip(low, high) - plan
    cost_changes = moves @ slope + (moves @ hessian * moves).sum(axis=1) / 2
    return _snapped(plan + moves[cost_changes.argmin()], low, high)


def _snapped(plan: Array, low: float, high: float) -> Array:
    slack = _SNAP * np.abs(plan).max()
    below_high = np.where(plan >= high - slack, high, plan)
    return np.where(plan <= low + slack, low, below_high)
