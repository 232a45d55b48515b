"""How single vehicles obey advice and limits: by a cap on their speed, under which they drive as they always do.

To lower a vehicle's wanted speed instead would also widen the gaps that the intelligent driver model keeps.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stillwave.blocks.sumo.arrivals import Vehicle
from stillwave.blocks.sumo.network import COMFORTABLE_BRAKING, MOST_ACCELERATION
from stillwave.blocks.traffic.orders import Order
from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import between
from stillwave.solvers.traffic.vehicles import speed_cap

# All of SUMO's checks on a speed that is set, but for its bound on braking, which would overrule the safe speed.
_SAFE_SPEED_MODE = 0b11011
_NO_CAP = -1


class Obeying:
    """`grids` has the nodes of each order that is wired, by its port. `step` is SUMO's, in s."""

    def __init__(self, sumo: Any, grids: Mapping[str, Array], step: float) -> None:
        self._sumo = sumo
        self._grids = grids
        self._step = step
        self._capped: set[str] = set()

    def prepare(self, vehicle: Vehicle) -> None:
        self._sumo.vehicle.setSpeedMode(vehicle.name, _SAFE_SPEED_MODE)

    def forget(self, names: Sequence[str]) -> None:
        """Those that have left SUMO."""
        self._capped.difference_update(names)

    def apply(self, orders: Mapping[str, Order], on_section: Sequence[Vehicle]) -> None:
        """Set the caps for the next step, and release every vehicle that no longer has one."""
        caps: dict[str, float] = {}
        for port, order in orders.items():
            for name, cap in self._caps(port, order, on_section).items():
                caps[name] = min(cap, caps.get(name, cap))
        for name in self._capped - caps.keys():
            self._sumo.vehicle.setSpeed(name, _NO_CAP)
        for name, cap in caps.items():
            self._sumo.vehicle.setSpeed(name, cap)
        self._capped = set(caps)

    def _caps(self, port: str, order: Order, on_section: Sequence[Vehicle]) -> dict[str, float]:
        """Only those that a vehicle could reach in this step, so that the others are left wholly to SUMO."""
        largest_share = float(order.share.max())
        vehicles = [each for each in on_section if getattr(each.draws, port) < largest_share]
        if not vehicles:
            return {}
        kinds = np.array([each.kind for each in vehicles])
        speeds = np.array([each.speed for each in vehicles])
        draws = np.array([getattr(each.draws, port) for each in vehicles])
        positions = [self._sumo.vehicle.getLanePosition(each.name) for each in vehicles]

        left, toward_next = between(self._grids[port], positions)
        parts = np.array(order)
        here = Order._make(parts[:, kinds, left] * (1 - toward_next) + parts[:, kinds, left + 1] * toward_next)
        caps = speed_cap(speeds, here.speed, here.response, self._step, COMFORTABLE_BRAKING)
        binds = (draws < here.share) & (caps < speeds + MOST_ACCELERATION * self._step)
        return {vehicles[index].name: float(caps[index]) for index in np.flatnonzero(binds)}
