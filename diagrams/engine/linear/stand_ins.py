"""Blocks with a state of fixed size, which take the place of those that keep a history."""

import math

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.ports import Output
from stillwave.blocks.standard.common import Filter, Value
from stillwave.blocks.standard.memory import DeadTime, RateLimit
from stillwave.blocks.timing import exact
from stillwave.solvers.checks import Array


@attrs.frozen(eq=False)
class Unlimited(Filter):
    """A rate limit, as small and slow changes meet it."""

    def behaviour(self, setup: Setup) -> Behaviour:
        return Behaviour(outputs={"output": lambda t, _, value: value})


@attrs.frozen(eq=False)
class Delay(Filter):
    """A dead time with `order` states for each channel."""

    order: int

    output = Output(needs=())

    def at_rest(self, value: Value) -> Array:
        """The state after the input has stood at `value` for ever."""
        raise NotImplementedError


@attrs.frozen(eq=False)
class Shift(Delay):
    """Exactly `order` periods, of a signal that counts only at their ticks."""

    def at_rest(self, value: Value) -> Array:
        return np.array([value] * self.order)

    def behaviour(self, setup: Setup) -> Behaviour:
        return Behaviour(
            outputs={"output": lambda t, past: past[-1]},
            initial=self.at_rest(setup.outputs["output"].zeros()),
            update=lambda t, past, value: np.concatenate([[value], past[:-1]]),
        )


@attrs.frozen(eq=False)
class Pade(Delay):
    """Pade's approximation of `exp(-s delay)`, with one zero fewer than poles, so that it has no feedthrough.

    The k-th state is the k-th derivative, in time counted in delays, of the input filtered by the denominator.
    """

    delay: float

    def at_rest(self, value: Value) -> Array:
        only_the_first = np.eye(self.order)[0]
        return np.asarray(np.multiply.outer(only_the_first, value))

    def behaviour(self, setup: Setup) -> Behaviour:
        numerator, denominator = self._polynomials()

        def derivative(t: float, state: Array, value: Value) -> Array:
            highest = (value - np.tensordot(denominator[:-1], state, 1)) / denominator[-1]
            return np.asarray(np.concatenate([state[1:], [highest]]) / self.delay)

        return Behaviour(
            outputs={"output": lambda t, state: np.tensordot(numerator, state, 1)},
            initial=self.at_rest(setup.outputs["output"].zeros()),
            derivative=derivative,
        )

    def good_up_to(self) -> float:
        """The frequency, in rad/s, up to which it is within 1 % of the dead time."""
        phases = np.linspace(0, 2 * self.order, 400)
        numerator, denominator = (np.polyval(each[::-1], 1j * phases) for each in self._polynomials())
        errors = np.abs(numerator / denominator - np.exp(-1j * phases))
        first_miss = phases[np.argmax(errors > 0.01)]
        return float(first_miss / self.delay)

    def _polynomials(self) -> tuple[Array, Array]:
        """The numerator and the denominator in `s delay`, lowest power first."""
        poles = self.order
        zeros = poles - 1
        numerator = [(-1) ** k * math.comb(zeros, k) / math.perm(poles + zeros, k) for k in range(poles)]
        denominator = [math.comb(poles, k) / math.perm(poles + zeros, k) for k in range(poles + 1)]
        return np.array(numerator), np.array(denominator)


def stand_in(block: Block, period: float | None, order: int) -> Block | None:
    """None for a block that needs none. `period` is given where the block meets only samples of that period."""
    if isinstance(block, RateLimit):
        return Unlimited()
    if not (isinstance(block, DeadTime) and block.delay):
        return None
    if period:
        periods = exact(block.delay) / exact(period)
        if periods.denominator == 1:
            return Shift(int(periods))
    return Pade(order, block.delay)
