"""From blocks to the standard loop: plant, sensor, observer, controller, meter, and the transforms between them."""

import attrs

from stillwave import blocks
from stillwave.blocks.block import Block
from stillwave.blocks.parameters import described
from stillwave.blocks.traffic.signals import LOOP_READING, state_type
from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.traffic.scenarios.parts import Part, Parts
from stillwave.diagrams.traffic.scenarios.sockets import needs
from stillwave.solvers.checks import InputError
from stillwave.solvers.traffic.riemann import has_riemann_form
from stillwave.solvers.traffic.road import Freeway


@attrs.frozen(eq=False)
class Estimate(Block):
    """Passes on the state that an observer gives, so that every estimate is found under `estimate.state`."""

    road: Freeway

    estimated = blocks.Input(state_type)
    state = blocks.Output()

    def behaviour(self, setup: blocks.Setup) -> blocks.Behaviour:
        return blocks.Behaviour(outputs={"state": lambda t, _, state: state})


def standard_loop(parts: Parts) -> Diagram:
    """Each part has the name of its table, whatever it calls itself."""
    loop = _Loop(parts)
    loop.wire_sensing()
    loop.wire_controller()
    loop.wire_acting()
    return loop.diagram


class _Loop:
    """Signals are known by their addresses, such as "plant.state". A transform is added when it is first needed."""

    def __init__(self, parts: Parts) -> None:
        self.diagram = Diagram()
        self._parts = parts.by_table
        self._inflow = parts.inflow

    def wire_sensing(self) -> None:
        self._add_part("plant")
        if "sensor" in self._parts:
            self._add_part("sensor", state="plant.state")
        if observer := self._parts.get("observer"):
            sources = {}
            if "sensor" in self._parts:
                sources["measurement"] = "sensor.measurement"
            if needs(observer.wired, "state"):
                sources["state"] = self._whole_road(observer)
            self._add_part("observer", **sources)

    def wire_controller(self) -> None:
        controller = self._parts["controller"]
        ports = self._inputs_to_feed(controller)
        sources = {}
        if "waves" in ports:
            sources["waves"] = self._waves()
        if "state" in ports:
            sources["state"] = self._state()
        if "measurement" in ports:
            sources["measurement"] = "sensor.measurement"
        self._add_part("controller", **sources)

    def wire_acting(self) -> None:
        self._add_part("meter", command="controller.command")
        for name in ("plant", "observer", "controller"):
            for port in ("outflow", "queue"):
                if self._has_input(name, port) and port in self._parts["meter"].wired.output_ports():
                    self.diagram.connect(f"meter.{port}", f"{name}.{port}")
        if needs(self._parts["controller"].wired, "queue") and "meter.queue" not in self.diagram._wiring.types:
            raise InputError("The controller reads `queue`, but the meter has no such output. Give it one.")
        if "observer" in self._parts:
            self._estimate()
        if self._inflow:
            if not self._has_input("plant", "inflow"):
                raise InputError('[inflow] needs a plant whose inflow can vary. Set plant.kind = "nonlinear".')
            self._add("inflow", blocks.Table(self._inflow.times, self._inflow.flows, name="inflow"))
            self.diagram.connect("inflow.output", "plant.inflow")

    def _inputs_to_feed(self, controller: Part) -> list[str]:
        """Those that it needs, and those optional ones for which the loop has something."""
        block = controller.wired
        sees_points = "observer" not in self._parts and not self._sees_whole_road()
        if isinstance(block, blocks.AlineaController):  # it takes exactly one of the two
            reads_loop = sees_points and self._measurement().quantity in (LOOP_READING.quantity, None)
            return ["measurement" if reads_loop else "waves"]
        available = {
            "waves": not sees_points and has_riemann_form(controller.road),
            "state": not sees_points,
            "measurement": "sensor" in self._parts,
        }
        return [port for port in available if needs(block, port) or (available[port] and port in block.input_ports())]

    def _waves(self) -> str:
        """Waves mean different things on different roads, so between two models they go by way of the state."""
        road = self._parts["controller"].road
        observer = self._parts.get("observer")
        if observer and observer.road == road and "waves" in observer.wired.output_ports():
            return "observer.waves"
        self._add("riemann", blocks.RiemannTransform(road), state=self._state())
        return "riemann.waves"

    def _state(self) -> str:
        """The best that the controller may know of the road."""
        return self._estimate() if "observer" in self._parts else self._whole_road(self._parts["controller"])

    def _estimate(self) -> str:
        observer = self._parts["observer"]
        if "waves" in observer.wired.output_ports():
            self._add("estimate", blocks.InverseRiemannTransform(observer.road), waves="observer.waves")
        else:
            self._add("estimate", Estimate(observer.road), estimated="observer.state")
        return "estimate.state"

    def _whole_road(self, reader: Part) -> str:
        if "sensor" not in self._parts:
            return "plant.state"
        if not self._sees_whole_road():
            if reader.recipe.section == "observer":
                raise InputError(f'{described(reader.block)} needs the whole road. Set sensor.kind = "road".')
            raise InputError('Without an observer, this controller needs the whole road. Set observer.kind = "kalman".')
        if not self._measurement().gaps:
            return "sensor.measurement"
        self._add("hold_last", blocks.HoldLast(reader.road.equilibrium), input="sensor.measurement")
        return "hold_last.output"

    def _sees_whole_road(self) -> bool:
        return "sensor" not in self._parts or self._measurement().kind == "field"

    def _measurement(self) -> blocks.SignalType:
        return self.diagram._wiring.types["sensor.measurement"]

    def _has_input(self, name: str, port: str) -> bool:
        return name in self._parts and port in self._parts[name].wired.input_ports()

    def _add_part(self, name: str, /, **sources: str) -> None:
        block = self._parts[name].wired
        if any(block is other for other in self.diagram.blocks.values()):
            raise InputError(f"{described(block)} stands for two tables. Make a block for each.")
        self._add(name, block, **{port: source for port, source in sources.items() if self._has_input(name, port)})

    def _add(self, name: str, block: Block, /, **sources: str) -> None:
        if name not in self.diagram.blocks:
            self.diagram._add(name, block)
            for port, source in sources.items():
                self.diagram.connect(source, f"{name}.{port}")
