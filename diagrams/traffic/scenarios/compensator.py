"""The paper's output feedback as one block."""

from stillwave.blocks import BacksteppingController, Block, InletObserver
from stillwave.blocks.traffic.forcing import FORCING_PORTS
from stillwave.diagrams.diagram import Diagram
from stillwave.solvers import Freeway


def output_feedback(road: Freeway, *, observer: Block | None = None, controller: Block | None = None) -> Block:
    r"""The paper's output feedback, an observer and a controller, as one block named "compensator".

    The controller's law acts on the estimated waves :math:`\hat w`. On the linear road the estimate is exact after
    :math:`t_F`, and the road at rest after :math:`2 t_F`.

    Args:
        road: The road that both are designed for.
        observer: By default an `InletObserver`.
        controller: By default a `BacksteppingController`.

    Returns:
        A block with the inputs `measurement` (a sensor's reading) and `outflow` (the U that the meter applied, in
        veh/s), and the outputs `command` (U, in veh/s) and `waves` (the estimate). The observer's optional inputs
        `acceleration`, `advised` and `posted` are the block's too.

    Example:
        >>> from stillwave.blocks import InletSensor, LinearPlant, RampMeter
        >>> from stillwave.diagrams import Diagram, load_scenario, output_feedback
        >>> road = load_scenario("paper").road
        >>> plant, compensator, meter = LinearPlant(road), output_feedback(road), RampMeter()
        >>> loop = Diagram()
        >>> loop.chain(plant, InletSensor(), compensator, meter, plant)
        >>> loop.connect(meter.outflow, compensator.outflow)
        >>> loop
        <Diagram of plant, sensor, compensator, meter>
    """
    observer = observer or InletObserver(road)
    controller = controller or BacksteppingController(road)
    inside = Diagram()
    inside.chain(observer, controller)
    along_the_road = [port for port in FORCING_PORTS if port in observer.input_ports()]
    return inside.expose(
        inputs={port: observer.port(port) for port in ("measurement", "outflow", *along_the_road)},
        outputs={"command": controller.port("command"), "waves": observer.port("waves")},
        name="compensator",
    )
