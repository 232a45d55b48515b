"""Blocks with no input."""

import bisect
import math
from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.ports import Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.standard.common import Value, as_value
from stillwave.blocks.timing import Timing, exact
from stillwave.solvers.checks import Array, Count, InputError, Number

SEED = Count(0, 2**63 - 1)


@attrs.frozen(eq=False)
class Source(Block):
    """`unit` labels the output; without it, the output takes the unit of the input that it drives."""

    unit: str | None = attrs.field(default=None, kw_only=True)

    output = Output(lambda self: SignalType.of(self._example(), self.unit))

    def __attrs_post_init__(self) -> None:
        SignalType.of(self._example())

    def _example(self) -> Value:
        return 0.0


@attrs.frozen(eq=False)
class Constant(Source):
    """A number or a vector."""

    value: Value = attrs.field(converter=as_value)

    def _example(self) -> Value:
        return self.value

    def behaviour(self, setup: Setup) -> Behaviour:
        return Behaviour(outputs={"output": lambda t, _: self.value})


@attrs.frozen(eq=False)
class Step(Source):
    """Zero before the time `at`, and `value` from then on. With a `duration` it is a pulse."""

    value: Value = attrs.field(default=1.0, converter=as_value)
    at: float = attrs.field(default=0.0, validator=Number("s"))
    duration: float | None = attrs.field(default=None, validator=Number("s", above=0))

    def _example(self) -> Value:
        return self.value

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        ends = [exact(self.at) + exact(self.duration)] if self.duration else []
        return Timing(events=(self.at, *map(float, ends)))

    def behaviour(self, setup: Setup) -> Behaviour:
        start, end, *_ = (*(float(exact(event)) for event in self.timing({}).events), math.inf)
        value, zero = self.value, setup.outputs["output"].zeros()
        return Behaviour(outputs={"output": lambda t, _: value if start <= t < end else zero})


@attrs.frozen(eq=False)
class Ramp(Source):
    """Zero before the time `at`, then rising by `slope` each second."""

    slope: Value = attrs.field(default=1.0, converter=as_value)
    at: float = attrs.field(default=0.0, validator=Number("s"))

    def _example(self) -> Value:
        return self.slope

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(events=(self.at,))

    def behaviour(self, setup: Setup) -> Behaviour:
        return Behaviour(outputs={"output": lambda t, _: self.slope * max(t - self.at, 0.0)})


@attrs.frozen(eq=False)
class Sine(Source):
    """`amplitude sin(2 pi frequency t + phase)`, with the frequency in Hz and the phase in radians."""

    amplitude: Value = attrs.field(default=1.0, converter=as_value)
    frequency: float = attrs.field(default=1.0, validator=Number("Hz", above=0))
    phase: float = attrs.field(default=0.0, validator=Number())

    def _example(self) -> Value:
        return self.amplitude

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(time_scale=1 / (math.tau * self.frequency))

    def behaviour(self, setup: Setup) -> Behaviour:
        amplitude, rate, phase = self.amplitude, math.tau * self.frequency, self.phase
        return Behaviour(outputs={"output": lambda t, _: amplitude * math.sin(rate * t + phase)})


@attrs.frozen(eq=False)
class Table(Source):
    """Looks `values` up in time: linearly, or with `hold` in stairs. Before and after `times` it stays level."""

    times: Value = attrs.field(converter=as_value)
    values: Value = attrs.field(converter=as_value)
    hold: bool = False

    def __attrs_post_init__(self) -> None:
        if np.ndim(self.times) != 1 or not np.size(self.times) or (np.diff(self.times) <= 0).any():
            raise InputError("Table.times must be a list of rising times. For a jump, use hold=True.")
        if np.shape(self.values)[:1] != np.shape(self.times) or np.ndim(self.values) > 2:
            raise InputError(f"Table.values needs a number or a row for each time; got shape {np.shape(self.values)}.")

    def _example(self) -> Value:
        return as_value(np.asarray(self.values)[0])

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(events=tuple(np.asarray(self.times).tolist()))

    def behaviour(self, setup: Setup) -> Behaviour:
        times = [float(exact(time)) for time in self.timing({}).events]
        values = [as_value(row) for row in np.asarray(self.values)]

        def look_up(t: float, _: None) -> Value:
            after = bisect.bisect_right(times, t)
            if self.hold or after in (0, len(times)):
                return values[max(after - 1, 0)]
            share = (t - times[after - 1]) / (times[after] - times[after - 1])
            return (1 - share) * values[after - 1] + share * values[after]

        return Behaviour(outputs={"output": look_up})


@attrs.frozen(eq=False)
class Noise(Source):
    """Gaussian noise of standard deviation `spread`, drawn every `period`. Give each source its own `seed`."""

    spread: Value = attrs.field(converter=as_value)
    period: float = attrs.field(validator=Number("s", above=0))
    seed: int = attrs.field(validator=SEED)

    def _example(self) -> Value:
        return self.spread

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.period)

    def behaviour(self, setup: Setup) -> Behaviour:
        def draw(t: float, _: None) -> Array:
            # Seeded by the tick, the block needs no state and a resumed run draws the same numbers.
            random = np.random.default_rng([self.seed, round(t / self.period)])
            return self.spread * random.standard_normal(np.shape(self.spread))

        return Behaviour(outputs={"output": draw})
