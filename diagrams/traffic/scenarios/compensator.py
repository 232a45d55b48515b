"""The paper's output feedback as one block."""

from stillwave.blocks import BacksteppingController, Block, InletObserver
from stillwave.diagrams.diagram import Diagram
from stillwave.solvers import Freeway


def output_feedback(road: Freeway, *, observer: Block | None = None, controller: Block | None = None) -> Block:
    """A subsystem named "compensator": a sensor's `measurement` and the applied `outflow` in, the `command` out."""
    observer, controller = observer or InletObserver(road), controller or BacksteppingController(road)
    inside = Diagram()
    inside.chain(observer, controller)
    return inside.expose(
        inputs={port: observer.port(port) for port in ("measurement", "outflow")},
        outputs={"command": controller.port("command"), "waves": observer.port("waves")},
        name="compensator",
    )
