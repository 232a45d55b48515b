"""Under error control: keeps the followers told, and foresees when a jump comes out of a dead time."""

import bisect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from stillwave.blocks.standard.memory import RateLimit
from stillwave.blocks.timing import Timing
from stillwave.diagrams.engine.calls import Slots
from stillwave.diagrams.engine.continuous.followers import Follower, Piece, fitted, followers_of, sampled
from stillwave.diagrams.engine.continuous.search import distance
from stillwave.diagrams.engine.continuous.slew import Slew
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.timeline import Timeline

_MARGIN = 0.01  # the share of the tolerance that a piece may use


@attrs.define
class Heard:
    """echoes: the coming times at which a delayed signal jumps. peaks, latest: each follower's input so far."""

    echoes: list[float] = attrs.Factory(list)
    peaks: dict[str, float] = attrs.Factory(dict)
    latest: dict[str, Any] = attrs.Factory(dict)


class Delays:
    def __init__(self, program: Program, timings: Mapping[str, Timing], timeline: Timeline, tolerance: float) -> None:
        self.followers = followers = followers_of(program, timings)
        self.heard = Heard()
        self.slews = [
            Slew(follower, program.outputs_of(follower.name), _MARGIN * tolerance)
            for follower in followers
            if isinstance(program.wiring.blocks[follower.name], RateLimit)
        ]
        # A user's own follower with no delay is up to date only just after it has been told.
        self.needs_every_instant = sum(not follower.delay for follower in followers) > len(self.slews)
        self._shortest = min((follower.delay for follower in followers if follower.delay), default=None)
        self._timeline = timeline
        self._tolerance = _MARGIN * tolerance

    def horizon(self, now: float) -> float:
        """Up to when the delayed signals are known, and do not jump."""
        known = math.inf if self._shortest is None else self._timeline.later(now, self._shortest)
        return min([known, *self.heard.echoes[:1]])

    def pop_echo(self, now: float) -> bool:
        """Whether a delayed signal jumps now."""
        passed = bisect.bisect_right(self.heard.echoes, now)
        del self.heard.echoes[:passed]
        return passed > 0

    def exact_until(self, view_at: Callable[[float], Slots], start: float, end: float) -> float:
        """How far into a step the rate limits stay right without being told more."""
        for slew in self.slews:
            end = slew.exact_until(view_at, start, end)
        return end

    def tell(self, slots: Slots, view_at: Callable[[float], Slots], times: Sequence[float]) -> None:
        """Pass on the inputs over the steps between `times`."""
        # All are sampled before any is told, since one may read another.
        samples = [self._pieces(follower, view_at, times) for follower in self.followers]
        for follower, pieces in zip(self.followers, samples, strict=True):
            edges = [piece.start + float(follower.delay) for piece in pieces]
            edges[0] = self._timeline.later(times[0], follower.delay)
            edges.append(self._timeline.later(times[-1], follower.delay))
            for index, piece in enumerate(pieces):
                follower.tell(slots, edges[index], edges[index + 1], piece.samples)
                if piece.after_jump and follower.delay:
                    bisect.insort(self.heard.echoes, edges[index])

    def _pieces(self, follower: Follower, view_at: Callable[[float], Slots], times: Sequence[float]) -> list[Piece]:
        def value_at(time: float) -> Any:
            return follower.input(view_at(time))

        if not follower.delay:
            return [sampled(value_at, times[0], times[-1])]
        name = follower.name
        peak = max(self.heard.peaks.get(name, 0.0), *(distance(value_at(time), 0.0) for time in times))
        allowed = self._tolerance * peak
        steps = itertools.pairwise(times)
        pieces = [piece for start, end in steps if start < end for piece in fitted(value_at, start, end, allowed)]
        if name in self.heard.latest and distance(self.heard.latest[name], pieces[0].samples[0]) > allowed:
            pieces[0] = pieces[0]._replace(after_jump=True)
        self.heard.peaks[name] = peak
        self.heard.latest[name] = pieces[-1].samples[-1]
        return pieces
