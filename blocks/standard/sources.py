"""Blocks with no input."""

import bisect
import math
from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.ports import Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.standard.common import Value, as_value
from stillwave.blocks.timing import Timing, exact
from stillwave.solvers.checks import Array, Count, InputError, Number

SEED = Count(0, 2**63 - 1)


def _as_instant(time: float) -> float:
    """The very float that the scheduler passes as `t` at an event of this time."""
    return float(exact(time))


@attrs.frozen(eq=False)
class Source(Block):
    """`unit` labels the output; without it, the output takes the unit of the input that it drives."""

    unit: str | None = attrs.field(default=None, kw_only=True)

    output = Output(lambda self: SignalType.of(self._example(), self.unit))

    def __attrs_post_init__(self) -> None:
        SignalType.of(self._example())  # refuses a shape that no output can have

    def _example(self) -> Value:
        """A value in the output's shape."""
        return 0.0


@attrs.frozen(eq=False)
class Constant(Source):
    """A value that never changes.

    .. math:: y = c

    Args:
        value: :math:`c`, in `unit`: a number, or a flat list of them.
        unit: The output's unit; by default that of the input that it drives.
        name: Its name in a diagram; by default "constant".

    Outputs:
        output: :math:`y`, a scalar or a vector like `value`.

    Example:
        >>> from stillwave.blocks import Constant, try_block
        >>> try_block(Constant([1, 2]), {}).outputs
        {'output': array([1., 2.])}
    """

    value: Value = attrs.field(converter=as_value)

    def _example(self) -> Value:
        return self.value

    def behaviour(self, setup: Setup) -> Behaviour:
        return Behaviour(outputs={"output": lambda t, _: self.value})


@attrs.frozen(eq=False)
class Step(Source):
    r"""A jump from zero to a value or, with a duration, a pulse. Each edge is an instant of the run.

    .. math:: y = \begin{cases} c & t_0 \le t < t_0 + T \\ 0 & \text{otherwise} \end{cases}

    Args:
        value: :math:`c`, in `unit`: a number, or a flat list of them.
        at: :math:`t_0`, in s.
        duration: :math:`T`, in s; None for ever.
        unit: The output's unit; by default that of the input that it drives.
        name: Its name in a diagram; by default "step".

    Outputs:
        output: :math:`y`, a scalar or a vector like `value`.

    Example:
        >>> from stillwave.blocks import Step, try_block
        >>> pulse = Step(3.0, at=1, duration=2)
        >>> [try_block(pulse, {}, t=t).outputs["output"] for t in range(4)]
        [0.0, 3.0, 3.0, 0.0]
    """

    value: Value = attrs.field(default=1.0, converter=as_value)
    at: float = attrs.field(default=0.0, validator=Number("s"))
    duration: float | None = attrs.field(default=None, validator=Number("s", above=0))

    def _example(self) -> Value:
        return self.value

    def _end(self) -> float | None:
        """Added up exactly, so that a pulse of 0.2 s from 0.1 s ends at 0.3 s."""
        if self.duration is None:
            return None
        return float(exact(self.at) + exact(self.duration))

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        end = self._end()
        return Timing(events=(self.at,) if end is None else (self.at, end))

    def behaviour(self, setup: Setup) -> Behaviour:
        start = _as_instant(self.at)
        given_end = self._end()
        end = math.inf if given_end is None else _as_instant(given_end)
        value = self.value
        zero = setup.outputs["output"].zeros()
        return Behaviour(outputs={"output": lambda t, _: value if start <= t < end else zero})


@attrs.frozen(eq=False)
class Ramp(Source):
    r"""Zero at first, and then a steady rise. The bend is an instant of the run.

    .. math:: y = m \max(t - t_0, 0)

    Args:
        slope: :math:`m`, in `unit` per second: a number, or a flat list of them.
        at: :math:`t_0`, in s.
        unit: The output's unit; by default that of the input that it drives.
        name: Its name in a diagram; by default "ramp".

    Outputs:
        output: :math:`y`, a scalar or a vector like `slope`.

    Example:
        >>> from stillwave.blocks import Ramp, try_block
        >>> try_block(Ramp(2.0, at=1), {}, t=4).outputs
        {'output': 6.0}
    """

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
    r"""A sine wave in time. A run's default step resolves it.

    .. math:: y = a \sin(2 \pi f t + \varphi)

    Args:
        amplitude: :math:`a`, in `unit`: a number, or a flat list of them.
        frequency: :math:`f`, in Hz.
        phase: :math:`\varphi`, in radians.
        unit: The output's unit; by default that of the input that it drives.
        name: Its name in a diagram; by default "sine".

    Outputs:
        output: :math:`y`, a scalar or a vector like `amplitude`.

    Example:
        It peaks after a quarter of its period:

        >>> from stillwave.blocks import Sine, try_block
        >>> try_block(Sine(3.0, frequency=1 / 8), {}, t=2).outputs
        {'output': 3.0}
    """

    amplitude: Value = attrs.field(default=1.0, converter=as_value)
    frequency: float = attrs.field(default=1.0, validator=Number("Hz", above=0))
    phase: float = attrs.field(default=0.0, validator=Number())

    def _example(self) -> Value:
        return self.amplitude

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(time_scale=1 / (math.tau * self.frequency))

    def behaviour(self, setup: Setup) -> Behaviour:
        amplitude = self.amplitude
        angular_frequency = math.tau * self.frequency
        phase = self.phase
        return Behaviour(outputs={"output": lambda t, _: amplitude * math.sin(angular_frequency * t + phase)})


