"""How a ramp meter with a memory moves: its delay, its rate limit and its queue."""

import math
from typing import NamedTuple

import attrs

from stillwave.blocks.traffic.link import Line, Link


class Ramp(NamedTuple):
    """A meter's state.

    line: the commands on their way. since: the time of the last firing.
    applied: the U that has held since then. waiting: the vehicles that waited then, spillback included.
    """

    line: Line
    since: float
    applied: float
    waiting: float


@attrs.frozen(kw_only=True)
class Metering:
    """A meter's outputs and update in one run. A delayed meter's outputs are not given the command.

    low, high: the range of U. step: the longest time between two firings.
    surplus: the demand less the nominal rate, so that the queue grows at `surplus + U`; None if nothing queues.
    storage: the vehicles that fit on the ramp. longest_queue: those at which the override holds it.
    """

    link: Link
    low: float
    high: float
    rate_limit: float | None
    step: float
    surplus: float | None
    storage: float
    longest_queue: float

    def outflow(self, t: float, ramp: Ramp, command: float | None = None) -> float:
        ordered = self.link.read(ramp.line, t, command)
        return self._allowed(t, ramp, ordered)

    def at_limit(self, t: float, ramp: Ramp, command: float | None = None) -> float:
        ordered = self.link.read(ramp.line, t, command)
        is_on_a_bound = ordered in (self.low, self.high)
        return float(is_on_a_bound or self._allowed(t, ramp, ordered) != ordered)

    def queue(self, t: float, ramp: Ramp) -> float:
        return clip(self._waiting(t, ramp), 0.0, self.storage)

    def spillback(self, t: float, ramp: Ramp) -> float:
        waiting = self._waiting(t, ramp)
        return waiting - self.storage if waiting > self.storage else 0.0

    def update(self, t: float, ramp: Ramp, command: float) -> Ramp:
        applied = self.outflow(t, ramp, command)
        waiting = self._waiting(t, ramp)
        line = ramp.line
        if self.link.is_due(line, t):
            line = self.link.sent(line, t, command)
        return Ramp(line, t, applied, waiting)

    def _waiting(self, t: float, ramp: Ramp) -> float:
        if self.surplus is None:
            return 0.0
        joined = (self.surplus + ramp.applied) * (t - ramp.since)
        return clip(ramp.waiting + joined, 0.0, math.inf)

    def _allowed(self, t: float, ramp: Ramp, ordered: float) -> float:
        """What the range, the queue and the rate limit leave of the U that was ordered."""
        within_range = clip(ordered, self.low, self.high)
        if self.surplus is None:
            return self._within_reach(t, ramp, within_range)
        waiting = self._waiting(t, ramp)
        fills_the_ramp = self._growth_toward(self.longest_queue - waiting) - self.surplus
        empties_the_ramp = self._growth_toward(-waiting) - self.surplus
        overridden = max(min(within_range, fills_the_ramp), self.low)
        # Vehicles that are not there cannot leave. After t = 0, that bound always lies within reach.
        return max(self._within_reach(t, ramp, overridden), empties_the_ramp)

    def _within_reach(self, t: float, ramp: Ramp, wanted: float) -> float:
        if self.rate_limit is None:
            return wanted
        elapsed = t - ramp.since if t else self.step  # the meter rested until one step before the start
        reach = self.rate_limit * elapsed
        return clip(wanted, ramp.applied - reach, ramp.applied + reach)

    def _growth_toward(self, room: float) -> float:
        """The fastest that the queue may grow for a step, and still be stopped after `room` more vehicles.

        It solves `growth step + growth^2 / (2 rate_limit) = room`, and is negative if the room is.
        """
        if self.rate_limit is None or math.isinf(room):
            return room / self.step
        root = math.sqrt(self.step**2 + 2 * abs(room) / self.rate_limit)
        return 2 * room / (self.step + root)


def clip(value: float, low: float, high: float) -> float:
    if value < low:
        return low
    if value > high:
        return high
    return value
