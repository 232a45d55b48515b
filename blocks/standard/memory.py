"""Blocks that remember their input."""

import bisect
from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Setup
from stillwave.blocks.ports import Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.standard.common import (
    Filter,
    Value,
    as_value,
    clipper,
    optional_value,
    passing_through,
    starting_at,
)
from stillwave.blocks.timing import Timing
from stillwave.solvers.checks import InputError, Number


@attrs.frozen(eq=False)
class SampleHold(Filter):
    r"""Reads the input at each multiple of a period, and holds it.

    .. math:: y(t) = u(k T), \qquad k T \le t < (k + 1) T

    It adds no delay: at a tick, the output is the input of that very instant.

    Args:
        period: :math:`T`, in s.
        name: Its name in a diagram; by default "sample_hold".

    Inputs:
        input: :math:`u`, of any type.

    Outputs:
        output: :math:`y`, of the input's type.

    Example:
        >>> from stillwave.blocks import Ramp, SampleHold
        >>> from stillwave.diagrams import Diagram
        >>> diagram = Diagram()
        >>> diagram.chain(Ramp(), SampleHold(2.0))
        >>> diagram.run(until=5, step=1)["sample_hold.output"].values.tolist()
        [0.0, 0.0, 2.0, 2.0, 4.0, 4.0]
    """

    period: float = attrs.field(validator=Number("s", above=0))

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.period)

    def behaviour(self, setup: Setup) -> Behaviour:
        return passing_through()


@attrs.frozen(eq=False)
class HoldLast(Filter):
    r"""Fills each missing value with the last one seen. Put it between a sensor with gaps and a block that takes none.

    At each step :math:`k` of the diagram, and for each entry by itself,

    .. math:: y_k = \begin{cases} y_{k-1} & u_k \text{ is NaN} \\ u_k & \text{otherwise} \end{cases}

    Args:
        initial: What stands in until a value has been seen: one number for each channel, in its unit.
        name: Its name in a diagram; by default "hold_last".

    Inputs:
        input: :math:`u`, of any type. Its values may be missing.

    Outputs:
        output: :math:`y`, of the input's type, but with no gaps.

    Example:
        >>> import math
        >>> from stillwave.blocks import Function, HoldLast, SignalType
        >>> from stillwave.diagrams import Diagram
        >>> patchy = Function(lambda t: t if t in (1, 4) else math.nan, SignalType(kind="scalar", gaps=True))
        >>> diagram = Diagram()
        >>> diagram.chain(patchy, HoldLast(-1.0))
        >>> diagram.run(until=5, step=1)["hold_last.output"].values.tolist()
        [-1.0, 1.0, 1.0, 1.0, 4.0, 4.0]
    """

    initial: Value = attrs.field(converter=as_value)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        signal = inputs["input"]
        if signal.kind and np.size(self.initial) != (signal.size or 1):
            raise InputError(f"its initial value must have one number for each channel of {signal}.")
        return {"output": attrs.evolve(signal, gaps=None)}

    def behaviour(self, setup: Setup) -> Behaviour:
        def filled(t: float, last: Value, value: Value) -> Value:
            return np.where(np.isnan(value), last, value)

        # Transposed, a field has its channels last, so that each one's number spreads along x.
        zeros = np.transpose(setup.outputs["output"].zeros())
        initial = np.transpose(zeros + self.initial)
        return Behaviour(outputs={"output": filled}, initial=initial, update=filled)


class Reached(NamedTuple):
    """A rate limit's state: the `level` that its output had at `time`. It is None until there has been one."""

    time: float
    level: Value | None


@attrs.frozen(eq=False)
class RateLimit(Filter):
    r"""Follows the input as closely as a limit on its slope allows, each entry by itself.

    .. math:: y(t + h) = \min(\max(u(t + h),\ y(t) - r h),\ y(t) + r h), \qquad h \to 0

    With fixed steps, :math:`h` is the step. A linear model takes the block for a gain of one.

    Args:
        rate: :math:`r`, the steepest rise and fall, in the input's unit per second.
        initial: The output at the start, in the input's shape; by default the input at the start.
        name: Its name in a diagram; by default "rate_limit".

    Inputs:
        input: :math:`u`, of any type.

    Outputs:
        output: :math:`y`, of the input's type. It has feedthrough.

    Example:
        >>> from stillwave.blocks import RateLimit, Step
        >>> from stillwave.diagrams import Diagram
        >>> diagram = Diagram()
        >>> diagram.chain(Step(5.0, at=1), RateLimit(2.0))
        >>> diagram.run(until=5, step=1)["rate_limit.output"].values.tolist()
        [0.0, 0.0, 2.0, 4.0, 5.0, 5.0]
    """

    rate: float = attrs.field(validator=Number(above=0))
    initial: Value | None = attrs.field(default=None, converter=optional_value)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        return {"output": starting_at(self.initial, inputs["input"])}

    def behaviour(self, setup: Setup) -> Behaviour:
        clip = clipper(setup.inputs["input"])
        rate = self.rate

        def limited(t: float, last: Reached, value: Value) -> Value:
            level = last.level
            if level is None:
                return value
            reach = rate * (t - last.time)
            within_reach: Value = clip(value, level - reach, level + reach)
            return within_reach

        def follow(last: Reached, start: float, end: float, samples: list[Value]) -> Reached:
            level = limited(start, last, samples[0])
            reach = rate * (end - start)
            return Reached(end, clip(samples[-1], level - reach, level + reach))

        return Behaviour(outputs={"output": limited}, initial=Reached(0.0, self.initial), follow=follow)


