"""A class's table, which holds the keys of two things: the `VehicleClass`, and the speed law that `law` names."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import attrs

from stillwave.diagrams.traffic.scenarios.keys import keys_of, written
from stillwave.diagrams.traffic.scenarios.kinds import LAW, LAWS, Kinds
from stillwave.diagrams.traffic.scenarios.recipes import as_table, read_table, read_values, require_known
from stillwave.solvers.checks import InputError, StillwaveWarning
from stillwave.solvers.traffic.laws import SpeedLaw
from stillwave.solvers.traffic.road import VehicleClass


def read_class(kinds: Kinds, section: str, name: str, table: object, inherited: Collection[str] = ()) -> VehicleClass:
    """Keys of the other laws are allowed, so that a variant is one key away.

    They give a warning, unless a model has merely `inherited` them from the true road.
    """
    law_keys = dict(as_table(section, table))
    word = law_keys.pop(LAW, next(iter(LAWS)))
    class_keys = {key: law_keys.pop(key) for key in keys_of(VehicleClass) if key in law_keys}
    try:
        built = kinds.find(LAW, word)
    except InputError as error:
        raise InputError(str(error).replace(f"{LAW}.kind", f"{section}.{LAW}")) from None
    assert built is not None

    for key in sorted(law_keys.keys() - keys_of(built).keys()):
        _check_elsewhere(kinds, section, key, law_keys.pop(key))
        if key not in inherited:
            owners = " or ".join(repr(kind) for kind, law in kinds.every(LAW).items() if key in keys_of(law))
            message = f"{section}.{key} has no effect with {section}.{LAW} = {word!r}. It belongs to {owners}."
            warnings.warn(message, StillwaveWarning, stacklevel=2)
    vehicles = read_table(VehicleClass, section, class_keys)
    return vehicles.build(name=name, law=read_table(built, section, law_keys).build())


def _keys_of_law(kinds: Kinds, law: SpeedLaw | type[SpeedLaw]) -> dict[str, Any]:
    """As a class's table gives them. A file holds no code, so the law's class must have a name."""
    built = law if isinstance(law, type) else type(law)
    words = [word for word, each in kinds.every(LAW).items() if each is built]
    if not words:
        raise InputError(
            f'A scenario knows a law by its name. Call register_kind("law", "mine", {built.__name__}) first, and set '
            'law = "mine".'
        )
    return {LAW: words[0]} | ({} if isinstance(law, type) else written(law))


def spelt_out(kinds: Kinds, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The overrides, with the keys of each law that was given as an object in its place."""
    spelt: dict[str, Any] = {}
    for key, value in overrides.items():
        is_law = isinstance(value, SpeedLaw) or (isinstance(value, type) and issubclass(value, SpeedLaw))
        table, _, last = str(key).rpartition(".")
        if is_law and last == LAW:
            keys = _keys_of_law(kinds, value)
            _require_whole(value, keys)
            spelt |= {f"{table}.{name}": each for name, each in keys.items()}
        else:
            spelt[key] = value
    return spelt


def _require_whole(law: Any, keys: Mapping[str, Any]) -> None:
    """What its keys leave out of a law would silently fall back on its default."""
    if isinstance(law, type):
        return
    for field in attrs.fields(type(law)):
        if field.init and field.alias not in keys and getattr(law, field.name) is not field.default:
            raise InputError(
                f"A scenario cannot hold {type(law).__name__}.{field.alias}, which is no key. Declare it as a number "
                'with parameter("unit"), or register a subclass that has this value as its default.'
            )


def _check_elsewhere(kinds: Kinds, section: str, key: str, value: object) -> None:
    """The key must be one of another law, with a value that such a law takes."""
    laws = [law for law in kinds.knowing(LAW, key) if law is not None]
    if not laws:
        every_key = dict.fromkeys(key for law in kinds.every(LAW).values() for key in keys_of(law))
        require_known(section, [key], [*keys_of(VehicleClass), LAW, *every_key])
    if not any(keys_of(law)[key].accepts(value) for law in laws):
        read_values(laws[0], section, {key: value})
