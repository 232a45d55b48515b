"""Tries a road's controller, before the run, on the plant and the meter that it will really meet."""

from typing import NamedTuple

import attrs
import numpy as np

from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.loop_check import (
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
from stillwave.blocks.traffic.observers import BoundaryObserver
from stillwave.blocks.traffic.riemann import RiemannTransform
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
    """How a controller sees its plant: as the waves of `road`, at the positions `x`, `delay` late."""

    plant: Place
    road: Freeway
    x: Array
    delay: float = 0.0


def check_road_loop(setup: Setup, design: Design) -> None:
    """Warn if the loop, as wired, is known to be unstable."""
    if setup.surroundings is None:
        return
    controller = setup.surroundings.place
    sight = _sight(upstream(controller, "waves"), np.array(setup.inputs["waves"].grid))
    stages = stages_between(controller, sight.plant, _stage) if sight else None
    if sight is None or stages is None:
        return
    meter_mend = _meter_mend(design.meter, stages)
    stages += (Stage(delay=sight.delay),)  # in a linear loop, a late reading acts like a late command
    plant = sight.plant.block
    assert isinstance(plant, LinearPlant | NonlinearPlant)
    grid = Discretisation(riemann_form(plant.road).system, plant.cells, getattr(plant, "scheme", "characteristics"))
    if design.finite_time and settles_by_design(design.grid, design.gains[None], grid, stages):
        return

    law = Feedback(_on_plant(design, sight, plant.road, grid.x), design.on_past, design.period, stages)
    step = getattr(plant, "step", None) or setup.surroundings.step
    step /= np.ceil(step / grid.stable_step * (1 - 1e-9))  # the nonlinear plant's step may be too long for this model
    grid, step, law = affordable(grid, float(step), law)
    if design.on_past and min(law.periods) < step * (1 - 1e-9):
        return  # the controller remembers more commands than the plant, or its stand-in, takes steps
    doubling = linear_doubling_time(grid, step, law)
    if doubling and isinstance(plant, NonlinearPlant):
        doubling = _nonlinear_doubling_time(plant.road, grid.cells, step, law)
    if doubling:
        mend = meter_mend or usual_mend(law, grid.system is design.grid.system)
        setup.warn(unstable(sight.plant, plant.cells, law, doubling) + mend)


def _stage(block: Block) -> Stage | None:
    """Small waves meet none of a meter's limits."""
    return Stage(block.period, block.delay) if isinstance(block, RampMeter) else standard_stage(block)


def _sight(seen: Place | None, x: Array) -> _Sight | None:
    if seen is None:
        return None
    if isinstance(seen.block, RiemannTransform):
        return _direct_sight(upstream(seen, "state"), seen.block.road, x)
    if isinstance(seen.block, BoundaryObserver | KalmanObserver):
        plant = _observed(seen, seen.block)
        return _Sight(plant, seen.block.road, x) if plant else None
    return None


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


def _observed(place: Place, observer: BoundaryObserver | KalmanObserver) -> Place | None:
    """The plant, if the observer's error does not depend on U. The loop then has every mode of state feedback."""
    sensor = upstream(place, "measurement")
    if sensor is None or not isinstance(sensor.block, Sensor):
        return None
    found = upstream(sensor, "state")
    if found is None or not _is_known(found):
        return None
    plant = found.block
    assert isinstance(plant, LinearPlant | NonlinearPlant)
    knows_the_timing = isinstance(observer, KalmanObserver) or is_prompt(sensor.block)
    same_model = observer.road == plant.road and observer.cells in (None, plant.cells)
    same_scheme = getattr(observer, "scheme", "characteristics") == getattr(plant, "scheme", "characteristics")
    same_input = place.driver("outflow") == found.driver("outflow")
    return found if knows_the_timing and same_model and same_scheme and same_input else None


def _on_plant(design: Design, sight: _Sight, road: Freeway, x: Array) -> Array:
    """The design's gains as one row on the plant's own waves."""
    on_wire = restrict_gains(design.gains, design.grid.x, sight.x)
    seen_from_true = riemann_form(sight.road).to_waves @ riemann_form(road).to_physical
    return np.reshape(seen_from_true.T @ restrict_gains(on_wire, sight.x, x), (1, -1))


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
