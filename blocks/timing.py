"""When a block runs, and how times become exact."""

import functools
import math
from fractions import Fraction

import attrs

from stillwave.solvers.checks import Number

_FLOAT_DIGITS = 17
# How much round-off is forgiven, in units of a float's last place.
_ULPS_FROM_A_FRACTION = 4
_ULPS_BEFORE_A_MOMENT = 16


@attrs.frozen(kw_only=True)
class Timing:
    """What a block asks of the scheduler, as `Block.timing` returns it.

    With none of it, a block follows its inputs at every instant, and any `update` takes place at every step. Times
    are taken as the simple fractions that they stand for, so a period of `1 / 3` is a third for the whole run.

    A block with a `derivative` or a `follow` is continuous, and can have no `period`, `max_step` or `every_step`.

    Args:
        period: The block fires at the multiples of this, in s, and its outputs hold in between.
        max_step: The diagram's step must not exceed this, in s. Without a period, the block fires at every step.
        every_step: Whether the block fires at every step, as well as at its period.
        every_instant: With `every_step`, whether it also fires at the instants between steps that other blocks bring
            about.
        delay: A span that the step should divide, in s. A block with no clock of its own passes jumps on this much
            later.
        events: The times at which an output jumps or bends, in s. Each becomes an instant of the run.
        time_scale: The shortest time over which the block's signals change, in s. The default step resolves it.

    Example:
        A clock that is read every half second, whatever the diagram's step:

        >>> import attrs
        >>> from stillwave.blocks import Behaviour, Block, Output, Timing
        >>> from stillwave.diagrams import Diagram
        >>> @attrs.frozen
        ... class Clock(Block):
        ...     output = Output()
        ...
        ...     def timing(self, inputs):
        ...         return Timing(period=0.5)
        ...
        ...     def behaviour(self, setup):
        ...         return Behaviour(outputs={"output": lambda t, state: t})
        >>> diagram = Diagram()
        >>> diagram.add(Clock())
        >>> diagram.run(until=1, step=0.25)["clock.output"].values.tolist()
        [0.0, 0.0, 0.5, 0.5, 1.0]
    """

    period: float | None = attrs.field(default=None, validator=Number("s", above=0))
    max_step: float | None = attrs.field(default=None, validator=Number("s", above=0))
    every_step: bool = False
    every_instant: bool = False
    delay: float = attrs.field(default=0.0, validator=Number("s", at_least=0))
    events: tuple[float, ...] = ()
    time_scale: float | None = attrs.field(default=None, validator=Number("s", above=0))

    @property
    def clocked(self) -> bool:
        """Whether the block acts only at ticks: those of its period, or the diagram's steps."""
        return bool(self.period or self.max_step or self.every_step)


@functools.lru_cache(maxsize=1 << 16)
def exact(seconds: float) -> Fraction:
    """The simple fraction that a float stands for: 0.1 is 1/10, and so is 0.3 - 0.2."""
    value = Fraction(float(seconds))
    for digits in range(1, _FLOAT_DIGITS + 1):
        near = value.limit_denominator(10**digits)
        if abs(near - value) <= _ULPS_FROM_A_FRACTION * math.ulp(seconds):
            return near
    return value


def reached(t: float, moment: float) -> bool:
    """Whether instant `t` is at or past a moment that was worked out in floats."""
    return t >= moment - _ULPS_BEFORE_A_MOMENT * math.ulp(moment)
