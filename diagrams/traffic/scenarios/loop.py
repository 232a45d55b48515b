"""The standard loop: which block each `kind` stands for, and how they are wired."""

from collections.abc import Mapping
from typing import Any

import attrs

from stillwave import blocks
from stillwave.blocks.traffic.alinea import PIAlineaController
from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.traffic.scenarios.schema import Recipe
from stillwave.solvers.checks import InputError, Number, Numbers
from stillwave.solvers.traffic.profiles import DensityStep, Jam, SineWave
from stillwave.solvers.traffic.riemann import has_riemann_form
from stillwave.solvers.traffic.road import Freeway


@attrs.frozen
class InflowTable:
    times: tuple[float, ...] = attrs.field(validator=Numbers(Number("s")))
    flows: tuple[float, ...] = attrs.field(validator=Numbers(Number("veh/s", at_least=0)))


# The first kind of each table is its default.
KINDS: dict[str, dict[str, type[Any] | None]] = {
    "initial": {"sine": SineWave, "jam": Jam, "step": DensityStep},
    "plant": {"linear": blocks.LinearPlant, "nonlinear": blocks.NonlinearPlant, "sumo": blocks.SumoPlant},
    "sensor": {"point": blocks.PointSensor, "loop": blocks.LoopDetector, "road": blocks.RoadSensor},
    "observer": {
        "none": None,
        "inlet": blocks.InletObserver,
        "outlet": blocks.OutletObserver,
        "kalman": blocks.KalmanObserver,
    },
    "controller": {
        "backstepping": blocks.BacksteppingController,
        "none": blocks.OpenLoop,
        "predictor": blocks.PredictorController,
        "alinea": blocks.AlineaController,
        "pi-alinea": PIAlineaController,
        "lqr": blocks.LQRController,
        "mpc": blocks.MPCController,
    },
}


def kind_of(section: str, part: object) -> str:
    return next(kind for kind, built in KINDS[section].items() if built is type(part))


def standard_loop(parts: Mapping[str, Recipe[Any] | None], roads: Mapping[str, Freeway]) -> Diagram:
    """`roads` are the true one, as "plant", and those that the "observer" and the "controller" believe in."""

    def part(section: str, **given: Any) -> Any:
        recipe = parts.get(section)
        return recipe and recipe.build(road=roads.get(section, roads["plant"]), **given)

    meter, loop = part("meter"), Diagram()
    plant = part("plant", initial=part("initial"), **({} if meter.nominal is None else {"nominal": meter.nominal}))
    if isinstance(plant, blocks.SumoPlant) and meter.demand is not None:
        raise InputError("SUMO keeps the ramp's queue itself. Set plant.demand in place of meter.demand.")
    controller = part("controller", meter=meter)
    observer = part("observer", scheme=getattr(plant, "scheme", "characteristics"))
    sensor = part("sensor", position=_usual_places(observer, controller, roads["plant"]))
    seen = [plant, sensor] if sensor else [plant]
    if observer:
        estimate = blocks.InverseRiemannTransform(roads["observer"])
        # Waves mean different things on different roads, so between two models they go by way of the state.
        between = (
            [estimate, blocks.RiemannTransform(roads["controller"])] if roads["observer"] != roads["controller"] else []
        )
        loop.chain(*seen, observer, *between, controller, meter, plant)
        loop.chain(meter, observer, *([] if between else [estimate]))
    elif isinstance(controller, blocks.OpenLoop) and not has_riemann_form(roads["controller"]):
        loop.chain(controller, meter, plant)
    elif isinstance(sensor, blocks.LoopDetector) and "measurement" in controller.input_ports():
        loop.chain(*seen, controller, meter, plant)
    elif sensor and not isinstance(sensor, blocks.RoadSensor):
        raise InputError('Without an observer, this controller needs the whole road. Set observer.kind = "kalman".')
    else:
        filled = (
            [blocks.HoldLast(roads["controller"].equilibrium)] if sensor and (sensor.delay or sensor.dropout) else []
        )
        loop.chain(*seen, *filled, blocks.RiemannTransform(roads["controller"]), controller, meter, plant)

    if inflow := part("inflow"):
        if "inflow" not in plant.input_ports():
            raise InputError('[inflow] needs a plant whose inflow can vary. Set plant.kind = "nonlinear".')
        loop.connect(blocks.Table(inflow.times, inflow.flows, name="inflow").output, plant.inflow)
    return loop


def _usual_places(observer: blocks.Block | None, controller: blocks.Block, road: Freeway) -> tuple[float, ...]:
    if observer is None and isinstance(controller, blocks.AlineaController) and controller.position is not None:
        return (controller.position,)
    if isinstance(observer, blocks.KalmanObserver):
        return 0.0, road.length / 2, road.length
    return (0.0 if isinstance(observer, blocks.InletObserver) else road.length,)
