"""From blocks to the standard loop: plant, sensor, observer, laws, actuators, and the transforms between them."""

import attrs

from stillwave import blocks
from stillwave.blocks.block import Block
from stillwave.blocks.parameters import described
from stillwave.blocks.traffic.signals import LOOP_READING, state_type
from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.traffic.scenarios.kinds import ACTUATORS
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
    loop.wire_metering()
    loop.wire_speeds()
    loop.wire_what_was_applied()
    loop.add_estimate()
    loop.wire_demand()
    return loop.diagram


class _Loop:
    """Signals are known by their addresses, such as "plant.state". A transform is added when it is first needed."""

    def __init__(self, parts: Parts) -> None:
        self.diagram = Diagram()
        self._parts = parts.by_table
        self._actuators = parts.actuators
        self._inflow = parts.inflow

    def wire_sensing(self) -> None:
        self._add_part("plant")
        if "sensor" in self._parts:
            has_probes = "plant.probes" in self.diagram._wiring.types
            if needs(self._parts["sensor"].wired, "probes") and not has_probes:
                raise InputError('This sensor reads single vehicles. Set plant.kind = "sumo", or another sensor.kind.')
            probes = {"probes": "plant.probes"} if has_probes else {}
            self._add_part("sensor", state="plant.state", **probes)
        if observer := self._parts.get("observer"):
            sources = {}
            if "sensor" in self._parts:
                sources["measurement"] = "sensor.measurement"
            if needs(observer.wired, "state"):
                sources["state"] = self._whole_road(observer)
            self._add_part("observer", **sources)

    def wire_metering(self) -> None:
        self._wire_law("controller")
        self._add_part("meter", command="controller.command")

    def wire_speeds(self) -> None:
        for table, block in self._actuators.items():
            actuator = ACTUATORS[table]
            if not self._has_input("plant", actuator.port):
                raise InputError(
                    f"[{table}] needs a plant with the input {actuator.port!r}, and "
                    f'{self._parts["plant"].description} has none. Give it one, or set {table}.kind = "none".'
                )
            is_joint = self._parts[table] is self._parts["controller"]
            if not is_joint:
                self._wire_law(table)
            self._add(actuator.name, block, speeds="controller.speeds" if is_joint else f"{table}.speeds")

    def wire_what_was_applied(self) -> None:
        """To every part that has an input for it."""
        applied = {port: f"meter.{port}" for port in ("outflow", "queue")}
        for table in self._actuators:
            actuator = ACTUATORS[table]
            applied[actuator.port] = f"{actuator.name}.{actuator.port}"
        for name in ("plant", "observer", "controller", *self._actuators):
            for port, source in applied.items():
                if name in self.diagram.blocks and self._has_input(name, port) and source in self.diagram._wiring.types:
                    self.diagram.connect(source, f"{name}.{port}")
        if needs(self._parts["controller"].wired, "queue") and "meter.queue" not in self.diagram._wiring.types:
            raise InputError("The controller reads `queue`, but the meter has no such output. Give it one.")

    def add_estimate(self) -> None:
        if "observer" in self._parts:
            self._estimate()

    def wire_demand(self) -> None:
        table = self._inflow
        if table is None:
            return
        if not self._has_input("plant", "inflow"):
            raise InputError('[inflow] needs a plant whose inflow can vary. Set plant.kind = "nonlinear".')
        self._add_demand("inflow", table.times, table.flows)
        if table.ramp_flows:
            if not self._has_input("plant", "ramp_inflow"):
                raise InputError('inflow.ramp_flows needs a plant with a ramp. Remove it, or set plant.kind = "sumo".')
            self._add_demand("ramp_inflow", table.times, table.ramp_flows)

    def _add_demand(self, port: str, times: tuple[float, ...], flows: tuple[float, ...]) -> None:
        self._add(port, blocks.Table(times, flows, name=port))
        self.diagram.connect(f"{port}.output", f"plant.{port}")

    def _wire_law(self, table: str) -> None:
        law = self._parts[table]
        ports = self._inputs_to_feed(law)
        sources = {}
        if "waves" in ports:
            sources["waves"] = self._waves(law)
        if "state" in ports:
            sources["state"] = self._state(law)
        if "measurement" in ports:
            sources["measurement"] = "sensor.measurement"
        self._add_part(table, **sources)

    def _inputs_to_feed(self, law: Part) -> list[str]:
        """Those that it needs, and those optional ones for which the loop has something."""
        block = law.wired
        sees_points = "observer" not in self._parts and not self._sees_whole_road()
        if isinstance(block, blocks.AlineaController):  # it takes exactly one of the two
            reads_loop = sees_points and self._measurement().quantity in (LOOP_READING.quantity, None)
            return ["measurement" if reads_loop else "waves"]
        available = {
            "waves": not sees_points and has_riemann_form(law.road),
            "state": not sees_points,
            "measurement": "sensor" in self._parts,
        }
        return [port for port in available if needs(block, port) or (available[port] and port in block.input_ports())]

    def _waves(self, law: Part) -> str:
        """Waves mean different things on different roads, so between two models they go by way of the state."""
        road = law.road
        observer = self._parts.get("observer")
        if observer and observer.road == road and "waves" in observer.wired.output_ports():
            return "observer.waves"
        table = law.recipe.section
        name = "riemann" if table == "controller" else f"{table}_riemann"
        self._add(name, blocks.RiemannTransform(road), state=self._state(law))
        return f"{name}.waves"

    def _state(self, law: Part) -> str:
        """The best that a law may know of the road."""
        return self._estimate() if "observer" in self._parts else self._whole_road(law)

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
            law = "this controller" if reader.recipe.section == "controller" else f"[{reader.recipe.section}]"
            raise InputError(f'Without an observer, {law} needs the whole road. Set observer.kind = "kalman".')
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
