"""Which block goes between two types that do not fit. An application knows that, and the wiring checks ask it here."""

from collections.abc import Callable

from stillwave.blocks.signals import SignalType

Adviser = Callable[[SignalType, SignalType], str | None]
"""From the type that is given and the one that is wanted to a sentence for the user; None if it knows of no block."""

_ADVISERS: list[Adviser] = []


def advises_on_conversions(adviser: Adviser) -> Adviser:
    """A decorator, which has `conversion_advice` ask this function."""
    _ADVISERS.append(adviser)
    return adviser


def conversion_advice(given: SignalType, wanted: SignalType) -> str | None:
    for adviser in _ADVISERS:
        if advice := adviser(given, wanted):
            return advice
    return None
