"""What to tell a user whose wire joins two types that do not fit."""

from stillwave.blocks.block import Block
from stillwave.blocks.conversions import conversion_advice
from stillwave.blocks.signals import SignalType

_BY_CONFLICT = {
    "kind": "Pick an output of that kind, or convert it: sensors read fields, Select splits vectors, Mux builds them.",
    "coordinates": "Pick an output in those coordinates, or put a block that transforms them in between.",
    "quantity": "Pick an output of that quantity, or convert it with a block such as Gain(k, unit=...).",
    "size": "Give both blocks the same number of channels.",
    "channels": "Give both blocks the same channels, in the same order.",
    "unit": "Pick an output in that unit, or convert it with a block such as Gain(k, unit=...).",
    "gaps": "That input cannot handle missing values: put a HoldLast or an observer between them.",
    "grid": "Give both blocks the same grid.",
}


def mend_for(driver: Block | None, given: SignalType, wanted: SignalType, conflict: str) -> str:
    """The most specific advice there is. `conflict` is the attribute on which the two types disagree."""
    if driver is not None and driver._type_mend:
        return driver._type_mend
    if conflict == "kind":
        return _BY_CONFLICT["kind"]
    return conversion_advice(given, wanted) or _BY_CONFLICT[conflict]
