"""Blocks with a continuous state. The diagram integrates them all together, so a loop keeps the method's order."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SCALAR, SignalType
from stillwave.blocks.standard.common import Converter, Value, as_value, require_ordered, room_within
from stillwave.blocks.timing import Timing
from stillwave.solvers.checks import Array, InputError, Number


@attrs.frozen(eq=False)
class Ode(Converter):
    """`dx/dt = derivative(t, x, u)` from `initial`; the output is x. With no input, write `derivative(t, x)`.

    crossings: a function of the same arguments, which gives one or more numbers. Their zeros are located.
    reset: a function of the same arguments, which gives the x to go on from when a crossing falls below zero.

    >>> from stillwave.diagrams import Diagram
    >>> ball = Ode(
    ...     lambda t, x: [x[1], -10.0], [5.0, 0.0], crossings=lambda t, x: x[0], reset=lambda t, x: [0.0, -0.8 * x[1]]
    ... )
    >>> diagram = Diagram()
    >>> diagram.add(ball)
    >>> diagram.run(until=1.8)[ball.output].values[-1, 0].round(6).item()
    3.2
    """

    derivative: Callable[..., Any]
    initial: Value = attrs.field(converter=as_value)
    crossings: Callable[..., Any] | None = attrs.field(default=None, kw_only=True)
    reset: Callable[..., Any] | None = attrs.field(default=None, kw_only=True)

    input = Input(optional=True)
    output = Output(needs=())

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        return {"output": SignalType.of(self.initial, self.unit)}

    def behaviour(self, setup: Setup) -> Behaviour:
        wired = "input" in setup.inputs
        if wired and not _takes_input(self.derivative):
            raise InputError(f"{self.label}.input is wired, so its derivative must take (t, x, u). Add the u.")
        return Behaviour(
            outputs={"output": lambda t, x: x},
            initial=self.initial,
            derivative=_with_input(self.derivative, wired),
            crossings=self.crossings and _with_input(self.crossings, wired),
            reset=self.reset and _with_input(self.reset, wired),
        )


def _takes_input(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind("t", "x", "u")
    except TypeError:
        return False
    except ValueError:  # a compiled function that shows no signature
        pass
    return True


def _with_input(function: Callable[..., Any], wired: bool) -> Callable[..., Any]:
    """`function` as one of (t, x, u). With the input open, u is None."""
    if not _takes_input(function):
        return lambda t, x, _: function(t, x)
    if wired:
        return function

    def without_input(t: float, x: Value, _: None) -> Any:
        try:
            return function(t, x, None)
        except TypeError as error:
            if "NoneType" not in str(error):
                raise
            raise InputError(
                "it uses u, but its input is open. Wire one, such as Constant(0.0), or drop the u and take (t, x)."
            ) from error

    return without_input


@attrs.frozen(eq=False)
class PID(Converter):
    """`kp e + ki int e + kd de/dt` of the error at the input, kept between `low` and `high`.

    filter_time: the lag on the derivative, needed with kd.
    tracking_time: while the output is limited, the integral is pulled back with this time constant; by default kp / ki.
    initial: the integral term at the start, in the output's unit: the output while the error is zero.
    initial_error: the error before the start. Give it the first error to spare the derivative its kick.
    """

    kp: float = attrs.field(default=0.0, validator=Number())
    ki: float = attrs.field(default=0.0, validator=Number())
    kd: float = attrs.field(default=0.0, validator=Number())
    filter_time: float | None = attrs.field(default=None, validator=Number("s", above=0))
    low: float | None = attrs.field(default=None, validator=Number())
    high: float | None = attrs.field(default=None, validator=Number())
    tracking_time: float | None = attrs.field(default=None, validator=Number("s", above=0))
    initial: float = attrs.field(default=0.0, kw_only=True, validator=Number())
    initial_error: float = attrs.field(default=0.0, kw_only=True, validator=Number())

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
        room = room_within(self.low, self.high)
        lag = self.filter_time or np.inf
        tracking = self._tracking

        def unlimited(state: Array, error: float) -> float:
            integral, lagged = state
            return float(self.kp * error + integral + self.kd * (error - lagged) / lag)

        def output(t: float, state: Array, error: float = 0.0) -> float:
            return min(max(unlimited(state, error), low), high)

        def derivative(t: float, state: Array, error: float) -> list[float]:
            excess = unlimited(state, error) - output(t, state, error)
            return [self.ki * error - excess / tracking, (error - state[1]) / lag]

        def margins(t: float, state: Array, error: float) -> list[float]:
            return room(unlimited(state, error))

        return Behaviour(
            outputs={"output": output},
            initial=np.array([self.initial, self.initial_error], dtype=float),
            derivative=derivative,
            crossings=None if self.low is None and self.high is None else margins,
            discrete=[entry for entry, gain in enumerate((self.ki, self.kd)) if not gain],
        )
