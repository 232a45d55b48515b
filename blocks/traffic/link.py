"""What sensors and meters share: a value is taken every period, and arrives after a delay."""

from collections import deque
from typing import Any, NamedTuple

import attrs

from stillwave.blocks.timing import reached


class Parcel(NamedTuple):
    """A value on its way, and the time at which it arrives."""

    due: float
    value: Any


class Line(NamedTuple):
    """A link's state, which changes only when a value is taken.

    current: the value in force then. pending: those on their way then, with the oldest first.
    taken: how many were ever taken.
    """

    current: Any
    pending: deque[Parcel]
    taken: int

    @classmethod
    def holding(cls, value: Any) -> "Line":
        """An empty line, on which `value` is in force until the first one arrives."""
        return cls(value, deque(), taken=0)

    @classmethod
    def from_unnamed(cls, stored: tuple[Any, ...]) -> "Line":
        current, pending, taken = stored
        return cls(current, deque(map(Parcel._make, pending)), taken)


@attrs.frozen
class Link:
    """Takes the value that it is offered once in each `period`, or at every step if there is none."""

    period: float | None
    delay: float

    def is_due(self, line: Line, t: float) -> bool:
        """Whether the value on offer at `t` is taken."""
        return self.period is None or reached(t, line.taken * self.period)

    def passes_at_once(self, line: Line, t: float) -> bool:
        """Whether the value on offer at `t` is in force in that same instant."""
        return not self.delay and self.is_due(line, t)

    def arrived(self, line: Line, t: float) -> Any:
        """The latest to have arrived, of the values that were taken before `t`."""
        latest = line.current
        for parcel in line.pending:
            if not reached(t, parcel.due):
                break
            latest = parcel.value
        return latest

    def read(self, line: Line, t: float, offered: Any) -> Any:
        """The value in force at `t`."""
        return offered if self.passes_at_once(line, t) else self.arrived(line, t)

    def sent(self, line: Line, t: float, value: Any) -> Line:
        """The line with `value` taken at `t`, and cleared of what has arrived.

        It takes over the old line's deque, since a copy would cost a delay's length.
        """
        current, pending, taken = line
        pending.append(Parcel(t + self.delay, value))
        while pending and reached(t, pending[0].due):
            current = pending.popleft().value
        return Line(current, pending, taken + 1)
