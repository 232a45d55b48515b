"""Blocks whose output bends or jumps as their input passes a level. A run locates those moments."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Setup
from stillwave.blocks.ports import Input
from stillwave.blocks.signals import SCALAR, SignalType
from stillwave.blocks.standard.common import Converter, Filter, Value, clipper, require_ordered, room_within
from stillwave.solvers.checks import InputError, Number


@attrs.frozen(eq=False)
class Saturation(Filter):
    """Keeps the signal between `low` and `high`."""

    low: float | None = attrs.field(default=None, validator=Number())
    high: float | None = attrs.field(default=None, validator=Number())

    def __attrs_post_init__(self) -> None:
        require_ordered(self.low, self.high)

    def behaviour(self, setup: Setup) -> Behaviour:
        clip = clipper(setup.inputs["input"])
        low, high = require_ordered(self.low, self.high)
        room = room_within(self.low, self.high)
        return Behaviour(
            outputs={"output": lambda t, _, value: clip(value, low, high)},
            crossings=lambda t, _, value: room(value),
        )


@attrs.frozen(eq=False)
class DeadZone(Filter):
    """Zero while the input lies between `low` and `high`; outside, how far it lies beyond them.

    low, high: the zone's ends, in the input's unit.

    >>> from stillwave.blocks import try_block
    >>> try_block(DeadZone(-1.0, 1.0), {"input": 2.5}).outputs
    {'output': 1.5}
    """

    low: float = attrs.field(validator=Number())
    high: float = attrs.field(validator=Number())

    def __attrs_post_init__(self) -> None:
        require_ordered(self.low, self.high)

    def behaviour(self, setup: Setup) -> Behaviour:
        clip = clipper(setup.inputs["input"])
        room = room_within(self.low, self.high)
        return Behaviour(
            outputs={"output": lambda t, _, value: value - clip(value, self.low, self.high)},
            crossings=lambda t, _, value: room(value),
        )


@attrs.frozen(eq=False)
class Quantiser(Filter):
    """Rounds to the nearest multiple of `interval`; a tie goes to the even one."""

    interval: float = attrs.field(validator=Number(above=0))

    def behaviour(self, setup: Setup) -> Behaviour:
        def nearest(t: float, _: Value | None, value: Value) -> Value:
            return np.rint(value / self.interval)

        def output(t: float, multiple: Value | None, value: Value) -> Value:
            return self.interval * (nearest(t, None, value) if multiple is None else multiple)

        def margin(t: float, multiple: Value, value: Value) -> Value:
            return 0.25 - (value / self.interval - multiple) ** 2

        return Behaviour(outputs={"output": output}, crossings=margin, reset=nearest)


@attrs.frozen(eq=False)
class Relay(Converter):
    """Two-point control with hysteresis: `on` once the input has risen to `high`, `off` once it has fallen to `low`.

    low, high: the switching points, in the input's unit. Where they are equal, the relay is on at that point.
    on, off: the two values of the output, in `unit`.
    initially_on: how it starts if the input then lies between the switching points.

    >>> from stillwave.blocks import try_block
    >>> heater = Relay(low=-0.5, high=0.5, on=2000.0, unit="W")
    >>> [try_block(heater, {"input": error}).outputs["output"] for error in (0.2, 0.7)]
    [0.0, 2000.0]
    """

    low: float = attrs.field(default=0.0, validator=Number())
    high: float = attrs.field(default=0.0, validator=Number())
    on: float = attrs.field(default=1.0, validator=Number())
    off: float = attrs.field(default=0.0, validator=Number())
    initially_on: bool = False

    input = Input(SCALAR)

    def __attrs_post_init__(self) -> None:
        if self.low > self.high:
            raise InputError(
                f"Relay.low must not exceed high; got {self.low:g} and {self.high:g}. For a relay that is on while "
                "its input is low, swap the values `on` and `off`."
            )

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        return {"output": SignalType.scalar(unit=self.unit)}

    def behaviour(self, setup: Setup) -> Behaviour:
        highest_while_off = math.nextafter(self.high, -math.inf)
        lowest_while_on = min(math.nextafter(self.low, math.inf), self.high)

        def margin(t: float, is_on: bool, value: float) -> float:
            return value - lowest_while_on if is_on else highest_while_off - value

        return Behaviour(
            outputs={"output": lambda t, is_on, _: self.on if is_on else self.off},
            initial=bool(self.initially_on),
            crossings=margin,
            reset=lambda t, is_on, _: not is_on,
        )
