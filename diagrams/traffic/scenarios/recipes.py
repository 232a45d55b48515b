"""From one table to a recipe: its checked values, and what to build from them."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Generic, TypeVar, cast

import attrs

from stillwave.diagrams.traffic.scenarios.keys import keys_of
from stillwave.diagrams.traffic.scenarios.kinds import Kinds, actuator_keys, left_to_the_loop, usual_kind
from stillwave.solvers.checks import InputError, StillwaveWarning, suggestion

Built = TypeVar("Built")
_SWITCHED_OFF_BY_NONE = ("controller", "advice", "speed_limit")  # it is not their default, so it was asked for


@attrs.frozen(eq=False)
class Recipe(Generic[Built]):
    """A class, and the checked SI values that a table gives for it. `kind` is the word that named the class."""

    built: type[Built]
    section: str
    values: Mapping[str, Any]
    kind: str | None = None

    def build(self, **given: Any) -> Built:
        """`given` fills those attributes of the class that the table leaves out."""
        attributes = {field.alias for field in attrs.fields(cast(Any, self.built)) if field.init}
        arguments = {name: value for name, value in given.items() if name in attributes}
        with naming_keys(self.built, self.section):
            return self.built(**(arguments | dict(self.values)))


@contextlib.contextmanager
def naming_keys(built: type[Any], section: str) -> Iterator[None]:
    """A class's refusal, reworded to name the scenario's keys."""
    try:
        yield
    except InputError as error:
        prefix = f"{built.__name__}."
        if prefix in str(error):
            raise InputError(str(error).replace(prefix, f"{section}.")) from None
        raise InputError(f"[{section}] {error}") from None


def as_table(section: str, table: object) -> Mapping[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{section} must be a table of keys, as under [{section}]; got {table!r}.")
    return table


def require_known(section: str, keys: Iterable[str], known: Iterable[str]) -> None:
    prefix = f"{section}." if section else ""
    known = list(known)
    for key in keys:
        if key not in known:
            raise InputError(f"Unknown key {prefix}{key}. {suggestion(key, known)}")


def read_values(built: type[Any], section: str, table: Mapping[str, Any]) -> dict[str, Any]:
    keys = keys_of(built)
    require_known(section, table, keys)
    return {name: keys[name].read(f"{section}.{name}", written) for name, written in table.items()}


def read_table(built: type[Built], section: str, table: object, given: Iterable[str] = ()) -> Recipe[Built]:
    """`given` are required keys that the table may leave out, since `build` will get them."""
    table = as_table(section, table)
    keys = keys_of(built)
    require_known(section, table, keys)
    present = {*table, *given}
    missing = [f"{section}.{name}" for name, key in keys.items() if key.is_required and name not in present]
    if missing:
        raise InputError(f"The scenario lacks {', '.join(missing)}. Add {'them' if len(missing) > 1 else 'it'}.")
    return Recipe(built, section, read_values(built, section, table))


def read_kind(kinds: Kinds, section: str, table: Mapping[str, Any]) -> Recipe[Any] | None:
    """Read a table for the class that its `kind` names; by default, the first.

    Keys of the other kinds are allowed, so that a variant is one key away.
    """
    table = dict(table)
    kind = table.pop("kind", usual_kind(section))
    built = kinds.find(section, kind)
    is_switched_off = kind == "none" and section in _SWITCHED_OFF_BY_NONE
    for name in sorted(table.keys() - keys_of(built).keys()):
        written = table.pop(name)
        if not _is_default_elsewhere(kinds, section, name, written) and not is_switched_off:
            message = f"{section}.{name} has no effect with {section}.kind = {kind!r}."
            warnings.warn(message, StillwaveWarning, stacklevel=2)
    if built is None:
        return None
    return attrs.evolve(read_table(built, section, table, left_to_the_loop(section)), kind=kind)


def _is_default_elsewhere(kinds: Kinds, section: str, name: str, written: Any) -> bool:
    """Check the key of another kind, and tell whether it has that kind's default."""
    keys = [keys_of(built)[name] for built in kinds.knowing(section, name)]
    if not keys:
        every_key = dict.fromkeys(key for built in kinds.every(section).values() for key in keys_of(built))
        require_known(section, [name], ["kind", *actuator_keys(section), *every_key])
    fitting = [key for key in keys if key.accepts(written)]
    key = (fitting or keys)[-1]
    return bool(key.read(f"{section}.{name}", written) == key.default)
