"""A system with one input that is held for a period and acts after a delay, and gains for it."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.effort import dense_seconds, step_seconds
from stillwave.solvers.hyperbolic.schemes import Discretisation

MAX_DENSE_STATES = 2000
_MAX_STEPS = 200_000
_STEP_COUNTS = 20  # that are tried for a period
_DOUBLINGS = 40
_DIED_OUT = 1e-7  # a transition over the horizon that is this small adds no more cost
_DIVERGED = 1e7


def require_dense(states: int) -> None:
    if states > MAX_DENSE_STATES:
        raise InputError(
            f"This design would have {states:,} states; the limit is {MAX_DENSE_STATES:,}. Use fewer cells."
        )


class SampledModel:
    """`w' = a w + b U`, `substeps` times a period; the delay is `lag` of those steps."""

    def __init__(self, grid: Discretisation, period: float, delay: float) -> None:
        self.period = period
        self.substeps = _substeps(period, delay, grid.stable_step)
        self.lag = round(delay * self.substeps / period)
        if self.substeps + self.lag > _MAX_STEPS:
            raise InputError(
                f"A period and a delay may span up to {_MAX_STEPS:,} steps. Shorten them or use fewer cells."
            )
        matrix = grid.plant_step(period / self.substeps).matrix
        self.a = matrix[:, :-1].tocsr()
        self.b = matrix[:, -1:].toarray()[:, 0]

    def foreseen(self, rows: Array) -> Array:
        """Turn rows that act on the state one delay ahead into rows that act on [state, past inputs, latest first]."""
        on_state = rows.T
        on_past = np.zeros((math.ceil(self.lag / self.substeps), len(rows)))
        transposed = self.a.T.tocsr()
        for steps_back in range(self.lag):
            on_past[steps_back // self.substeps] += self.b @ on_state
            on_state = np.asarray(transposed @ on_state)
        return np.vstack([on_state, on_past]).T

    def mean_law(self, gains: Array) -> Array:
        """The mean over a period of `U = gains @ w`, were that law applied at every step."""
        transposed = self.a.T.tocsr()
        row = gains
        total = np.zeros_like(gains)
        for _ in range(self.substeps):
            total += row
            row = transposed @ row + (row @ self.b) * gains
        return total / self.substeps


def _substeps(period: float, delay: float, stable_step: float) -> int:
    """Of the counts just above the fewest that are stable, the first that fits the delay best."""

    def misfit(count: int) -> float:
        steps_left_over = math.remainder(delay * count / period, 1)
        return round(abs(steps_left_over) / count, 9)

    fewest = math.ceil(period / stable_step * (1 - 1e-9))
    return min(range(fewest, fewest + _STEP_COUNTS), key=misfit)


@attrs.frozen(eq=False)
class Regulator:
    """`U = gains @ w` for `w' = transition w + drive U` over one period. `found` is False if no gains stabilise it."""

    transition: Array
    drive: Array
    gains: Array
    found: bool


class _Period(NamedTuple):
    """One period with U held: `w' = transition w + drive U`, at the cost `w Q w + 2 U N w + R U^2`."""

    transition: Array
    drive: Array
    state_cost: Array  # Q
    cross_cost: Array  # N
    input_cost: float  # R


def regulator(model: SampledModel, state_cost: Array, input_cost: float, joint_cost: Array | None = None) -> Regulator:
    """The gains that minimise the sum of `w state_cost w + input_cost U^2` over all steps, between samples too.

    joint_cost: a further quadratic form, in [w, U].
    """
    size = len(model.b)
    step_cost = np.zeros((size + 1, size + 1))
    step_cost[:size, :size] = state_cost
    step_cost[size, size] = input_cost
    if joint_cost is not None:
        step_cost += joint_cost
    period = _whole_period(model, step_cost)

    # Counting U from -N w / R takes the cross term out of the cost.
    drive = period.drive
    cross = period.cross_cost
    value, found = _riccati(
        transition=period.transition - np.outer(drive, cross) / period.input_cost,
        reach=np.outer(drive, drive) / period.input_cost,
        cost=period.state_cost - np.outer(cross, cross) / period.input_cost,
    )
    gains = -(drive @ value @ period.transition + cross) / (period.input_cost + drive @ value @ drive)
    return Regulator(period.transition, drive, gains, found)


def _whole_period(model: SampledModel, step_cost: Array) -> _Period:
    """The steps of one period in a row, with U as a last state that does not change."""
    from scipy import sparse

    size = len(model.b)
    keeps_input = np.eye(size + 1)[-1]
    step = sparse.csr_array(np.block([[model.a.toarray(), model.b[:, None]], [keeps_input]]))
    transposed = step.T.tocsr()
    whole = np.eye(size + 1)
    cost = np.zeros_like(step_cost)
    for _ in range(model.substeps):
        whole = step @ whole
        cost = step_cost + transposed @ (transposed @ cost).T
    return _Period(
        transition=whole[:size, :size],
        drive=whole[:size, size],
        state_cost=cost[:size, :size],
        cross_cost=cost[:size, size],
        input_cost=cost[size, size],
    )


def regulator_seconds(grid: Discretisation, period: float) -> float:
    """Roughly what `regulator` takes: a dozen doublings of some seven dense products, and three sparse ones a step."""
    sparse_products = 3 * period / grid.stable_step * grid.size
    return dense_seconds(grid.size, 12 * 7) + sparse_products * step_seconds(grid.system.size, grid.cells)


def _riccati(transition: Array, reach: Array, cost: Array) -> tuple[Array, bool]:
    """`P = cost + transition' P (I + reach P)^-1 transition`, and whether it converged.

    Each round gives the same three matrices for twice the horizon. At these sizes scipy's QZ method is far slower.
    """
    for _ in range(_DOUBLINGS):
        largest = np.abs(transition).max()
        if largest < _DIED_OUT:
            return cost, True
        if largest > _DIVERGED:
            break
        feedback = np.eye(len(transition)) + reach @ cost
        closed_transition, closed_reach = np.hsplit(np.linalg.solve(feedback, np.hstack([transition, reach])), 2)
        reach = _symmetric(reach + transition @ closed_reach @ transition.T)
        cost = _symmetric(cost + transition.T @ cost @ closed_transition)
        transition = transition @ closed_transition
    return cost, False


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
