"""Blocks with a continuous state. The diagram integrates them all together, so a loop keeps the method's order."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SCALAR, SignalType
from stillwave.blocks.standard.common import Converter, Value, as_value, clip_scalar, require_ordered, room_within
from stillwave.blocks.timing import Timing
from stillwave.solvers.checks import Array, InputError, Number

# The entries of a PID's state.
INTEGRAL = 0
LAGGED_ERROR = 1


@attrs.frozen(eq=False)
class Ode(Converter):
    r"""An ordinary differential equation, with events if it needs them.

    .. math:: \dot x = f(t, x, u), \qquad x(0) = x_0, \qquad y = x

    Args:
        derivative: :math:`f`, as `derivative(t, x, u)` or, with no input, as `derivative(t, x)`. It gives the rate per
            second, in the shape of x.
        initial: :math:`x_0`: a number, or a flat list of them.
        crossings: A function of the same arguments, which gives one or more numbers. Under error control, the moment
            at which one changes sign is located, and gets a row in the result.
        reset: A function of the same arguments, which gives the x to go on from when a crossing falls below zero. It
            must bring the crossing back to zero or above.
        unit: The output's unit; by default that of the input that it drives.
        name: Its name in a diagram; by default "ode".

    Inputs:
        input: :math:`u`, of any type. It is optional, and None while it is open.

    Outputs:
        output: :math:`x`, a scalar or a vector like `initial`. It has no feedthrough, so it may close a loop.

    Example:
        A ball falls for 1 s and leaves the ground at 8 m/s, so that 0.8 s later it tops out at 3.2 m:

        >>> from stillwave.blocks import Ode
        >>> from stillwave.diagrams import Diagram
        >>> ball = Ode(
        ...     lambda t, x: [x[1], -10.0],
        ...     initial=[5.0, 0.0],
        ...     crossings=lambda t, x: x[0],
        ...     reset=lambda t, x: [0.0, -0.8 * x[1]],
        ... )
        >>> diagram = Diagram()
        >>> diagram.add(ball)
        >>> height, speed = diagram.run(until=1.8)[ball.output].values[-1]
        >>> round(float(height), 6)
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
            crossings=_with_input(self.crossings, wired) if self.crossings else None,
            reset=_with_input(self.reset, wired) if self.reset else None,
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
    r"""A PID controller with a filtered derivative, limits, and anti-windup by back-calculation.

    Its states are the integral term :math:`I` and the lagged error :math:`e_f`. Without limits, its transfer function
    is :math:`k_p + k_i / s + k_d s / (T_f s + 1)`.

    .. math::

        \begin{aligned}
        v &= k_p e + I + k_d \frac{e - e_f}{T_f}, &
        y &= \min(\max(v, y_\mathrm{low}), y_\mathrm{high}), \\
        \dot I &= k_i e - \frac{v - y}{T_t}, &
        \dot e_f &= \frac{e - e_f}{T_f}
        \end{aligned}

    Args:
        kp: :math:`k_p`, in the output's unit per unit of error.
        ki: :math:`k_i`, in the unit of `kp` per second.
        kd: :math:`k_d`, in the unit of `kp` times seconds.
        filter_time: :math:`T_f`, the lag on the derivative, in s. It is needed with `kd`; a tenth of `kd / kp` is
            usual.
        low: The least output, in the output's unit; None for no limit.
        high: The greatest output, in the output's unit; None for no limit.
        tracking_time: :math:`T_t`, in s. While the output is limited, the integral is pulled back with this time
            constant. By default it is :math:`|k_p / k_i|`, so an integral controller with a limit must give it.
            With `ki` = 0 nothing is pulled back.
        initial: :math:`I(0)`, in the output's unit: the output while the error is zero.
        initial_error: :math:`e_f(0)`, the error before the start, in the input's unit. Give it the first error to
            spare the derivative its kick.
        unit: The output's unit; by default that of the input that it drives.
        name: Its name in a diagram; by default "pid".

    Inputs:
        input: :math:`e`, the error: a scalar.

    Outputs:
        output: :math:`y`, a scalar. It has feedthrough unless `kp` and `kd` are both zero.

    Example:
        A constant error of 1 gives 2 + t / 2, up to the limit:

        >>> from stillwave.blocks import PID, Constant
        >>> from stillwave.diagrams import Diagram
        >>> diagram = Diagram()
        >>> diagram.chain(Constant(1.0), PID(kp=2.0, ki=0.5, high=3.0))
        >>> diagram.run(until=4, step=1)["pid.output"].values.round(6).tolist()
        [2.0, 2.5, 3.0, 3.0, 3.0]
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
    def _is_limited(self) -> bool:
        return self.low is not None or self.high is not None

    @property
    def _winds_up(self) -> bool:
        return bool(self.ki) and self._is_limited

    @property
    def _lag(self) -> float:
        """The derivative's time constant. With no filter it is infinite, and the lagged error stands still."""
        return self.filter_time or math.inf

    @property
    def _tracking(self) -> float:
        """The anti-windup's time constant; infinite where there is nothing to pull back."""
        if not self._winds_up:
            return math.inf
        return self.tracking_time or abs(self.kp / self.ki)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        return {"output": SignalType.scalar(unit=self.unit)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        shortest = min(self._lag, self._tracking)
        return Timing(time_scale=shortest if shortest < math.inf else None)

    def behaviour(self, setup: Setup) -> Behaviour:
        low, high = require_ordered(self.low, self.high)
        room = room_within(self.low, self.high)
        lag = self._lag
        tracking = self._tracking

        def unlimited(state: Array, error: float) -> float:
            return float(self.kp * error + state[INTEGRAL] + self.kd * (error - state[LAGGED_ERROR]) / lag)

        def output(t: float, state: Array, error: float = 0.0) -> float:  # with no feedthrough, no error is passed
            return clip_scalar(unlimited(state, error), low, high)

        def derivative(t: float, state: Array, error: float) -> list[float]:
            wanted = unlimited(state, error)
            excess = wanted - clip_scalar(wanted, low, high)
            integral_rate = self.ki * error - excess / tracking
            lagged_error_rate = (error - state[LAGGED_ERROR]) / lag
            return [integral_rate, lagged_error_rate]

        def margins(t: float, state: Array, error: float) -> list[float]:
            return room(unlimited(state, error))

        gains = {INTEGRAL: self.ki, LAGGED_ERROR: self.kd}
        return Behaviour(
            outputs={"output": output},
            initial=np.array([self.initial, self.initial_error], dtype=float),
            derivative=derivative,
            crossings=margins if self._is_limited else None,
            discrete=[entry for entry, gain in gains.items() if not gain],  # linear models leave an idle state out
        )
