"""Under error control: keeps the followers told, and foresees when a jump comes out of a dead time."""

import bisect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from stillwave.blocks.standard.memory import RateLimit
from stillwave.blocks.timing import Timing
from stillwave.diagrams.engine.calls import Slots
from stillwave.diagrams.engine.continuous.followers import Follower, Piece, fitted, followers_of, sampled
from stillwave.diagrams.engine.continuous.memory import Heard
from stillwave.diagrams.engine.continuous.search import distance
from stillwave.diagrams.engine.continuous.slew import Slew
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.timeline import Timeline

_MARGIN = 0.01  # the share of the tolerance that a piece may use


class Delays:
    def __init__(self, program: Program, timings: Mapping[str, Timing], timeline: Timeline, tolerance: float) -> None:
        self._timeline = timeline
        self._tolerance = _MARGIN * tolerance
        self.followers = followers_of(program, timings)
        self.heard = Heard()
        self.slews = [
            Slew(follower, program.outputs_of(follower.name), self._tolerance)
            for follower in self.followers
            if isinstance(program.wiring.blocks[follower.name], RateLimit)
        ]
        delays = [follower.delay for follower in self.followers]
        self._shortest = min((delay for delay in delays if delay), default=None)
        # A user's own follower with no delay is up to date only just after it has been told.
        self.needs_every_instant = delays.count(Fraction(0)) > len(self.slews)

    def horizon(self, now: float) -> float:
        """Up to when the delayed signals are known, and do not jump."""
        known_until = math.inf if self._shortest is None else self._timeline.later(now, self._shortest)
        next_echo = self.heard.echoes[0] if self.heard.echoes else math.inf
        return min(known_until, next_echo)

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
        pieces_for = {follower: self._pieces(follower, view_at, times) for follower in self.followers}
        for follower, pieces in pieces_for.items():
            first = self._timeline.later(times[0], follower.delay)
            inner = [piece.start + float(follower.delay) for piece in pieces[1:]]
            last = self._timeline.later(times[-1], follower.delay)
            edges = [first, *inner, last]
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
        sizes = [distance(value_at(time), 0.0) for time in times]
        peak = max(self.heard.peaks.get(name, 0.0), *sizes)
        allowed = self._tolerance * peak
        pieces: list[Piece] = []
        for start, end in itertools.pairwise(times):
            if start < end:
                pieces += fitted(value_at, start, end, allowed)
        if name in self.heard.latest and distance(self.heard.latest[name], pieces[0].samples[0]) > allowed:
            pieces[0] = pieces[0]._replace(after_jump=True)
        self.heard.peaks[name] = peak
        self.heard.latest[name] = pieces[-1].samples[-1]
        return pieces
