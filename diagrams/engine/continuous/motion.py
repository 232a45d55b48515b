"""What a `Simulation` asks of whatever carries it between its instants."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import attrs

from stillwave.diagrams.engine.calls import Slots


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
    def advance(self, slots: Slots, start: int, end: int, passenger: Passenger) -> bool:
        """Carry the states from one tick to the next. False if it halted on the way, at `slots[TIME]`."""

    def settle(self, slots: Slots, mask: int, late: bool) -> None:
        """Work out an instant's signals, with any resets that they bring about."""

    def memory(self) -> dict[str, Any] | None:
        """What a checkpoint must hold besides the slots. With None, it repeats the last interval."""

    def resume(self, slots: Slots, memory: Mapping[str, Any]) -> None:
        """Go on from what `memory` gave."""

    def explain_failure(self) -> None:
        """Warn, if the way of integrating is why the run has just failed."""
