"""Sliding along a switching surface, where each of a block's two branches drives the state back to the other.

Filippov's solution is the limit of ever faster switching: the mean of the branches that keeps the state on the surface.
With f_0 the rates on the present branches, f_j those with block j on its other one, and g_i the crossings,

    f = f_0 + sum_j share_j (f_j - f_0),    where the shares make  dg_i/dt = 0  for every sliding block i.

It holds while every share lies between 0 and 1. Signals show the same mean, known as the equivalent control.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from stillwave.diagrams.engine.calls import Call, Slots
from stillwave.diagrams.engine.continuous.crossings import Crossing, Trigger
from stillwave.diagrams.engine.continuous.flow import Flow, PlainFlow
from stillwave.solvers.checks import Array

_OVERRUN = 1e-7  # a slide ends this far past a share of 0 or 1, so that round-off cannot start it again
_DIFFERENCE = 300  # the span of the differences for dg/dt, in nudges
_INDEPENDENT = 1e-6  # the least singular value of the blocks' scaled effects on their surfaces


class SlidingFlow:
    def __init__(self, present: PlainFlow, others: Mapping[Crossing, PlainFlow]) -> None:
        """`others` has, for each sliding block, the flow on its other branch."""
        self._present = present
        self.sliding = list(others)
        self._sides = [present, *others.values()]
        # For each side, which of its margins count. Those of the sliding blocks give way to their shares.
        self._watched = []
        for side in self._sides:
            self._watched.append([trigger.crossing not in others for trigger in side.triggers()])

    def rates(self, time: float, vector: Array) -> Array:
        sides = self._side_rates(time, vector)
        present = sides[0]
        shares = self._shares(time, vector, sides)
        return np.asarray(present + shares @ (sides[1:] - present))

    def shares(self, time: float, vector: Array) -> Array:
        return self._shares(time, vector, self._side_rates(time, vector))

    def view(self, time: float, vector: Array, calls: Iterable[Call]) -> Slots:
        calls = list(calls)
        present, *others = (side.view(time, vector, calls) for side in self._sides)
        shares = self.shares(time, vector).tolist()
        for call in calls:
            own = present[call.slot]
            changes = (share * (other[call.slot] - own) for share, other in zip(shares, others, strict=True))
            present[call.slot] = own + sum(changes)
        return present

    def margins(self, time: float, vector: Array) -> Array:
        shares = self.shares(time, vector)
        others = (side.margins(time, vector)[kept] for side, kept in zip(self._sides, self._watched, strict=True))
        return np.concatenate([shares + _OVERRUN, 1 + _OVERRUN - shares, *others])

    def triggers(self) -> Sequence[Trigger]:
        own = [Trigger(crossing, 0) for crossing in self.sliding]
        triggers = own + own  # a share may leave at 0, or at 1
        for side in self._sides:
            triggers += [trigger for trigger in side.triggers() if trigger.crossing not in self.sliding]
        return triggers

    def is_unique(self) -> bool:
        """Not so when two blocks switch on one surface."""
        start = self._present.start
        vector = self._present.vector
        effects = _effects(self._drifts(start, vector, self._side_rates(start, vector)))
        sizes = np.abs(effects).max(axis=1, keepdims=True)
        if not sizes.all():
            return False
        return bool(np.linalg.svd(effects / sizes, compute_uv=False).min() > _INDEPENDENT)

    def _side_rates(self, time: float, vector: Array) -> Array:
        """f_0 and then each f_j, as rows."""
        return np.array([side.rates(time, vector) for side in self._sides])

    def _shares(self, time: float, vector: Array, sides: Array) -> Array:
        """Those whose effects cancel the drift off the surfaces that the present branches have."""
        drifts = self._drifts(time, vector, sides)
        shares, *_ = np.linalg.lstsq(_effects(drifts), -drifts[0], rcond=None)
        return np.asarray(shares, dtype=float)

    def _drifts(self, time: float, vector: Array, sides: Array) -> Array:
        """dg/dt [side, sliding block] by one-sided differences of second order, which keep clear of any jump."""
        flow = self._present
        stretch = flow.stretch
        span = min(_DIFFERENCE * stretch.nudge, (stretch.bound - flow.start) / 5)
        if time + 2 * span >= stretch.bound:
            span = -span

        def surfaces(offset: float, rates: Array) -> Array:
            view = flow.view(time + offset, vector + offset * rates, stretch.feeding)
            return np.concatenate([crossing.values(view) for crossing in self.sliding])

        here = surfaces(0.0, sides[0])
        changes = [4 * (surfaces(span, rates) - here) - (surfaces(2 * span, rates) - here) for rates in sides]
        return np.array(changes) / (2 * span)


def _effects(drifts: Array) -> Array:
    """By how much dg_i/dt changes when block j switches, as [i, j]."""
    return np.asarray(drifts[1:] - drifts[0]).T


def with_slides(plain: PlainFlow) -> Flow:
    """`plain` itself or, where it starts on surfaces that hold it, the slide along them."""
    flow: Flow = plain
    sliding: dict[Crossing, PlainFlow] = {}
    refused: set[Crossing] = set()
    while pressed := _pressed_surfaces(plain, flow, known={*sliding, *refused}):
        candidates = sliding | pressed
        holding = _holding(plain, candidates)
        if holding is None:
            return flow
        refused |= candidates.keys() - holding.keys()
        sliding = holding
        flow = SlidingFlow(plain, sliding) if sliding else plain
    return flow


def _holding(plain: PlainFlow, candidates: Mapping[Crossing, PlainFlow]) -> dict[Crossing, PlainFlow] | None:
    """The candidates, less the worst one by one until all shares lie between 0 and 1. None if they are not unique."""
    holding = dict(candidates)
    while holding:
        trial = SlidingFlow(plain, holding)
        if not trial.is_unique():
            return None
        off_centre = np.abs(trial.shares(plain.start, plain.vector) - 0.5)
        if off_centre.max() < 0.5:
            break
        del holding[trial.sliding[off_centre.argmax()]]
    return holding


def _pressed_surfaces(plain: PlainFlow, flow: Flow, known: set[Crossing]) -> dict[Crossing, PlainFlow]:
    """The blocks whose surface `flow` is about to pass, each with the flow on its other side."""
    switching = []
    for crossing, values in zip(plain.stretch.crossings, plain.first_values, strict=True):
        is_a_switch = crossing.reset is not None and not crossing.continuous and len(values) == 1
        if is_a_switch and crossing not in known:
            switching.append(crossing)
    if not (switching and plain.stretch.system.size):
        return {}
    ahead = plain.nudged(flow.rates)
    pressed = {}
    for crossing in switching:
        if crossing.values(ahead)[0] < 0:
            side = _other_side(plain, crossing, ahead)
            if side is not None:
                pressed[crossing] = side
    return pressed


def _other_side(plain: PlainFlow, crossing: Crossing, ahead: Slots) -> PlainFlow | None:
    """None unless the other branch ends on the same surface, and no further block switches with this one."""
    stretch = plain.stretch
    switched = plain.slots.copy()
    switched[crossing.slot] = crossing.state_after(ahead)
    switched_ahead = ahead.copy()
    switched_ahead[crossing.slot] = switched[crossing.slot]
    here = crossing.values(switched)[0]
    there = crossing.values(switched_ahead)[0]
    if abs(here) > 2 * abs(there - here):  # its surface is more than two nudges away
        return None
    side = PlainFlow(stretch, stretch.system.view(switched, plain.start, plain.vector, stretch.feeding))
    for other, values, before in zip(stretch.crossings, side.first_values, plain.first_values, strict=True):
        if other.reset and other is not crossing and (values < np.minimum(before, 0)).any():
            return None
    return side
