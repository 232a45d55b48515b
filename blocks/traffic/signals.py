"""The types of the signals on a road."""

from collections.abc import Iterable
from typing import Protocol

import attrs

from stillwave.blocks.signals import SignalType
from stillwave.solvers.traffic.road import Freeway

FLOW_CHANGE = SignalType(kind="scalar", quantity="flow change", unit="veh/s", gaps=False)
"""U: the outflow less its equilibrium value."""

VEHICLE_COUNT = SignalType.scalar("vehicles", "veh")

LOOP_CHANNELS = ("flow", "speed", "occupancy")
LOOP_READING = SignalType.vector(LOOP_CHANNELS, "loop reading", ("veh/s", "m/s", "1"))
"""What a loop detector reports: all classes together. The occupancy is the area occupancy, as a fraction."""


class OnRoad(Protocol):
    @property
    def road(self) -> Freeway: ...


def state_type(block: OnRoad, grid: Iterable[float] | None = None) -> SignalType:
    """z along the road, in absolute SI values."""
    classes = block.road.classes
    channels = [f"{each.name}.{quantity}" for each in classes for quantity in ("density", "speed")]
    units = ("veh/m", "m/s") * len(classes)
    return SignalType.field(channels, "traffic state", units, grid=grid, coordinates="physical")


def reading_type(block: OnRoad) -> SignalType:
    """z at one place."""
    return attrs.evolve(state_type(block), kind="vector")


def waves_type(block: OnRoad, grid: Iterable[float] | None = None, *, scaled: bool = False) -> SignalType:
    """w along the road: the downstream waves from slow to fast, then the upstream wave."""
    channels = [f"w{index + 1}" for index in range(2 * len(block.road.classes))]
    coordinates = "scaled riemann" if scaled else "riemann"
    return SignalType.field(channels, "waves", "veh/s", grid=grid, coordinates=coordinates)


def any_waves_type(block: OnRoad) -> SignalType:
    """Waves with or without the exponential scaling."""
    return attrs.evolve(waves_type(block), coordinates=None, gaps=False)


def per_class_count(block: OnRoad) -> SignalType:
    return SignalType.vector([each.name for each in block.road.classes], "vehicles", "veh")


def repeated(reading: SignalType, positions: tuple[float, ...]) -> SignalType:
    """The type of such readings at all `positions`, one after the other."""
    if len(positions) == 1 or not reading.size:
        return attrs.evolve(reading, positions=positions)
    channels = reading.channels
    if channels:
        channels = tuple(f"{name}@{position:g}" for position in positions for name in channels)
    unit = reading.unit
    if isinstance(unit, tuple):
        unit *= len(positions)
    return attrs.evolve(reading, positions=positions, size=reading.size * len(positions), channels=channels, unit=unit)
