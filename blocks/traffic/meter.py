"""The ramp meter."""

import math
from collections.abc import Mapping

import attrs

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.link import Line, Link
from stillwave.blocks.traffic.signals import FLOW_CHANGE
from stillwave.solvers.checks import InputError, Number

_WAITING = SignalType.scalar("vehicles", "veh")

# The commands on their way; then the time of the last firing, the U applied since, and the vehicles waiting then.
Ramp = tuple[Line, float, float, float]


@attrs.frozen(eq=False)
class RampMeter(Block):
    """Applies the command U; ideal by default.

    The meter shares a fixed downstream flow with the road, so its rate is `nominal - U`: holding ramp vehicles back
    lets more leave the section. It reads the command every `period` and acts `delay` later, at a rate from `min_rate`
    to `max_rate` that changes by at most `rate_limit` a second.

    With a `demand`, vehicles queue, and only those that are there can be released. Once the queue reaches the share
    `override` of `storage`, the meter opens as far as it takes to hold it there; what does not fit is `spillback`.
    Under a rate limit it starts early enough to meet that level, or an empty ramp, without a jump.
    `at_limit` is 1 while anything keeps the meter from following the command.
    """

    nominal: float | None = attrs.field(default=None, validator=Number("veh/s", at_least=0))
    min_rate: float | None = attrs.field(default=None, validator=Number("veh/s", at_least=0))
    max_rate: float | None = attrs.field(default=None, validator=Number("veh/s", at_least=0))
    period: float | None = attrs.field(default=None, validator=Number("s", above=0))
    delay: float = attrs.field(default=0.0, validator=Number("s", at_least=0))
    rate_limit: float | None = attrs.field(default=None, validator=Number("veh/s^2", above=0))
    demand: float | None = attrs.field(default=None, validator=Number("veh/s", at_least=0))
    storage: float | None = attrs.field(default=None, validator=Number("veh", above=0))
    override: float = attrs.field(default=0.75, validator=Number(above=0))
    initial_queue: float = attrs.field(default=0.0, validator=Number("veh", at_least=0))

    role = "meter"
    command = Input(FLOW_CHANGE)
    outflow = Output(FLOW_CHANGE, needs=lambda self: () if self.delay else ("command",))
    queue = Output(_WAITING, needs=())
    spillback = Output(_WAITING, needs=())
    at_limit = Output(SignalType.scalar(), needs=lambda self: () if self.delay else ("command",))

    def __attrs_post_init__(self) -> None:
        if self.nominal is None and (self.min_rate, self.max_rate, self.demand) != (None, None, None):
            raise InputError("RampMeter.nominal is needed with min_rate, max_rate or demand: the rate is nominal - U.")
        if self.demand is None and (self.storage or self.initial_queue):
            raise InputError("RampMeter.demand is needed with storage or initial_queue: without it nothing queues.")
        low, high = self.limits
        if not low <= 0 <= high:
            raise InputError("RampMeter.nominal must lie between min_rate and max_rate.")

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest U, in veh/s. A ramp with a demand cannot run backward."""
        nominal = self.nominal or 0.0
        return (
            -math.inf if self.max_rate is None else nominal - self.max_rate,
            math.inf if self.min_rate is None and self.demand is None else nominal - (self.min_rate or 0.0),
        )

    @property
    def _has_memory(self) -> bool:
        return bool(self.delay or self.rate_limit) or self.demand is not None

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(
            period=self.period, every_step=self._has_memory, every_instant=bool(self.rate_limit), delay=self.delay
        )

    def behaviour(self, setup: Setup) -> Behaviour:
        if self._has_memory:
            return self._with_memory(setup.step)
        low, high = self.limits
        return Behaviour(
            outputs={
                "outflow": lambda t, _, command: low if command < low else high if command > high else command,
                "at_limit": lambda t, _, command: 0.0 if low < command < high else 1.0,
                "queue": lambda t, _: 0.0,
                "spillback": lambda t, _: 0.0,
            }
        )

    def _with_memory(self, step: float) -> Behaviour:
        link = Link(self.period, self.delay)
        low, high = self.limits
        storage = self.storage or math.inf
        surplus = (self.demand or 0.0) - (self.nominal or 0.0)  # the queue grows at surplus + U

        def ordered(t: float, ramp: Ramp, command: float) -> float:
            line, *_ = ramp
            order: float = link.read(line, t, lambda _: command)
            return order

        def waiting(t: float, ramp: Ramp) -> float:
            _, since, applied, queue = ramp
            return 0.0 if self.demand is None else max(queue + (surplus + applied) * (t - since), 0.0)

        def within_reach(t: float, ramp: Ramp, wanted: float) -> float:
            if self.rate_limit is None:
                return wanted
            _, since, applied, _ = ramp
            elapsed = t - since if t else step  # the meter rested until one step before the start
            reach = self.rate_limit * elapsed
            return _clip(wanted, applied - reach, applied + reach)

        def outflow(t: float, ramp: Ramp, command: float = math.nan) -> float:
            wanted = _clip(ordered(t, ramp, command), low, high)
            if self.demand is None:
                return within_reach(t, ramp, wanted)
            queue = waiting(t, ramp)
            fills = _approach(self.override * storage - queue, step, self.rate_limit) - surplus
            empties = _approach(-queue, step, self.rate_limit) - surplus
            overridden = max(min(wanted, fills), low)
            # Vehicles that are not there cannot leave. After t = 0, that bound always lies within reach.
            return max(within_reach(t, ramp, overridden), empties)

        def at_limit(t: float, ramp: Ramp, command: float = math.nan) -> float:
            order = ordered(t, ramp, command)
            return float(order in (low, high) or outflow(t, ramp, command) != order)

        def update(t: float, ramp: Ramp, command: float) -> Ramp:
            line, *_ = ramp
            applied = outflow(t, ramp, command)
            return link.advanced(line, t, lambda _: command), t, applied, waiting(t, ramp)

        return Behaviour(
            outputs={
                "outflow": outflow,
                "at_limit": at_limit,
                "queue": lambda t, ramp: min(waiting(t, ramp), storage),
                "spillback": lambda t, ramp: max(waiting(t, ramp) - storage, 0.0),
            },
            initial=(link.start(0.0), 0.0, 0.0, float(self.initial_queue)),
            update=update,
        )


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _approach(distance: float, step: float, braking: float | None) -> float:
    """The greatest speed that, held for a step and then slowed at `braking`, stops within `distance`; with its sign.

    It solves `speed step + speed^2 / (2 braking) = distance`.
    """
    if braking is None or math.isinf(distance):
        return distance / step
    return 2 * distance / (step + math.sqrt(step**2 + 2 * abs(distance) / braking))
