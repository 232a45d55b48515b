"""The instants of a run. Time is a whole number of ticks, so nothing drifts and coinciding clocks coincide."""

import heapq
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

import attrs

from stillwave.blocks.timing import Timing, exact
from stillwave.diagrams.engine.step_choice import check_step, choose_step
from stillwave.solvers.checks import InputError

MAX_INSTANTS = 50_000_000
_ECHOES = 4  # each pass through a dead time and an integrator smooths a jump by one order, and RK4 has four
_MAX_ECHOES = 200
_MAX_FLOAT_TICKS = 2**50  # past these, floats no longer tell one tick from the next

# An instant's mask has a bit for each clock that strikes then. Periods take the bits above these.
ALWAYS = 1
FRAME = 2  # fields are recorded
END = 4
STEP = 8
BETWEEN = 0  # the mask of a moment between two instants, such as an event


class Clock(NamedTuple):
    """It strikes at the tick `first`, and then every `period` ticks. What happens once has a period past the end.

    bits: those that it sets in an instant's mask.
    """

    first: int
    period: int
    bits: int = 0


class Instant(NamedTuple):
    tick: int
    mask: int


class Timeline:
    """The clocks of a run.

    rate: the ticks in a second. end: the last tick.
    step: in seconds. resolution: no signal that error control does not watch changes within less than this.
    most_instants, most_frames: bounds on how many the run has.
    """

    def __init__(
        self,
        timings: Mapping[str, Timing],
        until: float,
        step: Fraction | None,
        frames: int | None,
        controlled: Collection[str] = (),
    ) -> None:
        """`controlled` are the blocks whose time scales may be left to error control."""
        end = exact(until)
        if step is None:
            self.step = choose_step(timings, end, controlled)
            self.resolution = _resolution(timings, end, controlled) or self.step
        else:
            self.step = check_step(timings, step)
            self.resolution = self.step

        blocks = timings.values()
        periods = sorted({exact(timing.period) for timing in blocks if timing.period})
        events = {_event_time(event) for timing in blocks for event in timing.events if 0 < event < until}
        delays = {exact(timing.delay) for timing in blocks if timing.delay}
        self.rate = math.lcm(*(span.denominator for span in (end, self.step, *periods, *events, *delays)))
        self.end = self.ticks(end)
        self.longest_interval = float(min([self.step, *periods, *delays, end]))

        steps = math.ceil(end / self.step)
        steps_per_frame = max(1, round(steps / frames)) if frames else 1
        self._step_ticks = self.ticks(self.step)
        self._bits = {period: STEP << (index + 1) for index, period in enumerate(periods)}
        self._breaks = self._break_clocks(timings, events, periods)
        self._clocks = [
            Clock(0, self._step_ticks, STEP),
            Clock(0, self._step_ticks * steps_per_frame, FRAME),
            *(Clock(0, self.ticks(period), bits) for period, bits in self._bits.items()),
            *(clock for clock in self._breaks if not self._is_on_steps(clock)),
        ]
        self.most_frames = steps // steps_per_frame + 3
        self.most_instants = self._count_instants(until)

    @property
    def until(self) -> float:
        """The end, in seconds."""
        return self.end / self.rate

    def ticks(self, span: Fraction) -> int:
        return int(span * self.rate)

    def clock(self, timing: Timing) -> int:
        """The bits at which a block fires; none if it has no clock of its own."""
        bits = self._bits[exact(timing.period)] if timing.period else 0
        if timing.every_instant:
            bits |= ALWAYS
        if timing.every_step or (timing.max_step and not bits):
            bits |= STEP
        return bits

    def instants(self, start: int = 0) -> Iterator[tuple[int, int]]:
        """Each tick and its mask, from `start` to the end, which is always included.

        They come as plain pairs, since making an `Instant` of each would slow every step.
        """
        return self._strikes(self._clocks, start)

    def jumps(self, block_clocks: Iterable[int], every_instant: bool) -> Iterator[float]:
        """The times at which a signal may jump, for blocks that fire at these bits; and the end."""
        firing = 0
        for bits in block_clocks:
            if bits != ALWAYS:
                firing |= bits
        if every_instant or firing & ALWAYS:
            jumping = self._clocks
        else:
            jumping = [clock for clock in self._clocks if clock.bits & firing] + self._breaks
        never = self._once(self.end + 1)  # so that there is a clock
        return (tick / self.rate for tick, _ in self._strikes([*jumping, never], 0))

    def later(self, time: float, delay: Fraction) -> float:
        """`time + delay`, which for an instant is exactly the instant that much later."""
        tick = round(time * self.rate) if self.end < _MAX_FLOAT_TICKS else self.ticks(exact(time))
        if tick / self.rate == time:
            return (tick + self.ticks(delay)) / self.rate
        return float(Fraction(time) + delay) if delay else time

    def _strikes(self, clocks: list[Clock], start: int) -> Iterator[tuple[int, int]]:
        """Merge the clocks, through a heap of each one's next strike."""
        end = self.end
        heap = sorted((_next_strike(clock, start), clock.period, clock.bits) for clock in clocks)
        due, period, bits = heap[0]
        while True:
            tick = due if due < end else end
            mask = ALWAYS
            while due == tick:
                mask |= bits
                heapq.heapreplace(heap, (tick + period, period, bits))
                due, period, bits = heap[0]
            if tick == end:
                yield tick, mask | FRAME | END
                return
            yield tick, mask

    def _break_clocks(
        self, timings: Mapping[str, Timing], events: Iterable[Fraction], periods: Iterable[Fraction]
    ) -> list[Clock]:
        """Clocks for the events, and for every jump as it comes out of the dead times."""
        blocks = timings.values()
        delays = {self.ticks(exact(timing.delay)) for timing in blocks if timing.delay and not timing.clocked}
        echoes = _echoes(delays)
        single_jumps = {0, *map(self.ticks, events)}
        jump_periods = set(map(self.ticks, periods))
        if any(timing.clocked and not timing.period for timing in blocks):
            jump_periods.add(self._step_ticks)

        clocks = {self._once(jump + echo) for jump in single_jumps for echo in echoes}
        clocks |= {Clock(echo, period) for echo in echoes - {0} for period in jump_periods}
        clocks |= {Clock(jump, delay) for jump in single_jumps for delay in delays}  # a jump may circle for ever
        return [clock for clock in clocks if clock.first < self.end]

    def _once(self, tick: int) -> Clock:
        return Clock(tick, self.end + 1)

    def _is_on_steps(self, clock: Clock) -> bool:
        """Whether it strikes only when the step does."""
        if clock.first % self._step_ticks:
            return False
        return clock.period % self._step_ticks == 0 or clock.period > self.end

    def _count_instants(self, until: float) -> int:
        """A bound, which must be within the limit."""
        count = self.end // self._step_ticks + 2  # with t = 0 and the end
        for clock in self._clocks:
            if not self._is_on_steps(clock):
                count += (self.end - clock.first) // clock.period + 1
        if count > MAX_INSTANTS:
            raise InputError(
                f"A duration of {until:g} s needs too many steps of {float(self.step):.3g} s or less; the limit is "
                f"{MAX_INSTANTS:,}. Shorten the duration, or use fewer cells or longer periods and delays."
            )
        return count


def _resolution(timings: Mapping[str, Timing], end: Fraction, controlled: Collection[str]) -> Fraction | None:
    """The step that would do without the time scales of the `controlled` blocks; None if they have none."""
    if not any(timings[name].time_scale for name in controlled):
        return None
    without_scales = {name: attrs.evolve(timings[name], time_scale=None) for name in controlled}
    return choose_step({**timings, **without_scales}, end)


def _next_strike(clock: Clock, start: int) -> int:
    """The first at `start` or later."""
    wait = (clock.first - start) % clock.period
    return max(clock.first, start + wait)


def _echoes(delays: Collection[int]) -> set[int]:
    """The ticks by which a jump is late after none, one or a few passes through these dead times."""
    echoes = {0}
    for _ in range(_ECHOES):
        if len(echoes) == 1 or len(echoes) * len(delays) <= _MAX_ECHOES:
            echoes |= {echo + delay for echo in echoes for delay in delays}
    return echoes


def _event_time(seconds: float) -> Fraction:
    """An irregular time keeps its binary value, so that a long table of them does not blow up the tick rate."""
    time = exact(seconds)
    is_regular = time.denominator <= 1000 or 10**9 % time.denominator == 0
    return time if is_regular else Fraction(float(time))
