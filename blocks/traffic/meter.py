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


@attrs.define
class _Orders:
    """The order in force, those on their way as (due time, U), and how many commands have been read."""

    current: float = 0.0
    pending: collections.deque[tuple[float, float]] = attrs.Factory(collections.deque)
    taken: int = 0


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

        def outflow(t: float, orders: _Orders) -> float:
            while orders.pending and reached(t, orders.pending[0][0]):
                orders.current = orders.pending.popleft()[1]
            return orders.current

        def take_order(t: float, orders: _Orders, command: float) -> _Orders:
            if reached(t, orders.taken * (self.period or 0.0)):
                orders.pending.append((t + self.delay, min(max(command, low), high)))
                orders.taken += 1
            return orders

        return Behaviour(outputs={"outflow": outflow}, initial=_Orders(), update=take_order)
