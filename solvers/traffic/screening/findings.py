"""What a check of data finds, and the words that the checks share."""

from collections.abc import Sequence
from typing import NamedTuple

from stillwave.solvers.checks import InputError, StillwaveWarning

KM_H = 3.6  # in a m/s
PER_KM = 1000.0
PER_HOUR = 3600.0
DOUBTFUL = "Doubtful: "  # starts the note of a doubt


class Finding(NamedTuple):
    """What was seen, and then its probable causes with the arguments that mend them."""

    seen: str
    advice: str
    impossible: bool = False

    def __str__(self) -> str:
        return f"{self.seen} {self.advice}"


class ImplausibleError(InputError):
    """Data that no road could give. The last of `found` is what is impossible; those before it may be its cause."""

    def __init__(self, found: Sequence[Finding]) -> None:
        super().__init__(found)
        self.found = found

    def __str__(self) -> str:
        escape = "To read the data as it is, pass check=False (--no-check)."
        return " ".join(["The data cannot be right as it was read.", *map(str, self.found), escape])


class DoubtWarning(StillwaveWarning):
    """Data that a road could give, but a misreading more probably did."""


def unit_argument(role: str, unit: str) -> str:
    """In Python, and on the command line."""
    return f'units={{"{role}": "{unit}"}} (--unit {role}={unit})'