@attrs.frozen(eq=False)
class Table(Source):
    r"""Looks values up in time: along straight lines, or in stairs. Each of its times is an instant of the run.

    .. math:: y = v_i + \frac{t - t_i}{t_{i+1} - t_i} (v_{i+1} - v_i), \qquad t_i \le t < t_{i+1}

    Before the first time and after the last, it stays level.

    Args:
        times: :math:`t_i`, in s: at least one, each later than the one before.
        values: :math:`v_i`, in `unit`: a number, or a row of them, for each time.
        hold: Whether to hold :math:`v_i` until the next time, and then jump.
        unit: The output's unit; by default that of the input that it drives.
        name: Its name in a diagram; by default "table".

    Outputs:
        output: :math:`y`, a scalar, or a vector if the values are rows.

    Example:
        >>> from stillwave.blocks import Table, try_block
        >>> try_block(Table([0, 4], [10, 30]), {}, t=1).outputs
        {'output': 15.0}
        >>> try_block(Table([0, 4], [10, 30], hold=True), {}, t=1).outputs
        {'output': 10.0}
    """

    times: Value = attrs.field(converter=as_value)
    values: Value = attrs.field(converter=as_value)
    hold: bool = False

    def __attrs_post_init__(self) -> None:
        is_list = np.ndim(self.times) == 1 and np.size(self.times) > 0
        if not is_list or (np.diff(self.times) <= 0).any():
            raise InputError("Table.times must be a list of rising times. For a jump, use hold=True.")
        has_one_for_each_time = np.shape(self.values)[:1] == np.shape(self.times)
        if not has_one_for_each_time or np.ndim(self.values) > 2:
            raise InputError(f"Table.values needs a number or a row for each time; got shape {np.shape(self.values)}.")

    def _example(self) -> Value:
        return as_value(np.asarray(self.values)[0])

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(events=tuple(np.asarray(self.times).tolist()))

    def behaviour(self, setup: Setup) -> Behaviour:
        times = [_as_instant(time) for time in np.asarray(self.times).tolist()]
        values = [as_value(row) for row in np.asarray(self.values)]

        def look_up(t: float, _: None) -> Value:
            after = bisect.bisect_right(times, t)
            if after == 0:
                return values[0]
            before = after - 1
            if self.hold or after == len(times):
                return values[before]
            share = (t - times[before]) / (times[after] - times[before])
            return (1 - share) * values[before] + share * values[after]

        return Behaviour(outputs={"output": look_up})


@attrs.frozen(eq=False)
class Noise(Source):
    r"""Gaussian noise, drawn at each multiple of a period and held in between.

    .. math:: y(t) = \sigma n_k, \qquad k T \le t < (k + 1) T

    The :math:`n_k` are independent and standard normal. They depend on the seed and on :math:`k` alone, so a run that
    is repeated or resumed draws the same numbers.

    Args:
        spread: :math:`\sigma`, the standard deviation, in `unit`: a number, or a flat list for independent channels.
        period: :math:`T`, in s.
        seed: A whole number from 0. Give each source its own, or they draw the same numbers.
        unit: The output's unit; by default that of the input that it drives.
        name: Its name in a diagram; by default "noise".

    Outputs:
        output: :math:`y`, a scalar or a vector like `spread`.

    Example:
        >>> from stillwave.blocks import Noise, try_block
        >>> draws = try_block(Noise([2.0] * 10_000, period=1, seed=0), {}).outputs["output"]
        >>> round(float(draws.std()), 1)
        2.0
    """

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
            tick = round(t / self.period)
            random = np.random.default_rng([self.seed, tick])
            return self.spread * random.standard_normal(np.shape(self.spread))

        return Behaviour(outputs={"output": draw})
