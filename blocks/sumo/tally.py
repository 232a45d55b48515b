"""What all vehicles have driven, suffered and burnt, whether they are on the section, on the ramp or yet to enter."""

import collections
from collections.abc import Iterable
from typing import NamedTuple

import attrs

from stillwave.blocks.signals import SignalType
from stillwave.blocks.sumo.arrivals import Vehicle
from stillwave.blocks.sumo.network import COMFORTABLE_BRAKING

_STOPPED = 1.0  # m/s
_MOVING = 3.0  # m/s
_HARD_BRAKING = COMFORTABLE_BRAKING + 1e-6  # m/s^2; drivers often brake at just the comfortable rate
_PATIENCE = 10.0  # s. To stop from 20 m/s takes as long, so a driver meets a shorter wait by slowing down.


class Totals(NamedTuple):
    distance: float
    stops: float
    hard_braking: float
    fuel: float


TOTALS = SignalType.vector(Totals._fields, "vehicle totals", ("m", "1", "1", "kg"))


@attrs.define
class Tally:
    """The sums since `restart`. `step` is SUMO's, in s."""

    step: float
    _distance: float = 0.0
    _stops: int = 0
    _hard_braking: int = 0
    _fuel: float = 0.0
    _recent_arrivals: collections.deque[Vehicle] = attrs.Factory(collections.deque)

    def restart(self) -> None:
        self._distance = 0.0
        self._stops = 0
        self._hard_braking = 0
        self._fuel = 0.0

    def totals(self) -> Totals:
        return Totals(self._distance, self._stops, self._hard_braking, self._fuel)

    def note_fuel(self, rate: float) -> None:
        """In kg/s, over the last step."""
        self._fuel += rate * self.step

    def note_arrivals(self, t: float, newcomers: Iterable[Vehicle]) -> None:
        """A vehicle that is kept from entering for long has stopped."""
        recent = self._recent_arrivals
        recent.extend(newcomers)
        while recent and t - recent[0].arrived > _PATIENCE:
            vehicle = recent.popleft()
            if vehicle.speed is None:
                self._stops += 1
                vehicle.may_stop = False

    def note_speeds(self, vehicles: Iterable[Vehicle], speeds: list[float]) -> None:
        """Give each vehicle its speed after the last step, and count what that step brought it."""
        hard_loss = _HARD_BRAKING * self.step
        self._distance += sum(speeds) * self.step
        for vehicle, speed in zip(vehicles, speeds, strict=True):
            loss = 0.0 if vehicle.speed is None else vehicle.speed - speed
            vehicle.speed = speed
            if speed > _MOVING:
                vehicle.may_stop = True
            elif speed < _STOPPED and vehicle.may_stop:
                self._stops += 1
                vehicle.may_stop = False
            if loss <= 0:
                vehicle.brakes_hard = False
            elif loss > hard_loss and not vehicle.brakes_hard:
                self._hard_braking += 1
                vehicle.brakes_hard = True
