"""The diagram's step: chosen to fit its blocks, or checked against them."""

import itertools
import math
from collections.abc import Collection, Mapping
from fractions import Fraction

from stillwave.blocks.timing import Timing, exact
from stillwave.solvers.checks import InputError

_DEFAULT_STEPS = 1000
_STEPS_PER_TIME_SCALE = 10
_FINEST_FIT = 20  # fitting a period, a delay or an event may shorten the step this many times, and no more


def check_step(timings: Mapping[str, Timing], step: Fraction) -> Fraction:
    for name, timing in timings.items():
        if timing.max_step and step > timing.max_step * (1 + 1e-9):
            raise InputError(
                f"A step of {float(step):g} s is past the stability (CFL) limit of {name}, {timing.max_step:.6g} s. "
                "Shorten the step, or leave it out."
            )
    return step


def choose_step(timings: Mapping[str, Timing], end: Fraction, controlled: Collection[str] = ()) -> Fraction:
    """The longest step that every block allows and that divides the periods and delays.

    controlled: the blocks that error control resolves, where a step for them would be far shorter than the rest.
    """
    blocks = timings.values()
    periods = sorted(exact(timing.period) for timing in blocks if timing.period)
    delays = sorted(exact(timing.delay) for timing in blocks if timing.delay)
    if periods and len(periods) == len(blocks) and not (delays or _has_stepped_blocks(timings)):
        return periods[0]
    limits = [exact(timing.max_step) for timing in blocks if timing.max_step] or [round_down(end / _DEFAULT_STEPS)]
    resolving = {
        name: round_down(exact(timing.time_scale) / _STEPS_PER_TIME_SCALE)
        for name, timing in timings.items()
        if timing.time_scale
    }
    shortest_worthwhile = min(limits) / _FINEST_FIT
    limits += [step for name, step in resolving.items() if name not in controlled or step >= shortest_worthwhile]
    events, gaps = [], []
    if _has_stepped_blocks(timings):  # these see their inputs only at steps, so the step must meet the events
        events = sorted({exact(event) for timing in blocks for event in timing.events if event > 0})
        gaps = [gap for timing in blocks for gap in _gaps(timing)]
    limit = min(limits + gaps)
    finest = min([limit, *periods, *delays]) / _FINEST_FIT
    common = Fraction(0)
    for span in (*periods, *delays, *events):
        shared = Fraction(math.gcd(common.numerator, span.numerator), math.lcm(common.denominator, span.denominator))
        common = shared if shared >= finest else common
    return common / math.ceil(common / limit * (1 - 1e-12)) if common else limit


def misfits(timings: Mapping[str, Timing], step: Fraction) -> list[str]:
    """Times that the step does not divide, where a block that acts only at steps would blur them."""
    if not _has_stepped_blocks(timings):
        return []
    found = []
    for name, timing in timings.items():
        spans = [("period", timing.period), ("delay", timing.delay), *(("event time", each) for each in timing.events)]
        found += [
            f"{name}: its {what} of {span:g} s is no multiple of the step of {float(step):.6g} s, so a plant feels it "
            "up to one step late. Use rounder times, or a step that divides them."
            for what, span in spans
            if span and span > 0 and exact(span) % step
        ][:1]
    return found


def _has_stepped_blocks(timings: Mapping[str, Timing]) -> bool:
    return any(timing.max_step or timing.every_step for timing in timings.values())


def _gaps(timing: Timing) -> list[Fraction]:
    return [after - before for before, after in itertools.pairwise(sorted(set(map(exact, timing.events))))]


def round_down(span: Fraction) -> Fraction:
    """To 1, 2 or 5 times a power of ten."""
    power = Fraction(10) ** math.floor(math.log10(span or 1))
    return max((digit * power for digit in (2, 5) if digit * power <= span), default=power)
