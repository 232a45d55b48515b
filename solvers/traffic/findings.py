"""What a check of data finds, and the words that the checks share."""

from typing import NamedTuple

KM_H = 3.6  # in a m/s
PER_KM = 1000.0
PER_HOUR = 3600.0


class Finding(NamedTuple):
    """What was seen, and then its probable causes with the arguments that mend them."""

    seen: str
    advice: str
    impossible: bool = False

    def __str__(self) -> str:
        return f"{self.seen} {self.advice}"


def unit_argument(role: str, unit: str) -> str:
    """In Python, and on the command line."""
    return f'units={{"{role}": "{unit}"}} (--unit {role}={unit})'
