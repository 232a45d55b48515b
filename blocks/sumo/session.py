"""One SUMO simulation inside this process. libsumo allows only one at a time."""

import contextlib
import io
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from stillwave.blocks.extras import require
from stillwave.blocks.sumo import network
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.vehicles import state_of_vehicles

if TYPE_CHECKING:
    from stillwave.blocks.sumo.plant import SumoPlant

_MOST_CREDIT = 2.0  # vehicles that the signal may owe, so that an idle meter does not save up a platoon


class Session:
    """`crossed` is how many vehicles left the section in the last step."""

    def __init__(self, plant: "SumoPlant") -> None:
        with contextlib.redirect_stdout(io.StringIO()):  # libsumo chats on import
            self._sumo = require("libsumo", "sumo")
        if self._sumo.simulation.isLoaded():
            raise InputError("SUMO is already running in this process. Finish or close that run first.")
        self._plant, road = plant, plant.road
        self._kinds = {network.type_name(each): index for index, each in enumerate(road.classes)}
        self._x = np.linspace(0, road.length, plant.cells + 1)
        self._free_speeds = np.array([min(each.free_speed, plant.speed_limit) for each in road.classes])
        self._on_section, self._on_ramp, self._credit, self.crossed = set[str](), set[str](), 1.0, 0
        with contextlib.ExitStack() as stack:
            self._start(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="stillwave-"))))
            stack.callback(self._sumo.close)
            for _ in range(round(plant.warm_up / plant.step)):
                self.advance(plant.nominal)
            self.close = stack.pop_all().close

    def _start(self, folder: Path) -> None:
        plant, road = self._plant, self._plant.road
        options = {
            "net-file": network.write_network(
                folder, road, plant.lanes or max(1, round(road.width / 3.5)), plant.speed_limit
            ),
            "route-files": network.write_demand(
                folder, road, road.flow if plant.inflow is None else plant.inflow, plant.demand
            ),
            "step-length": plant.step,
            "seed": plant.seed,
            "time-to-teleport": -1,
            "collision.action": "none",
            "no-warnings": "true",
            "no-step-log": "true",
            "xml-validation": "never",
        }
        if plant.trajectories:
            (folder / "section.txt").write_text(f"edge:{network.SECTION}\n")
            options |= {
                "fcd-output": Path(plant.trajectories),
                "fcd-output.filter-edges.input-file": folder / "section.txt",
            }
            options |= {"fcd-output.attributes": "distance,type,speed", "device.fcd.begin": plant.warm_up}
        try:
            self._sumo.start(["sumo", *(part for key, value in options.items() for part in (f"--{key}", str(value)))])
        except self._sumo.TraCIException as error:
            raise InputError(f"SUMO did not start: {error}") from None

    def advance(self, rate: float) -> None:
        """One step. The signal earns `rate` vehicles a second, and is green while it has one to spend."""
        sumo = self._sumo
        self._credit = min(self._credit + max(rate, 0.0) * self._plant.step, _MOST_CREDIT)
        sumo.trafficlight.setRedYellowGreenState(network.SIGNAL, "G" if self._credit >= 1 else "r")
        sumo.simulationStep()
        on_section, on_ramp = (set(sumo.edge.getLastStepVehicleIDs(edge)) for edge in (network.SECTION, network.RAMP))
        self._credit -= len(self._on_ramp - on_ramp)
        self.crossed, self._on_section, self._on_ramp = len(self._on_section - on_section), on_section, on_ramp

    def state(self) -> Array:
        vehicle, names = self._sumo.vehicle, sorted(self._on_section)
        position, speed = (
            np.array([read(name) for name in names], dtype=float)
            for read in (vehicle.getLanePosition, vehicle.getSpeed)
        )
        kind = np.array([self._kinds[vehicle.getTypeID(name)] for name in names], dtype=np.intp)
        return state_of_vehicles(self._x, position, speed, kind, self._free_speeds)

    def waiting(self) -> float:
        return float(
            self._sumo.vehicle.getIDCount() - len(self._on_section) + len(self._sumo.simulation.getPendingVehicles())
        )
