"""Finding an equilibrium."""

import functools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.engine.linear.equations import Equations
from stillwave.diagrams.engine.linear.stand_ins import Delay
from stillwave.diagrams.engine.linear.variables import Indices, Variable
from stillwave.diagrams.engine.plan import Plan
from stillwave.diagrams.errors import SimulationError
from stillwave.solvers.checks import Array, InputError, StillwaveWarning, finite_array

Mask = NDArray[np.bool_]
_AT_REST = 1e-9  # of the terms that make up an equation
_ATTEMPTS = 8
_MAX_SCATTERED = 100  # with more unknowns than these there is only one attempt
_FAILED = 1e100  # the residual at a point where a block fails


class Targets(NamedTuple):
    """The outputs' wanted values, flat, and which of them are given."""

    values: Array
    given: Mask


class Solution(NamedTuple):
    """`missed` is the worst of the equations, if it is not met."""

    vector: Array
    missed: int | None


def trim(
    plan: Plan, near: Mapping[str, Any], free: Sequence[str], targets: Mapping[str, Any], time: float
) -> dict[str, Any]:
    """Solve an equation for each state, that it rests, and then one for each target."""
    equations = Equations(plan, list(targets), step=None, whole=True).with_stand_ins(order=1)
    equations.require_fixed_size()
    guess = equations.point(near, time)
    variables = equations.variables
    states = variables.states()
    freed = variables.places(each for each in variables if each.kind == "input" and each.name in free)
    wanted = _flat_targets(plan, targets)
    goal = np.concatenate([np.zeros(len(states)), wanted.values])
    problem = Problem(equations, guess, unknowns=np.concatenate([states, freed]), goal=goal)

    all_states = np.ones(len(states), dtype=bool)
    solution = problem.solve(np.concatenate([all_states, wanted.given]))
    if solution.missed is not None:
        # An unread state, like the distance that a cruising ship has gone, may move without upsetting the rest.
        unread = unread_states(equations, guess)
        if unread.any():
            solution = problem.solve(np.concatenate([~unread, wanted.given]))
            if solution.missed is None:
                _warn_of_moving_states(equations, states[unread])
    _require_an_equilibrium(equations, solution)
    return {each.name: _value(each, solution.vector) for each in variables if _is_the_users(equations, each)}


class Problem:
    """Move the `unknowns` of the vector until the diagram's unrest equals `goal`."""

    def __init__(self, equations: Equations, guess: Array, unknowns: Indices, goal: Array) -> None:
        self._equations = equations
        self._guess = guess
        self._unknowns = unknowns
        self._goal = goal

    def solve(self, rows: Mask) -> Solution:
        """The equations in `rows`. If no attempt meets them, the solution is that of the first.

        A start on a flat stretch, such as a saturation's, shows no way to go. So further starts are scattered about.
        """
        start = self._guess[self._unknowns]
        self._equations.unrest(self._guess)  # a block that fails here is reported, and not taken for a bad start
        random = np.random.default_rng(0)
        attempts = _ATTEMPTS if 0 < len(start) <= _MAX_SCATTERED else 1
        failures = []
        for attempt in range(attempts):
            scatter = attempt / 2 * np.maximum(np.abs(start), 1.0) * random.standard_normal(len(start))
            solution = self._solve_from(start + scatter, rows)
            if solution.missed is None:
                return solution
            failures.append(solution)
        return failures[0]

    def _solve_from(self, start: Array, rows: Mask) -> Solution:
        if not rows.any():
            return Solution(self._vector(start), missed=None)
        with np.errstate(all="ignore"):
            values = start
            if len(start) and self._residuals(start, rows).any():
                values = self._least_squares(start, rows)
            errors = np.abs(self._residuals(values, rows)) / (1e-5 + self._terms(values, rows))
        if errors.max() <= _AT_REST:
            return Solution(self._vector(values), missed=None)
        return Solution(self._vector(values), missed=int(np.flatnonzero(rows)[errors.argmax()]))

    def _least_squares(self, start: Array, rows: Mask) -> Array:
        """Each equation is weighted by its size at the start, so that none drowns the others."""
        from scipy.optimize import least_squares

        terms = self._terms(start, rows)
        sizes = np.maximum(terms, np.abs(self._residuals(start, rows)))
        scales = np.where(terms > 0, sizes, 1.0)

        def weighted(values: Array) -> Array:
            return self._residuals(values, rows) / scales

        return least_squares(weighted, start, ftol=1e-15, xtol=1e-15, gtol=None, max_nfev=100).x

    def _residuals(self, values: Array, rows: Mask) -> Array:
        try:
            unrest = self._equations.unrest(self._vector(values))
        except SimulationError:
            return np.full(rows.sum(), _FAILED)
        return (unrest - self._goal)[rows]

    def _terms(self, values: Array, rows: Mask) -> Array:
        """The size of what each equation is made of: its slopes times the sizes of the unknowns."""
        from scipy.optimize import approx_fprime

        if not len(values):
            return np.zeros(rows.sum())
        sizes = np.maximum(np.abs(values), 1.0)
        residuals: Any = functools.partial(self._residuals, rows=rows)  # scipy's stubs know only scalar functions
        slopes = approx_fprime(values, residuals, 1e-7 * sizes)
        matrix = np.reshape(slopes, (rows.sum(), len(values)))
        return np.asarray(np.abs(matrix) @ sizes)

    def _vector(self, values: Array) -> Array:
        vector = self._guess.copy()
        vector[self._unknowns] = values
        return vector


