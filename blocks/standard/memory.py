"""Blocks that remember their input."""

import bisect
import collections
import operator
from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Setup
from stillwave.blocks.ports import Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.standard.common import Filter, Value, as_value, clipper, optional_value, starting_at
from stillwave.blocks.timing import Timing
from stillwave.solvers.checks import InputError, Number

# A piece is (start, end, four evenly spaced samples), in the output's time.
Pieces = collections.deque[tuple[float, float, list[Value]]]
_START = operator.itemgetter(0)


@attrs.frozen(eq=False)
class SampleHold(Filter):
    """Reads the input at each multiple of `period`, and holds it."""

    period: float = attrs.field(validator=Number("s", above=0))

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.period)

    def behaviour(self, setup: Setup) -> Behaviour:
        return Behaviour(outputs={"output": lambda t, _, value: value})


@attrs.frozen(eq=False)
class HoldLast(Filter):
    """Fills each missing value with the last one seen; until there is one, with `initial`, a value a channel."""

    initial: Value = attrs.field(converter=as_value)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        signal = inputs["input"]
        if signal.kind and np.size(self.initial) != (signal.size or 1):
            raise InputError(f"its initial value must have one number for each channel of {signal}.")
        return {"output": attrs.evolve(signal, gaps=None)}

    def behaviour(self, setup: Setup) -> Behaviour:
        def filled(t: float, last: Value, value: Value) -> Value:
            return np.where(np.isnan(value), last, value)

        initial = np.transpose(np.transpose(setup.outputs["output"].zeros()) + self.initial)
        return Behaviour(outputs={"output": filled}, initial=initial, update=filled)


@attrs.frozen(eq=False)
class RateLimit(Filter):
    """Follows the input at no more than `rate` a second. It starts at `initial`, or else at the input."""

    rate: float = attrs.field(validator=Number(above=0))
    initial: Value | None = attrs.field(default=None, converter=optional_value)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        return {"output": starting_at(self.initial, inputs["input"])}

    def behaviour(self, setup: Setup) -> Behaviour:
        clip = clipper(setup.inputs["input"])

        def limited(t: float, last: tuple[float, Value | None], value: Value) -> Value:
            level, reach = last[1], self.rate * (t - last[0])
            return value if level is None else clip(value, level - reach, level + reach)

        def follow(last: tuple[float, Value | None], start: float, end: float, samples: list[Value]) -> object:
            return end, limited(end, (start, limited(start, last, samples[0])), samples[-1])

        return Behaviour(outputs={"output": limited}, initial=(0.0, self.initial), follow=follow)


@attrs.frozen(eq=False)
class DeadTime(Filter):
    """The input of exactly `delay` seconds ago, whatever the step; until then `initial`, by default zero.

    A jump comes out as a jump.
    """

    delay: float = attrs.field(validator=Number("s", at_least=0))
    initial: Value | None = attrs.field(default=None, converter=optional_value)

    output = Output(needs=lambda self: () if self.delay else ("input",))

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        return {"output": starting_at(self.initial, inputs["input"])}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(delay=self.delay)

    def behaviour(self, setup: Setup) -> Behaviour:
        if not self.delay:
            return Behaviour(outputs={"output": lambda t, _, value: value})
        initial = setup.outputs["output"].zeros() if self.initial is None else self.initial

        def delayed(t: float, pieces: Pieces) -> Value:
            if not pieces or t < pieces[0][0]:
                return initial
            start, end, samples = pieces[bisect.bisect_right(pieces, t, key=_START) - 1]
            return cubic(samples, 3 * (t - start) / (end - start))

        def remember(pieces: Pieces, start: float, end: float, samples: list[Value]) -> Pieces:
            while pieces and pieces[-1][0] >= start:
                pieces.pop()
            pieces.append((start, end, samples))
            while len(pieces) > 1 and pieces[1][1] < start - self.delay:
                pieces.popleft()
            return pieces

        return Behaviour(outputs={"output": delayed}, initial=collections.deque(), follow=remember)


def cubic(samples: list[Value], at: float) -> Value:
    """Newton's form through the samples at 0, 1, 2 and 3: a held value comes back unrounded."""
    a, b, c, d = samples
    return a + at * (b - a + (at - 1) / 2 * (c - b - (b - a) + (at - 2) / 3 * (d - a - 3 * (c - b))))
