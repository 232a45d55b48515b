"""From checked values to blocks."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from stillwave import blocks
from stillwave.blocks.block import Block
from stillwave.blocks.parameters import attributes_of, described
from stillwave.blocks.traffic.signals import LOOP_READING
from stillwave.diagrams.traffic.scenarios.checked import Checked, InflowTable, PartRecipe, is_users
from stillwave.diagrams.traffic.scenarios.keys import keys_of
from stillwave.diagrams.traffic.scenarios.own import alike
from stillwave.diagrams.traffic.scenarios.recipes import Recipe
from stillwave.diagrams.traffic.scenarios.sockets import fitted, needs, within
from stillwave.solvers.checks import InputError, as_numbers
from stillwave.solvers.traffic.riemann import has_riemann_form
from stillwave.solvers.traffic.road import Freeway


@attrs.frozen(eq=False)
class Part:
    """block: as its recipe made it. wired: the same, with the loop's names on its ports.

    road: the one that it believes in.
    """

    recipe: PartRecipe
    block: Block
    wired: Block
    road: Freeway

    @property
    def position(self) -> tuple[float, ...] | None:
        """Where the block takes its sensor to stand, if it says."""
        position = getattr(self.block, "position", None)
        return as_numbers(position) if isinstance(position, int | float | tuple) else None

    @property
    def description(self) -> str:
        inner = within(self.block)
        if len(inner) == 1 and inner[0] is self.block:
            return described(self.block)
        return f"{self.block.label} of {', '.join(map(described, inner))}"


@attrs.frozen(eq=False)
class Parts:
    """by_table: plant, controller and meter, and the sensor, observer and speed laws where there are such. A planner
    of both the meter and speeds stands under both its tables.

    actuators: by the table of their law. sensor_keys: those that the scenario sets itself.
    caveats: what had to be guessed about the user's parts.
    """

    by_table: Mapping[str, Part]
    actuators: Mapping[str, Block]
    initial: object
    inflow: InflowTable | None
    sensor_keys: tuple[str, ...]
    caveats: tuple[str, ...]

    @property
    def users(self) -> dict[str, str]:
        """The parts that are the user's, in words."""
        return {table: part.description for table, part in self.by_table.items() if is_users(part.recipe)}


def build(checked: Checked) -> Parts:
    workshop = _Workshop(checked)
    initial = checked.recipes["initial"].build(road=checked.road)
    meter = workshop.meter()
    actuators = {table: recipe.build(road=checked.road) for table, recipe in checked.actuators.items()}
    plant = workshop.plant(initial, meter, actuators.get("advice"))
    joint = _planned_with_the_meter(checked)
    controller = workshop.joint_planner(meter, joint, actuators[joint]) if joint else workshop.controller(meter)
    observer = workshop.observer(plant)
    laws = {
        table: controller if table == joint else workshop.speed_law(table, actuator)
        for table, actuator in actuators.items()
    }
    sensor = workshop.sensor(observer, controller, list(laws.values()))
    in_order = {"plant": plant, "sensor": sensor, "observer": observer, "controller": controller, "meter": meter}
    by_table = {table: part for table, part in in_order.items() if part} | laws
    return Parts(by_table, actuators, initial, checked.inflow, checked.sensor_keys, tuple(workshop.caveats))


