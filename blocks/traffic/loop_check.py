"""Tries a road's controller, before the run, on the plant and the meter that it will really meet."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.loop_check import (
    MOST_CELLS,
    affordable,
    is_prompt,
    settles_by_design,
    stages_between,
    standard_stage,
    unstable,
    upstream,
    usual_mend,
)
from stillwave.blocks.standard.memory import HoldLast
from stillwave.blocks.surroundings import Place
from stillwave.blocks.traffic.kalman import KalmanObserver
from stillwave.blocks.traffic.linear_plant import LinearPlant
from stillwave.blocks.traffic.meter import RampMeter
from stillwave.blocks.traffic.nonlinear_plant import NonlinearPlant
from stillwave.blocks.traffic.observer_check import observed_doubling_time
from stillwave.blocks.traffic.observers import BoundaryObserver, InletObserver
from stillwave.blocks.traffic.riemann import InverseRiemannTransform, RiemannTransform
from stillwave.blocks.traffic.sensors import RoadSensor, Sensor
from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.closed_loop import Feedback, Stage, doubling_time, linear_doubling_time
from stillwave.solvers.hyperbolic.grids import restrict_gains
from stillwave.solvers.hyperbolic.schemes import Discretisation
from stillwave.solvers.traffic.riemann import has_riemann_form, riemann_form
from stillwave.solvers.traffic.road import Freeway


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


class _Sight(NamedTuple):
    """How a controller sees its plant: as the waves of `road`, at the positions `x`, `delay` late.

    observer: one that has to be tried along with the plant.
    """

    plant: Place
    road: Freeway
    x: Array
    delay: float = 0.0
    observer: InletObserver | None = None


def check_road_loop(setup: Setup, design: Design) -> None:
    """Warn if the loop, as wired, is known to be unstable."""
    if setup.surroundings is None:
        return
    controller = setup.surroundings.place
    sight = _sight(upstream(controller, "waves"), np.array(setup.inputs["waves"].grid))
    stages = stages_between(controller, sight.plant, _stage) if sight else None
    if sight is None or stages is None:
        return
    plant = sight.plant.block
    assert isinstance(plant, LinearPlant | NonlinearPlant)
    late_reading = Stage(delay=sight.delay)  # in a linear loop, it acts like a late command
    source = sight.observer or plant
    x = np.linspace(0, source.road.length, (source.cells or plant.cells) + 1)
    law = Feedback(_gains_on(source.road, x, design, sight), design.on_past, design.period, (*stages, late_reading))
    step = setup.surroundings.step
    if sight.observer:
        doubling = _with_observer(plant, sight.observer, step, law)
    else:
        doubling = _with_state_feedback(plant, design, step, law)
    if doubling:
        same_model = riemann_form(plant.road).system is design.grid.system and source.road == plant.road
        mend = _meter_mend(design.meter, stages) or usual_mend(law, same_model)
        setup.warn(unstable(sight.plant, plant.cells, law, doubling) + mend)


def _with_state_feedback(
    plant: LinearPlant | NonlinearPlant, design: Design, step: float, law: Feedback
) -> float | None:
    grid = Discretisation(riemann_form(plant.road).system, plant.cells, getattr(plant, "scheme", "characteristics"))
    if design.finite_time and settles_by_design(design.grid, design.gains[None], grid, law.stages):
        return None
    step = getattr(plant, "step", None) or step
    step /= math.ceil(step / grid.stable_step * (1 - 1e-9))  # the nonlinear plant's may be too long for this model
    grid, step, law = affordable(grid, step, law)
    if law.on_past and min(law.periods) < step * (1 - 1e-9):
        return None  # the controller remembers more commands than the plant, or its stand-in, takes steps
    doubling = linear_doubling_time(grid, step, law)
    if doubling and isinstance(plant, NonlinearPlant):
        return _nonlinear_doubling_time(plant.road, grid.cells, step, law)
    return doubling


def _with_observer(
    plant: LinearPlant | NonlinearPlant, observer: InletObserver, step: float, law: Feedback
) -> float | None:
    too_fine = max(plant.cells, observer.cells or 0) > MOST_CELLS
    in_step = math.isclose(getattr(plant, "step", None) or step, step)
    return observed_doubling_time(plant, observer, step, law) if in_step and not too_fine else None


def _stage(block: Block) -> Stage | None:
    """Small waves meet none of a meter's limits."""
    return Stage(block.period, block.delay) if isinstance(block, RampMeter) else standard_stage(block)


