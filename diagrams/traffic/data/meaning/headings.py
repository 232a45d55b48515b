"""What one cell of a header says: its unit, its quantity, and the lane, class or direction that it belongs to."""

import re
import unicodedata
from typing import NamedTuple

from stillwave.diagrams.traffic.data.meaning.qualifiers import (
    COMPASS_LETTER,
    NO_CLASS,
    NUMBER_WORDS,
    PARTS,
    SAYS_NOTHING,
    VEHICLE_KINDS,
)
from stillwave.diagrams.traffic.data.meaning.roles import MEASURED, ROLE_OF_NAME, TOTALS, UNIT_OF_NAME
from stillwave.diagrams.traffic.data.spelling.cells import unaccented
from stillwave.diagrams.traffic.data.spelling.directions import compass

PER_LANE = "/lane"

_BRACKETS = re.compile(r"[(\[](?P<inside>[^()\[\]]*)[)\]]")
_INVERSE = re.compile(r"[\s.\N{MIDDLE DOT}]([a-z]+)\^?[-\N{MINUS SIGN}]1$")  # km h-1
_TIME = r"(?:s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?)"
_VEHICLES = r"(?:vehs?|vehicles?|kfz|fzg?|vtg|mvt|veic)"
# How units are spelt out, in words between spaces, and the unit that each spelling stands for.
_SPELLINGS = {
    r"kph|kmph|km ?(?:per )?(?:h|hr|hour|u)": "km/h",
    r"mph|(?:mi|miles) (?:per )?(?:h|hr|hour)": "mph",
    r"mps|m (?:per )?s": "m/s",
    r"fps|ft (?:per )?s": "ft/s",
    rf"vph|vehh|{_VEHICLES}per(?:h|hr|hour)": "veh/h",
    rf"{_VEHICLES} per (?:u|uur|std)": "veh/h",
    r"vphpl": "veh/h/lane",
    r"vpkm|vehkm": "veh/km",
    rf"(?:{_VEHICLES} )?(?:per )?([1-9]\d*) ?({_TIME})": r"veh/\1 \2",
    rf"(?:{_VEHICLES} per|{_VEHICLES}|per) ({_TIME}|km|mi|miles?|m|ft)": r"veh/\1",
    _VEHICLES: "veh",
    r"%|pct|percent": "%",
    r"s|sec|seconds": "s",
    r"mi|miles": "mile",
    r"(ms|min|m|km|ft|hhmm|hhmmss)": r"\1",
}
_MOST_WORDS_IN_A_UNIT = 10  # a whole line may be tried as one title
_EACH_LANE = re.compile(r"(?:\s*/\s*|[\s_]per[\s_])(?:lane|ln)(?![^\W_])(?![\s_]*\d)", re.IGNORECASE)


class Heading(NamedTuple):
    """The title "speed (km/h)" has the stem "speed" and the unit "km/h"."""

    place: int
    title: str
    stem: str
    unit: str


class Owner(NamedTuple):
    """Whom a column of measurements belongs to. An empty name stands for all.

    `parts` are pairs such as ("direction", "N"). `numbered`: the lane is a bare number, as in "flow_2".
    `is_unsure`: the name follows the quantity and is no known kind of vehicle, so it may be a class or anything else.
    """

    name: str = ""
    lane: str = ""
    parts: tuple[tuple[str, str], ...] = ()
    numbered: bool = False
    is_unsure: bool = False


class Measure(NamedTuple):
    role: str
    owner: Owner


def heading(place: int, cell: str) -> Heading:
    """Finds the unit in "speed (km/h)", "speed [km/h] lane 2", "speed_kmh" or "flow per lane (veh/h)"."""
    title = unicodedata.normalize("NFKC", cell).strip().strip("\ufeff")
    text, is_per_lane = _EACH_LANE.subn("", title)
    stem, unit = _in_brackets(text) or _at_the_start(text) or _at_the_end(text)
    if not unit and "hourly" in _words(stem):
        unit = "veh/h" if _role_word(stem) in ("flow", "count") else ""
    if is_per_lane and _role_word(stem) in ("flow", "count", "density"):
        unit += PER_LANE
    return Heading(place, title, stem.strip(" _,"), unit)


def _in_brackets(text: str) -> tuple[str, str] | None:
    """The last brackets that neither name a lane or direction, nor belong to a class: "trucks (heavy).count"."""
    for found in reversed(list(_BRACKETS.finditer(text))):
        inside = found["inside"].strip()
        after = text[found.end() :]
        words = " ".join(_words(inside))
        names_owner = any(pattern.fullmatch(words) for pattern in PARTS.values()) or VEHICLE_KINDS.fullmatch(words)
        if not names_owner and not _role_word(after):
            return f"{text[: found.start()]} {after}", _spelt(inside) or inside
    return None


