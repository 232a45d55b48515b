"""What sensors and meters share: a value is taken every period, and arrives after a delay."""

import collections
from collections.abc import Callable
from typing import Any

import attrs

from stillwave.blocks.timing import reached

# The value in force, those on their way as (due time, value), and how many have been taken.
Line = tuple[Any, collections.deque[tuple[float, Any]], int]


@attrs.frozen
class Link:
    """With no period, a value is taken at every step. `take` makes the value from its running number."""

    period: float | None
    delay: float

    def start(self, value: Any) -> Line:
        return value, collections.deque(), 0

    def read(self, line: Line, t: float, take: Callable[[int], Any]) -> Any:
        current, pending, taken = line
        if not self.delay and self._due(t, taken):
            return take(taken)
        for due, value in pending:
            if not reached(t, due):
                break
            current = value
        return current

    def advanced(self, line: Line, t: float, take: Callable[[int], Any]) -> Line:
        current, pending, taken = line
        if self._due(t, taken):
            pending.append((t + self.delay, take(taken)))
            taken += 1
        while pending and reached(t, pending[0][0]):
            current = pending.popleft()[1]
        return current, pending, taken

    def _due(self, t: float, taken: int) -> bool:
        return reached(t, taken * (self.period or 0.0))
