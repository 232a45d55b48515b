"""The integrator, with limits and a reset."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SCALAR, SignalType
from stillwave.blocks.standard.common import Converter, Value, optional_value, relabelled, require_ordered, starting_at
from stillwave.solvers.checks import Array, InputError, Number

# The rows of the state of an integrator that has limits or a reset.
TOTAL = 0
STOP = 1  # -1 while it stands at the lower limit, 1 at the upper one, and else 0
ARMED = 2  # 1 while a rise of the trigger would reset it
_ROWS = 3

_LEAST_ABOVE_ZERO = math.ulp(0.0)


@attrs.frozen(eq=False)
class Integrator(Converter):
    r"""The integral of the input, within limits and with a reset if it needs them.

    .. math:: y(t) = y_0 + \int_0^t u(\tau) \, d\tau

    At a limit the integral stands until the input turns, so it never winds up. Under error control, those moments and
    the resets are located.

    Args:
        initial: :math:`y_0`, in the output's unit, in the input's shape and within the limits; by default zero.
        low: The lower limit, in the output's unit; None for none.
        high: The upper limit, in the output's unit; None for none.
        resettable: Whether it has the inputs `reset` and `reset_to`.
        unit: The output's unit; by default that of the input that it drives.
        name: Its name in a diagram; by default "integrator".

    Inputs:
        input: :math:`u`, of any type.
        reset: If resettable, a scalar. Each time that it rises above zero, the integral starts again.
        reset_to: If resettable, the value to start again from, in the output's shape. Left open, it is `initial`.

    Outputs:
        output: :math:`y`, in the input's shape. It has no feedthrough, so it may close a loop.

    Example:
        >>> from stillwave.blocks import Constant, Integrator
        >>> from stillwave.diagrams import Diagram
        >>> tank = Integrator(high=2.0)
        >>> diagram = Diagram()
        >>> diagram.chain(Constant(1.0), tank)
        >>> diagram.run(until=4, step=1)[tank.output].values.round(6).tolist()
        [0.0, 1.0, 2.0, 2.0, 2.0]
    """

    initial: Value | None = attrs.field(default=None, converter=optional_value)
    low: float | None = attrs.field(default=None, kw_only=True, validator=Number())
    high: float | None = attrs.field(default=None, kw_only=True, validator=Number())
    resettable: bool = attrs.field(default=False, kw_only=True)

    output = Output(needs=())

    def __attrs_post_init__(self) -> None:
        low, high = require_ordered(self.low, self.high)
        start = 0.0 if self.initial is None else self.initial
        if np.any(np.less(start, low)) or np.any(np.greater(start, high)):
            raise InputError(f"Integrator.initial must lie between low and high; got {start}. Give one that does.")

    def input_ports(self) -> Mapping[str, Input]:
        if not self.resettable:
            return super().input_ports()
        return {**super().input_ports(), "reset": Input(SCALAR), "reset_to": Input(optional=True)}

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        rate = starting_at(self.initial, inputs["input"])
        return {"output": relabelled(rate, self.unit)}

    def behaviour(self, setup: Setup) -> Behaviour:
        output = setup.outputs["output"]
        initial = output.zeros() if self.initial is None else self.initial
        if "reset_to" in setup.inputs and setup.inputs["reset_to"].shape != output.shape:
            raise InputError(f"{self.label}.reset_to must be {output}, like its output.")
        if self.resettable or self.low is not None or self.high is not None:
            return self._with_events(initial)
        return Behaviour(
            outputs={"output": lambda t, total: total},
            initial=initial,
            derivative=lambda t, total, rate: rate,
        )

    def _with_events(self, initial: Value) -> Behaviour:
        low, high = require_ordered(self.low, self.high)
        zero = np.zeros_like(initial)

        def derivative(t: float, state: Array, rate: Value, *_: object) -> list[Value]:
            is_free = state[STOP] == 0
            return [rate * is_free, zero, zero]

        def margins(t: float, state: Array, rate: Value, trigger: float | None = None, *_: object) -> list[Value]:
            found: list[Value] = []
            if self.low is not None:
                found.append(_margin_at_limit(room=state[TOTAL] - low, push=-rate, stands=state[STOP] < 0))
            if self.high is not None:
                found.append(_margin_at_limit(room=high - state[TOTAL], push=rate, stands=state[STOP] > 0))
            if trigger is not None:
                # Armed, it waits for the trigger to rise above zero; and then for it to come down again.
                found.append(np.where(state[ARMED], -trigger, trigger - _LEAST_ABOVE_ZERO))
            return found

        def reset(t: float, state: Array, rate: Value, trigger: float | None = None, to: Value | None = None) -> Array:
            is_raised = trigger is not None and trigger > 0
            total = state[TOTAL]
            if is_raised and state[ARMED].all():
                total = initial if to is None else to
            total = np.clip(total, low, high)
            armed = zero if is_raised else zero + 1
            return np.array([total, _stop(total, rate, low, high), armed])

        return Behaviour(
            outputs={"output": lambda t, state: state[TOTAL]},
            initial=np.array([initial, zero, zero]),
            derivative=derivative,
            crossings=margins,
            reset=reset,
            discrete=range(STOP * zero.size, _ROWS * zero.size),
        )


def _stop(total: Value, rate: Value, low: float, high: float) -> Array:
    """The row STOP: an entry stands at the limit that it has reached, if its input pushes that way."""
    at_high = 1.0 * (total == high)
    at_low = -1.0 * (total == low)
    return np.where(np.greater(rate, 0), at_high, at_low)


def _margin_at_limit(room: Value, push: Value, stands: Any) -> Value:
    """At a limit it stands while the input pushes outward. Free, it runs until it has no room left.

    Just after it has let go, integration errors may put it past the limit. That counts only if the input pushes too.
    """
    is_on_its_way_back = (room < 0) & (push < 0)
    while_free = np.where(is_on_its_way_back, -push, room)
    return np.where(stands, push, while_free)
