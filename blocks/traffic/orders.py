"""What is asked of drivers: the speeds that a controller wants, and the orders in force that a plant takes.

An order in force is a field with three channels for each class: the speed u to brake toward, the share s of the class
that does so, and its response time T. Where nothing is asked, the share is zero.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.blocks.hyperbolic.signals import require_whole_length
from stillwave.blocks.signals import SignalType
from stillwave.blocks.traffic.signals import OnRoad
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.grids import interpolate
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.table import RATE, TARGET

ORDER_PORTS = ("advised", "posted")  # as the actuators' outputs, and the inputs of plants and observers, are named
_UNITS = {"speed": "m/s", "share": "1", "response": "s"}


def speeds_type(block: OnRoad, grid: Iterable[float] | None = None) -> SignalType:
    """The speed that a controller wants of each class along the road."""
    channels = [f"{each.name}.speed" for each in block.road.classes]
    return attrs.evolve(SignalType.field(channels, "wanted speeds", "m/s", grid=grid), gaps=False)


def advised_type(block: OnRoad, grid: Iterable[float] | None = None) -> SignalType:
    return _order_type(block.road, "advice in force", grid)


def posted_type(block: OnRoad, grid: Iterable[float] | None = None) -> SignalType:
    return _order_type(block.road, "limits in force", grid)


def _order_type(road: Freeway, quantity: str, grid: Iterable[float] | None) -> SignalType:
    channels = [f"{each.name}.{part}" for each in road.classes for part in _UNITS]
    units = tuple(_UNITS.values()) * len(road.classes)
    return attrs.evolve(SignalType.field(channels, quantity, units, grid=grid), gaps=False)


def require_one_or_each(road: Freeway, name: str, values: tuple[float, ...]) -> None:
    classes = len(road.classes)
    if len(values) not in (1, classes):
        raise InputError(f"{name} has {len(values)} values. Give one, or one for each class; the road has {classes}.")


class Order(NamedTuple):
    """An order in force, in its parts. Each is shaped [class, x]."""

    speed: Array
    share: Array
    response: Array

    @classmethod
    def of(cls, speed: ArrayLike, share: ArrayLike, response: ArrayLike) -> "Order":
        """From parts that broadcast to one shape."""
        return cls._make(np.array(np.broadcast_arrays(speed, share, response), dtype=float))

    @classmethod
    def split(cls, channels: Array) -> "Order":
        """From an array whose first axis has the wire's channels."""
        return cls._make(channels[part :: len(_UNITS)] for part in range(len(_UNITS)))

    @classmethod
    def read(cls, port: str, field: Array) -> "Order":
        """From a wire's value, which may come from a user's block."""
        order = cls.split(field)
        if order.speed.min() < 0 or order.share.min() < 0 or order.share.max() > 1 or order.response.min() <= 0:
            raise InputError(f"`{port}` needs speeds of at least 0, shares from 0 to 1, and response times above 0.")
        return order

    def field(self) -> Array:
        """As a wire's value."""
        by_class = np.stack(self, axis=1)
        return by_class.reshape(-1, by_class.shape[-1])


class Braking:
    """Turns the orders on a block's inputs into the solvers' `braking` at the positions `x`."""

    def __init__(self, road: Freeway, inputs: Mapping[str, SignalType], x: Array) -> None:
        wires = {port: inputs[port] for port in ORDER_PORTS if port in inputs}
        for port, wire in wires.items():
            try:
                require_whole_length(road.length, wire)
            except InputError as error:
                raise InputError(f"`{port}` does not cover the road: {error}") from None
        self._grids = {port: np.array(wire.grid) for port, wire in wires.items()}
        self._x = x
        self._last: dict[str, Array] = {}
        self._braking = np.zeros((len(wires), 2, len(road.classes), len(x)))

    @property
    def is_wired(self) -> bool:
        return bool(self._grids)

    def of(self, advised: Array | None, posted: Array | None) -> Array:
        """Shaped [actuator, TARGET or RATE, class, x]. The next call writes over it."""
        for actuator, (port, grid) in enumerate(self._grids.items()):
            field = advised if port == "advised" else posted
            assert field is not None
            if port in self._last and np.array_equal(field, self._last[port]):  # orders hold for many steps
                continue
            order = Order.read(port, field)
            self._braking[actuator, TARGET] = interpolate(order.speed, grid, self._x)
            self._braking[actuator, RATE] = interpolate(order.share / order.response, grid, self._x)
            self._last[port] = field.copy()
        return self._braking
