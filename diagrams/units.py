"""Quantities as people write them, such as "80 km/h". Pint is loaded at first use."""

import functools
import numbers
import re
import unicodedata
from typing import Any, NamedTuple

from stillwave.solvers.checks import InputError

_EXAMPLES = {
    "m": "500 m",
    "m^2": "10 m^2",
    "s": "30 s",
    "m/s": "80 km/h",
    "veh/m": "150 veh/km",
    "veh/s": "900 veh/h",
    "veh/s^2": "20 veh/h/s",
    "veh/h/%": "70 veh/h/%",
    "veh": "40 veh",
}
_SHARES = ("percent", "permille", "ppm")
_DECIMAL = r"(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_QUANTITY = re.compile(rf"(?P<number>[-+]?(?:{_DECIMAL}|(?:inf|nan)\b))\s*(?P<unit>.*)", re.IGNORECASE)
# Names with small powers and nothing else: pint would evaluate any arithmetic that it is given.
_FACTOR = r"(?:[^\W\d]++|%)(?:(?:\^|\*\*)-?\d)?"
_UNIT = re.compile(rf"(?:1\s*/\s*)?{_FACTOR}(?:\s*[*/ ]\s*{_FACTOR}){{0,4}}")


class Written(NamedTuple):
    """A quantity's two parts. The unit is as it was written, and "" if there was none."""

    number: float
    unit: str


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in ("vehicle = [vehicle] = veh", "vph = vehicle / hour", "kmh = kilometer / hour = kmph"):
        registry.define(definition)
    return registry


@functools.lru_cache(maxsize=256)
def conversion(unit: str, target: str) -> float | None:
    """How many of `target` make one `unit`; None if `unit` is unknown or measures something else."""
    import pint

    if unit == target:
        return 1.0
    unit = _tidied(unit)
    if not _UNIT.fullmatch(unit):
        return None
    for spelling in _readings(unit):
        try:
            written = _registry().Quantity(1.0, spelling)
            wanted = written.to(target)
        except (pint.PintError, ValueError, TypeError, AttributeError):
            continue
        return float(wanted.magnitude) if _same_kind(written, wanted) else None
    return None


def _tidied(unit: str) -> str:
    """As pint reads it: m2 becomes m^2, with a raised 2 as well, and /km becomes 1/km."""
    unit = unicodedata.normalize("NFKC", unit).strip()
    unit = re.sub(r"(?<=[a-z])([23])\b", r"^\1", unit)
    return f"1{unit}" if unit.startswith("/") else unit


def _readings(unit: str) -> list[str]:
    """What a unit may stand for, the likeliest first: KM is km, and 1/km may count vehicles."""
    readings = [unit, unit.lower()]
    if unit.startswith("1"):
        readings.append(f"veh * {unit}")
    return readings


def _same_kind(written: Any, wanted: Any) -> bool:
    """To pint, percents and angles are plain numbers: it would take 70 veh/h for 0.7 veh/h/%."""
    written_numbers = _plain_numbers(written)
    wanted_numbers = _plain_numbers(wanted)
    if not written_numbers.keys() <= {*_SHARES, *wanted_numbers}:
        return False
    if wanted.dimensionless:  # a share may be written with or without its percent sign
        return sum(written_numbers.values()) in (0, 1)
    return sum(written_numbers.values()) == sum(wanted_numbers.values())


def _plain_numbers(quantity: Any) -> dict[str, float]:
    """Those of its units that have no dimension, with their powers."""
    _, units = quantity.to_tuple()
    return {name: power for name, power in units if _registry().Unit(name).dimensionless}


def split_quantity(value: object) -> Written | None:
    """The number and the unit as written; None for what does not start with a number."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return None
    text = str(value).strip().replace("\N{MINUS SIGN}", "-")
    match = _QUANTITY.fullmatch(text)
    if match is None:
        return None
    return Written(float(match["number"].replace("_", "")), match["unit"])


def parse_quantity(name: str, value: object, unit: str) -> float:
    """The value of key `name` in `unit`. A bare number is refused unless `unit` is empty."""
    written = split_quantity(value)
    if written is None:
        wanted = "a number with a unit" if unit else "a number"
        raise InputError(f"{name} must be {wanted}, such as {_example(unit)}; got {value!r}.")
    if written.unit.startswith(","):
        raise InputError(f"{name} = {value!r} has a comma. Write a decimal point and no thousands separator.")
    if unit and not written.unit:
        raise InputError(f"{name} = {value!r} needs a unit, such as {_example(unit)}.")
    factor = conversion(written.unit, unit)
    if factor is None:
        wanted = f"a unit like {unit}" if unit else "no unit"
        raise InputError(f"{name} = {value!r} has the wrong unit: it takes {wanted}, as in {_example(unit)}.")
    return written.number * factor


def _example(unit: str) -> str:
    """A value in this unit, as it would stand in a file."""
    if not unit:
        return "0.25"
    quantity = _EXAMPLES.get(unit, f"1 {unit}")
    return f'"{quantity}"'
