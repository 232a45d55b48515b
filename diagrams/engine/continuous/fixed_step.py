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
from stillwave.diagrams.engine.continuous.memory import Memory
from stillwave.diagrams.engine.continuous.motion import Passenger
from stillwave.diagrams.engine.continuous.step_check import StepCheck
from stillwave.diagrams.engine.continuous.system import ContinuousSystem
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.timeline import Timeline

Ticks = int | Fraction
Values = list[Any]
"""A float or an array for each continuous block: its state, or its rate."""


class FixedStep:
    can_repeat = True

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
        self._is_rk4 = method == "rk4"
        self._warn = warn
        self._system = ContinuousSystem(program)
        self._state_slots = [part.slot for part in self._system.parts]
        self._followers = followers_of(program, timings)
        self._delay_ticks = {follower: timeline.ticks(follower.delay) for follower in self._followers}
        self._for_followers = program.feeding(follower.name for follower in self._followers)
        self._resets = [crossing for crossing in crossings_of(program) if crossing.remembers]
        self._check = None
        if warn and self._system.size:
            self._check = StepCheck(program, self._system, timeline, method, warn)

    def settle(self, slots: Slots, mask: int, late: bool) -> None:
        program = self._program
        evaluate(program.outputs_at(mask, late), slots)
        if not self._resets:
            return
        ready = [crossing for crossing in self._resets if late or not program.waits(crossing.name)]
        unmended = apply_resets(ready, program.outputs_until(mask, late), slots)
        if self._warn:
            for crossing in unmended:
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

    def resume(self, slots: Slots, memory: Memory) -> None:
        pass

    def is_in_doubt(self) -> bool:
        return self._check is not None and self._check.is_in_doubt

    def explain_failure(self) -> None:
        if self._check:
            self._check.look_ahead()

    def step(self, slots: Slots, start: Ticks, end: Ticks) -> None:
        """Carry the states in `slots`, whose signals have settled, from one tick to another."""
        span = float((end - start) / self._rate)
        # What jumps at the end belongs to the next interval.
        last = math.nextafter(end / self._rate, -math.inf)
        states = [slots[slot] for slot in self._state_slots]
        stages = [self._rates(slots.copy())]
        if self._is_rk4 and states:
            stages = self._rk4_stages(slots, states, stages[0], span, last)
        if self._followers:

            def view_at(time: float, share: float) -> Slots:
                return self._settled(slots, time, _part_way(states, stages, span, share), self._for_followers)

            self._follow(slots, view_at, start, end)
        for index, state in enumerate(_part_way(states, stages, span, 1.0)):
            slots[self._state_slots[index]] = state

    def _rk4_stages(self, slots: Slots, states: Values, first: Values, span: float, last: float) -> list[Values]:
        """With k1 the `first`:  k2 = f(t + h/2, y + h/2 k1),  k3 = f(t + h/2, y + h/2 k2),  k4 = f(t + h, y + h k3)."""
        half = span / 2
        middle = slots[TIME] + half
        feeding = self._system.feeding
        second = self._rates(self._settled(slots, middle, _moved(states, half, first), feeding))
        third = self._rates(self._settled(slots, middle, _moved(states, half, second), feeding))
        fourth = self._rates(self._settled(slots, last, _moved(states, span, third), feeding))
        return [first, second, third, fourth]

    def _follow(self, slots: Slots, view_at: Callable[[float, float], Slots], start: Ticks, end: Ticks) -> None:
        """Tell the followers of their inputs. `view_at` takes a time, and the share of the step that it lies at."""
        now = slots[TIME]
        span = float((end - start) / self._rate)
        end_time = float(end / self._rate)
        views = [
            slots,
            view_at(now + span / 3, 1 / 3),
            view_at(now + 2 * span / 3, 2 / 3),
            view_at(math.nextafter(end_time, -math.inf), 1.0),
        ]

        def pieces_for(follower: Follower) -> list[Piece]:
            whole = Piece(now, end_time, [follower.input(view) for view in views])
            if not follower.delay:
                return [whole]
            return split_at_jumps(lambda time: follower.input(view_at(time, (time - now) / span)), whole)

        # All are sampled before any is told, since one may read another.
        sampled = {follower: pieces_for(follower) for follower in self._followers}
        for follower, pieces in sampled.items():
            delay = self._delay_ticks[follower]
            inner = [piece.start + delay / self._rate for piece in pieces[1:]]
            edges = [float((start + delay) / self._rate), *inner, float((end + delay) / self._rate)]
            for index, piece in enumerate(pieces):
                follower.tell(slots, edges[index], edges[index + 1], piece.samples)

    def _settled(self, slots: Slots, time: float, states: Values, calls: list[Call]) -> Slots:
        view = slots.copy()
        view[TIME] = time
        for index, slot in enumerate(self._state_slots):
            view[slot] = states[index]
        evaluate(calls, view)
        return view

    def _rates(self, view: Slots) -> Values:
        """The states' rates. They overwrite the states in `view`, which no other block's derivative reads."""
        evaluate(self._system.derivatives, view)
        return [view[slot] for slot in self._state_slots]


def _moved(states: Values, span: float, rates: Values) -> Values:
    return [state + span * rates[index] for index, state in enumerate(states)]


def _part_way(states: Values, stages: list[Values], span: float, share: float) -> Values:
    """The states after the share s of a step h: Euler's `y + s h k1`, or RK4's continuous extension

        y + s h / 6 [(6 - 9 s + 4 s^2) k1 + s (6 - 4 s) (k2 + k3) + s (4 s - 3) k4].

    At s = 1 its weights are the classical 1/6, 1/3, 1/3 and 1/6.
    """
    if len(stages) == 1:
        return _moved(states, share * span, stages[0])
    first_weight = 6 - 9 * share + 4 * share**2
    middle_weight = share * (6 - 4 * share)
    last_weight = share * (4 * share - 3)
    weighted = [
        first_weight * first + middle_weight * (second + third) + last_weight * fourth
        for first, second, third, fourth in zip(*stages, strict=True)
    ]
    return _moved(states, share * span / 6, weighted)
