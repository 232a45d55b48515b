"""Directions as files spell them, and which way along its positions the traffic runs."""

import re
from collections.abc import Collection

import attrs
import numpy as np

from stillwave.diagrams.traffic.data.spelling.cells import key
from stillwave.solvers.checks import InputError
from stillwave.solvers.traffic.records import TrafficData

COMPASS_POINTS = ("N", "S", "E", "W")
WAYS = ("inbound", "outbound", "clockwise", "anticlockwise", "counterclockwise")

_COMPASS = re.compile(r"([nsew])b?|(north|south|east|west)(?:bound|b)?")
_ABROAD = {
    **dict.fromkeys(("nord", "noord", "norte"), "N"),
    **dict.fromkeys(("sud", "sued", "zuid", "sur"), "S"),
    **dict.fromkeys(("ost", "oost", "est", "este"), "E"),
    **dict.fromkeys(("ouest", "oeste", "ovest"), "W"),
}
_RISING = re.compile(r"\+1?|inc|increasing|asc|ascending|pos|positive")
_FALLING = re.compile(r"-1?|dec|decreasing|desc|descending|neg|negative")
_IN_A_TEXT = re.compile(
    r"(?i:(north|south|east|west)[ _-]?bound)"
    r"|(?i:(?<![a-z])([nsew])b(?![a-z]))"  # nb_lane1
    r"|(?i:(?<![a-z])(?:i|us|sr)[ _-]?\d+[ _-]?([nsew])(?:orth|outh|ast|est)?(?![a-z]))"  # I405-S
    r"|(?i:(?<![a-z])dir(?:ection)?\s*[=:,; ]\s*([nsew])(?:orth|outh|ast|est)?(?![a-z]))"
)
_HOW_TO_SAY = "reverse=True (--reverse) if it runs toward lower positions, and reverse=False (--no-reverse) if not"


def compass(label: str) -> str:
    """N for "n", "NB" or "Northbound", and so on. Other names stay as they are."""
    found = _COMPASS.fullmatch(re.sub(r"[\s_/-]", "", label.lower()))
    return found[0][0].upper() if found else _ABROAD.get(key(label), label)


def are_directions(labels: Collection[str]) -> bool:
    """Whether these cells can hardly be anything else. A lone N may be a no, and "est" an estimate."""
    if labels and all(key(label) in WAYS for label in labels):
        return True
    letters = {compass(label) for label in labels}
    if not letters or not letters <= set(COMPASS_POINTS):
        return False
    return letters in ({"N", "S"}, {"E", "W"}) or all(len(label) > 1 and key(label) != "est" for label in labels)


def named_in(text: str) -> str:
    """The direction in a text such as "I405-S" or "M1 southbound"; "" if it names none, or several."""
    letters = {"".join(groups)[0].upper() for groups in _IN_A_TEXT.findall(text)}
    return letters.pop() if len(letters) == 1 else ""


@attrs.frozen(kw_only=True)
class Bearing:
    """What the files say. `taken` are the directions that were read, of those `offered`.

    mileposts: the positions are in miles. in_the_table: the direction is not just a word in a title or a file's name.
    """

    taken: Collection[str]
    offered: Collection[str]
    mileposts: bool
    in_the_table: bool


def oriented(data: TrafficData, bearing: Bearing, reverse: bool | None) -> TrafficData:
    """With positions that rise in the direction of travel, and a note on how that was told."""
    if len(data.x) == 1:
        return data
    if reverse is not None:
        return turned(data, "as reverse=True says") if reverse else data
    direction = next(iter(bearing.taken)) if len(bearing.taken) == 1 else ""
    if _FALLING.fullmatch(direction):
        return turned(data, f"since its direction is {direction!r}")

    # Of two directions along one line of positions, one runs toward the lower ones.
    is_one_of_two = len(bearing.offered) > 1 and bearing.in_the_table
    if direction in ("S", "W") and (bearing.mileposts or is_one_of_two):
        return turned(data, f"since its direction is {direction} and posts usually count to the north and the east")
    is_plain = direction in ("", "N", "E") or _RISING.fullmatch(direction)
    is_open = not is_plain and (is_one_of_two or (direction in ("S", "W") and bearing.in_the_table))
    if is_open and not _is_alike_from_both_ends(data):
        raise InputError(f"The positions do not show which way direction {direction} runs. Pass {_HOW_TO_SAY}.")
    note = "Traffic is taken to run toward higher positions; if it does not, pass reverse=True (--reverse)."
    return attrs.evolve(data, notes=(*data.notes, note))


def _is_alike_from_both_ends(data: TrafficData) -> bool:
    other = turned(data, reason="")
    has_same_lanes = data.lanes is None or np.array_equal(data.lanes, data.lanes[::-1])
    return has_same_lanes and np.allclose(data.x, other.x) and np.array_equal(data.values, other.values, equal_nan=True)


def turned(data: TrafficData, reason: str) -> TrafficData:
    """The same road from its other end."""
    note = (
        f"Traffic is taken to run toward lower positions, {reason}; so x counts from the highest. "
        "If it does not, pass reverse=False (--no-reverse)."
    )
    return attrs.evolve(
        data,
        x=data.x[0] + (data.x[-1] - data.x[::-1]),
        values=data.values[..., ::-1],
        lanes=None if data.lanes is None else data.lanes[::-1],
        class_flows={name: flows[:, ::-1] for name, flows in data.class_flows.items()},
        notes=(*data.notes, note),
    )
