"""A system with one input that is held for a period and acts after a delay, and gains for it."""

import math

import attrs
import numpy as np

from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.effort import dense_seconds, step_seconds
from stillwave.solvers.hyperbolic.schemes import Discretisation

MAX_DENSE_STATES = 2000
_MAX_STEPS = 200_000
_DOUBLINGS = 40


def require_dense(states: int) -> None:
    if states > MAX_DENSE_STATES:
        raise InputError(
            f"This design would have {states:,} states; the limit is {MAX_DENSE_STATES:,}. Use fewer cells."
        )


class SampledModel:
    """`w' = a w + b U`, `substeps` times a period; the delay is `lag` of those steps."""

    def __init__(self, grid: Discretisation, period: float, delay: float) -> None:
        fewest = math.ceil(period / grid.stable_step * (1 - 1e-9))
        # Of the step counts nearby, the first that fits the delay best.
        self.substeps = min(
            range(fewest, fewest + 20), key=lambda k: round(abs(math.remainder(delay * k / period, 1)) / k, 9)
        )
        self.lag, self.period = round(delay * self.substeps / period), period
        if self.substeps + self.lag > _MAX_STEPS:
            raise InputError(
                f"A period and a delay may span up to {_MAX_STEPS:,} steps. Shorten them or use fewer cells."
            )
        matrix = grid.plant_step(period / self.substeps).matrix
        self.a, self.b = matrix[:, :-1].tocsr(), matrix[:, -1:].toarray()[:, 0]

    def foreseen(self, rows: Array) -> Array:
        """Turn rows that act on the state one delay ahead into rows that act on [state, past inputs, latest first]."""
        columns, past = rows.T, np.zeros((math.ceil(self.lag / self.substeps), len(rows)))
        transposed = self.a.T.tocsr()
        for step in range(self.lag):
            past[step // self.substeps] += self.b @ columns
            columns = np.asarray(transposed @ columns)
        return np.vstack([columns, past]).T

    def mean_law(self, gains: Array) -> Array:
        """The mean over a period of `U = gains @ w`, were that law applied at every step."""
        row, total, transposed = gains, np.zeros_like(gains), self.a.T.tocsr()
        for _ in range(self.substeps):
            total += row
            row = transposed @ row + (row @ self.b) * gains
        return total / self.substeps


@attrs.frozen(eq=False)
class Regulator:
    """`U = gains @ w` for `w' = transition w + drive U` over one period. `found` is False if no gains stabilise it."""

    transition: Array
    drive: Array
    gains: Array
    found: bool


def regulator(model: SampledModel, state_cost: Array, input_cost: float, joint_cost: Array | None = None) -> Regulator:
    """The gains that minimise the sum of `w state_cost w + input_cost U^2` over all steps, between samples too.

    joint_cost: a further quadratic form, in [w, U].
    """
    from scipy import sparse

    size = len(model.b)
    held = sparse.csr_array(np.block([[model.a.toarray(), model.b[:, None]], [np.eye(size + 1)[-1]]]))
    running = np.zeros((size + 1, size + 1))
    running[:size, :size], running[size, size] = state_cost, input_cost
    if joint_cost is not None:
        running += joint_cost
    whole, cost, transposed = np.eye(size + 1), np.zeros_like(running), held.T.tocsr()
    for _ in range(model.substeps):
        whole, cost = held @ whole, running + transposed @ (transposed @ cost).T
    transition, drive, cross, own = whole[:size, :size], whole[:size, size], cost[:size, size], cost[size, size]

    value, found = _riccati(
        transition - np.outer(drive, cross) / own,
        np.outer(drive, drive) / own,
        cost[:size, :size] - np.outer(cross, cross) / own,
    )
    gains = -(drive @ value @ transition + cross) / (own + drive @ value @ drive)
    return Regulator(transition, drive, gains, found)


def regulator_seconds(grid: Discretisation, period: float) -> float:
    """Roughly what `regulator` takes: a dozen doublings of some seven dense products, and three sparse ones a step."""
    states = grid.system.size * (grid.cells + 1)
    sparse_products = 3 * period / grid.stable_step * states
    return dense_seconds(states, 12 * 7) + sparse_products * step_seconds(grid.system.size, grid.cells)


def _riccati(a: Array, g: Array, h: Array) -> tuple[Array, bool]:
    """`P = h + a' P (I + g P)^-1 a` by doubling the horizon; at these sizes scipy's QZ method is far slower."""
    for _ in range(_DOUBLINGS):
        if np.abs(a).max() < 1e-7:
            return h, True
        if np.abs(a).max() > 1e7:
            break
        onward, spread = np.hsplit(np.linalg.solve(np.eye(len(a)) + g @ h, np.hstack([a, g])), 2)
        a, g, h = a @ onward, g + a @ spread @ a.T, h + a.T @ h @ onward
        g, h = (g + g.T) / 2, (h + h.T) / 2
    return h, False
