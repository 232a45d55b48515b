"""From a table to an object. A table's keys are the fields of the class that it builds, so they are declared once."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Generic, TypeVar, cast

import attrs

from stillwave.diagrams.units import parse_quantity
from stillwave.solvers.checks import Choice, Count, InputError, Number, Numbers, Rule, StillwaveWarning, suggestion

Built = TypeVar("Built")


def keys_of(built: type[Any] | None) -> "dict[str, attrs.Attribute[Any]]":
    fields = attrs.fields(built) if built else ()
    return {field.name: field for field in fields if field.init and isinstance(field.validator, Rule)}


def as_table(section: str, table: object) -> Mapping[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{section} must be a table of keys, as under [{section}]; got {table!r}.")
    return table


def require_known(section: str, keys: Iterable[str], known: Iterable[str]) -> None:
    prefix, known = f"{section}." if section else "", list(known)
    for key in keys:
        if key not in known:
            raise InputError(f"Unknown key {prefix}{key}. {suggestion(key, known)}")


@attrs.frozen(eq=False)
class Recipe(Generic[Built]):
    """A class, and the checked SI values that a table gives for it."""

    built: type[Built]
    section: str
    values: Mapping[str, Any]

    def build(self, **given: Any) -> Built:
        """`given` fills those fields of the class that the table leaves out."""
        accepted = {field.name for field in attrs.fields(cast(Any, self.built)) if field.init}
        try:
            return self.built(**{key: value for key, value in given.items() if key in accepted} | {**self.values})
        except InputError as error:
            message, prefix = str(error), f"{self.built.__name__}."
            raise InputError(
                message.replace(prefix, f"{self.section}.") if prefix in message else f"[{self.section}] {message}"
            ) from None


def read_table(built: type[Built], section: str, table: object, given: Iterable[str] = ()) -> Recipe[Built]:
    """`given` are required keys that the table may leave out, since `build` will get them."""
    table, keys = as_table(section, table), keys_of(built)
    require_known(section, table, keys)
    missing = [
        f"{section}.{key}"
        for key, field in keys.items()
        if key not in (*table, *given) and field.default is attrs.NOTHING
    ]
    if missing:
        raise InputError(f"The scenario lacks {', '.join(missing)}. Add {'them' if missing[1:] else 'it'}.")
    return Recipe(built, section, {key: _value(f"{section}.{key}", table[key], keys[key].validator) for key in table})


def read_kind(
    kinds: Mapping[str, type[Any] | None], section: str, table: object, given: Iterable[str] = ()
) -> Recipe[Any] | None:
    """Read a table for the class that its `kind` names; by default, the first.

    Keys of the other kinds are allowed, so that a variant is one key away.
    """
    table = dict(as_table(section, table))
    kind = table.pop("kind", next(iter(kinds)))
    Choice(tuple(kinds)).check(f"{section}.kind", kind)
    built = kinds[kind]
    known = {key: field for each in kinds.values() for key, field in keys_of(each).items()}
    require_known(section, table, ["kind", *known])
    for key in sorted(table.keys() - keys_of(built).keys()):
        if _value(f"{section}.{key}", table.pop(key), known[key].validator) != known[key].default:
            message = f"{section}.{key} has no effect with {section}.kind = {kind!r}."
            warnings.warn(message, StillwaveWarning, stacklevel=2)
    return read_table(built, section, table, given) if built else None


def written(built: object) -> dict[str, Any]:
    """An object's keys as a file would give them. Those that are None are left out."""

    def text(value: Any, rule: Any) -> Any:
        if isinstance(rule, Numbers):
            return [text(each, rule.each) for each in value]
        return f"{value!r} {rule.unit}" if isinstance(rule, Number) and rule.unit else value

    values = {key: (getattr(built, key), field.validator) for key, field in keys_of(type(built)).items()}
    return {key: text(value, rule) for key, (value, rule) in values.items() if value is not None}


def _value(name: str, value: Any, rule: Any) -> Any:
    if isinstance(rule, Number):
        value = parse_quantity(name, value, rule.unit)
    elif isinstance(rule, Numbers):
        value = tuple(_value(name, each, rule.each) for each in (value if isinstance(value, list | tuple) else [value]))
    elif isinstance(rule, Count) and str(value).removesuffix(".0").isdecimal():
        value = int(str(value).removesuffix(".0"))
    rule.check(name, value)
    return value
