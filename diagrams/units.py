"""Quantities as people write them, such as "80 km/h". Pint is loaded at first use."""

import functools
import numbers
import re
import unicodedata
from typing import Any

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
_QUANTITY = re.compile(r"([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d+)?|[-+]?(?:inf|nan)\b)\s*(.*)", re.IGNORECASE)
# Names with small powers and nothing else: pint would evaluate any arithmetic that it is given.
_FACTOR = r"(?:[^\W\d]++|%)(?:(?:\^|\*\*)-?\d)?"
_UNIT = re.compile(rf"(?:1\s*/\s*)?{_FACTOR}(?:\s*[*/ ]\s*{_FACTOR}){{0,4}}")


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
    unit = re.sub(r"(?<=[a-z])([23])\b", r"^\1", unicodedata.normalize("NFKC", unit).strip())
    unit = f"1{unit}" if unit.startswith("/") else unit
    if not _UNIT.fullmatch(unit):
        return None
    for spelling in (unit, unit.lower(), f"veh * {unit}" if unit.startswith("1") else unit):
        try:
            written = _registry().Quantity(1.0, spelling)
            wanted = written.to(target)
        except (pint.PintError, ValueError, TypeError, AttributeError):
            continue
        return float(wanted.magnitude) if _same_kind(written, wanted) else None
    return None


def _same_kind(written: Any, wanted: Any) -> bool:
    """To pint, percents and angles are plain numbers: it would take 70 veh/h for 0.7 veh/h/%."""
    written_numbers, wanted_numbers = _plain_numbers(written), _plain_numbers(wanted)
    if not written_numbers.keys() <= {*_SHARES, *wanted_numbers}:
        return False
    if wanted.dimensionless:  # a share may be written with or without its percent sign
        return sum(written_numbers.values()) in (0, 1)
    return sum(written_numbers.values()) == sum(wanted_numbers.values())


def _plain_numbers(quantity: Any) -> dict[str, float]:
    """Those of its units that have no dimension, with their powers."""
    _, units = quantity.to_tuple()
    return {name: power for name, power in units if _registry().Unit(name).dimensionless}


def split_quantity(value: object) -> tuple[float, str] | None:
    """The number and the unit as written; None for what does not start with a number."""
    written = isinstance(value, str | numbers.Real) and not isinstance(value, bool)
    match = _QUANTITY.fullmatch(str(value).strip().replace("\N{MINUS SIGN}", "-")) if written else None
    return (float(match[1].replace("_", "")), match[2]) if match else None


def parse_quantity(name: str, value: object, unit: str) -> float:
    """The value of key `name` in `unit`. A bare number is refused unless `unit` is empty."""
    example, parts = f'"{_EXAMPLES.get(unit, f"1 {unit}")}"' if unit else "0.25", split_quantity(value)
    if parts is None:
        raise InputError(f"{name} must be a number{' with a unit' * bool(unit)}, such as {example}; got {value!r}.")
    number, written = parts
    if written.startswith(","):
        raise InputError(f"{name} = {value!r} has a comma. Write a decimal point and no thousands separator.")
    if unit and not written:
        raise InputError(f"{name} = {value!r} needs a unit, such as {example}.")
    factor = conversion(written, unit)
    if factor is None:
        wanted = f"a unit like {unit}" if unit else "no unit"
        raise InputError(f"{name} = {value!r} has the wrong unit: it takes {wanted}, as in {example}.")
    return number * factor
