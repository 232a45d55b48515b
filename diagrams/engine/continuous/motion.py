"""What the scheduler asks of whatever carries a run between its instants."""

from collections.abc import Callable
from typing import Protocol

import attrs

from stillwave.diagrams.engine.calls import Slots
from stillwave.diagrams.engine.continuous.memory import Memory


@attrs.frozen
class Passenger:
    """Who is told of the way.

    record: keeps values as a row of the result. offer: keeps them if a plot needs them.
    stop: says whether the run should halt at these values.
    """

    record: Callable[[Slots], None]
    offer: Callable[[Slots], None]
    stop: Callable[[Slots], object] | None = None


class Motion(Protocol):
    can_repeat: bool
    """Whether the values after an instant are all that it takes to go the same way to the next one again."""

    def advance(self, slots: Slots, start: int, end: int, passenger: Passenger) -> bool:
        """Carry the states from one tick to the next. False if it halted on the way, at `slots[TIME]`."""

    def settle(self, slots: Slots, mask: int, late: bool) -> None:
        """Work out an instant's signals, with any resets that they bring about."""

    def memory(self) -> Memory | None:
        """What a checkpoint must hold besides the slots. None for a motion that `can_repeat`."""

    def resume(self, slots: Slots, memory: Memory) -> None:
        """Go on from what `memory` gave."""

    def explain_failure(self) -> None:
        """Warn, if the way of integrating is why the run has just failed."""
