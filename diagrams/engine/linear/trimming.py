"""Finding an equilibrium."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.engine.linear.equations import Equations
from stillwave.diagrams.engine.linear.stand_ins import Delay
from stillwave.diagrams.engine.linear.variables import Variable
from stillwave.diagrams.engine.plan import Plan
from stillwave.diagrams.errors import SimulationError
from stillwave.solvers.checks import Array, InputError, StillwaveWarning, finite_array

Mask = NDArray[np.bool_]
_AT_REST = 1e-9  # of the terms that make up an equation
_ATTEMPTS = 8


def trim(
    plan: Plan, near: Mapping[str, Any], free: Sequence[str], targets: Mapping[str, Any], time: float
) -> dict[str, Any]:
    equations = Equations(plan, list(targets), None, whole=True).with_stand_ins(order=1)
    equations.require_fixed_size()
    guess = equations.point(near, time)
    variables = equations.variables
    states = variables.of_kind("continuous", "sampled")
    freed = variables.places(each for each in variables if each.kind == "input" and each.name in free)
    wanted, given = _goals(plan, targets)
    problem = Problem(
        equations, guess, np.concatenate([states, freed]), np.concatenate([np.zeros(len(states)), wanted])
    )

    rows = np.concatenate([np.ones(len(states), dtype=bool), given])
    found, missed = problem.solve(rows)
    if missed is not None and (unread := unread_states(equations, guess)).any():
        # Such a state, like the distance that a cruising car has gone, may move without upsetting the rest.
        rows[: len(states)] = ~unread
        found, missed = problem.solve(rows)
        if missed is None:
            names = ", ".join(dict.fromkeys(variables.at(index).name for index in states[unread]))
            message = f"A state of {names} keeps moving at this point. Nothing else depends on it."
            warnings.warn(message, StillwaveWarning, stacklevel=3)
    if missed is not None:
        what = f"{variables.at(states[missed]).name} keeps moving" if missed < len(states) else "a target is missed"
        raise InputError(
            f"No equilibrium was found: at best, {what}. Start `near` another point, make an input `free`, or see "
            "that the limits leave room for one."
        )
    slots = equations.settled(found)
    for crossing in equations.crossings:
        if crossing.continuous and crossing.reset and (crossing.values(slots) < 0).any():
            raise InputError(f"The equilibrium lies past a limit of {crossing.name}. Widen it, or change the targets.")
    return {each.name: _value(each, found) for each in variables if _is_the_users(equations, each)}


class Problem:
    """Move the `unknowns` of the vector until the diagram's unrest equals `goal`."""

    def __init__(self, equations: Equations, guess: Array, unknowns: NDArray[np.intp], goal: Array) -> None:
        self._equations = equations
        self._guess = guess
        self._unknowns = unknowns
        self._goal = goal

    def solve(self, rows: Mask) -> tuple[Array, int | None]:
        """The vector, and the worst of the equations in `rows` if it is not met.

        A start on a flat stretch, such as a saturation's, shows no way to go. So further starts are scattered about.
        """
        start = self._guess[self._unknowns]
        self._equations.unrest(self._guess)  # a block that fails here is reported, and not taken for a bad start
        random = np.random.default_rng(0)
        results = []
        for attempt in range(_ATTEMPTS if 0 < len(start) <= 100 else 1):
            scatter = attempt / 2 * np.maximum(np.abs(start), 1.0) * random.standard_normal(len(start))
            results.append(self._solve_from(start + scatter, rows))
            if results[-1][1] is None:
                return results[-1]
        return results[0]

    def _solve_from(self, start: Array, rows: Mask) -> tuple[Array, int | None]:
        from scipy.optimize import approx_fprime, least_squares

        def residuals(values: Array) -> Array:
            try:
                return (self._equations.unrest(self._vector(values)) - self._goal)[rows]
            except SimulationError:
                return np.full(rows.sum(), 1e100)

        def terms(values: Array) -> Array:
            """The size of what each equation is made of."""
            sizes = np.maximum(np.abs(values), 1.0)
            slopes = np.reshape(approx_fprime(values, residuals, 1e-7 * sizes), (rows.sum(), len(values)))
            return np.asarray(np.abs(slopes) @ sizes)

        if not rows.any():
            return self._vector(start), None
        with np.errstate(all="ignore"):
            values = start
            if len(start) and residuals(start).any():
                scales = terms(start)
                scales = np.where(scales > 0, np.maximum(scales, np.abs(residuals(start))), 1.0)

                def weighted(values: Array) -> Array:
                    return residuals(values) / scales

                values = least_squares(weighted, start, ftol=1e-15, xtol=1e-15, gtol=None, max_nfev=100).x
            errors = np.abs(residuals(values)) / (1e-5 + (terms(values) if len(values) else 0.0))
        worst = None if errors.max() <= _AT_REST else int(np.flatnonzero(rows)[errors.argmax()])
        return self._vector(values), worst

    def _vector(self, values: Array) -> Array:
        vector = self._guess.copy()
        vector[self._unknowns] = values
        return vector


def unread_states(equations: Equations, point: Array) -> Mask:
    """For each state, whether a large change of it leaves all rates and outputs as they are."""
    here = equations.unrest(point)

    def is_unread(index: int) -> bool:
        moved = point.copy()
        moved[index] += 0.37 * max(abs(point[index]), 1.0)
        try:
            return np.allclose(equations.unrest(moved), here, rtol=1e-12, atol=1e-15)
        except SimulationError:
            return False

    return np.array([is_unread(index) for index in equations.variables.of_kind("continuous", "sampled")], dtype=bool)


def _goals(plan: Plan, targets: Mapping[str, Any]) -> tuple[Array, Mask]:
    """The outputs' wanted values, flat, and which of them are given."""
    entries: list[Any] = []
    for address, value in targets.items():
        if np.shape(value) != plan.types[address].shape:
            raise InputError(
                f"{address} is {plan.types[address]}, so its target must be too. None leaves a channel free."
            )
        entries += np.ravel(np.array(value, dtype=object)).tolist()
    wanted = finite_array("A target", [0.0 if each is None else each for each in entries])
    return wanted, np.array([each is not None for each in entries], dtype=bool)


def _is_the_users(equations: Equations, variable: Variable) -> bool:
    stands_in = isinstance(equations.plan.wiring.blocks.get(variable.name), Delay)
    return variable.kind != "held" and len(variable.entries) > 0 and not stands_in


def _value(variable: Variable, vector: Array) -> float | Array:
    values = vector[variable.place]
    return float(values[0]) if len(values) == 1 else values.copy()
