"""The diagram's step: chosen to fit its blocks, or checked against them."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from fractions import Fraction

from stillwave.blocks.timing import Timing, exact
from stillwave.solvers.checks import InputError

_DEFAULT_STEPS = 1000
_STEPS_PER_TIME_SCALE = 10
_FINEST_FIT = 20  # fitting a period, a delay or an event may shorten the step this many times, and no more
_ROUND_OFF = 1e-12
_LIMIT_SLACK = 1e-9  # a step that was worked out from a block's limit may pass it by this share


def check_step(timings: Mapping[str, Timing], step: Fraction) -> Fraction:
    for name, timing in timings.items():
        if timing.max_step and step > timing.max_step * (1 + _LIMIT_SLACK):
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
    is_stepped = has_stepped_blocks(timings)
    all_are_sampled = bool(periods) and len(periods) == len(blocks)
    if all_are_sampled and not delays and not is_stepped:
        return periods[0]

    limit = _longest_allowed(timings, end, controlled)
    events = []
    if is_stepped:  # such blocks see their inputs only at steps, so the step must meet the events
        events = sorted({exact(event) for timing in blocks for event in timing.events if event > 0})
        gaps = [gap for timing in blocks for gap in _gaps_between_events(timing)]
        limit = min([limit, *gaps])
    finest = min([limit, *periods, *delays]) / _FINEST_FIT
    common = _common_divisor([*periods, *delays, *events], finest)
    if not common:
        return limit
    parts = math.ceil(common / limit * (1 - _ROUND_OFF))
    return common / parts


def misfits(timings: Mapping[str, Timing], step: Fraction) -> Iterator[str]:
    """A caveat for each block with a time that the step does not divide, where a stepped block would blur it."""
    if not has_stepped_blocks(timings):
        return
    for name, timing in timings.items():
        spans = [("period", timing.period), ("delay", timing.delay)]
        spans += [("event time", event) for event in timing.events if event > 0]
        for what, span in spans:
            if span and exact(span) % step:
                yield (
                    f"{name}: its {what} of {span:g} s is no multiple of the step of {float(step):.6g} s, so a plant "
                    "feels it up to one step late. Use rounder times, or a step that divides them."
                )
                break


def has_stepped_blocks(timings: Mapping[str, Timing]) -> bool:
    """Whether a block acts at the diagram's steps, as a plant does."""
    return any(timing.max_step or timing.every_step for timing in timings.values())


def round_down(span: Fraction) -> Fraction:
    """To 1, 2 or 5 times a power of ten."""
    power = Fraction(10) ** math.floor(math.log10(span or 1))
    for digit in (5, 2):
        if digit * power <= span:
            return digit * power
    return power


def _longest_allowed(timings: Mapping[str, Timing], end: Fraction, controlled: Collection[str]) -> Fraction:
    """The longest step that is stable, and that resolves the blocks' time scales."""
    stability_limits = [exact(timing.max_step) for timing in timings.values() if timing.max_step]
    limit = min(stability_limits) if stability_limits else round_down(end / _DEFAULT_STEPS)
    shortest_worthwhile = limit / _FINEST_FIT
    for name, timing in timings.items():
        if timing.time_scale:
            resolving = round_down(exact(timing.time_scale) / _STEPS_PER_TIME_SCALE)
            if name not in controlled or resolving >= shortest_worthwhile:
                limit = min(limit, resolving)
    return limit


def _common_divisor(spans: Iterable[Fraction], finest: Fraction) -> Fraction:
    """The greatest one, passing over each span that would bring it below `finest`. Zero if no span is left."""
    common = Fraction(0)
    for span in spans:
        shared = Fraction(math.gcd(common.numerator, span.numerator), math.lcm(common.denominator, span.denominator))
        if shared >= finest:
            common = shared
    return common


def _gaps_between_events(timing: Timing) -> list[Fraction]:
    events = sorted({exact(event) for event in timing.events})
    return [after - before for before, after in itertools.pairwise(events)]
