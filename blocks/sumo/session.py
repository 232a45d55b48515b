"""One SUMO simulation inside this process. libsumo allows only one at a time."""

import contextlib
import io
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwave.blocks.extras import require
from stillwave.blocks.sumo import network
from stillwave.blocks.sumo.arrivals import Entrance, Vehicle
from stillwave.blocks.sumo.incidents import CollisionCount, RampWatch
from stillwave.blocks.sumo.obeying import Obeying
from stillwave.blocks.sumo.settings import Settings, recording_options, sumo_options
from stillwave.blocks.sumo.tally import Tally
from stillwave.blocks.sumo.trajectories import drafted
from stillwave.blocks.traffic.orders import Order
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.vehicles import by_class, density_and_flow, state_of_vehicles

_MOST_CREDIT = 2.0  # vehicles that the signal may owe, so that an idle meter does not save up a platoon
_GREEN = "G"
_RED = "r"
_MILLIGRAM = 1e-6  # kg


class Rates(NamedTuple):
    """In veh/s: what the signal may pass, and what arrives on the main line and at the ramp."""

    signal: float
    inflow: float
    ramp_inflow: float


class Session:
    """SUMO, started and warmed up. `order_grids` has the nodes of each order that is wired, by its port.

    crossed: how many vehicles left the section in the last step. tally: the sums since t = 0.
    """

    def __init__(self, settings: Settings, order_grids: Mapping[str, Array], warn: Callable[[str], None]) -> None:
        with contextlib.redirect_stdout(io.StringIO()):  # libsumo chats on import
            self._sumo = require("libsumo", "sumo")
        if self._sumo.simulation.isLoaded():
            raise InputError("SUMO is already running in this process. Finish or close that run first.")
        road = settings.road
        self._settings = settings
        self._types = [network.type_name(each) for each in road.classes]
        self._free_speeds = np.array([min(each.free_speed, settings.speed_limit) for each in road.classes])
        self._main_line = Entrance(network.main_stream(road, settings.lanes), self._types, seed=[settings.seed, 0])
        self._ramp = Entrance(network.ramp_stream(road), self._types, seed=[settings.seed, 1])
        self._driving: dict[str, Vehicle] = {}
        self._on_section: list[Vehicle] = []
        self._before_signal: set[str] = set()
        self._not_merged: dict[str, Vehicle] = {}  # the ramp's vehicles, in the order of their arrival
        self._merging: set[str] = set()
        self._credit = 1.0
        self._obeying = Obeying(self._sumo, order_grids, settings.step)
        self._ramp_watch = RampWatch(warn)
        self._collisions = CollisionCount(warn)
        self._steps = -round(settings.warm_up / settings.step)  # counted from t = 0
        self.tally = Tally(settings.step)
        self.crossed = 0
        with contextlib.ExitStack() as resources:
            folder = resources.enter_context(tempfile.TemporaryDirectory(prefix="stillwave-"))
            record = resources.enter_context(drafted(settings.trajectories, warn)) if settings.trajectories else None
            resources.callback(self._stop)  # first, since a start that fails leaves SUMO loaded
            options = sumo_options(settings, Path(folder))
            self._idling = self._measure_idling(options)
            self._start(options | (recording_options(settings, Path(folder), record) if record else {}))
            while self._steps < 0:
                self.advance(Rates(settings.nominal, settings.inflow, settings.demand), orders={})
            self.tally.restart()
            self._resources = resources.pop_all()

    def close(self) -> None:
        self._resources.close()
        self._collisions.report()

    def advance(self, rates: Rates, orders: Mapping[str, Order]) -> None:
        """One step. The signal earns vehicles at its rate, and is green while it has one to spend."""
        step = self._settings.step
        rate = max(rates.signal, 0.0)
        self._credit = min(self._credit + rate * step, _MOST_CREDIT)
        self._sumo.trafficlight.setRedYellowGreenState(network.SIGNAL, _GREEN if self._credit >= 1 else _RED)
        at_the_ramp = self._let_arrive(rates)
        self._obeying.apply(orders, self._on_section)
        self._sumo.simulationStep()
        self._steps += 1

        self._follow_vehicles()
        self._follow_section()
        passed = self._follow_ramp()
        self._credit -= passed
        self._ramp_watch.note(self._time, step, rate, at_the_ramp, passed)
        collisions = self._sumo.simulation.getCollisions()
        self._collisions.note(self._time, ((each.collider, each.victim) for each in collisions))

    def state(self) -> Array:
        return state_of_vehicles(self._settings.x, *self._sighted(self._on_section), self._free_speeds)

    def probes(self) -> Array:
        share = self._settings.probe_share
        reporting = [each for each in self._on_section if each.draws.advised < share]
        densities, flows = density_and_flow(self._settings.x, *self._sighted(reporting), len(self._types))
        return by_class(densities, flows) / share

    def waiting(self) -> float:
        elsewhere = len(self._driving) - len(self._on_section)
        return float(elsewhere + sum(self._main_line.waiting) + sum(self._ramp.waiting))

    def ramp_wait(self) -> float:
        if not self._not_merged:
            return 0.0
        first = next(iter(self._not_merged.values()))
        return max(self._time - first.arrived - network.FREE_RAMP_TIME, 0.0)

    @property
    def _time(self) -> float:
        return self._steps * self._settings.step

    def _let_arrive(self, rates: Rates) -> int:
        """Returns how many came to the ramp."""
        step = self._settings.step
        on_the_main_line = self._main_line.arrive(self._time, rates.inflow * step)
        at_the_ramp = self._ramp.arrive(self._time, rates.ramp_inflow * step)
        self._not_merged.update((each.name, each) for each in at_the_ramp)
        self.tally.note_arrivals(self._time, on_the_main_line + at_the_ramp)
        self._main_line.offer(self._sumo)
        self._ramp.offer(self._sumo)
        return len(at_the_ramp)

    def _follow_vehicles(self) -> None:
        departed = self._sumo.simulation.getDepartedIDList()
        for vehicle in self._main_line.entered(departed) + self._ramp.entered(departed):
            self._driving[vehicle.name] = vehicle
            self._obeying.prepare(vehicle)
        gone = self._sumo.simulation.getArrivedIDList()
        self._obeying.forget(gone)
        for name in gone:
            del self._driving[name]
        self.tally.note_speeds(self._driving.values(), list(map(self._sumo.vehicle.getSpeed, self._driving)))

        waiting = zip(self._idling, self._main_line.waiting, self._ramp.waiting, strict=True)
        idling = sum(rate * (on_the_main_line + at_the_ramp) for rate, on_the_main_line, at_the_ramp in waiting)
        driving = sum(map(self._sumo.edge.getFuelConsumption, network.EDGES))
        self.tally.note_fuel(_MILLIGRAM * (idling + driving))

    def _follow_section(self) -> None:
        on_section = [self._driving[name] for name in self._sumo.edge.getLastStepVehicleIDs(network.SECTION)]
        self.crossed = len(set(self._on_section).difference(on_section))
        self._on_section = on_section

    def _follow_ramp(self) -> int:
        """Returns how many passed the signal."""
        before_signal = set(self._sumo.edge.getLastStepVehicleIDs(network.RAMP))
        passed = len(self._before_signal - before_signal)
        self._before_signal = before_signal

        merging = set(self._sumo.edge.getLastStepVehicleIDs(network.SLIP))
        merging.update(self._sumo.lane.getLastStepVehicleIDs(network.MERGING_LANE))
        for name in self._merging - merging:
            self._not_merged.pop(name, None)
        self._merging = merging
        return passed

    def _sighted(self, vehicles: list[Vehicle]) -> tuple[Array, Array, NDArray[np.intp]]:
        """Their positions, speeds and classes."""
        position_of = self._sumo.vehicle.getLanePosition
        positions = np.array([position_of(each.name) for each in vehicles], dtype=float)
        speeds = np.array([each.speed for each in vehicles], dtype=float)
        kinds = np.array([each.kind for each in vehicles], dtype=np.intp)
        return positions, speeds, kinds

    def _measure_idling(self, options: Mapping[str, object]) -> list[float]:
        """What each class burns at a standstill, in mg/s. SUMO tells that only of a vehicle on the road."""
        self._start(options)
        rates = []
        for name in self._types:
            self._sumo.vehicle.add(name, "main", name, departSpeed="0")
            self._sumo.simulationStep()
            rates.append(self._sumo.vehicle.getFuelConsumption(name))
            self._sumo.vehicle.remove(name)
        self._stop()
        return rates

    def _start(self, options: Mapping[str, object]) -> None:
        command = ["sumo"]
        for option, value in options.items():
            command += [f"--{option}", str(value)]
        try:
            self._sumo.start(command)
        except self._sumo.TraCIException as error:
            raise InputError(f"SUMO did not start: {error}") from None

    def _stop(self) -> None:
        if self._sumo.simulation.isLoaded():
            self._sumo.close()
