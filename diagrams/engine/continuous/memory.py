"""What integration under error control carries from leg to leg. With it, a resumed run takes the same steps again."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs

from stillwave.solvers.checks import Array


@attrs.frozen(eq=False)
class Pace:
    """What the integrators have learnt so far.

    peaks: the largest size of each state. step: the next one to try. unreviewed: the steps since the last review.
    coarse: whether errors as small as the largest state's round-off pass in every state.
    """

    peaks: Array
    method: str = "RK45"
    step: float = math.inf
    unreviewed: int = 0
    coarse: bool = False


@attrs.define
class Heard:
    """What the followers have been told.

    echoes: the coming times at which a delayed signal jumps. peaks, latest: of each follower's input so far.
    """

    echoes: list[float] = attrs.Factory(list)
    peaks: dict[str, float] = attrs.Factory(dict)
    latest: dict[str, Any] = attrs.Factory(dict)


@attrs.define
class Tally:
    """What the watchdog has counted since the time `window`.

    crowds: how often in a row the evaluations have been too many. events: how many each block has had.
    latest: the times of each crossing's last few resets. ignored: blocks whose events are no longer located.
    """

    window: float = 0.0
    evaluations: int = 0
    crowds: int = 0
    events: dict[str, int] = attrs.Factory(dict)
    latest: dict[str, list[float]] = attrs.Factory(dict)
    ignored: list[str] = attrs.Factory(list)


class LegStart(NamedTuple):
    time: float
    vector: Array


@attrs.frozen(eq=False)
class Memory:
    """All of it, at the time `now`. A checkpoint's file knows these fields, and their parts' fields, by name.

    leg: where the leg that is under way began. chattering: whether the run has fallen back on fixed steps.
    """

    now: float
    leg: LegStart | None
    chattering: bool
    pace: Pace
    heard: Heard
    tally: Tally

    def as_data(self) -> dict[str, Any]:
        """As dicts, lists and plain tuples."""
        return {
            "now": self.now,
            "leg": None if self.leg is None else tuple(self.leg),
            "chattering": self.chattering,
            "pace": attrs.asdict(self.pace),
            "heard": attrs.asdict(self.heard),
            "tally": attrs.asdict(self.tally),
        }

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Memory":
        return cls(
            now=data["now"],
            leg=None if data["leg"] is None else LegStart(*data["leg"]),
            chattering=data["chattering"],
            pace=Pace(**data["pace"]),
            heard=Heard(**data["heard"]),
            tally=Tally(**data["tally"]),
        )