def unread_states(equations: Equations, point: Array) -> Mask:
    """For each state, whether a large change of it leaves all rates and outputs as they are."""
    here = equations.unrest(point)

    def is_unread(index: int) -> bool:
        moved = point.copy()
        moved[index] += 0.37 * max(abs(point[index]), 1.0)  # no round share, which a periodic law could miss
        try:
            return np.allclose(equations.unrest(moved), here, rtol=1e-12, atol=1e-15)
        except SimulationError:
            return False

    return np.array([is_unread(index) for index in equations.variables.states()], dtype=bool)


def _flat_targets(plan: Plan, targets: Mapping[str, Any]) -> Targets:
    entries: list[Any] = []
    for address, value in targets.items():
        if np.shape(value) != plan.types[address].shape:
            raise InputError(
                f"{address} is {plan.types[address]}, so its target must be too. None leaves a channel free."
            )
        entries += np.ravel(np.array(value, dtype=object)).tolist()
    values = finite_array("A target", [0.0 if each is None else each for each in entries])
    given = np.array([each is not None for each in entries], dtype=bool)
    return Targets(values, given)


def _warn_of_moving_states(equations: Equations, states: Indices) -> None:
    names = dict.fromkeys(equations.variables.at(index).name for index in states)
    message = f"A state of {', '.join(names)} keeps moving at this point. Nothing else depends on it."
    warnings.warn(message, StillwaveWarning, stacklevel=4)


def _require_an_equilibrium(equations: Equations, solution: Solution) -> None:
    if solution.missed is not None:
        states = equations.variables.states()
        what = "a target is missed"
        if solution.missed < len(states):
            what = f"{equations.variables.at(states[solution.missed]).name} keeps moving"
        raise InputError(
            f"No equilibrium was found: at best, {what}. Start `near` another point, make an input `free`, or see "
            "that the limits leave room for one."
        )
    slots = equations.settled(solution.vector)
    for crossing in equations.crossings:
        if crossing.makes_a_state_jump and (crossing.values(slots) < 0).any():
            raise InputError(f"The equilibrium lies past a limit of {crossing.name}. Widen it, or change the targets.")


def _is_the_users(equations: Equations, variable: Variable) -> bool:
    stands_in = isinstance(equations.plan.wiring.blocks.get(variable.name), Delay)
    return variable.kind != "held" and len(variable.entries) > 0 and not stands_in


def _value(variable: Variable, vector: Array) -> float | Array:
    values = vector[variable.place]
    return float(values[0]) if len(values) == 1 else values.copy()