class History(NamedTuple):
    """A dead time's state: the input that is on its way through, as a row of pieces in the output's time.

    Piece i lasts from `starts[i]` to `ends[i]`, and is the cubic through the four evenly spaced `samples[i]`. The
    starts are kept apart so that they can be bisected quickly. All three change in place, since they may be long.
    """

    starts: deque[float]
    ends: deque[float]
    samples: deque[list[Value]]

    @classmethod
    def empty(cls) -> "History":
        return cls(deque(), deque(), deque())

    @classmethod
    def from_unnamed(cls, stored: Iterable[tuple[float, float, list[Value]]]) -> "History":
        """Checkpoints of formats 1 and 2 hold one tuple for each piece."""
        history = cls.empty()
        for start, end, samples in stored:
            history.add(start, end, samples)
        return history

    def add(self, start: float, end: float, samples: list[Value]) -> None:
        """Add a piece. It replaces those that start no earlier, since a resumed run may tell of them again."""
        starts = self.starts
        while starts and starts[-1] >= start:
            starts.pop()
            self.ends.pop()
            self.samples.pop()
        starts.append(start)
        self.ends.append(end)
        self.samples.append(samples)

    def forget_before(self, time: float) -> None:
        """Drop the pieces that ended before `time`, all but the last of them."""
        ends = self.ends
        while len(ends) > 1 and ends[1] < time:
            self.starts.popleft()
            ends.popleft()
            self.samples.popleft()


@attrs.frozen(eq=False)
class DeadTime(Filter):
    r"""The input of exactly `delay` seconds ago, whatever the step.

    .. math:: y(t) = \begin{cases} y_0 & t < T \\ u(t - T) & t \ge T \end{cases}

    The past is kept as cubic pieces, and a jump comes out as a jump. In a linear model the delay is exact where it is
    a whole number of periods of a sampled signal, and is Padé's approximation otherwise.

    Args:
        delay: :math:`T`, in s. It may be zero.
        initial: :math:`y_0`, in the input's unit and shape; by default zero.
        name: Its name in a diagram; by default "dead_time".

    Inputs:
        input: :math:`u`, of any type.

    Outputs:
        output: :math:`y`, of the input's type. With a delay it has no feedthrough, so it may close a loop.

    Example:
        >>> from stillwave.blocks import DeadTime, Ramp
        >>> from stillwave.diagrams import Diagram
        >>> diagram = Diagram()
        >>> diagram.chain(Ramp(), DeadTime(2.0, initial=-1.0))
        >>> diagram.run(until=4, step=1)["dead_time.output"].values.round(6).tolist()
        [-1.0, -1.0, 0.0, 1.0, 2.0]
    """

    delay: float = attrs.field(validator=Number("s", at_least=0))
    initial: Value | None = attrs.field(default=None, converter=optional_value)

    output = Output(needs=lambda self: () if self.delay else ("input",))

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        return {"output": starting_at(self.initial, inputs["input"])}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(delay=self.delay)

    def behaviour(self, setup: Setup) -> Behaviour:
        delay = self.delay
        if not delay:
            return passing_through()
        initial = setup.outputs["output"].zeros() if self.initial is None else self.initial

        def delayed(t: float, history: History) -> Value:
            starts = history.starts
            if not starts or t < starts[0]:
                return initial
            piece = bisect.bisect_right(starts, t) - 1
            start = starts[piece]
            end = history.ends[piece]
            return cubic(history.samples[piece], 3.0 * (t - start) / (end - start))

        def remember(history: History, start: float, end: float, samples: list[Value]) -> History:
            history.add(start, end, samples)
            history.forget_before(start - delay)
            return history

        return Behaviour(outputs={"output": delayed}, initial=History.empty(), follow=remember)


def cubic(samples: list[Value], at: float) -> Value:
    """The cubic through the samples at 0, 1, 2 and 3, in Newton's form: a held value comes back unrounded.

    With the forward differences D1, D2 and D3, it is `y0 + at (D1 + (at - 1) / 2 (D2 + (at - 2) / 3 D3))`.
    """
    # The constants are floats because Python mixes them with integers more slowly, and this is a hot path.
    first, second, third, last = samples
    slope = second - first
    middle_slope = third - second
    bend = middle_slope - slope
    twist = last - first - 3.0 * middle_slope
    return first + at * (slope + (at - 1.0) / 2.0 * (bend + (at - 2.0) / 3.0 * twist))
