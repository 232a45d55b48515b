"""One step of RK4 or Euler from each instant to the next.

Each stage works the signals out again, so the diagram is integrated as one system. Sampled signals hold, and no
interval spans a source's event. Crossings are not located: a reset takes place at the next instant.
"""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from stillwave.blocks.timing import Timing
from stillwave.diagrams.engine.calls import TIME, Call, Slots, evaluate
from stillwave.diagrams.engine.continuous.crossings import apply_resets, crossings_of
from stillwave.diagrams.engine.continuous.followers import Follower, Piece, followers_of, split_at_jumps
from stillwave.diagrams.engine.continuous.motion import Passenger
from stillwave.diagrams.engine.continuous.step_check import StepCheck
from stillwave.diagrams.engine.continuous.system import ContinuousSystem
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.timeline import Timeline

Ticks = int | Fraction


class FixedStep:
    def __init__(
        self,
        program: Program,
        timings: Mapping[str, Timing],
        timeline: Timeline,
        method: str,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        """With `warn`, the step is checked against the diagram as the run goes."""
        self._program = program
        self._rate = timeline.rate
        self._rk4 = method == "rk4"
        self._warn = warn
        self._system = ContinuousSystem(program)
        self._states = [part.slot for part in self._system.parts]
        self._followers = [(each, timeline.ticks(each.delay)) for each in followers_of(program, timings)]
        self._for_followers = program.feeding(follower.name for follower, _ in self._followers)
        self._resets = [crossing for crossing in crossings_of(program) if crossing.remembers]
        self._check = StepCheck(program, self._system, timeline, method, warn) if warn and self._system.size else None

    def settle(self, slots: Slots, mask: int, late: bool) -> None:
        program = self._program
        evaluate(program.outputs_at(mask, late), slots)
        if self._resets:
            ready = [crossing for crossing in self._resets if late or not program.waits(crossing.name)]
            for crossing in apply_resets(ready, program.outputs_until(mask, late), slots):
                if self._warn:
                    self._warn(
                        f"{crossing.name}: its reset leaves a crossing below zero, so with fixed steps it may act "
                        "twice. Let it bring the crossing back, or leave `step` and `method` out."
                    )

    def advance(self, slots: Slots, start: int, end: int, passenger: Passenger) -> bool:
        if self._check and self._check.is_due(start, end):
            self._check.look(slots, start, end)
        self.step(slots, start, end)
        return True

    def memory(self) -> None:
        return None

    def resume(self, slots: Slots, memory: Mapping[str, Any]) -> None:
        pass

    def is_in_doubt(self) -> bool:
        return self._check is not None and self._check.is_in_doubt

    def explain_failure(self) -> None:
        if self._check:
            self._check.look_ahead()

    def step(self, slots: Slots, start: Ticks, end: Ticks) -> None:
        t = slots[TIME]
        span = float((end - start) / self._rate)
        # What jumps at the end belongs to the next interval.
        last = math.nextafter(end / self._rate, -math.inf)
        states = [slots[slot] for slot in self._states]
        stages = [self._rates(slots.copy())]
        if self._rk4 and states:
            for time, share in ((t + span / 2, 0.5), (t + span / 2, 0.5), (last, 1.0)):
                trial = _moved(states, share * span, stages[-1])
                stages.append(self._rates(self._settled(slots, time, trial, self._system.feeding)))
        if self._followers:

            def view_at(time: float, share: float) -> Slots:
                return self._settled(slots, time, _part_way(states, stages, span, share), self._for_followers)

            views = [slots, view_at(t + span / 3, 1 / 3), view_at(t + 2 * span / 3, 2 / 3), view_at(last, 1.0)]
            self._follow(slots, views, lambda time: view_at(time, (time - t) / span), start, end)
        for index, state in enumerate(_part_way(states, stages, span, 1.0)):
            slots[self._states[index]] = state

    def _follow(
        self, slots: Slots, views: list[Slots], view_at: Callable[[float], Slots], start: Ticks, end: Ticks
    ) -> None:
        # All are sampled before any is told, since one may read another.
        sampled = [self._pieces(follower, views, view_at, float(end / self._rate)) for follower, _ in self._followers]
        for (follower, delay), pieces in zip(self._followers, sampled, strict=True):
            inner = [piece.start + delay / self._rate for piece in pieces[1:]]
            edges = [float((start + delay) / self._rate), *inner, float((end + delay) / self._rate)]
            for index, piece in enumerate(pieces):
                follower.tell(slots, edges[index], edges[index + 1], piece.samples)

    @staticmethod
    def _pieces(follower: Follower, views: list[Slots], view_at: Callable[[float], Slots], end: float) -> list[Piece]:
        whole = Piece(views[0][TIME], end, [follower.input(view) for view in views])
        return split_at_jumps(lambda time: follower.input(view_at(time)), whole) if follower.delay else [whole]

    def _settled(self, slots: Slots, time: float, states: list[Any], calls: list[Call]) -> Slots:
        view = slots.copy()
        view[TIME] = time
        for slot, state in zip(self._states, states, strict=True):
            view[slot] = state
        evaluate(calls, view)
        return view

    def _rates(self, view: Slots) -> list[Any]:
        """The states' rates. They overwrite the states in `view`, which no other block's derivative reads."""
        evaluate(self._system.derivatives, view)
        return [view[slot] for slot in self._states]


def _moved(states: list[Any], span: float, rates: list[Any]) -> list[Any]:
    return [state + span * rates[index] for index, state in enumerate(states)]


def _part_way(states: list[Any], stages: list[list[Any]], span: float, share: float) -> list[Any]:
    """The states after `share` of the step. At 1, RK4's weights are the classical 1/6, 1/3, 1/3 and 1/6."""
    if len(stages) == 1:
        return _moved(states, share * span, stages[0])
    first = 6 - 9 * share + 4 * share**2
    middle = share * (6 - 4 * share)
    final = share * (4 * share - 3)
    return _moved(
        states, share * span / 6, [first * a + middle * (b + c) + final * d for a, b, c, d in zip(*stages, strict=True)]
    )
