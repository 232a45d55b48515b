"""The matrices of a diagram: read off exactly where it is linear, or by differences about a point."""

import contextlib
import functools
import itertools
import math
import operator
import warnings
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from stillwave.blocks.extras import require
from stillwave.blocks.timing import exact
from stillwave.diagrams.engine.linear.differences import jacobian
from stillwave.diagrams.engine.linear.equations import EVERY_CLOCK, Equations
from stillwave.diagrams.engine.linear.stand_ins import Pade
from stillwave.diagrams.engine.linear.trimming import unread_states
from stillwave.diagrams.engine.plan import Plan
from stillwave.diagrams.engine.timeline import ALWAYS, BETWEEN, END, Timeline
from stillwave.diagrams.errors import SimulationError, WiringError
from stillwave.solvers.checks import Array, Choice, Count, StillwaveWarning

LIBRARIES = Choice(("scipy", "control"))
_USUAL_PADE = 5
_MAX_TICKS = 10_000


def export(plan: Plan, outputs: Sequence[str], step: float | None, library: str) -> Any:
    _require_library(library)
    equations = Equations(plan, outputs, step)
    equations.require_fixed_size()
    if len(equations.periods) > 1:
        listed = ", ".join(
            f"{name} {f'runs every {period:g} s' if period else 'is continuous'}"
            for period, name in equations.periods.items()
        )
        raise WiringError(f"A state space has one time base, but {listed}. Use `linearise`, which samples the whole.")

    respond = _stacked(equations, EVERY_CLOCK)
    size = equations.variables.size
    at_rest = respond(np.zeros(size))
    matrix = np.column_stack([respond(unit) - at_rest for unit in np.eye(size)])
    has_limits = any(crossing.continuous and crossing.reset for crossing in equations.crossings)
    if has_limits or not _is_linear(equations, matrix, at_rest):
        raise WiringError(
            "The diagram is not linear and time-invariant. Use `linearise`, or replace its limits and nonlinear blocks."
        )
    inputs = equations.variables.of_kind("input")
    return _system(equations, matrix, inputs, next(iter(equations.periods), None), library)


def linearise(
    plan: Plan,
    inputs: Sequence[str],
    outputs: Sequence[str],
    about: Mapping[str, Any] | None,
    time: float,
    pade: int | None,
    step: float | None,
    library: str,
) -> Any:
    _require_library(library)
    if pade is not None:
        Count(1, 10).check("pade", pade)
    equations = Equations(plan, outputs, step).with_stand_ins(pade or _USUAL_PADE)
    equations.require_fixed_size()
    point = equations.point(about or {}, time)

    matrix = _slopes(equations, point, EVERY_CLOCK)
    _warn_of_resets(equations, point)
    if about is None:
        _warn_of_unrest(equations, point, matrix)
    if pade is None:
        _warn_of_approximations(equations)
    period = next(iter(equations.periods), None)
    if len(equations.periods) > 1:
        period = _common_period(equations)
        matrix[: len(point)] = _transition(equations, point, period)
    by_name = {variable.name: variable for variable in equations.variables if variable.kind == "input"}
    return _system(equations, matrix, equations.variables.places(by_name[name] for name in inputs), period, library)


def _require_library(library: str) -> None:
    LIBRARIES.check("library", library)
    if library == "control":
        require("control", "control")


def _stacked(equations: Equations, mask: int) -> Callable[[Array], Array]:
    return lambda vector: np.concatenate(equations.respond(vector, mask))


def _is_linear(equations: Equations, matrix: Array, at_rest: Array) -> bool:
    """Whether `matrix` also gives the responses to small and to huge vectors, and later on."""
    respond = _stacked(equations, EVERY_CLOCK)
    random = np.random.default_rng(0)
    size = equations.variables.size
    for scale, time in itertools.product((1e-3, -3.0, 3.0, -1e9, 1e9), (0.0, 1234.5)):
        equations.point({}, time)
        probe = scale * random.uniform(0.5, 1, size)
        offset = respond(np.zeros(size))
        sizes = np.abs(matrix) @ np.abs(probe) + (1 + abs(scale)) * (np.abs(offset) + np.abs(at_rest))
        if (np.abs(respond(probe) - offset - matrix @ probe) > 1e-9 * sizes + 1e-12 * abs(scale)).any():
            return False
    return True


def _slopes(equations: Equations, point: Array, mask: int) -> Array:
    matrix, bends, jumps = jacobian(_stacked(equations, mask), point)
    if jumps:
        raise WiringError(
            f"The diagram jumps as {equations.variables.at(jumps[0]).name} passes this point, so it has no linear "
            "model there. Choose a point off the switch, or replace the switch by a smooth law."
        )
    if bends:
        _warn(
            f"The diagram bends as {equations.variables.at(bends[0]).name} passes this point, as it does on a limit. "
            "The model has the mean of the two slopes; a point to one side gives that side's."
        )
    return matrix


