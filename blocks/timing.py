"""When a block runs, and how times become exact."""

import functools
import math
from fractions import Fraction

import attrs

from stillwave.solvers.checks import Number


@attrs.frozen(kw_only=True)
class Timing:
    """What a block asks of the scheduler. With none of it, a block follows its inputs at every instant.

    period: the block fires at the multiples of this, and its outputs hold in between.
    max_step: the diagram's step must not exceed this; without a period, the block fires at every step.
    every_step: the block fires at every step, as well as at its period.
    every_instant: with every_step, it also fires at the instants between steps that other blocks bring about.
    delay: a span that the step should divide. A block with no clock of its own passes jumps on this much later.
    events: the times at which an output jumps or bends. Each becomes an instant of the run.
    time_scale: the shortest time over which the block's signals change; the default step resolves it.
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
        return bool(self.period or self.max_step or self.every_step)


@functools.lru_cache(maxsize=1 << 16)
def exact(seconds: float) -> Fraction:
    """The simple fraction that a float stands for: 0.1 is 1/10, and so is 0.3 - 0.2."""
    value = Fraction(float(seconds))
    for digits in range(1, 18):
        near = value.limit_denominator(10**digits)
        if abs(near - value) <= 4 * math.ulp(seconds):
            return near
    return value


def reached(t: float, moment: float) -> bool:
    """Whether instant `t` is at or past a moment that was worked out in floats."""
    return t >= moment - 16 * math.ulp(moment)
