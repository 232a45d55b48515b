"""A class's table, which holds the keys of two things: the `VehicleClass`, and the speed law that `law` names."""

import warnings
from collections.abc import Collection

from stillwave.diagrams.traffic.scenarios.keys import keys_of
from stillwave.diagrams.traffic.scenarios.kinds import LAW, LAWS, Kinds
from stillwave.diagrams.traffic.scenarios.recipes import as_table, read_table, read_values, require_known
from stillwave.solvers.checks import InputError, StillwaveWarning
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


def _check_elsewhere(kinds: Kinds, section: str, key: str, written: object) -> None:
    """The key must be one of another law, with a value that such a law takes."""
    laws = [law for law in kinds.knowing(LAW, key) if law is not None]
    if not laws:
        every_key = dict.fromkeys(key for law in kinds.every(LAW).values() for key in keys_of(law))
        require_known(section, [key], [*keys_of(VehicleClass), LAW, *every_key])
    if not any(keys_of(law)[key].accepts(written) for law in laws):
        read_values(laws[0], section, {key: written})