def _sight(seen: Place | None, x: Array) -> _Sight | None:
    if seen is None or not isinstance(seen.block, RiemannTransform):
        return _observed_sight(seen, x)
    source = upstream(seen, "state")
    if source is None or not isinstance(source.block, InverseRiemannTransform):
        return _direct_sight(source, seen.block.road, x)
    # The estimate is turned into the waves of another road.
    sight = _observed_sight(upstream(source, "waves"), x)
    return sight._replace(road=seen.block.road) if sight and sight.road == source.block.road else None


def _direct_sight(source: Place | None, road: Freeway, x: Array) -> _Sight | None:
    """The state comes from the plant itself, or from cameras that are at worst late."""
    delay = 0.0
    if source and isinstance(source.block, HoldLast):
        source = upstream(source, "input")
    if source and isinstance(source.block, RoadSensor):
        sensor = source.block
        if sensor.period or sensor.averaging or sensor.dropout:
            return None
        delay = sensor.delay
        source = upstream(source, "state")
    return _Sight(source, road, x, delay) if source and _is_known(source) else None


def _is_known(place: Place) -> bool:
    """Whether this is a plant with the ends and the equilibrium that its road describes."""
    plant = place.block
    if not isinstance(plant, LinearPlant | NonlinearPlant):
        return False
    others = [port for port in plant.input_ports() if port != "outflow"]
    return has_riemann_form(plant.road) and not any(map(place.driver, others))


def _observed_sight(place: Place | None, x: Array) -> _Sight | None:
    """The waves come from an observer that reads the plant through one sensor, and is fed the plant's own input."""
    if place is None or not isinstance(place.block, BoundaryObserver | KalmanObserver):
        return None
    observer = place.block
    sensor = upstream(place, "measurement")
    found = upstream(sensor, "state") if sensor and isinstance(sensor.block, Sensor) else None
    if not (sensor and found and _is_known(found) and place.driver("outflow") == found.driver("outflow")):
        return None
    if isinstance(observer, BoundaryObserver) and not is_prompt(sensor.block):
        return None
    plant = found.block
    assert isinstance(plant, LinearPlant | NonlinearPlant)
    same_model = observer.road == plant.road and observer.cells in (None, plant.cells)
    same_scheme = getattr(observer, "scheme", "characteristics") == getattr(plant, "scheme", "characteristics")
    if same_model and same_scheme:  # its error does not depend on U, so the loop has every mode of state feedback
        return _Sight(found, observer.road, x)
    # The other observers can take many seconds to design, which a trial must not double.
    return _Sight(found, observer.road, x, observer=observer) if isinstance(observer, InletObserver) else None


def _gains_on(road: Freeway, x: Array, design: Design, sight: _Sight) -> Array:
    """The design's gains as one row on the waves of `road` at the positions `x`."""
    on_wire = restrict_gains(design.gains, design.grid.x, sight.x)
    to_seen = riemann_form(sight.road).to_waves @ riemann_form(road).to_physical
    return np.reshape(to_seen.T @ restrict_gains(on_wire, sight.x, x), (1, -1))


def _nonlinear_doubling_time(road: Freeway, cells: int, step: float, law: Feedback) -> float | None:
    """Finite volumes damp more than the linear scheme, so they have the last word on their own plant."""
    from stillwave.solvers.traffic.small_waves import SmallWaves

    plant = SmallWaves(road, cells, step)

    def sense(state: Array) -> Array:
        return law.on_state @ plant.waves(state)

    return doubling_time(plant.advance, sense, plant.size, law, step, road.settling_time)


def _meter_mend(expected: RampMeter | None, stages: tuple[Stage, ...]) -> str | None:
    period = max((stage.period for stage in stages if stage.period), default=None)
    delay = sum(stage.delay for stage in stages)
    if expected is None:
        return "Use a controller that is designed for the meter, such as the predictor." if period or delay else None
    if period in (None, expected.period) and np.isclose(delay, expected.delay):
        return None
    designed = f"a period of {expected.period:g} s" if expected.period else "no period"
    return f"It was designed for {designed} and a delay of {expected.delay:g} s: give it the loop's meter as `meter`."
