"""One SUMO simulation inside this process. libsumo allows only one at a time."""

import contextlib
import io
import tempfile
from pathlib import Path

import attrs
import numpy as np

from stillwave.blocks.extras import require
from stillwave.blocks.sumo import network
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.vehicles import state_of_vehicles

_MOST_CREDIT = 2.0  # vehicles that the signal may owe, so that an idle meter does not save up a platoon
_GREEN = "G"
_RED = "r"


@attrs.frozen(eq=False, kw_only=True)
class Settings:
    """The parameters of `SumoPlant`, with their defaults worked out. `x` are the nodes at which the state is given."""

    road: Freeway
    x: Array
    lanes: int
    inflow: float
    demand: float
    nominal: float
    speed_limit: float
    warm_up: float
    step: float
    seed: int
    trajectories: Path | None


class Session:
    """SUMO, started and warmed up. `crossed` is how many vehicles left the section in the last step."""

    def __init__(self, settings: Settings) -> None:
        with contextlib.redirect_stdout(io.StringIO()):  # libsumo chats on import
            self._sumo = require("libsumo", "sumo")
        if self._sumo.simulation.isLoaded():
            raise InputError("SUMO is already running in this process. Finish or close that run first.")
        classes = settings.road.classes
        self._settings = settings
        self._class_numbers = {network.type_name(each): number for number, each in enumerate(classes)}
        self._free_speeds = np.array([min(each.free_speed, settings.speed_limit) for each in classes])
        self._on_section: set[str] = set()
        self._on_ramp: set[str] = set()
        self._credit = 1.0
        self.crossed = 0
        with contextlib.ExitStack() as resources:
            folder = resources.enter_context(tempfile.TemporaryDirectory(prefix="stillwave-"))
            self._start(Path(folder))
            resources.callback(self._sumo.close)
            for _ in range(round(settings.warm_up / settings.step)):
                self.advance(settings.nominal)
            self.close = resources.pop_all().close

    def advance(self, rate: float) -> None:
        """One step. The signal earns `rate` vehicles a second, and is green while it has one to spend."""
        earned = max(rate, 0.0) * self._settings.step
        self._credit = min(self._credit + earned, _MOST_CREDIT)
        self._sumo.trafficlight.setRedYellowGreenState(network.SIGNAL, _GREEN if self._credit >= 1 else _RED)
        self._sumo.simulationStep()

        on_ramp = self._vehicles_on(network.RAMP)
        self._credit -= len(self._on_ramp - on_ramp)
        self._on_ramp = on_ramp

        on_section = self._vehicles_on(network.SECTION)
        self.crossed = len(self._on_section - on_section)
        self._on_section = on_section

    def state(self) -> Array:
        vehicle = self._sumo.vehicle
        names = sorted(self._on_section)  # a set's order would change the sums' rounding from run to run
        positions = np.array([vehicle.getLanePosition(name) for name in names], dtype=float)
        speeds = np.array([vehicle.getSpeed(name) for name in names], dtype=float)
        classes = np.array([self._class_numbers[vehicle.getTypeID(name)] for name in names], dtype=np.intp)
        return state_of_vehicles(self._settings.x, positions, speeds, classes, self._free_speeds)

    def waiting(self) -> float:
        elsewhere = self._sumo.vehicle.getIDCount() - len(self._on_section)
        not_yet_entered = len(self._sumo.simulation.getPendingVehicles())
        return float(elsewhere + not_yet_entered)

    def _vehicles_on(self, edge: str) -> set[str]:
        return set(self._sumo.edge.getLastStepVehicleIDs(edge))

    def _start(self, folder: Path) -> None:
        command = ["sumo"]
        for option, value in _options(self._settings, folder).items():
            command += [f"--{option}", str(value)]
        try:
            self._sumo.start(command)
        except self._sumo.TraCIException as error:
            raise InputError(f"SUMO did not start: {error}") from None


def _options(settings: Settings, folder: Path) -> dict[str, object]:
    """SUMO's options. The files that they name are written into `folder`."""
    options: dict[str, object] = {
        "net-file": network.write_network(folder, settings.road, settings.lanes, settings.speed_limit),
        "route-files": network.write_demand(folder, settings.road, settings.inflow, settings.demand),
        "step-length": settings.step,
        "seed": settings.seed,
        "time-to-teleport": -1,  # never
        "collision.action": "none",
        "no-warnings": "true",
        "no-step-log": "true",
        "xml-validation": "never",
    }
    if settings.trajectories:
        recorded_edges = folder / "section.txt"
        recorded_edges.write_text(f"edge:{network.SECTION}\n")
        options |= {
            "fcd-output": settings.trajectories,
            "fcd-output.filter-edges.input-file": recorded_edges,
            "fcd-output.attributes": "distance,type,speed",
            "device.fcd.begin": settings.warm_up,
        }
    return options