def _warn_of_unrest(equations: Equations, point: Array, matrix: Array) -> None:
    """Unless its slopes stay as they are, a diagram that starts off its equilibrium soon leaves its model behind."""
    states = equations.variables.of_kind("continuous", "sampled")
    change = equations.unrest(point)[: len(states)]
    moving = np.abs(change) > 1e-9 * (np.abs(matrix[states]) @ np.maximum(np.abs(point), 1e-3))
    if moving.any():
        moving &= ~unread_states(equations, point)
    if not moving.any():
        return
    moved = point.copy()
    moved[states] += 0.1 * np.cos(np.arange(len(states))) * np.maximum(np.abs(point[states]), 1.0)
    respond = _stacked(equations, EVERY_CLOCK)
    expected = matrix @ (moved - point)
    with contextlib.suppress(SimulationError):
        if np.allclose(respond(moved) - respond(point), expected, rtol=1e-6, atol=1e-9):
            return
    _warn(
        f"The diagram does not start at an equilibrium: {equations.variables.at(states[moving][0]).name} is moving. "
        "The model holds only for that moment. Pass about=diagram.trim(), or the point that you mean."
    )


def _warn_of_resets(equations: Equations, point: Array) -> None:
    slots = equations.settled(point)
    for crossing in equations.crossings:
        if crossing.continuous and crossing.reset and (crossing.values(slots) <= 0).any():
            _warn(f"{crossing.name} is right on a limit or a reset at this point. The model leaves that out.")


def _warn_of_approximations(equations: Equations) -> None:
    for name, block in equations.plan.wiring.blocks.items():
        if isinstance(block, Pade):
            _warn(
                f"{name} has no state space of fixed size. It stands as Pade's approximation of order {block.order}, "
                f"which is good to 1 % up to {block.good_up_to():.3g} rad/s. Pass `pade=` to choose the order."
            )


def _common_period(equations: Equations) -> float:
    periods = [exact(period) for period in equations.periods if period]
    numerator = math.lcm(*(period.numerator for period in periods))
    common = Fraction(numerator, math.gcd(*(period.denominator for period in periods)))
    if common / min(periods) > _MAX_TICKS:
        raise WiringError(f"The diagram's clocks meet again only after {float(common):g} s. Use rounder periods.")
    return float(common)


def _transition(equations: Equations, point: Array, period: float) -> Array:
    """The map over one common period: each instant's own Jacobian, and the exact flow from it to the next."""
    from scipy.linalg import expm

    size = len(point)
    continuous = equations.variables.of_kind("continuous")
    flow = np.zeros((size, size))
    flow[continuous] = _slopes(equations, point, BETWEEN)[continuous]

    @functools.cache
    def strike(mask: int) -> Array:
        matrix = _slopes(equations, point, mask)[:size]
        matrix[continuous] = np.eye(size)[continuous]
        return matrix

    @functools.cache
    def flown(span: float) -> Array:
        return np.asarray(expm(flow * span))

    timeline = Timeline(equations.plan.timings, period, equations.timeline.step, 1)
    clocks = functools.reduce(operator.or_, (equations.program.clocks[name] for name in equations.periods.values()))
    firings = [(tick, mask & clocks) for tick, mask in timeline.instants() if mask & (clocks & ~ALWAYS | END)]
    transition = np.eye(size)
    for (tick, mask), (following, _) in itertools.pairwise(firings):
        transition = flown((following - tick) / timeline.rate) @ (strike(mask) @ transition)
    return transition


def _system(equations: Equations, matrix: Array, inputs: Any, period: float | None, library: str) -> Any:
    size = equations.variables.size
    states = equations.variables.of_kind("continuous", "sampled")
    # A sampled state that nothing reads, not even its own successor, remembers nothing.
    while period and not (read := matrix[np.r_[states, size : len(matrix)]][:, states].any(axis=0)).all():
        states = states[read]
    moved, outputs = matrix[states], matrix[size:]
    matrices = moved[:, states], moved[:, inputs], outputs[:, states], outputs[:, inputs]
    if library == "control":
        labels = [_label(equations, index) for index in states]
        return require("control", "control").ss(*matrices, period or 0, states=labels)
    from scipy import signal

    return signal.StateSpace(*matrices, dt=period) if period else signal.StateSpace(*matrices)


def _label(equations: Equations, index: int) -> str:
    variable = equations.variables.at(index)
    return f"{variable.name.replace('.', '/')}[{index - variable.place.start}]"


def _warn(message: str) -> None:
    warnings.warn(message, StillwaveWarning, stacklevel=5)
