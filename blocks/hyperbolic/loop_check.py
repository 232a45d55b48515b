"""Tries a controller, before the run, on the plant and the timing that it will really meet.

The check speaks only of a loop that it knows in full. With any other block in the loop, it says nothing.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.blocks.block import Block, Place, Setup, Source
from stillwave.blocks.hyperbolic.ends import PlantEnds, SensorEnds, ends_of
from stillwave.blocks.hyperbolic.observer import HyperbolicObserver
from stillwave.blocks.hyperbolic.plant import HyperbolicPlant
from stillwave.blocks.standard.algebra import Gain
from stillwave.blocks.standard.memory import DeadTime, SampleHold
from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.closed_loop import Feedback, Stage, linear_doubling_time
from stillwave.solvers.hyperbolic.grids import restrict_gains
from stillwave.solvers.hyperbolic.schemes import Discretisation
from stillwave.solvers.hyperbolic.system import HyperbolicSystem, entering_at

MOST_CELLS = 800  # a finer plant is tried on this many, or the check would take as long as the run
_RESOLVED = 0.02  # with less weight than this on each entering node, the grid resolves the kernels


class TrialLoop(NamedTuple):
    """A plant's grid, its step, and the law on that grid."""

    grid: Discretisation
    step: float
    law: Feedback


def check_general_loop(setup: Setup, system: HyperbolicSystem, end: str, gains: Array, cancellation: float) -> None:
    """For the law `U = sum(gains * waves)`, made for one `end` of `system`, around a `HyperbolicPlant`."""
    if setup.surroundings is None:
        return
    controller = setup.surroundings.place
    plant = _general_plant(upstream(controller, "waves"))
    if plant is None:
        return
    stages = stages_between(controller, plant, standard_stage)
    if stages is None:
        return
    assert isinstance(plant.block, HyperbolicPlant)
    grid = Discretisation(plant.block.system, plant.block.cells, plant.block.scheme, plant.block.actuated)
    design = Discretisation(system, grid.cells, actuated=end)
    if cancellation == 1 and settles_by_design(design, gains, grid, stages):
        return
    law = Feedback(gains.reshape(len(gains), -1), stages=stages)
    trial = affordable(grid, plant.block.step or setup.surroundings.step, law)
    doubling = linear_doubling_time(trial.grid, trial.step, trial.law)
    if doubling:
        mend = usual_mend(law, same_model=grid.system is system)
        setup.warn(unstable(plant, grid.cells, law, doubling) + mend)


def upstream(place: Place | None, port: str) -> Place | None:
    """The block that drives an input, if there is one."""
    source = place.driver(port) if place else None
    return source.place if source else None


def _general_plant(seen: Place | None) -> Place | None:
    """The plant whose waves these are, or come to be."""
    if seen is None or isinstance(seen.block, HyperbolicPlant):
        return seen
    observer = seen.block
    if not isinstance(observer, HyperbolicObserver):
        return None
    sensor = upstream(seen, "measurement")
    if sensor is None or not is_prompt(sensor.block):
        return None
    plant = upstream(sensor, "state")
    if plant is None or not isinstance(plant.block, HyperbolicPlant):
        return None
    same_model = observer.system is plant.block.system and observer.scheme == plant.block.scheme
    same_grid = observer.cells in (None, plant.block.cells)
    same_input = seen.driver("command") == plant.driver("command")
    # The error of such an observer dies out by itself, which leaves the loop under state feedback.
    return plant if same_model and same_grid and same_input else None


def is_prompt(sensor: Block) -> bool:
    """Whether this is a point sensor that reports the present at every step."""
    return isinstance(ends_of(sensor), SensorEnds) and not sensor.timing({}).clocked


def standard_stage(block: Block) -> Stage | None:
    if isinstance(block, Gain) and isinstance(block.gain, float):
        return Stage(gain=block.gain)
    if isinstance(block, DeadTime):
        return Stage(delay=block.delay)
    if isinstance(block, SampleHold):
        return Stage(period=block.period)
    return None


def stages_between(
    controller: Place, plant: Place, as_stage: Callable[[Block], Stage | None]
) -> tuple[Stage, ...] | None:
    """What the command passes on its way to the plant; None if it is not a plain chain of known blocks."""
    ends = ends_of(plant.block)
    assert isinstance(ends, PlantEnds)
    passed: dict[Place, Stage] = {}
    source = plant.driver(ends.command)
    while source != Source(controller, "command"):
        if source is None or source.place in passed:
            return None
        block = source.place.block
        stage = as_stage(block)
        if stage is None or source.port != _first(block.output_ports()):
            return None
        passed[source.place] = stage
        source = source.place.driver(_first(block.input_ports()))
    return tuple(reversed(passed.values()))


def _first(ports: Iterable[str]) -> str:
    return next(iter(ports))


def settles_by_design(design: Discretisation, gains: Array, plant: Discretisation, stages: tuple[Stage, ...]) -> bool:
    """Backstepping needs no trial if it acts at once, on its own system, and on a grid that resolves it."""
    same_plant = plant.system is design.system and plant.cells == design.cells
    at_once = all(stage == Stage() for stage in stages)
    on_entering = gains[:, entering_at(design.system, design.actuated)]
    return same_plant and at_once and bool(np.abs(on_entering).max() < _RESOLVED)


def affordable(grid: Discretisation, step: float, law: Feedback) -> TrialLoop:
    """The loop as it is, or made coarser if the grid is very fine."""
    if grid.cells <= MOST_CELLS:
        return TrialLoop(grid, step, law)
    coarse = attrs.evolve(grid, cells=MOST_CELLS)
    span_to_fit = min(law.periods, default=law.delay or coarse.stable_step)
    coarse_step = span_to_fit / math.ceil(span_to_fit / coarse.stable_step)
    inputs = len(law.on_state)
    gains = law.on_state.reshape(inputs, grid.system.size, -1)
    on_state = restrict_gains(gains, grid.x, coarse.x).reshape(inputs, -1)
    return TrialLoop(coarse, coarse_step, attrs.evolve(law, on_state=on_state))


def unstable(plant: Place, cells: int, law: Feedback, doubling: float) -> str:
    """The warning's first sentence; a mend is to follow."""
    timing = []
    if law.periods:
        timing.append(f"a period of {max(law.periods):g} s")
    if law.delay:
        timing.append(f"a delay of {law.delay:g} s")
    with_timing = " with " + " and ".join(timing) if timing else ""
    return (
        f"in a trial before the run, this design did not stabilise {plant.name} on its {cells:,} cells{with_timing}: "
        f"small waves double about every {doubling:.3g} s. "
    )


def usual_mend(law: Feedback, same_model: bool) -> str:
    mends = []
    if law.periods or law.delay:
        mends.append("shorten the period or the delay")
    if not same_model:
        mends.append("design it for the plant's own parameters")
    if any(stage.gain != 1 for stage in law.stages):
        mends.append("take the gain out of the loop")
    if not mends:
        mends.append("use more cells, and cancel the whole reflection")
    return ", or ".join(mends).capitalize() + "."
