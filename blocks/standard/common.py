"""What the standard blocks share."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import ANY, SignalType
from stillwave.solvers.checks import Array, InputError, finite_array

Value = float | Array


def as_value(value: ArrayLike) -> Value:
    """A float, or an array that cannot change."""
    array = finite_array("A block's parameter", value)
    return array if array.ndim else float(array)


def optional_value(value: ArrayLike | None) -> Value | None:
    return None if value is None else as_value(value)


@attrs.frozen(eq=False)
class Filter(Block):
    """One input and one output of the same type."""

    input = Input()
    output = Output()


@attrs.frozen(eq=False)
class Converter(Filter):
    """A filter that may change what the signal means. `unit` then names the output's unit."""

    unit: str | None = attrs.field(default=None, kw_only=True)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        if self.unit is None:
            return {"output": inputs["input"]}
        return {"output": relabelled(inputs["input"], self.unit)}


def relabelled(signal: SignalType, unit: str | None) -> SignalType:
    """The same shape with another meaning. With no unit, it takes that of the input that it drives."""
    return attrs.evolve(signal, quantity=None, coordinates=None, unit=unit)


def common_type(signals: Iterable[SignalType]) -> SignalType:
    """The one type that all of these stand for."""
    common = ANY
    for signal in signals:
        if signal.conflict(common):
            raise InputError(f"its inputs must be of one type, but it gets {common} and {signal}.")
        common = common.merged(signal)
    return common


def starting_at(initial: Value | None, signal: SignalType) -> SignalType:
    """The type of a signal that starts at `initial`, which must have its shape."""
    if initial is None:
        return signal
    if isinstance(initial, np.ndarray) and initial.ndim == 2:
        own = SignalType.field(len(initial))
    else:
        own = SignalType.of(initial)
    has_grid = signal.kind == "field" and bool(signal.grid)
    if signal.conflict(own) or (has_grid and signal.shape != np.shape(initial)):
        raise InputError(f"its initial value has shape {np.shape(initial)}, but its input is {signal}.")
    return signal.merged(own)


def numbered_inputs(count: int) -> dict[str, Input]:
    return {f"input{number}": Input() for number in range(1, count + 1)}


def passing_through() -> Behaviour:
    """The behaviour of a filter whose output is its input."""
    return Behaviour(outputs={"output": lambda t, _, value: value})


def clip_scalar(value: float, low: float, high: float) -> float:
    """`np.clip` for one number, and much quicker."""
    if value < low:
        value = low
    if value > high:
        value = high
    return value


def clipper(signal: SignalType) -> Callable[[Any, Any, Any], Any]:
    """The quickest `clip(value, low, high)` for values of this type."""
    return np.clip if signal.shape else clip_scalar


def require_ordered(low: float | None, high: float | None) -> tuple[float, float]:
    """The lower and the upper limit. One that is not given lies at infinity."""
    lowest = -math.inf if low is None else low
    highest = math.inf if high is None else high
    if lowest > highest:
        raise InputError(f"low must not exceed high; got {lowest:g} and {highest:g}.")
    return lowest, highest


def room_within(low: float | None, high: float | None) -> Callable[[Any], list[Any]]:
    """A function that gives how far a value lies inside each of the limits that there are."""
    if low is not None and high is not None:
        return lambda value: [value - low, high - value]
    if low is not None:
        return lambda value: [value - low]
    if high is not None:
        return lambda value: [high - value]
    return lambda value: []
