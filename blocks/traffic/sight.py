"""Follows the wires back from a controller, to find out how it sees its plant."""

from typing import NamedTuple

from stillwave.blocks.block import Block, Place
from stillwave.blocks.hyperbolic.loop_check import is_prompt, upstream
from stillwave.blocks.standard.memory import HoldLast
from stillwave.blocks.traffic.kalman import KalmanObserver
from stillwave.blocks.traffic.linear_plant import LinearPlant
from stillwave.blocks.traffic.nonlinear_plant import NonlinearPlant
from stillwave.blocks.traffic.observers import BoundaryObserver, InletObserver
from stillwave.blocks.traffic.riemann import InverseRiemannTransform, RiemannTransform
from stillwave.blocks.traffic.sensors import RoadSensor, Sensor
from stillwave.solvers.traffic.riemann import has_riemann_form
from stillwave.solvers.traffic.road import Freeway

RoadPlant = LinearPlant | NonlinearPlant


class Sight(NamedTuple):
    """A controller sees the plant at `place` as the waves of `road`, `delay` late.

    observer: one that has to be tried along with the plant.
    """

    place: Place
    road: Freeway
    delay: float = 0.0
    observer: InletObserver | None = None

    @property
    def plant(self) -> RoadPlant:
        return _plant_at(self.place)


def sight_of(controller: Place) -> Sight | None:
    """None unless every block between the plant and the controller is known."""
    seen = upstream(controller, "waves")
    if seen is None or not isinstance(seen.block, RiemannTransform):
        return _observed_sight(seen)
    source = upstream(seen, "state")
    if source is None or not isinstance(source.block, InverseRiemannTransform):
        return _direct_sight(source, seen.block.road)
    # An estimate is turned into the waves of another road.
    sight = _observed_sight(upstream(source, "waves"))
    if sight is None or sight.road != source.block.road:
        return None
    return sight._replace(road=seen.block.road)


def scheme_of(block: Block) -> str:
    """The linear scheme that a plant or an observer steps with, or that stands in for its own."""
    return block.scheme if isinstance(block, LinearPlant | BoundaryObserver) else "characteristics"


def _direct_sight(source: Place | None, road: Freeway) -> Sight | None:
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
    if source is None or not _is_known_plant(source):
        return None
    return Sight(source, road, delay)


def _observed_sight(place: Place | None) -> Sight | None:
    """The waves come from an observer."""
    if place is None or not isinstance(place.block, BoundaryObserver | KalmanObserver):
        return None
    observer = place.block
    observed = _plant_observed_from(place)
    if observed is None:
        return None
    plant = _plant_at(observed)
    same_model = observer.road == plant.road and observer.cells in (None, plant.cells)
    if same_model and scheme_of(observer) == scheme_of(plant):
        # Its error does not depend on U, so the loop has every mode of state feedback.
        return Sight(observed, observer.road)
    if isinstance(observer, InletObserver):
        return Sight(observed, observer.road, observer=observer)
    return None  # the other observers can take many seconds to design, which a trial must not double


def _plant_observed_from(observer: Place) -> Place | None:
    """The plant that the observer reads through one sensor, if it is also fed that plant's own input."""
    sensor = upstream(observer, "measurement")
    if sensor is None or not isinstance(sensor.block, Sensor):
        return None
    if isinstance(observer.block, BoundaryObserver) and not is_prompt(sensor.block):
        return None
    plant = upstream(sensor, "state")
    if plant is None or not _is_known_plant(plant):
        return None
    return plant if observer.driver("outflow") == plant.driver("outflow") else None


def _is_known_plant(place: Place) -> bool:
    """Whether this is a plant with the ends and the equilibrium that its road describes."""
    plant = place.block
    if not isinstance(plant, RoadPlant):
        return False
    has_other_inputs = any(place.driver(port) for port in plant.input_ports() if port != "outflow")
    return has_riemann_form(plant.road) and not has_other_inputs


def _plant_at(place: Place) -> RoadPlant:
    assert isinstance(place.block, RoadPlant)
    return place.block
