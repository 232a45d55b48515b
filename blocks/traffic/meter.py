"""The ramp meter."""

import math
from collections.abc import Mapping

import attrs

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.link import Line, Link
from stillwave.blocks.traffic.ramp import Metering, Ramp
from stillwave.blocks.traffic.signals import FLOW_CHANGE, VEHICLE_COUNT
from stillwave.solvers.checks import InputError, Number


def _feedthrough(meter: "RampMeter") -> tuple[str, ...]:
    return () if meter.delay else ("command",)


@attrs.frozen(eq=False)
class RampMeter(Block):
    r"""The ramp meter, which applies the command :math:`U`; ideal by default.

    It stands just past the outlet and shares a fixed downstream flow with the road. So its rate is `nominal - U`:
    holding ramp vehicles back lets more leave the section. With a period :math:`T` and a delay :math:`D`, the command
    of time :math:`kT` is in force from :math:`kT + D` until the next arrives, and before the first it is zero:

    .. math:: U(t) = \operatorname{clip}\bigl(U_{\mathrm{command}}(kT),\; r_0 - r_{\max},\; r_0 - r_{\min}\bigr)

    With a `demand` :math:`d`, vehicles queue, and only those that are there can be released:

    .. math:: \dot n = d - (r_0 - U), \qquad n \ge 0

    The :math:`n` waiting vehicles are `queue` plus `spillback`.

    Once the queue reaches the share `override` of `storage`, the meter opens as far as it takes to hold it there, up to
    `max_rate`. A rate limit binds the override too, so the meter then starts early enough to meet that level, or an
    empty ramp, without a jump. A meter with a delay, a rate limit or a demand cannot be part of a linear model.

    Args:
        nominal: :math:`r_0`, the rate at :math:`U = 0`, in veh/s. It is needed with `min_rate`, `max_rate` or
            `demand`, and must lie between the two rates.
        min_rate: :math:`r_{\min}`, the least rate, in veh/s; a usual one is 240 veh/h. None is no limit, or zero if
            there is a `demand`.
        max_rate: :math:`r_{\max}`, the greatest rate, in veh/s; a usual one is 1,800 veh/h. None is no limit.
        period: :math:`T`, how often the command is read, in s; usually 30 s. With None it is followed all the time.
        delay: :math:`D`, how late a command acts, in s.
        rate_limit: How fast the rate may change, in veh/s^2, starting from :math:`U = 0`. None is no limit.
        demand: :math:`d`, the flow that arrives at the ramp, in veh/s. With None, vehicles never run out and no queue
            is counted.
        storage: How many vehicles fit on the ramp, in veh; None is endless. It needs a `demand`.
        override: The share of `storage` at which the queue is held. Above 1, vehicles spill back first.
        initial_queue: :math:`n(0)`, in veh. It needs a `demand`.
        name: Its name in a diagram; by default "meter".

    Inputs:
        command: A scalar in veh/s, never missing: the :math:`U` that the controller asks for.

    Outputs:
        outflow: A scalar in veh/s: the :math:`U` that is applied, which is the section's outflow less its equilibrium
            value, and not the ramp's rate. Wire it to the plant and to the observer. It needs `command` in the same
            instant unless there is a delay, and so does `at_limit`.
        queue: A scalar in veh: the vehicles that wait on the ramp, at most `storage`. It is zero with no `demand`.
        spillback: A scalar in veh: the vehicles that wait and do not fit on the ramp.
        at_limit: A scalar with no unit: 1 while the command in force is on or past an end of the range, or while the
            rate limit or the queue keeps the meter from following it; else 0.

    Example:
        The command asks for a closed ramp, but the least rate is 0.05 veh/s. The queue grows by the rest of the demand.

        >>> from stillwave.blocks import OpenLoop, RampMeter
        >>> from stillwave.diagrams import Diagram
        >>> meter = RampMeter(nominal=0.25, min_rate=0.05, demand=0.25)
        >>> diagram = Diagram()
        >>> diagram.chain(OpenLoop(0.25), meter)
        >>> result = diagram.run(60, step=1)
        >>> [round(float(result[port].values[-1]), 6) for port in (meter.outflow, meter.queue, meter.at_limit)]
        [0.2, 12.0, 1.0]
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
    outflow = Output(FLOW_CHANGE, needs=_feedthrough)
    queue = Output(VEHICLE_COUNT, needs=())
    spillback = Output(VEHICLE_COUNT, needs=())
    at_limit = Output(SignalType.scalar(), needs=_feedthrough)

    def __attrs_post_init__(self) -> None:
        needs_nominal = any(rate is not None for rate in (self.min_rate, self.max_rate, self.demand))
        if needs_nominal and self.nominal is None:
            raise InputError("RampMeter.nominal is needed with min_rate, max_rate or demand: the rate is nominal - U.")
        if self.demand is None and (self.storage or self.initial_queue):
            raise InputError("RampMeter.demand is needed with storage or initial_queue: without it nothing queues.")
        low, high = self.limits
        if not low <= 0 <= high:
            raise InputError("RampMeter.nominal must lie between min_rate and max_rate.")

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest U, in veh/s; infinite where the rate has no limit."""
        nominal = self.nominal or 0.0
        min_rate = self.min_rate
        if min_rate is None and self.demand is not None:
            min_rate = 0.0  # a ramp with a queue cannot run backward
        low = -math.inf if self.max_rate is None else nominal - self.max_rate
        high = math.inf if min_rate is None else nominal - min_rate
        return low, high

    @property
    def _has_memory(self) -> bool:
        return self.delay > 0 or self.rate_limit is not None or self.demand is not None

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(
            period=self.period,
            every_step=self._has_memory,
            every_instant=self.rate_limit is not None,
            delay=self.delay,
        )

    def behaviour(self, setup: Setup) -> Behaviour:
        return self._with_memory(setup.step) if self._has_memory else self._without_memory()

    def _without_memory(self) -> Behaviour:
        """Only the range is left to apply: the scheduler holds the outputs for the period."""
        low, high = self.limits

        def outflow(t: float, _: None, command: float) -> float:
            if low <= command <= high:
                return command
            return low if command < low else high

        return Behaviour(
            outputs={
                "outflow": outflow,
                "at_limit": lambda t, _, command: 0.0 if low < command < high else 1.0,
                "queue": lambda t, _: 0.0,
                "spillback": lambda t, _: 0.0,
            }
        )

    def _with_memory(self, step: float) -> Behaviour:
        low, high = self.limits
        nominal = self.nominal or 0.0
        storage = self.storage or math.inf
        metering = Metering(
            link=Link(self.period, self.delay),
            low=low,
            high=high,
            rate_limit=self.rate_limit,
            step=step,
            surplus=None if self.demand is None else self.demand - nominal,
            storage=storage,
            longest_queue=self.override * storage,
        )
        return Behaviour(
            outputs={
                "outflow": metering.outflow,
                "at_limit": metering.at_limit,
                "queue": metering.queue,
                "spillback": metering.spillback,
            },
            initial=Ramp(Line.holding(0.0), since=0.0, applied=0.0, waiting=float(self.initial_queue)),
            update=metering.update,
        )
