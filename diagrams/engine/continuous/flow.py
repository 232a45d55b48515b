"""How a diagram moves from one jump to the next, while every block keeps to its branch."""

import math
from collections.abc import Iterable, Sequence
from typing import Protocol

import attrs
import numpy as np

from stillwave.diagrams.engine.calls import TIME, Call, Slots
from stillwave.diagrams.engine.continuous.crossings import Crossing, Trigger
from stillwave.diagrams.engine.continuous.system import ContinuousSystem, Rates
from stillwave.solvers.checks import Array

_FAR = 1e100


@attrs.frozen(eq=False)
class Stretch:
    """What all flows from one moment on share.

    crossings: those that are watched, and `feeding` the signals that they read. bound: the next possible jump.
    nudge: a time so short that the motion over it is straight.
    """

    system: ContinuousSystem
    crossings: Sequence[Crossing]
    feeding: Sequence[Call]
    bound: float
    nudge: float


class Flow(Protocol):
    def rates(self, time: float, vector: Array) -> Array: ...

    def view(self, time: float, vector: Array, calls: Iterable[Call]) -> Slots:
        """All values at this time and state, with `calls` worked out."""

    def margins(self, time: float, vector: Array) -> Array:
        """The flow holds until one of these falls below zero."""

    def triggers(self) -> Sequence[Trigger]:
        """What lies behind each margin."""


class PlainFlow:
    """The flow from `slots` on, with the sampled signals and the branches that it holds."""

    def __init__(self, stretch: Stretch, slots: Slots) -> None:
        self.stretch = stretch
        self.slots = slots.copy()
        self.start: float = slots[TIME]
        self.vector = stretch.system.read(slots)
        # What jumps at the bound belongs to the next stretch.
        self._last = math.nextafter(stretch.bound, -math.inf)
        self.first_values = [crossing.values(slots) for crossing in stretch.crossings]
        if stretch.crossings:
            self._signs = np.concatenate(list(map(self._sides, stretch.crossings, self.first_values)))
            # A crossing that was just located lies below zero by round-off. It counts once it falls further.
            self._slack = np.fmin(self._signs * np.concatenate(self.first_values), 0.0)

    def rates(self, time: float, vector: Array) -> Array:
        return self.stretch.system.rates(self.slots, min(time, self._last), vector)

    def view(self, time: float, vector: Array, calls: Iterable[Call]) -> Slots:
        return self.stretch.system.view(self.slots, min(time, self._last), vector, calls)

    def margins(self, time: float, vector: Array) -> Array:
        view = self.view(time, vector, self.stretch.feeding)
        values = np.concatenate([crossing.values(view) for crossing in self.stretch.crossings])
        # A missing value crosses nothing, and an infinite one must not spoil the search.
        return np.asarray(np.fmin(self._signs * values - self._slack, _FAR))

    def triggers(self) -> Sequence[Trigger]:
        triggers = []
        for crossing, values in zip(self.stretch.crossings, self.first_values, strict=True):
            triggers += [Trigger(crossing, number) for number in range(len(values))]
        return triggers

    def nudged(self, rates: Rates) -> Slots:
        """The values a moment after the start, along `rates`."""
        nudge = self.stretch.nudge
        moved = self.vector + nudge * rates(self.start, self.vector)
        return self.view(self.start + nudge, moved, self.stretch.feeding)

    def _sides(self, crossing: Crossing, values: Array) -> Array:
        """+1 or -1: the side of zero that each value must keep to. A bend may be passed from either side."""
        if crossing.reset:
            return np.ones_like(values)
        if not values.all():  # one that starts at zero keeps to the side that it is heading for
            values = np.where(values == 0, crossing.values(self.nudged(self.rates)), values)
        return np.where(values < 0, -1.0, 1.0)
