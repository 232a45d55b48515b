"""The instants of a run. Time is a whole number of ticks, so nothing drifts and coinciding clocks coincide."""

import heapq
import math
from collections.abc import Iterator, Mapping
from fractions import Fraction

from stillwave.blocks.timing import Timing, exact
from stillwave.solvers.checks import InputError

MAX_INSTANTS = 50_000_000
_DEFAULT_STEPS = 1000
_FINEST_FIT = 20  # fitting a period or a delay may shorten the step this many times, and no more

# An instant's mask has a bit for each clock that strikes then. Periods take the bits above these.
ALWAYS, FRAME, END, STEP = 1, 2, 4, 8


class Timeline:
    def __init__(self, timings: Mapping[str, Timing], until: float, step: Fraction | None, frames: int | None) -> None:
        end = exact(until)
        self.step = _choose_step(timings, end) if step is None else _check_step(timings, step)
        periods = sorted({exact(timing.period) for timing in timings.values() if timing.period})
        self.rate = math.lcm(*(span.denominator for span in (end, self.step, *periods)))
        self.end = self.ticks(end)

        steps = math.ceil(end / self.step)
        self.most_instants = 2 + steps + sum(int(end / period) for period in periods if period % self.step)
        if self.most_instants > MAX_INSTANTS:
            raise InputError(
                f"A duration of {until:g} s takes {self.most_instants:.3g} steps of {float(self.step):.3g} s; the "
                f"limit is {MAX_INSTANTS:,}. Shorten the duration, or use fewer cells or longer periods and delays."
            )
        stride = max(1, round(steps / frames)) if frames else 1
        self.most_frames = steps // stride + 2
        self._bits = {period: STEP << (index + 1) for index, period in enumerate(periods)}
        self._clocks = {self.ticks(self.step): STEP}
        for period, bit in (*self._bits.items(), (self.step * stride, FRAME)):
            self._clocks[self.ticks(period)] = self._clocks.get(self.ticks(period), 0) | bit
        self.caveats = _misfits(timings, self.step)

    def ticks(self, span: Fraction) -> int:
        return int(span * self.rate)

    def clock(self, timing: Timing) -> int:
        """The bits at which a block fires; none if it has no clock of its own."""
        own = self._bits[exact(timing.period)] if timing.period else 0
        return own | STEP if timing.every_step or (timing.max_step and not own) else own

    def instants(self, start: int = 0) -> Iterator[tuple[int, int]]:
        """(tick, mask) from `start` to the end, which is always included."""
        heap = sorted((start + -start % period, period, bits) for period, bits in self._clocks.items())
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


def _check_step(timings: Mapping[str, Timing], step: Fraction) -> Fraction:
    for name, timing in timings.items():
        if timing.max_step and step > timing.max_step * (1 + 1e-9):
            raise InputError(
                f"A step of {float(step):g} s is past the stability (CFL) limit of {name}, {timing.max_step:.6g} s. "
                "Shorten the step, or leave it out."
            )
    return step


def _choose_step(timings: Mapping[str, Timing], end: Fraction) -> Fraction:
    """The longest step that every block allows and that divides the periods and delays."""
    periods = sorted(exact(timing.period) for timing in timings.values() if timing.period)
    delays = sorted(exact(timing.delay) for timing in timings.values() if timing.delay)
    limits = [exact(timing.max_step) for timing in timings.values() if timing.max_step]
    if periods and len(periods) == len(timings) and not delays:
        return periods[0]
    limit = min(limits) if limits else _round_down(end / _DEFAULT_STEPS)
    finest = min([limit, *periods, *delays]) / _FINEST_FIT
    common = Fraction(0)
    for span in (*periods, *delays):
        shared = Fraction(math.gcd(common.numerator, span.numerator), math.lcm(common.denominator, span.denominator))
        common = shared if shared >= finest else common
    return common / math.ceil(common / limit * (1 - 1e-12)) if common else limit


def _round_down(span: Fraction) -> Fraction:
    """To 1, 2 or 5 times a power of ten."""
    power = Fraction(10) ** math.floor(math.log10(span or 1))
    return max((digit * power for digit in (2, 5) if digit * power <= span), default=power)


def _misfits(timings: Mapping[str, Timing], step: Fraction) -> list[str]:
    """Periods and delays that the step does not divide, where a block that acts only at steps would blur them."""
    if not any(timing.max_step or timing.every_step for timing in timings.values()):
        return []
    return [
        f"{name}: its {what} of {span:g} s is no multiple of the step of {float(step):.6g} s, so its effect comes up "
        "to one step late. Use rounder periods and delays, or a step that divides them."
        for name, timing in timings.items()
        for what, span in (("period", timing.period), ("delay", timing.delay))
        if span and exact(span) % step
    ]
