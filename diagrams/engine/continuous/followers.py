"""Blocks that follow their input through time, such as dead times. They are told of it in pieces of four samples."""

import math
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import attrs
import numpy as np

from stillwave.blocks.standard.memory import cubic
from stillwave.blocks.timing import Timing, exact
from stillwave.diagrams.engine.calls import TIME, Call, Slots, failure
from stillwave.diagrams.engine.continuous.search import distance, find_jump
from stillwave.diagrams.engine.program import Program

ValueAt = Callable[[float], Any]
_MAX_PIECES = 256  # for one step; round-off that no cubic fits must not split it for ever
_WORST_PLACE = 0.13  # of a piece: near where its cubic is furthest off
_INPUT = 2  # a block's arguments are the time, its state, and then its inputs


class Piece(NamedTuple):
    """Four evenly spaced `samples`, which give a cubic. `after_jump`: the input jumped at `start`."""

    start: float
    end: float
    samples: list[Any]
    after_jump: bool = False

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


@attrs.frozen(eq=False)
class Follower:
    call: Call
    delay: Fraction

    @property
    def name(self) -> str:
        return self.call.name

    def input(self, slots: Slots) -> Any:
        return self.call.arguments(slots)[_INPUT]

    def tell(self, slots: Slots, start: float, end: float, samples: list[Any]) -> None:
        """The times come shifted by the delay."""
        try:
            if start < end:
                slots[self.call.slot] = self.call.function(slots[self.call.slot], start, end, samples)
        except Exception as error:
            raise failure(self.name, slots[TIME], error) from error


def followers_of(program: Program, timings: Mapping[str, Timing]) -> list[Follower]:
    return [
        Follower(program.state_call(name, behaviour.follow), exact(timings[name].delay))
        for name, behaviour in program.behaviours.items()
        if behaviour.follow
    ]


def sampled(value_at: ValueAt, start: float, end: float, after_jump: bool = False) -> Piece:
    """What jumps at the end belongs to the next piece."""
    third = (end - start) / 3
    last = max(start, math.nextafter(end, -math.inf))
    times = (start, start + third, start + 2 * third, last)
    return Piece(start, end, [value_at(min(time, last)) for time in times], after_jump)


def split_at_jumps(value_at: ValueAt, piece: Piece, depth: int = 4) -> list[Piece]:
    """A cubic through a jump overshoots, so each side gets a piece of its own."""
    first, second, third, last = piece.samples
    changes = [distance(first, second), distance(second, third), distance(third, last)]
    largest = max(changes)
    third_difference = distance(last - first, 3 * (third - second))
    round_off = 1e-13 * distance(first, 0.0)
    may_jump = third_difference > 0.25 * largest > round_off
    if not (depth and may_jump):
        return [piece]
    times = np.linspace(piece.start, math.nextafter(piece.end, -math.inf), 4).tolist()
    steepest = changes.index(largest)
    jump = find_jump(value_at, times[steepest], times[steepest + 1])
    if jump is None:
        return [piece]
    before = sampled(value_at, piece.start, jump.after, piece.after_jump)
    after = sampled(value_at, jump.after, piece.end, after_jump=True)
    return split_at_jumps(value_at, before, depth - 1) + split_at_jumps(value_at, after, depth - 1)


def fitted(value_at: ValueAt, start: float, end: float, allowed: float) -> Iterator[Piece]:
    """Pieces, in order, whose cubics miss the input by no more than `allowed`."""
    pending = [sampled(value_at, start, end)]
    splits = 0
    while pending:
        piece = pending.pop()
        if splits >= _MAX_PIECES or not _needs_splitting(value_at, piece, allowed):
            yield piece
            continue
        splits += 1
        parts = split_at_jumps(value_at, piece, depth=1)
        if len(parts) == 1:
            parts = _halves(value_at, piece)
        pending += reversed(parts)


def _needs_splitting(value_at: ValueAt, piece: Piece, allowed: float) -> bool:
    check = piece.start + _WORST_PLACE * (piece.end - piece.start)
    if not piece.start < check < piece.middle < piece.end:  # it is too short for floats to part
        return False
    return distance(cubic(piece.samples, 3 * _WORST_PLACE), value_at(check)) > allowed


def _halves(value_at: ValueAt, piece: Piece) -> list[Piece]:
    early = sampled(value_at, piece.start, piece.middle, piece.after_jump)
    late = sampled(value_at, piece.middle, piece.end)
    return [early, late]
