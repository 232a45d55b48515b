"""A table's keys are the attributes of the class that it builds, so they are declared once."""

import re
import sys
from typing import Any, NamedTuple

import attrs

from stillwave.diagrams.units import parse_quantity
from stillwave.solvers.checks import Count, InputError, Number, Numbers, Rule

RESERVED = ("kind", "model", "own")  # keys that say what to build, and go to no class


@attrs.frozen
class _Instance(Rule):
    kind: type
    spelt: str

    def check(self, name: str, value: Any) -> None:
        if not isinstance(value, self.kind):
            raise InputError(f"{name} must be {self.spelt}; got {value!r}.")


_TWO_QUANTITIES = re.compile(r"[a-z%] *, *\d")  # a comma after a digit may be a decimal one
# What a user's attribute takes if it declares no unit, by its annotation.
_PLAIN_RULES: dict[str, Rule] = {
    "float": Number(),
    "int": Count(-sys.maxsize, sys.maxsize),
    "bool": _Instance(bool, "true or false"),
    "str": _Instance(str, "text in quotes"),
    "tuple[float, ...]": Numbers(Number()),
}


class Key(NamedTuple):
    attribute: str
    rule: Rule
    default: Any

    @property
    def is_required(self) -> bool:
        return self.default is attrs.NOTHING

    @property
    def accepts_several(self) -> bool:
        return isinstance(self.rule, Numbers)

    def read(self, name: str, written: Any) -> Any:
        """The checked value in the attribute's unit. `name` is the dotted key, for errors."""
        return _read(name, written, self.rule)

    def accepts(self, written: Any) -> bool:
        try:
            self.read(self.attribute, written)
        except InputError:
            return False
        return True


def keys_of(built: type[Any] | None) -> dict[str, Key]:
    keys = {}
    for field in attrs.fields(built) if built else ():
        rule = field.validator if isinstance(field.validator, Rule) else _plain_rule(built, field)
        if field.init and rule is not None:
            keys[field.alias] = Key(field.name, rule, field.default)
    return keys


def written(built: object) -> dict[str, Any]:
    """An object's keys as a file would give them. Those that a file cannot give, such as None, are left out."""
    table = {}
    for name, key in keys_of(type(built)).items():
        value = getattr(built, key.attribute)
        if _obeys(value, key.rule):
            table[name] = _as_text(value, key.rule)
    return table


def is_ours(defined: type[Any]) -> bool:
    return defined.__module__.startswith("stillwave.")


def _plain_rule(built: type[Any] | None, field: "attrs.Attribute[Any]") -> Rule | None:
    """Our own attributes are keys only by their validators: a file must not set a path to write to, for one."""
    ancestors = [each for each in getattr(built, "__mro__", ()) if is_ours(each) and attrs.has(each)]
    if any(field.name in attrs.fields_dict(each) for each in ancestors):
        return None
    annotation = field.type or type(field.default)
    spelt = annotation.__name__ if type(annotation) is type else str(annotation)
    without_none = re.sub(r"^(?:typing\.)?Optional\[(.*)\]$", r"\1", spelt).removesuffix(" | None")
    return _PLAIN_RULES.get(without_none)


def _read(name: str, written: Any, rule: Rule) -> Any:
    value = written
    if isinstance(rule, Number):
        value = parse_quantity(name, written, rule.unit)
    elif isinstance(rule, Numbers):
        if isinstance(written, str) and _TWO_QUANTITIES.search(written):
            items = ", ".join(f'"{item.strip()}"' for item in written.split(","))
            raise InputError(f"{name} takes a list. Write it in brackets: [{items}].")
        listed = written if isinstance(written, list | tuple) else [written]
        value = tuple(_read(name, each, rule.each) for each in listed)
    elif isinstance(rule, Count):
        digits = str(written).removesuffix(".0")
        if digits.isdecimal():
            value = int(digits)
    rule.check(name, value)
    return value


def _obeys(value: Any, rule: Rule) -> bool:
    try:
        rule.check("", value)
    except InputError:
        return False
    return True


def _as_text(value: Any, rule: Rule) -> Any:
    if isinstance(rule, Numbers):
        return [_as_text(each, rule.each) for each in value]
    if isinstance(rule, Number) and rule.unit:
        return f"{value} {rule.unit}"
    return value
