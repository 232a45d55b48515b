"""Carries the continuous states from one instant to the next.

Each stage works the signals out again, so the diagram is integrated as one system. Sampled signals hold, and no
interval spans an event.
"""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.blocks.timing import Timing, exact
from stillwave.diagrams.engine.calls import TIME, Call, Slots, evaluate, failure
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.timeline import Timeline
from stillwave.solvers.checks import Choice

METHODS = Choice(("rk4", "euler"))


class Integration:
    def __init__(self, program: Program, timings: Mapping[str, Timing], timeline: Timeline, method: str) -> None:
        self._rate, self._rk4 = timeline.rate, method == "rk4"
        self._derivatives, self._followers = [], []
        for name, behaviour in program.behaviours.items():
            if behaviour.derivative:
                call = program.state_call(name, behaviour.derivative)
                self._derivatives.append(
                    attrs.evolve(call, shape=np.shape(behaviour.initial), name=f"the rate of {name}")
                )
            elif behaviour.follow:
                delay = timeline.ticks(exact(timings[name].delay))
                self._followers.append((program.state_call(name, behaviour.follow), delay))
        self._states = [call.slot for call in self._derivatives]
        self._for_derivatives = program.feeding(name for name, each in program.behaviours.items() if each.derivative)
        self._for_followers = program.feeding(call.name for call, _ in self._followers)

    def __bool__(self) -> bool:
        return bool(self._derivatives or self._followers)

    def __call__(self, slots: Slots, start: int, end: int) -> None:
        t, span = slots[TIME], (end - start) / self._rate
        # What jumps at the end belongs to the next interval.
        last = math.nextafter(end / self._rate, -math.inf)
        states, stages = [slots[slot] for slot in self._states], [self._rates(slots.copy())]
        if self._rk4 and states:
            for time, share in ((t + span / 2, 0.5), (t + span / 2, 0.5), (last, 1.0)):
                trial = _moved(states, share * span, stages[-1])
                stages.append(self._rates(self._settled(slots, time, trial, self._for_derivatives)))
        if self._followers:
            views = [
                self._settled(slots, time, _part_way(states, stages, span, share), self._for_followers)
                for time, share in ((t + span / 3, 1 / 3), (t + 2 * span / 3, 2 / 3), (last, 1.0))
            ]
            self._follow(slots, [slots, *views], start, end)
        for index, state in enumerate(_part_way(states, stages, span, 1.0)):
            slots[self._states[index]] = state

    def _follow(self, slots: Slots, views: list[Slots], start: int, end: int) -> None:
        for call, delay in self._followers:
            samples = [call.arguments(view)[2] for view in views]
            try:
                slots[call.slot] = call.function(
                    slots[call.slot], (start + delay) / self._rate, (end + delay) / self._rate, samples
                )
            except Exception as error:
                raise failure(call.name, slots[TIME], error) from error

    def _settled(self, slots: Slots, time: float, states: list[Any], calls: list[Call]) -> Slots:
        view = slots.copy()
        view[TIME] = time
        for slot, state in zip(self._states, states, strict=True):
            view[slot] = state
        evaluate(calls, view)
        return view

    def _rates(self, view: Slots) -> list[Any]:
        """The states' rates. They overwrite the states in `view`, which no other block's derivative reads."""
        evaluate(self._derivatives, view)
        return [view[slot] for slot in self._states]


def _moved(states: list[Any], span: float, rates: list[Any]) -> list[Any]:
    return [state + span * rates[index] for index, state in enumerate(states)]


def _part_way(states: list[Any], stages: list[list[Any]], span: float, share: float) -> list[Any]:
    """The states after `share` of the step. At 1, RK4's weights are the classical 1/6, 1/3, 1/3 and 1/6."""
    if len(stages) == 1:
        return _moved(states, share * span, stages[0])
    first, middle, final = 6 - 9 * share + 4 * share**2, share * (6 - 4 * share), share * (4 * share - 3)
    return _moved(
        states, share * span / 6, [first * a + middle * (b + c) + final * d for a, b, c, d in zip(*stages, strict=True)]
    )
