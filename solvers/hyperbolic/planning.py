"""Model predictive control with bounds on the input.

With the regulator's own cost-to-go at the horizon, a plan costs a constant plus the summed squares of
`U_k - gains @ w_k`. That is a least-squares problem in the inputs, with bounds.
"""

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.sampled import Regulator, SampledModel

_WORK = 7e8  # summed cubes of the sizes of the systems solved for one decision


class Planner:
    def __init__(self, model: SampledModel, law: Regulator, moves: int, low: float, high: float) -> None:
        from scipy.linalg import toeplitz

        rows = [law.gains]
        for _ in range(moves - 1):
            rows.append(rows[-1] @ law.transition)
        effect = toeplitz(np.append(1.0, -np.array(rows)[:-1] @ law.drive), np.eye(moves)[0])
        self._hessian, self._pull = effect.T @ effect, effect.T @ model.foreseen(np.array(rows))
        self._low, self._high = low, high

    def __call__(self, known: Array, previous: Array) -> Array:
        """The best inputs for [state, past inputs], sought from the previous period's plan."""
        return bounded_minimum(self._hessian, self._pull @ known, self._low, self._high, np.append(previous[1:], 0.0))


def bounded_minimum(hessian: Array, pull: Array, low: float, high: float, start: Array) -> Array:
    """Minimise `u hessian u / 2 - pull u` within bounds, by projected Newton steps.

    Unlike scipy's bounded solvers it can start from the last plan, and then needs only a few steps. The work is
    capped, so that a decision is never late: a long plan may end short of the minimum, and improves the next time.
    """
    u, solves = start.clip(low, high), int(np.clip(_WORK / len(start) ** 3, 6, 300))
    while solves > 0:
        slope, at_low, at_high = hessian @ u - pull, u <= low, u >= high
        free = ~((at_low & (slope > 0)) | (at_high & (slope < 0)))
        if np.abs(slope[free]).max(initial=0) <= 1e-11 * np.abs(pull).max():
            break
        while True:  # until the step pushes no input through the bound that it rests on
            direction, solves = np.zeros_like(u), solves - 1
            direction[free] = -np.linalg.solve(hessian[free][:, free], slope[free])
            blocked = (at_low & (direction < 0)) | (at_high & (direction > 0))
            if solves <= 0 or not blocked.any():
                break
            free &= ~blocked
        direction[blocked] = 0.0
        u = _descend(hessian, slope, u, direction, low, high)
    return u


def _descend(hessian: Array, slope: Array, u: Array, direction: Array, low: float, high: float) -> Array:
    """The step up to the first bound always descends; longer ones, cut off at the bounds, often do better."""
    room = np.divide(np.where(direction > 0, high, low) - u, direction, out=np.ones_like(u), where=direction != 0)
    shares = np.append(0.5 ** np.arange(8), min(1.0, room.min()))
    moves = (u + shares[:, None] * direction).clip(low, high) - u
    u = u + moves[(moves @ slope + (moves @ hessian * moves).sum(axis=1) / 2).argmin()]
    slack = 1e-12 * np.abs(u).max()
    return np.where(u <= low + slack, low, np.where(u >= high - slack, high, u))
