"""The ramp meter."""

import collections
import math
from collections.abc import Mapping

import attrs

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing, reached
from stillwave.blocks.traffic.signals import FLOW_CHANGE
from stillwave.solvers.checks import InputError, Number

# The order in force, those on their way as (due time, U), and how many commands have been read.
Orders = tuple[float, collections.deque[tuple[float, float]], int]


@attrs.frozen(eq=False)
class RampMeter(Block):
    """Applies the command U; ideal by default.

    The meter shares a fixed downstream flow with the road, so its rate is `nominal - U`: holding ramp vehicles back
    lets more leave the section. It reads the command every `period`, keeps the rate between `min_rate` and
    `max_rate`, and acts `delay` later.
    """

    nominal: float | None = attrs.field(default=None, validator=Number("veh/s", at_least=0))
    min_rate: float | None = attrs.field(default=None, validator=Number("veh/s", at_least=0))
    max_rate: float | None = attrs.field(default=None, validator=Number("veh/s", at_least=0))
    period: float | None = attrs.field(default=None, validator=Number("s", above=0))
    delay: float = attrs.field(default=0.0, validator=Number("s", at_least=0))

    role = "meter"
    command = Input(FLOW_CHANGE)
    outflow = Output(FLOW_CHANGE, needs=lambda self: () if self.delay else ("command",))

    def __attrs_post_init__(self) -> None:
        if self.nominal is None and (self.min_rate is not None or self.max_rate is not None):
            raise InputError("RampMeter.nominal is needed with min_rate or max_rate: the rate is nominal - U.")
        low, high = self.limits
        if not low <= 0 <= high:
            raise InputError("RampMeter.nominal must lie between min_rate and max_rate.")

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest U, in veh/s."""
        nominal = self.nominal or 0.0
        return (
            -math.inf if self.max_rate is None else nominal - self.max_rate,
            math.inf if self.min_rate is None else nominal - self.min_rate,
        )

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.period, every_step=self.delay > 0, delay=self.delay)

    def behaviour(self, setup: Setup) -> Behaviour:
        low, high = self.limits
        if not self.delay:
            return Behaviour(outputs={"outflow": lambda t, _, command: min(max(command, low), high)})

        def outflow(t: float, orders: Orders) -> float:
            current, pending, _ = orders
            for due, order in pending:
                if not reached(t, due):
                    break
                current = order
            return current

        def take_order(t: float, orders: Orders, command: float) -> Orders:
            current, pending, taken = orders
            while pending and reached(t, pending[0][0]):
                current = pending.popleft()[1]
            if not reached(t, taken * (self.period or 0.0)):
                return current, pending, taken
            pending.append((t + self.delay, min(max(command, low), high)))
            return current, pending, taken + 1

        return Behaviour(outputs={"outflow": outflow}, initial=(0.0, collections.deque(), 0), update=take_order)
