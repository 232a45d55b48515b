"""The matrices of a linear diagram, read off its response to each state and input in turn."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from stillwave.blocks.extras import require
from stillwave.blocks.timing import exact
from stillwave.diagrams.engine.calls import TIME, advance, evaluate
from stillwave.diagrams.engine.plan import Plan
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.timeline import ALWAYS, Timeline
from stillwave.diagrams.engine.wiring import owner
from stillwave.diagrams.errors import WiringError
from stillwave.solvers.checks import Array, Choice, Number

MAX_SIZE = 5000


def export(plan: Plan, outputs: Sequence[str], step: float | None, library: str) -> Any:
    Choice(("scipy", "control")).check("library", library)
    if step is not None:
        Number("s", above=0).check("step", step)
    if library == "control":
        control = require("control", "control")
        matrices, period = _matrices(plan, outputs, step)
        return control.ss(*matrices, period or 0)
    from scipy import signal

    matrices, period = _matrices(plan, outputs, step)
    return signal.StateSpace(*matrices, dt=period) if period else signal.StateSpace(*matrices)


def _matrices(
    plan: Plan, outputs: Sequence[str], step: float | None
) -> tuple[tuple[Array, Array, Array, Array], float | None]:
    timeline = Timeline(plan.timings, 1.0, None if step is None else exact(step), 1)
    with contextlib.ExitStack() as resources:
        program = Program(plan.wiring, plan.types, plan.timings, timeline, lambda _: None, resources)
        period = _common_period(plan, program, float(timeline.step))
    dynamics = [
        program.state_call(name, law)
        for name, each in program.behaviours.items()
        if (law := each.update or each.derivative)
    ]
    start = program.initial_slots()
    # The unknowns are the states, then the inputs.
    shapes = {call.slot: np.shape(start[call.slot]) for call in dynamics}
    order = sum(int(np.prod(shape)) for shape in shapes.values())
    shapes |= {program.slot[owner(source)]: plan.types[source].shape for source in plan.supplied}
    edges = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes.values())])
    results = [call.slot for call in dynamics] + [program.slot[address] for address in outputs]
    if max(edges[-1], sum(np.prod(plan.types[address].shape) for address in outputs)) > MAX_SIZE:
        raise WiringError(f"An export is limited to {MAX_SIZE:,} states and inputs, or outputs. Use fewer cells.")

    def response(unknowns: Array, t: float = 0.0) -> Array:
        slots = start.copy()
        slots[TIME] = t
        for (slot, shape), (first, last) in zip(shapes.items(), itertools.pairwise(edges), strict=True):
            slots[slot] = unknowns[first:last].reshape(shape) if shape else float(unknowns[first])
        evaluate(program.outputs_at(-1, False), slots)
        advance(dynamics, slots)
        return np.concatenate([np.ravel(slots[slot]) for slot in results])

    at_rest = response(np.zeros(edges[-1]))
    matrix = np.column_stack([response(unit) - at_rest for unit in np.eye(edges[-1])])
    random = np.random.default_rng(0)
    for scale, t in itertools.product((1e-3, -3.0, 3.0, -1e9, 1e9), (0.0, 1234.5)):
        probe, offset = scale * random.uniform(0.5, 1, edges[-1]), response(np.zeros(edges[-1]), t)
        slack = 1e-9 * (
            np.abs(matrix) @ np.abs(probe) + (1 + abs(scale)) * (np.abs(offset) + np.abs(at_rest))
        ) + 1e-12 * abs(scale)
        if (np.abs(response(probe, t) - offset - matrix @ probe) > slack).any():
            raise WiringError("The diagram is not linear and time-invariant. Replace its limits and nonlinear blocks.")
    return (matrix[:order, :order], matrix[:order, order:], matrix[order:, :order], matrix[order:, order:]), period


def _common_period(plan: Plan, program: Program, step: float) -> float | None:
    """The one period at which all blocks with a clock fire; None for a continuous diagram."""
    periods: dict[float | None, str] = {}
    for name, behaviour in program.behaviours.items():
        timing = plan.timings[name]
        if behaviour.follow or (
            (behaviour.update or behaviour.derivative) and not isinstance(behaviour.initial, float | int | np.ndarray)
        ):
            raise WiringError(f"{name} keeps a history, which no state space of fixed size holds. Replace it.")
        if behaviour.derivative or (program.clocks[name] != ALWAYS and plan.wiring.blocks[name].input_ports()):
            periods[None if behaviour.derivative else timing.period or step] = name
    if len(periods) > 1:
        listed = ", ".join(
            f"{name} {f'runs every {period:g} s' if period else 'is continuous'}" for period, name in periods.items()
        )
        raise WiringError(f"A state space has one time base, but {listed}. Export the parts one by one.")
    return next(iter(periods), None)
