"""The instants of a run. Time is a whole number of ticks, so nothing drifts and coinciding clocks coincide."""

import functools
import heapq
import math
import operator
from collections.abc import Collection, Iterable, Iterator, Mapping
from fractions import Fraction

import attrs

from stillwave.blocks.timing import Timing, exact
from stillwave.diagrams.engine.step_choice import check_step, choose_step
from stillwave.solvers.checks import InputError

MAX_INSTANTS = 50_000_000
_ECHOES = 4  # each pass through a dead time and an integrator smooths a jump by one order, and RK4 has four
_MAX_ECHOES = 200

# An instant's mask has a bit for each clock that strikes then. Periods take the bits above these.
ALWAYS, FRAME, END, STEP = 1, 2, 4, 8
BETWEEN = 0  # the mask of a moment between two instants, such as an event

# (first tick, period, bits). What happens once has a period longer than the run.
Clock = tuple[int, int, int]


class Timeline:
    def __init__(
        self,
        timings: Mapping[str, Timing],
        until: float,
        step: Fraction | None,
        frames: int | None,
        controlled: Collection[str] = (),
    ) -> None:
        """`controlled` are the blocks whose time scales may be left to error control."""
        end, blocks = exact(until), timings.values()
        self.step = choose_step(timings, end, controlled) if step is None else check_step(timings, step)
        # No signal that error control does not watch changes within less than this.
        self.resolution = self.step
        if step is None and any(timings[name].time_scale for name in controlled):
            watched = {name: attrs.evolve(timings[name], time_scale=None) for name in controlled}
            self.resolution = choose_step({**timings, **watched}, end)
        periods = sorted({exact(timing.period) for timing in blocks if timing.period})
        events = {_event_time(event) for timing in blocks for event in timing.events if 0 < event < until}
        delays = {exact(timing.delay) for timing in blocks if timing.delay}
        self.rate = math.lcm(*(span.denominator for span in (end, self.step, *periods, *events, *delays)))
        self.end = self.ticks(end)

        steps = math.ceil(end / self.step)
        stride = max(1, round(steps / frames)) if frames else 1
        self._bits = {period: STEP << (index + 1) for index, period in enumerate(periods)}
        clocks = [(self.step, STEP), (self.step * stride, FRAME), *self._bits.items()]
        self._clocks = [(0, self.ticks(period), bits) for period, bits in clocks]
        self._echoes = self._breaks(timings, set(map(self.ticks, events)), set(map(self.ticks, periods)))
        self._clocks += [clock for clock in self._echoes if not self._on_steps(*clock[:2])]
        self.longest_interval = float(min([self.step, *periods, *delays, end]))

        base = self.ticks(self.step)
        extra = [
            (self.end - first) // period + 1 for first, period, _ in self._clocks if not self._on_steps(first, period)
        ]
        self.most_instants, self.most_frames = 2 + self.end // base + sum(extra), steps // stride + 3
        if self.most_instants > MAX_INSTANTS:
            raise InputError(
                f"A duration of {until:g} s needs too many steps of {float(self.step):.3g} s or less; the limit is "
                f"{MAX_INSTANTS:,}. Shorten the duration, or use fewer cells or longer periods and delays."
            )

    def ticks(self, span: Fraction) -> int:
        return int(span * self.rate)

    def clock(self, timing: Timing) -> int:
        """The bits at which a block fires; none if it has no clock of its own."""
        own = self._bits[exact(timing.period)] if timing.period else 0
        own |= ALWAYS if timing.every_instant else 0
        return own | STEP if timing.every_step or (timing.max_step and not own) else own

    def instants(self, start: int = 0) -> Iterator[tuple[int, int]]:
        """(tick, mask) from `start` to the end, which is always included."""
        return self._strikes(self._clocks, start)

    def jumps(self, clocks: Iterable[int], every_instant: bool) -> Iterator[float]:
        """The times at which a signal may jump, for blocks that fire at these `clocks`; and the end."""
        firing = functools.reduce(operator.or_, (clock for clock in clocks if clock != ALWAYS), 0)
        if every_instant or firing & ALWAYS:
            jumping = self._clocks
        else:
            jumping = [clock for clock in self._clocks if clock[2] & firing] + self._echoes
        never = (self.end + 1, self.end + 1, 0)
        return (tick / self.rate for tick, _ in self._strikes([*jumping, never], 0))

    def later(self, time: float, delay: Fraction) -> float:
        """`time + delay`, which for an instant is exactly the instant that much later."""
        # Past 2^50 ticks, floats no longer tell one tick from the next.
        tick = round(time * self.rate) if self.end < 2**50 else self.ticks(exact(time))
        if tick / self.rate == time:
            return (tick + self.ticks(delay)) / self.rate
        return float(Fraction(time) + delay) if delay else time

    def _strikes(self, clocks: list[Clock], start: int) -> Iterator[tuple[int, int]]:
        heap = sorted((max(first, start + (first - start) % period), period, bits) for first, period, bits in clocks)
        while True:
            tick, mask = min(heap[0][0], self.end), ALWAYS
            while heap[0][0] == tick:
                _, period, bits = heap[0]
                mask |= bits
                heapq.heapreplace(heap, (tick + period, period, bits))
            if tick == self.end:
                yield tick, mask | FRAME | END
                return
            yield tick, mask

    def _breaks(self, timings: Mapping[str, Timing], events: set[int], periods: set[int]) -> list[Clock]:
        """Clocks for the events, and for every jump as it comes out of the dead times."""
        delays = {self.ticks(exact(each.delay)) for each in timings.values() if each.delay and not each.clocked}
        echoes = {0}
        for _ in range(_ECHOES):
            if len(echoes) == 1 or len(echoes) * len(delays) <= _MAX_ECHOES:
                echoes |= {echo + delay for echo in echoes for delay in delays}
        if any(each.clocked and not each.period for each in timings.values()):
            periods = periods | {self.ticks(self.step)}
        breaks = {(event + echo, self.end + 1) for event in {0, *events} for echo in echoes}
        breaks |= {(echo, period) for echo in echoes - {0} for period in periods}
        breaks |= {(event, delay) for event in {0, *events} for delay in delays}  # a jump may circle for ever
        return [(first, period, 0) for first, period in breaks if first < self.end]

    def _on_steps(self, first: int, period: int) -> bool:
        base = self.ticks(self.step)
        return first % base == 0 and (period % base == 0 or period > self.end)


def _event_time(seconds: float) -> Fraction:
    """An irregular time keeps its binary value, so that a long table of them does not blow up the tick rate."""
    time = exact(seconds)
    return time if time.denominator <= 1000 or 10**9 % time.denominator == 0 else Fraction(float(time))