def _at_the_start(text: str) -> tuple[str, str] | None:
    """The span of a count, as in "15-min volume"."""
    found = re.fullmatch(rf"([1-9]\d*)[\s_-]?({_TIME})[\s_]+(.+)", text, re.IGNORECASE)
    if found and _role_word(found[3]) in ("flow", "count") and not _at_the_end(found[3])[1]:
        return found[3], f"veh/{found[1]} {found[2].lower()}"
    return None


def _at_the_end(text: str) -> tuple[str, str]:
    """The longest ending that spells a unit. A flow is not in seconds: "flow_s" is that to the south."""
    gaps = list(re.finditer(r"[\s_/,]+(?:in\s+)?|(?<=[a-z])(?=[A-Z])", text))
    for gap in gaps[-_MOST_WORDS_IN_A_UNIT:]:
        stem = text[: gap.start()]
        unit = _spelt(text[gap.end() :])
        if not unit or not stem:
            continue
        is_measured = _role_word(stem) is not None
        if unit == "ms" and is_measured:
            return stem, "m/s"
        if (unit == "veh" and not is_measured) or (unit in ("s", "min") and is_measured):
            continue
        return stem, unit
    return text, ""


def unit_in(cell: str) -> str | None:
    """The unit, if that is all that a cell holds."""
    return _spelt(cell.strip(" ()[]"))


def _spelt(text: str) -> str | None:
    parted = re.sub(r"Per(?=[A-Z\d])", " per ", text)
    parted = _INVERSE.sub(r" per \1", parted)
    words = " ".join(re.split(r"[\s_-]+", unaccented(parted).lower().replace("/", " per ").strip()))
    for spelling, unit in _SPELLINGS.items():
        found = re.fullmatch(spelling, words)
        if found:
            return found.expand(unit)
    return None


def _words(text: str) -> list[str]:
    """Those of "AvgSpeed_lane2" are avg, speed, lane and 2."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", unaccented(text)).lower()
    return re.findall(r"\d+|[^\W\d_]+", re.sub(r"lane(?=\W*\d)", " lane", parted))


def _role_word(text: str) -> str | None:
    """The role of the last word that names a measurement. "vehicles" does so only for want of another."""
    words = sorted(_words(text), key=lambda word: word != "vehicles")
    roles = [ROLE_OF_NAME.get(word) for word in words if word not in UNIT_OF_NAME]
    return next((role for role in reversed(roles) if role in (*MEASURED, "observed")), None)


def measure(stem: str) -> Measure | None:
    """For stems such as "Lane 1 Flow", "speed_nb", "total volume" or "cars.speed"; None for "speed limit"."""
    role = _role_word(stem)
    if role is None:
        return None
    name, dot, last = stem.rpartition(".")
    is_exported = bool(name and dot) and ROLE_OF_NAME.get(last.lower()) == role
    words = _words(stem)
    at = max(index for index, word in enumerate(words) if ROLE_OF_NAME.get(word) == role and word not in UNIT_OF_NAME)
    quantity = words[at]
    words[at] = "|"
    rest, parts = _without_parts(" ".join(words), with_letters=not is_exported)
    before, _, after = (" ".join(side.split()) for side in SAYS_NOTHING.sub("", rest).partition("|"))
    owner = Owner(lane=parts.pop("lane", ""), parts=tuple(parts.items()))

    if {before, after} <= {"", *TOTALS}:
        return Measure(role, owner)
    if not before and after.isdecimal() and not owner.lane:
        return Measure(role, owner._replace(lane=str(int(after)), numbered=True))
    if role == "observed":
        return None
    if not before and not NO_CLASS.search(after):
        return Measure(role, owner._replace(name=after, is_unsure=not VEHICLE_KINDS.fullmatch(after)))
    if after or len(quantity) == 1 or (NO_CLASS.search(before) and not is_exported):
        return None
    as_written = re.fullmatch(rf"(.+)[._ ]{quantity}", stem, re.IGNORECASE)
    return Measure(role, owner._replace(name=as_written[1] if as_written and owner == Owner() else before))


def _without_parts(text: str, *, with_letters: bool) -> tuple[str, dict[str, str]]:
    """What is left of the words, and the lane, direction, station, run, day and version that they named."""
    patterns = list(PARTS.items())
    if with_letters:
        patterns.append(("direction", COMPASS_LETTER))
    parts = {}
    for kind, pattern in patterns:
        found = pattern.search(text)
        if found and kind not in parts:
            label = next(group for group in found.groups() if group)
            parts[kind] = compass(label) if kind == "direction" else NUMBER_WORDS.get(label, label)
            text = pattern.sub("|" if "|" in found[0] else " ", text, count=1)
    return text, parts
