"""Tries a road's controller, before the run, on the plant and the meter that it will really meet."""

import math

import attrs
import numpy as np

from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.ends import plants_seen_from
from stillwave.blocks.hyperbolic.loop_check import (
    MOST_CELLS,
    affordable,
    settles_by_design,
    stages_between,
    standard_stage,
    unstable,
    usual_mend,
)
from stillwave.blocks.traffic.forcing import FORCING_PORTS
from stillwave.blocks.traffic.linear_plant import LinearPlant
from stillwave.blocks.traffic.meter import RampMeter
from stillwave.blocks.traffic.nonlinear_plant import NonlinearPlant
from stillwave.blocks.traffic.observer_check import observed_doubling_time
from stillwave.blocks.traffic.observers import InletObserver
from stillwave.blocks.traffic.sight import RoadPlant, Sight, scheme_of, sight_of
from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.closed_loop import Feedback, Stage, doubling_time, linear_doubling_time
from stillwave.solvers.hyperbolic.grids import restrict_gains
from stillwave.solvers.hyperbolic.schemes import Discretisation
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway

_ROUND_OFF = 1e-9


@attrs.frozen(eq=False)
class Design:
    """A controller while no limit binds: `U = sum(gains * waves on grid) + on_past @ (its last commands)`.

    meter: the one that it was designed for. finite_time: whether theory says that it settles an ideal loop.
    """

    grid: Discretisation
    gains: Array
    on_past: tuple[float, ...] = ()
    period: float | None = None
    meter: RampMeter | None = None
    finite_time: bool = False


def check_road_loop(setup: Setup, design: Design) -> None:
    """Warn if the loop, as wired, is known to be unstable."""
    if setup.surroundings is None:
        return
    controller = setup.surroundings.place
    sight = sight_of(controller)
    if sight is None:
        return
    stages = stages_between(controller, sight.place, _stage)
    if stages is None:
        return

    gains = _gains_on_the_source(design, sight, wire_x=np.array(setup.inputs["waves"].grid))
    late_reading = Stage(delay=sight.delay)  # in a linear loop, it acts like a late command
    law = Feedback(gains, design.on_past, design.period, (*stages, late_reading))
    if sight.observer:
        doubling = _with_observer(sight.plant, sight.observer, setup.surroundings.step, law)
    else:
        doubling = _with_state_feedback(sight.plant, design, setup.surroundings.step, law)
    if doubling:
        mend = _meter_mend(design.meter, stages) or usual_mend(law, _has_the_plants_model(design, sight))
        setup.warn(unstable(sight.place, sight.plant.cells, law, doubling) + mend)


def speeds_are_acted_on(setup: Setup) -> bool:
    """Whether a controller's plant has an input along the road too, which may hold a road that no meter can."""
    plants = plants_seen_from(setup.surroundings.place) if setup.surroundings else []
    return any(plant.driver(port) for plant in plants for port in FORCING_PORTS)


def _stage(block: Block) -> Stage | None:
    """Small waves meet none of a meter's limits."""
    return Stage(block.period, block.delay) if isinstance(block, RampMeter) else standard_stage(block)


def _gains_on_the_source(design: Design, sight: Sight, wire_x: Array) -> Array:
    """The design's gains as one row on the waves of the plant, or of the observer that is tried along with it."""
    source = sight.observer or sight.plant
    cells = source.cells or sight.plant.cells
    source_x = np.linspace(0, source.road.length, cells + 1)
    on_wire_nodes = restrict_gains(design.gains, design.grid.x, wire_x)
    on_source_nodes = restrict_gains(on_wire_nodes, wire_x, source_x)
    to_seen_waves = riemann_form(sight.road).to_waves @ riemann_form(source.road).to_physical
    return np.reshape(to_seen_waves.T @ on_source_nodes, (1, -1))


def _with_state_feedback(plant: RoadPlant, design: Design, diagram_step: float, law: Feedback) -> float | None:
    """The time in which small waves double; None if they do not grow, or if that cannot be told."""
    grid = Discretisation(riemann_form(plant.road).system, plant.cells, scheme_of(plant))
    if design.finite_time and settles_by_design(design.grid, design.gains[None], grid, law.stages):
        return None
    step = _step_of(plant, diagram_step)
    step /= math.ceil(step / grid.stable_step * (1 - _ROUND_OFF))  # a nonlinear plant's may be too long for this model
    grid, step, law = affordable(grid, step, law)
    if law.on_past and min(law.periods) < step * (1 - _ROUND_OFF):
        return None  # the controller remembers more commands than the plant, or its stand-in, takes steps
    doubling = linear_doubling_time(grid, step, law)
    if doubling and isinstance(plant, NonlinearPlant):
        return _nonlinear_doubling_time(plant.road, grid.cells, step, law)
    return doubling


def _with_observer(plant: RoadPlant, observer: InletObserver, diagram_step: float, law: Feedback) -> float | None:
    """As `_with_state_feedback`."""
    too_fine = max(plant.cells, observer.cells or 0) > MOST_CELLS
    in_step = math.isclose(_step_of(plant, diagram_step), diagram_step)
    if too_fine or not in_step:
        return None
    return observed_doubling_time(plant, observer, diagram_step, law)


def _step_of(plant: RoadPlant, diagram_step: float) -> float:
    if isinstance(plant, LinearPlant) and plant.step:
        return plant.step
    return diagram_step


def _nonlinear_doubling_time(road: Freeway, cells: int, step: float, law: Feedback) -> float | None:
    """Finite volumes damp more than the linear scheme, so they have the last word on their own plant."""
    from stillwave.solvers.traffic.small_waves import SmallWaves

    plant = SmallWaves(road, cells, step)

    def sense(state: Array) -> Array:
        return law.on_state @ plant.waves(state)

    return doubling_time(plant.advance, sense, plant.size, law, step, road.settling_time)


def _has_the_plants_model(design: Design, sight: Sight) -> bool:
    road = sight.plant.road
    if sight.observer and sight.observer.road != road:
        return False
    return design.grid.system is riemann_form(road).system


def _meter_mend(expected: RampMeter | None, stages: tuple[Stage, ...]) -> str | None:
    """What to do if the loop has another period or delay than the design `expected`."""
    period = max((stage.period for stage in stages if stage.period), default=None)
    delay = sum(stage.delay for stage in stages)
    if expected is None:
        return "Use a controller that is designed for the meter, such as the predictor." if period or delay else None
    if period in (None, expected.period) and np.isclose(delay, expected.delay):
        return None
    designed = f"a period of {expected.period:g} s" if expected.period else "no period"
    return f"It was designed for {designed} and a delay of {expected.delay:g} s: give it the loop's meter as `meter`."
