"""Who arrives, and the queue in which they wait to enter.

SUMO looks at every vehicle that waits to enter in every step, so it is only ever handed the first few.
"""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from stillwave.blocks.sumo.network import Stream

_SPEED_FACTORS = (0.2, 2.0)  # the range that SUMO itself draws from


class Draws(NamedTuple):
    """Uniform from 0 to 1. A vehicle obeys the order of that name wherever its draw lies below the order's share."""

    advised: float
    posted: float


@attrs.define(eq=False)
class Vehicle:
    """kind: the number of its class. arrived: when, in s. speed_factor: its wanted speed over the limit.

    speed: as last seen, in m/s; None until it has entered.
    may_stop: whether it has moved since its last stop. brakes_hard: whether it has since it last began to slow.
    """

    name: str
    kind: int
    arrived: float
    speed_factor: float
    draws: Draws
    speed: float | None = None
    may_stop: bool = True
    brakes_hard: bool = False


class Entrance:
    """A Poisson stream, and its queue. The n-th vehicle and its draws depend on the seed alone.

    waiting: how many of each class have arrived, and not entered yet.
    """

    def __init__(self, stream: Stream, types: Sequence[str], seed: Sequence[int]) -> None:
        self.waiting = [0] * len(types)
        self._stream = stream
        self._types = types
        self._random = np.random.default_rng(seed)
        self._class_bounds = np.cumsum(stream.shares)[:-1]
        self._until_next = self._random.exponential()  # in vehicles expected
        self._count = 0
        self._queue: collections.deque[Vehicle] = collections.deque()
        self._offered: dict[str, Vehicle] = {}

    def arrive(self, t: float, expected: float) -> list[Vehicle]:
        """The newcomers of the step from `t` on, in which `expected` arrive on average."""
        newcomers = []
        self._until_next -= expected
        while self._until_next < 0:
            newcomer = self._draw(t)
            newcomers.append(newcomer)
            self.waiting[newcomer.kind] += 1
            self._until_next += self._random.exponential()
        self._queue.extend(newcomers)
        return newcomers

    def offer(self, sumo: Any) -> None:
        """Hand SUMO one vehicle for each lane, which it lets in when there is room."""
        while self._queue and len(self._offered) < self._stream.lanes:
            first = self._queue.popleft()
            vehicle_type = self._types[first.kind]
            sumo.vehicle.add(first.name, self._stream.route, vehicle_type, departLane="free", departSpeed="avg")
            sumo.vehicle.setSpeedFactor(first.name, first.speed_factor)
            self._offered[first.name] = first

    def entered(self, names: Sequence[str]) -> list[Vehicle]:
        """Take those of `names` that waited here off the queue."""
        vehicles = [self._offered.pop(name) for name in names if name in self._offered]
        for vehicle in vehicles:
            self.waiting[vehicle.kind] -= 1
        return vehicles

    def _draw(self, t: float) -> Vehicle:
        for_class, advised, posted = self._random.random(3).tolist()
        kind = int(np.searchsorted(self._class_bounds, for_class, side="right"))
        speed_factor = self._random.normal(1.0, self._stream.speed_spreads[kind])
        name = f"{self._stream.route}.{self._count}"
        self._count += 1
        return Vehicle(name, kind, t, float(np.clip(speed_factor, *_SPEED_FACTORS)), Draws(advised, posted))
