"""The state space of a diagram: read off exactly where it is linear, or by differences about a point.

Both ways give one matrix of responses. It has a column for each variable (state, held output or input), and a row
for each variable's rate or next value and then for each output. A, B, C and D are cut from that.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stillwave.blocks.extras import require
from stillwave.diagrams.engine.linear.caveats import slopes, warn_of_approximations, warn_of_resets, warn_of_unrest
from stillwave.diagrams.engine.linear.equations import EVERY_CLOCK, Equations
from stillwave.diagrams.engine.linear.multirate import common_period, transition
from stillwave.diagrams.engine.linear.variables import Indices
from stillwave.diagrams.engine.plan import Plan
from stillwave.diagrams.errors import WiringError
from stillwave.solvers.checks import Array, Choice, Count

LIBRARIES = Choice(("scipy", "control"))
_USUAL_PADE = 5
# A linear diagram answers in proportion at all these sizes, and the same at both these times.
_PROBE_SCALES = (1e-3, -3.0, 3.0, -1e9, 1e9)
_PROBE_TIMES = (0.0, 1234.5)


class Matrices(NamedTuple):
    """`a x + b u` is the rate of the state x or its next value, and `c x + d u` the output."""

    a: Array
    b: Array
    c: Array
    d: Array


def export(plan: Plan, outputs: Sequence[str], step: float | None, library: str) -> Any:
    """The exact model of a linear diagram, from all its supplied inputs."""
    _require_library(library)
    equations = Equations(plan, outputs, step)
    equations.require_a_linear_model()
    period = _only_period(equations)

    size = equations.variables.size
    at_rest = equations.stacked(np.zeros(size))
    responses = np.column_stack([equations.stacked(unit) - at_rest for unit in np.eye(size)])
    has_limits = any(crossing.makes_a_state_jump for crossing in equations.crossings)
    if has_limits or not _is_linear(equations, responses, at_rest):
        raise WiringError(
            "The diagram is not linear and time-invariant. Use `linearise`, or replace its limits and nonlinear blocks."
        )
    return _system(equations, responses, equations.variables.of_kind("input"), period, library)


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
    """The model of small changes about a point. A default that is taken for `about` or `pade` may get a warning."""
    _require_library(library)
    if pade is not None:
        Count(1, 10).check("pade", pade)
    equations = Equations(plan, outputs, step).with_stand_ins(pade or _USUAL_PADE)
    equations.require_a_linear_model()
    point = equations.point(about or {}, time)

    responses = slopes(equations, point, EVERY_CLOCK)
    warn_of_resets(equations, point)
    if about is None:
        warn_of_unrest(equations, point, responses)
    if pade is None:
        warn_of_approximations(equations)
    period: float | None
    if len(equations.periods) > 1:
        period = common_period(equations)
        responses[: len(point)] = transition(equations, point, period)
    else:
        period = _only_period(equations)
    by_name = {variable.name: variable for variable in equations.variables if variable.kind == "input"}
    input_columns = equations.variables.places(by_name[name] for name in inputs)
    return _system(equations, responses, input_columns, period, library)


def _require_library(library: str) -> None:
    LIBRARIES.check("library", library)
    if library == "control":
        require("control", "control")


def _only_period(equations: Equations) -> float | None:
    """None for a diagram that is continuous, or has no states."""
    if len(equations.periods) <= 1:
        return next(iter(equations.periods), None)
    bases = []
    for period, name in equations.periods.items():
        bases.append(f"{name} runs every {period:g} s" if period else f"{name} is continuous")
    raise WiringError(
        f"A state space has one time base, but {', '.join(bases)}. Use `linearise`, which samples the whole."
    )


def _is_linear(equations: Equations, responses: Array, at_rest: Array) -> bool:
    """Whether the responses to unit vectors also give those to small and to huge vectors, and later on."""
    random = np.random.default_rng(0)
    size = equations.variables.size
    for scale, time in itertools.product(_PROBE_SCALES, _PROBE_TIMES):
        equations.point({}, time)
        probe = scale * random.uniform(0.5, 1, size)
        offset = equations.stacked(np.zeros(size))
        misfit = np.abs(equations.stacked(probe) - offset - responses @ probe)
        # Round-off goes with the size of the terms. That of the offset is in each column, and so grows with the probe.
        linear_terms = np.abs(responses) @ np.abs(probe)
        offset_terms = (1 + abs(scale)) * (np.abs(offset) + np.abs(at_rest))
        allowed = 1e-9 * (linear_terms + offset_terms) + 1e-12 * abs(scale)
        if (misfit > allowed).any():
            return False
    return True


def _system(equations: Equations, responses: Array, inputs: Indices, period: float | None, library: str) -> Any:
    """The library's own kind of state space."""
    states = equations.variables.states()
    if period:
        states = _remembered(responses, states)
    matrices = _matrices(responses, states, inputs)
    if library == "control":
        labels = [_label(equations, index) for index in states]
        return require("control", "control").ss(*matrices, period or 0, states=labels)
    from scipy import signal

    if period:
        return signal.StateSpace(*matrices, dt=period)
    return signal.StateSpace(*matrices)


def _matrices(responses: Array, states: Indices, inputs: Indices) -> Matrices:
    state_rows = responses[states]
    output_rows = _output_rows(responses)
    return Matrices(
        a=state_rows[:, states],
        b=state_rows[:, inputs],
        c=output_rows[:, states],
        d=output_rows[:, inputs],
    )


def _output_rows(responses: Array) -> Array:
    variable_count = responses.shape[1]
    return responses[variable_count:]


def _remembered(responses: Array, states: Indices) -> Indices:
    """Leave out each sampled state that nothing reads, not even its own successor; then those that only it read."""
    while True:
        readers = np.vstack([responses[states], _output_rows(responses)])
        is_read = readers[:, states].any(axis=0)
        if is_read.all():
            return states
        states = states[is_read]


def _label(equations: Equations, index: int) -> str:
    """python-control allows no dots in a name."""
    variable = equations.variables.at(index)
    name = variable.name.replace(".", "/")
    return f"{name}[{index - variable.place.start}]"
