"""The integrator, with limits and a reset."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SCALAR, SignalType
from stillwave.blocks.standard.common import Converter, Value, optional_value, relabelled, require_ordered, starting_at
from stillwave.solvers.checks import Array, InputError, Number

# The rows of the state. STOP is -1 at the lower limit, 1 at the upper one and else 0; ARMED is 1 while a rise resets.
TOTAL, STOP, ARMED = range(3)


@attrs.frozen(eq=False)
class Integrator(Converter):
    """The integral of the input, from `initial`; by default from zero.

    low, high: limits, in the output's unit. The integral stands at one until the input turns, so it never winds up.
    resettable: adds the inputs `reset` and `reset_to`. Each time that `reset` rises above zero, the integral starts
        again from `reset_to` or, with that left open, from `initial`.

    >>> from stillwave.blocks import Constant
    >>> from stillwave.diagrams import Diagram
    >>> tank, diagram = Integrator(high=2.0), Diagram()
    >>> diagram.chain(Constant(1.0), tank)
    >>> float(diagram.run(until=5)[tank.output].values[-1])
    2.0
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
        return {"output": relabelled(starting_at(self.initial, inputs["input"]), self.unit)}

    def behaviour(self, setup: Setup) -> Behaviour:
        output = setup.outputs["output"]
        initial = output.zeros() if self.initial is None else self.initial
        if "reset_to" in setup.inputs and setup.inputs["reset_to"].shape != output.shape:
            raise InputError(f"{self.label}.reset_to must be {output}, like its output.")
        if self.resettable or self.low is not None or self.high is not None:
            return self._with_events(initial)
        return Behaviour(
            outputs={"output": lambda t, total: total}, initial=initial, derivative=lambda t, total, rate: rate
        )

    def _with_events(self, initial: Value) -> Behaviour:
        low, high = require_ordered(self.low, self.high)
        zero = np.zeros_like(initial)
        least_above_zero = math.ulp(0.0)

        def derivative(t: float, state: Array, rate: Value, *_: object) -> list[Value]:
            return [rate * (state[STOP] == 0), zero, zero]

        def margins(t: float, state: Array, rate: Value, trigger: float | None = None, *_: object) -> list[Value]:
            found: list[Value] = []
            if self.low is not None:
                found.append(_margin(state[TOTAL] - low, -rate, state[STOP] < 0))
            if self.high is not None:
                found.append(_margin(high - state[TOTAL], rate, state[STOP] > 0))
            if trigger is not None:
                found.append(np.where(state[ARMED], -trigger, trigger - least_above_zero))
            return found

        def reset(t: float, state: Array, rate: Value, trigger: float | None = None, to: Value | None = None) -> Array:
            raised = trigger is not None and trigger > 0
            total = state[TOTAL]
            if raised and state[ARMED].all():
                total = initial if to is None else to
            total = np.clip(total, low, high)
            stop = np.where(np.greater(rate, 0), 1.0 * (total == high), -1.0 * (total == low))
            return np.array([total, stop, zero + (not raised)])

        return Behaviour(
            outputs={"output": lambda t, state: state[TOTAL]},
            initial=np.array([initial, zero, zero]),
            derivative=derivative,
            crossings=margins,
            reset=reset,
            discrete=range(STOP * zero.size, 3 * zero.size),
        )


def _margin(room: Value, push: Value, stands: Any) -> Value:
    """At a limit it stands while the input pushes outward. Free, it runs until it has no room left.

    Just after it has let go, integration errors may put it past the limit. That counts only if the input pushes too.
    """
    return np.where(stands, push, np.where((room < 0) & (push < 0), -push, room))
