"""Where a step has to end for a rate limit to stay exact."""

import math
from collections.abc import Callable
from typing import Any

from stillwave.diagrams.engine.calls import Call, Slots, evaluate
from stillwave.diagrams.engine.continuous.followers import Follower
from stillwave.diagrams.engine.continuous.search import distance, first_true

_EDGE = 1e-6  # of a step: a turn this close to its start does no harm


class Slew:
    """A rate limit sees only the mean slope of its input since it was last told of it.

    That is exact as long as it keeps following, or keeps running one way. Then, and only then, it makes no difference
    whether it is also told at some moment in between.
    """

    def __init__(self, follower: Follower, outputs: list[Call], tolerance: float) -> None:
        self._follower = follower
        self._outputs = outputs
        self._tolerance = tolerance

    def exact_until(self, view_at: Callable[[float], Slots], start: float, end: float) -> float:
        """Just past the moment at which it changes from one to the other, or else `end`."""
        first = view_at(start)
        evaluate(self._outputs, first)
        resolution = max(_EDGE * (end - start) / 2, 1000 * math.ulp(end))
        if end - start <= resolution or not self._has_turned(view_at, first, start, end):
            return end
        return first_true(lambda time: self._has_turned(view_at, first, start, time), start, end, resolution)

    def _has_turned(self, view_at: Callable[[float], Slots], first: Slots, start: float, end: float) -> bool:
        """Whether its output at `end` changes if it is also told at the middle, or near either end."""
        last = view_at(end)
        untold = self._output(last)
        change = distance(untold, self._output(first))
        size = max(distance(untold, 0.0), distance(self._follower.input(last), 0.0), change)
        round_off = 1e-14 * size + 16 * math.ulp(end) * change / (end - start)
        for share in (0.5, 1 - _EDGE, _EDGE):
            cut = start + share * (end - start)
            before = self._follower.input(first)
            after = self._follower.input(view_at(cut))
            told = last.copy()
            self._follower.tell(told, start, cut, [before, before, after, after])
            # A cut near an end shows only that share of the error.
            allowed = self._tolerance * min(share, 1 - share) * size + round_off
            if distance(self._output(told), untold) > allowed:
                return True
        return False

    def _output(self, slots: Slots) -> Any:
        evaluate(self._outputs, slots)
        return slots[self._outputs[0].slot]
