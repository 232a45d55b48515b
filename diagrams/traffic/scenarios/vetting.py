"""Checks on a wired loop with parts of the user's. Ours are made to fit; theirs may leave types open that matter."""

import math

import numpy as np

from stillwave import blocks
from stillwave.blocks.hyperbolic.signals import require_whole_length
from stillwave.blocks.traffic.signals import state_type
from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.results.result import Result
from stillwave.diagrams.traffic.scenarios.checked import is_users
from stillwave.diagrams.traffic.scenarios.kinds import ACTUATORS
from stillwave.diagrams.traffic.scenarios.own import OwnRecipe, alike
from stillwave.diagrams.traffic.scenarios.parts import Part, Parts
from stillwave.diagrams.traffic.scenarios.sockets import within
from stillwave.solvers.checks import InputError
from stillwave.solvers.traffic.profiles import sine_wave

QUEUES = ("meter.queue", "meter.spillback", "plant.waiting")  # the metrics add these up as vehicles


def require_sound(parts: Parts, loop: Diagram) -> None:
    """Refuse what the metrics or our observers would misread."""
    if not parts.users:
        return
    types = loop._wiring.types
    _require_state(parts.by_table["plant"], types["plant.state"])
    for address in QUEUES:
        if address in types and types[address].unit not in (None, "veh"):
            raise InputError(f"{address} counts as vehicles, but carries {types[address]}. Convert it, or rename it.")
    if "sensor" in parts.users and "observer" in parts.by_table:
        _require_observable(parts, loop)


def caveats_on(parts: Parts, loop: Diagram) -> list[str]:
    """Where the loop may not be what was meant."""
    if not parts.users:
        return []
    found = [_ignored_start(parts), _other_meter(parts), _hidden_queue(parts), _untold_observer(parts)]
    for section in ("observer", "controller", *parts.actuators):
        if f"{section}.measurement" in loop._wiring.drivers:
            found.append(_other_place(parts, section, loop._wiring.types["sensor.measurement"]))
    return [*parts.caveats, *filter(None, found)]


def missing_readings(parts: Parts, so_far: Result) -> str | None:
    """A likely cause of a failed run."""
    has_reader = any(table in parts.users for table in ("observer", "controller", *ACTUATORS))
    if has_reader and "sensor.measurement" in so_far:
        readings = so_far["sensor.measurement"]
        is_late = getattr(parts.by_table["sensor"].block, "delay", 0) > 0
        is_lossy = getattr(parts.by_table["sensor"].block, "dropout", 0) > 0
        if is_late or is_lossy or np.isnan(readings.values).any():
            return (
                "Some of the sensor's readings are missing, and come as NaN: a block that reads them must skip those."
            )
    return None


def _require_state(plant: Part, state: blocks.SignalType) -> None:
    wanted = state_type(plant)
    if state.conflict(wanted):
        raise InputError(f"plant: the state of {plant.description} must be {wanted}, but is {state}.")
    try:
        require_whole_length(plant.road.length, state)
    except InputError:
        raise InputError(
            f"plant: the grid of {plant.description} must run from 0 to the road's length of {plant.road.length:g} m."
        ) from None


def _require_observable(parts: Parts, loop: Diagram) -> None:
    observer = parts.by_table["observer"]
    sensor = parts.by_table["sensor"].description
    reading = loop._wiring.types["sensor.measurement"]
    mend = 'give its output the type attrs.evolve(inputs["state"], kind="vector", positions=(x,)) in `output_types`'
    if isinstance(observer.block, blocks.KalmanObserver) and not reading.positions:
        raise InputError(f"The Kalman observer must know where {sensor} stands: {mend}.")
    if not is_users(observer.recipe) and not loop._wiring.types["observer.waves"].grid:
        raise InputError(f"{sensor} does not pass the road's grid on to the observer. Set observer.cells, or {mend}.")


def _ignored_start(parts: Parts) -> str | None:
    plant = parts.by_table["plant"]
    if not is_users(plant.recipe) or alike(parts.initial, sine_wave()) or _asks_for(plant, "initial"):
        return None
    if any(alike(getattr(block, "initial", None), parts.initial) for block in within(plant.block)):
        return None
    return (
        f"plant: {plant.description} starts in its own way, so [initial] has no effect. To follow it, pass a function "
        "of (road, initial), or a class with the attribute `initial`."
    )


def _other_meter(parts: Parts) -> str | None:
    controller = parts.by_table["controller"]
    meter = parts.by_table["meter"].block
    held = (getattr(block, "meter", None) for block in within(controller.block))
    holds_another = any(isinstance(each, blocks.RampMeter) and not alike(each, meter) for each in held)
    problem = f"controller: {controller.description} is designed for another meter."
    if isinstance(meter, blocks.RampMeter):
        return f"{problem} To follow the scenario's, pass a function of (road, meter)." if holds_another else None
    if holds_another or _asks_for(controller, "meter"):
        return f"{problem} Derive yours from RampMeter to tell it of a period, a delay or limits."
    return None


def _hidden_queue(parts: Parts) -> str | None:
    meter = parts.by_table["meter"]
    queues = any(isinstance(block, blocks.RampMeter) and block.demand is not None for block in within(meter.block))
    if queues and "queue" not in meter.wired.output_ports():
        return (
            "meter: its queue is not among its outputs, and so not in the time spent. Expose `queue` and `spillback`."
        )
    return None


def _untold_observer(parts: Parts) -> str | None:
    observer = parts.by_table.get("observer")
    for table in parts.actuators:
        port = ACTUATORS[table].port
        if observer and is_users(observer.recipe) and port not in observer.wired.input_ports():
            return f"observer: {observer.description} is not told what [{table}] applies. Give it an input {port!r}."
    return None


def _other_place(parts: Parts, section: str, reading: blocks.SignalType) -> str | None:
    if reading.kind == "field":
        return None
    reader = parts.by_table[section]
    wanted = reader.position
    if wanted is None:
        wanted = _end_of(reader)
    if wanted and not reading.positions:
        sensor = parts.by_table["sensor"].description
        return f"sensor: {sensor} does not say where it stands, and the {section} takes it to be at {wanted[0]:g} m."
    if wanted and not _covers(reading.positions or (), wanted):
        return (
            f"{section}: its position is {wanted[0]:g} m, but the sensor stands at {_listed(reading)} m. Set "
            "sensor.position."
        )
    was_placed = "position" in parts.sensor_keys or "sensor" in parts.users
    if section == "controller" and "observer" in parts.by_table and not (wanted or was_placed):
        return f"controller: it reads the observer's sensor, at {_listed(reading)} m. Set sensor.position."
    return None


def _end_of(observer: Part) -> tuple[float] | None:
    """Where a backstepping observer's sensor must stand."""
    for block in within(observer.block):
        if isinstance(block, blocks.InletObserver):
            return (0.0,)
        if isinstance(block, blocks.OutletObserver):
            return (block.road.length,)
    return None


def _asks_for(part: Part, name: str) -> bool:
    return isinstance(part.recipe, OwnRecipe) and part.recipe.asks_for(name)


def _covers(positions: tuple[float, ...], wanted: tuple[float, ...]) -> bool:
    return all(any(math.isclose(place, each, rel_tol=1e-9) for each in positions) for place in wanted)


def _listed(reading: blocks.SignalType) -> str:
    return ", ".join(f"{place:g}" for place in reading.positions or ())
