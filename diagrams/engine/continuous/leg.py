"""A few steps of one flow with one method, up to the first event."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterable

from stillwave.diagrams.engine.calls import Call, Slots
from stillwave.diagrams.engine.continuous.crossings import Trigger
from stillwave.diagrams.engine.continuous.flow import Flow
from stillwave.diagrams.engine.continuous.search import first_crossing
from stillwave.diagrams.engine.continuous.stepper import Step, Stepper
from stillwave.solvers.checks import Array

_ROWS_BEFORE_A_RESET = 4
_CLOSE_ENOUGH = 0.75  # of the instants' spacing: rows as far apart as this add nothing


class Leg:
    """Its steps are taken when they are needed, and depend on nothing but its start: a resumed run repeats them.

    end: where it is over, once that is known. crossed: the crossings that end it.
    """

    def __init__(
        self,
        flow: Flow,
        stepper: Stepper,
        start: float,
        vector: Array,
        row_spacing: float,
        shorten: Callable[["Leg", Step], float] | None,
        keeps_steps: bool,
    ) -> None:
        """row_spacing: that of the instants. shorten: gives an earlier end for a step, and allows only one.

        keeps_steps: whether earlier steps will be looked at again.
        """
        self.flow = flow
        self.stepper = stepper
        self.start = start
        self.vector = vector
        self.end = math.inf
        self.crossed: list[Trigger] = []
        self._row_spacing = row_spacing
        self._shorten = shorten
        self._keeps_steps = keeps_steps
        self._may_retake = len(vector) > 0
        self._triggers = flow.triggers()
        self._steps: list[Step] = []
        self._ends: list[float] = []
        self._rows: list[float] = []

    def reach_after(self, now: float) -> float:
        """The next time worth a look: a point that a plot needs, or the end of a step."""
        while self.end == math.inf and (not self._ends or self._ends[-1] <= now):
            self._take_step()
        for time in self._rows:
            if time > now:
                return time
        return max(self._ends[-1], now)

    def is_row(self, time: float) -> bool:
        return time in self._rows

    def is_event(self, time: float) -> bool:
        return time == self.end and bool(self.crossed)

    def times_until(self, now: float) -> list[float]:
        """The ends of the steps so far."""
        return [self.start, *(end for end in self._ends if end < now), now]

    def state_at(self, time: float) -> Array:
        if time == self.start and self._ends[:1] != [time]:
            return self.vector
        index = min(bisect.bisect_right(self._ends, time), len(self._ends) - 1)
        return self._steps[index].state_at(time)

    def view(self, time: float, calls: Iterable[Call]) -> Slots:
        return self.flow.view(time, self.state_at(time), calls)

    def _take_step(self) -> None:
        step = self.stepper.step()
        self._steps.append(step)
        self._ends.append(step.end)
        if self._keeps_steps:
            step.state_at(step.start)  # the solver can describe only its latest step
        end = self._shorten(self, step) if self._shorten else step.end
        event = self._first_event(step, end)
        # No block keeps to its branch past a bend. Error estimates can overlook one, and it spoils the whole step.
        has_bend = end < step.end or any(trigger.crossing.reset is None for trigger in self.crossed)
        if event is not None:
            end = event
        is_well_inside = step.start + (step.end - step.start) / 1000 < end < step.end
        if has_bend and is_well_inside and self._may_retake:
            self._take_back(until=end)
            return
        self._ends[-1] = end
        if self.crossed or self.stepper.spent or self._shorten:
            self.end = end
        self._rows = self._rows_of(step, end)

    def _take_back(self, until: float) -> None:
        del self._steps[-1], self._ends[-1]
        self.crossed = []
        self._may_retake = False
        self.stepper.take_back(until)

    def _first_event(self, step: Step, end: float) -> float | None:
        """Its time, if there is one up to `end`. What brings it about is noted in `crossed`."""
        if not self._triggers:
            return None

        def margins(time: float) -> Array:
            return self.flow.margins(time, step.state_at(time))

        # Near t = 0 floats are far denser than any event needs.
        event = first_crossing(margins, step.start, end, resolution=math.ulp(self._row_spacing) / 1000)
        if event is not None:
            self.crossed = list(itertools.compress(self._triggers, margins(event) < 0))
        return event

    def _rows_of(self, step: Step, end: float) -> list[float]:
        """Points between the instants, for a step that is short beside them."""
        rows = step.rows
        if any(trigger.crossing.makes_a_state_jump for trigger in self.crossed):
            rows = _ROWS_BEFORE_A_RESET
        length = end - step.start
        if length >= _CLOSE_ENOUGH * rows * self._row_spacing:
            return []
        inner = [step.start + length * row / rows for row in range(1, rows)]
        return [*inner, end]
