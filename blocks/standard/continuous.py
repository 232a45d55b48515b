"""Blocks with a continuous state. The diagram integrates them all together, so a loop keeps the method's order."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SCALAR, SignalType
from stillwave.blocks.standard.common import (
    Converter,
    Value,
    as_value,
    optional_value,
    relabelled,
    require_ordered,
    starting_at,
)
from stillwave.blocks.timing import Timing
from stillwave.solvers.checks import Array, InputError, Number


@attrs.frozen(eq=False)
class Integrator(Converter):
    """The integral of the input, from `initial`; by default from zero."""

    initial: Value | None = attrs.field(default=None, converter=optional_value)

    output = Output(needs=())

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        return {"output": relabelled(starting_at(self.initial, inputs["input"]), self.unit)}

    def behaviour(self, setup: Setup) -> Behaviour:
        return Behaviour(
            outputs={"output": lambda t, total: total},
            initial=setup.outputs["output"].zeros() if self.initial is None else self.initial,
            derivative=lambda t, total, rate: rate,
        )


@attrs.frozen(eq=False)
class Ode(Converter):
    """`dx/dt = derivative(t, x, u)` from `initial`; the output is x. With the input unwired, u is None."""

    derivative: Callable[[float, Any, Any], Any]
    initial: Value = attrs.field(converter=as_value)

    input = Input(optional=True)
    output = Output(needs=())

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        return {"output": SignalType.of(self.initial, self.unit)}

    def behaviour(self, setup: Setup) -> Behaviour:
        return Behaviour(outputs={"output": lambda t, x: x}, initial=self.initial, derivative=self.derivative)


@attrs.frozen(eq=False)
class PID(Converter):
    """`kp e + ki int e + kd de/dt` of the error at the input, kept between `low` and `high`.

    filter_time: the lag on the derivative, needed with kd.
    tracking_time: while the output is limited, the integral is pulled back with this time constant; by default kp / ki.
    """

    kp: float = attrs.field(default=0.0, validator=Number())
    ki: float = attrs.field(default=0.0, validator=Number())
    kd: float = attrs.field(default=0.0, validator=Number())
    filter_time: float | None = attrs.field(default=None, validator=Number("s", above=0))
    low: float | None = attrs.field(default=None, validator=Number())
    high: float | None = attrs.field(default=None, validator=Number())
    tracking_time: float | None = attrs.field(default=None, validator=Number("s", above=0))

    input = Input(SCALAR)
    output = Output(needs=lambda self: ("input",) if self.kp or self.kd else ())

    def __attrs_post_init__(self) -> None:
        require_ordered(self.low, self.high)
        if self.kd and self.filter_time is None:
            raise InputError("PID.filter_time is needed with kd. A tenth of kd / kp is usual.")
        if self._winds_up and not (self.kp or self.tracking_time):
            raise InputError("PID.tracking_time is needed for the anti-windup when kp is 0.")

    @property
    def _winds_up(self) -> bool:
        return bool(self.ki) and (self.low is not None or self.high is not None)

    @property
    def _tracking(self) -> float:
        return self.tracking_time or abs(self.kp / self.ki) if self._winds_up else np.inf

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        return {"output": SignalType.scalar(unit=self.unit)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        shortest = min(self.filter_time or np.inf, self._tracking)
        return Timing(time_scale=shortest if shortest < np.inf else None)

    def behaviour(self, setup: Setup) -> Behaviour:
        low, high = require_ordered(self.low, self.high)
        lag, tracking = self.filter_time or np.inf, self._tracking

        def unlimited(state: Array, error: float) -> float:
            integral, lagged = state
            return float(self.kp * error + integral + self.kd * (error - lagged) / lag)

        def output(t: float, state: Array, error: float = 0.0) -> float:
            return min(max(unlimited(state, error), low), high)

        def derivative(t: float, state: Array, error: float) -> list[float]:
            excess = unlimited(state, error) - output(t, state, error)
            return [self.ki * error - excess / tracking, (error - state[1]) / lag]

        return Behaviour(outputs={"output": output}, initial=np.zeros(2), derivative=derivative)
