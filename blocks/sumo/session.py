"""One SUMO simulation inside this process. libsumo allows only one at a time."""

import contextlib
import io
import tempfile
from collections.abc import Callable
from pathlib import Path

import attrs
import numpy as np

from stillwave.blocks.extras import require
from stillwave.blocks.sumo import network
from stillwave.blocks.sumo.incidents import CollisionCount, RampWatch
from stillwave.blocks.sumo.trajectories import drafted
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

    def __init__(self, settings: Settings, warn: Callable[[str], None]) -> None:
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
        self._ramp_prefix = network.ramp_prefix(settings.road)
        self._ramp_watch = RampWatch(warn)
        self._collisions = CollisionCount(warn)
        self._steps = -round(settings.warm_up / settings.step)  # counted from t = 0
        self.crossed = 0
        with contextlib.ExitStack() as resources:
            folder = resources.enter_context(tempfile.TemporaryDirectory(prefix="stillwave-"))
            record = resources.enter_context(drafted(settings.trajectories, warn)) if settings.trajectories else None
            resources.callback(self._stop)  # first, since a start that fails leaves SUMO loaded
            self._start(Path(folder), record)
            while self._steps < 0:
                self.advance(settings.nominal)
            self._resources = resources.pop_all()

    def close(self) -> None:
        self._resources.close()
        self._collisions.report()

    def advance(self, rate: float) -> None:
        """One step. The signal earns `rate` vehicles a second, and is green while it has one to spend."""
        step = self._settings.step
        rate = max(rate, 0.0)
        self._credit = min(self._credit + rate * step, _MOST_CREDIT)
        self._sumo.trafficlight.setRedYellowGreenState(network.SIGNAL, _GREEN if self._credit >= 1 else _RED)
        self._sumo.simulationStep()
        self._steps += 1

        on_ramp = self._vehicles_on(network.RAMP)
        passed = len(self._on_ramp - on_ramp)
        self._credit -= passed
        self._on_ramp = on_ramp

        on_section = self._vehicles_on(network.SECTION)
        self.crossed = len(self._on_section - on_section)
        self._on_section = on_section

        simulation = self._sumo.simulation
        t = self._steps * step
        arrived = sum(name.startswith(self._ramp_prefix) for name in simulation.getLoadedIDList())
        self._ramp_watch.note(t, step, rate, arrived, passed)
        self._collisions.note(t, ((each.collider, each.victim) for each in simulation.getCollisions()))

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

    def _start(self, folder: Path, record: Path | None) -> None:
        command = ["sumo"]
        for option, value in _options(self._settings, folder, record).items():
            command += [f"--{option}", str(value)]
        try:
            self._sumo.start(command)
        except self._sumo.TraCIException as error:
            raise InputError(f"SUMO did not start: {error}") from None

    def _stop(self) -> None:
        if self._sumo.simulation.isLoaded():
            self._sumo.close()


def _options(settings: Settings, folder: Path, record: Path | None) -> dict[str, object]:
    """SUMO's options. The files that they name are written into `folder`; `record` is for the trajectories."""
    options: dict[str, object] = {
        "net-file": network.write_network(folder, settings.road, settings.lanes, settings.speed_limit),
        "route-files": network.write_demand(folder, settings.road, settings.inflow, settings.demand),
        "step-length": settings.step,
        "seed": settings.seed,
        "time-to-teleport": -1,  # never
        "collision.action": "warn",  # it lists them, and leaves the vehicles alone
        "collision.mingap-factor": 0,  # to come close is no collision
        "no-warnings": "true",
        "no-step-log": "true",
        "xml-validation": "never",
    }
    if record:
        recorded_edges = folder / "section.txt"
        recorded_edges.write_text(f"edge:{network.SECTION}\n")
        options |= {
            "fcd-output": record,
            "fcd-output.filter-edges.input-file": recorded_edges,
            "fcd-output.attributes": "distance,type,speed",
            "device.fcd.begin": settings.warm_up,
        }
    return options