@attrs.define
class _Workshop:
    """Builds each part from its recipe and from the parts before it."""

    checked: Checked
    caveats: list[str] = attrs.Factory(list)

    def meter(self) -> Part:
        return self._part(self.checked.recipes["meter"])

    def plant(self, initial: object, meter: Part, vehicles: blocks.ConnectedVehicles | None) -> Part:
        recipe = self.checked.recipes["plant"]
        given = {"initial": initial}
        ramp = _ramp_of(meter)
        if _builds(recipe, blocks.SumoPlant):
            given |= _told_to_sumo(ramp, vehicles, self.checked.inflow)
        plant = self._part(recipe, **given)
        if isinstance(plant.block, blocks.SumoPlant) and ramp.demand is not None:
            raise InputError("SUMO keeps the ramp's queue itself. Set plant.demand in place of meter.demand.")
        return plant

    def controller(self, meter: Part) -> Part:
        return self._part(self.checked.recipes["controller"], meter=_ramp_of(meter))

    def joint_planner(self, meter: Part, table: str, actuator: Block) -> Part:
        """One block for [controller] and `table`, with the keys of both."""
        recipe = self.checked.recipes["controller"]
        other = self.checked.recipes[table]
        assert isinstance(recipe, Recipe)
        assert isinstance(other, Recipe)
        for key in recipe.values.keys() & other.values.keys():
            if recipe.values[key] != other.values[key]:
                raise InputError(f"controller.{key} and {table}.{key} differ, but one planner serves both. Set one.")
        with_both = attrs.evolve(recipe, values={**other.values, **recipe.values})
        return self._part(with_both, meter=_ramp_of(meter), actuator=actuator)

    def observer(self, plant: Part) -> Part | None:
        recipe = self.checked.recipes.get("observer")
        if recipe is None:
            return None
        if isinstance(plant.block, blocks.LinearPlant) and _builds(recipe, blocks.InletObserver, blocks.OutletObserver):
            return self._part(recipe, scheme=plant.block.scheme)
        return self._part(recipe)

    def speed_law(self, table: str, actuator: blocks.ConnectedVehicles | blocks.SpeedLimits) -> Part:
        return self._part(self.checked.recipes[table], actuator=actuator, period=actuator.period)

    def sensor(self, observer: Part | None, controller: Part, laws: Sequence[Part]) -> Part | None:
        """There is one if the scenario describes it, or if a part needs a measurement."""
        measuring = [part for part in (observer, controller, *laws) if part and needs(part.wired, "measurement")]
        reader = observer or next(iter(measuring), controller)
        wanted = needs(measuring[0].wired, "measurement") if measuring else None
        if wanted is None and not self.checked.sensor_keys:
            return None
        if isinstance(reader.block, blocks.OpenLoop) and not has_riemann_form(reader.road) and not laws:
            return None  # nothing could read it
        recipe = self.checked.recipes["sensor"]
        if not isinstance(recipe, Recipe):
            return self._part(recipe)
        is_chosen = any(key in self.checked.sensor_keys for key in ("kind", "own", "cells"))
        if is_users(reader.recipe) and not is_chosen:
            recipe = _sensor_for(wanted, recipe)
        position = keys_of(recipe.built).get("position")
        if position is None or not position.is_required or "position" in recipe.values:
            return self._part(recipe)
        places = self._places(reader)
        return self._part(recipe, position=places if position.accepts_several else places[0])

    def _places(self, reader: Part) -> tuple[float, ...]:
        """Where a sensor stands if the scenario does not say."""
        length = self.checked.road.length
        for block in within(reader.block):
            if isinstance(block, blocks.KalmanObserver):
                return (0.0, length / 2, length)
            if isinstance(block, blocks.InletObserver):
                return (0.0,)
            if isinstance(block, blocks.OutletObserver):
                return (length,)
        if reader.position is not None:
            return reader.position
        section = reader.recipe.section
        place = 0.0 if section == "observer" else length
        if is_users(reader.recipe) and not isinstance(reader.block, blocks.AlineaController):
            self.caveats.append(
                f"{section}: {described(reader.block)} reads a sensor at {place:g} m, since nothing says where. "
                "Set sensor.position."
            )
        return (place,)

    def _part(self, recipe: PartRecipe, **given: Any) -> Part:
        section = recipe.section
        road = self.checked.models.get(section, self.checked.road)
        block = recipe.build(road=road, **given)
        if not is_users(recipe):
            return Part(recipe, block, block, road)
        wired = fitted(block, section, warn=self.caveats.append)
        return Part(recipe, block, wired, self._road_of(block, section, road))

    def _road_of(self, block: Block, section: str, offered: Freeway) -> Freeway:
        """A finished block keeps the road that it was made with, whatever becomes of the scenario's."""
        held = (value for each in within(block) for value in attributes_of(each).values())
        roads = [value for value in held if isinstance(value, Freeway)]
        if not roads or any(alike(road, offered) for road in roads):
            return offered
        difference = f"{described(block)} was made for another road than the scenario's"
        mend = "To follow the scenario's, pass a function of the road."
        if section == "plant":
            raise InputError(
                f"plant: {difference}, by which it would be judged. {mend} To let the designs believe in another "
                "road, use [model]."
            )
        self.caveats.append(f"{section}: {difference}. {mend}")
        return roads[0]


def _ramp_of(meter: Part) -> blocks.RampMeter:
    """Any other meter counts as ideal."""
    return meter.block if isinstance(meter.block, blocks.RampMeter) else blocks.RampMeter()


def _planned_with_the_meter(checked: Checked) -> str | None:
    """The first table of speeds that names the planner, if [controller] does too."""
    planned = [table for table, recipe in checked.recipes.items() if getattr(recipe, "kind", None) == "planner"]
    if "controller" not in planned:
        return None
    return next((table for table in checked.actuators if table in planned), None)


def _told_to_sumo(
    ramp: blocks.RampMeter, vehicles: blocks.ConnectedVehicles | None, demand: InflowTable | None
) -> dict[str, float]:
    """What the other tables say of SUMO's parameters. Its warm-up has the demand of t = 0."""
    told = {}
    if ramp.nominal is not None:
        told["nominal"] = ramp.nominal
    if vehicles and max(vehicles.share) > 0:
        told["probe_share"] = max(vehicles.share)
    if demand:
        told["inflow"] = demand.at_start(demand.flows)
    if demand and demand.ramp_flows:
        told["demand"] = demand.at_start(demand.ramp_flows)
    return told


def _sensor_for(wanted: blocks.SignalType | None, recipe: Recipe[Any]) -> Recipe[Any]:
    """The kind of sensor that a user's part asks for by its input's type."""
    if wanted is not None and wanted.quantity == LOOP_READING.quantity:
        return attrs.evolve(recipe, built=blocks.LoopDetector, kind="loop")
    if (wanted is not None and wanted.kind != "field") or "position" in recipe.values:
        return attrs.evolve(recipe, built=blocks.PointSensor, kind="point")
    return attrs.evolve(recipe, built=blocks.RoadSensor, kind="road")


def _builds(recipe: PartRecipe, *classes: type[Block]) -> bool:
    return isinstance(recipe, Recipe) and issubclass(recipe.built, classes)
