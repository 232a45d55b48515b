"""A scenario before it is checked: its tables as written, and the user's own parts that stand for some of them."""

import copy
import json
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from stillwave.blocks.block import Block
from stillwave.blocks.parameters import described
from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.traffic.scenarios.classes import spelt_out
from stillwave.diagrams.traffic.scenarios.keys import keys_of
from stillwave.diagrams.traffic.scenarios.kinds import BUILT_IN, HANDED, Kinds, actuator_keys, usual_kind
from stillwave.diagrams.traffic.scenarios.source import Tables
from stillwave.solvers.checks import InputError, suggestion

OwnPart = Block | Callable[..., Block]


def plain(tables: Tables) -> Tables:
    """A copy made of plain text, numbers and lists, whatever numpy values the overrides brought."""
    text = json.dumps(tables, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    copied: Tables = json.loads(text)
    return copied


@attrs.frozen(eq=False)
class Draft:
    """A table for which an own part stands has the key `own`, so that a file made from it cannot run another part."""

    tables: Tables = attrs.field(converter=plain)
    own: Mapping[str, OwnPart] = attrs.Factory(dict)
    kinds: Kinds = attrs.Factory(Kinds)

    def changed(self, overrides: Mapping[str, Any]) -> "Draft":
        """A copy with dotted keys set, such as {"meter.delay": "5 s"}. None removes a key or a table."""
        if not isinstance(overrides, Mapping):
            raise InputError(
                f'Overrides are a dict of keys and values, such as {{"controller": block}}; got {overrides!r:.80}.'
            )
        overrides = spelt_out(self.kinds, overrides)
        tables = copy.deepcopy(self.tables)
        own = dict(self.own)
        # An own part empties its table, so it goes before the keys that are meant for it.
        parts = {str(key): value for key, value in overrides.items() if _is_code(value)}
        for table, part in parts.items():
            _require_part(table, part)
            tables[table] = {**self._kept_for_part(table), "own": described(part)}
            own[table] = part

        for key, value in overrides.items():
            if _is_code(value):
                continue
            table, _, rest = str(key).partition(".")
            if rest in ("", "own"):
                own.pop(table, None)
            elif rest == "kind" and table in HANDED and isinstance(tables.get(table), dict):
                if table in parts:
                    raise InputError(f"Give {table} as a block or by its kind, not both.")
                own.pop(table, None)
                given_here = {name: each for name, each in tables[table].items() if f"{table}.{name}" in overrides}
                tables[table] = self._carried_over(tables, table, value) | given_here
            _set(tables, str(key), value)
        return Draft(tables, own, self.kinds)

    def _kept_for_part(self, table: str) -> Tables:
        """The keys that stay when an own part comes to stand for a table.

        A saved scenario has the keys that were set on its own part, and waits for that part.
        """
        keys = self.tables.get(table)
        if isinstance(keys, dict) and "own" in keys and table not in self.own:
            return copy.deepcopy(keys)
        return copy.deepcopy(_outliving(self.tables, table))

    def _carried_over(self, tables: Tables, table: str, kind: object) -> Tables:
        """The keys that stay when a table changes its kind.

        A user's kind may use a key's name for something else than ours do. Such a value stays with its old kind.
        """
        keys: Tables = tables[table]
        if "own" in keys:
            return _outliving(tables, table)
        usual = usual_kind(table)
        old_kind = keys.get("kind", usual)
        new_kind = usual if kind is None else kind
        if str(old_kind) in BUILT_IN[table] and str(new_kind) in BUILT_IN[table]:
            return keys
        new_keys = keys_of(self.kinds.find(table, new_kind))
        try:
            old_keys = keys_of(self.kinds.find(table, old_kind))
        except InputError:  # the very kind that is being replaced may be unknown here
            return keys
        shared = old_keys.keys() & new_keys.keys() & keys.keys()
        foreign = {key for key in shared if old_keys[key].accepts(keys[key]) and not new_keys[key].accepts(keys[key])}
        return {key: value for key, value in keys.items() if key not in foreign}


def merged(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> Tables:
    result = dict(tables)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if nested else value
    return result


def _is_code(value: object) -> bool:
    return isinstance(value, Block | Diagram) or callable(value)


def _require_part(key: str, value: object) -> None:
    if key not in HANDED:
        table = key.partition(".")[0]
        mend = f"Give it as {table!r}." if table in HANDED else suggestion(key, HANDED)
        raise InputError(f"A block or a function stands for a whole table, and cannot stand for {key}. {mend}")
    if isinstance(value, Diagram):
        raise InputError(f"{key} must be one block. Make one of your diagram with its method `expose`.")
    if isinstance(value, type) and not issubclass(value, Block):
        raise InputError(f"{key} must be a block, but {value.__name__} is no subclass of Block.")


def _outliving(tables: Tables, table: str) -> Tables:
    """What a part believes about the road, and its actuator, outlive it, so that variants compare on equal terms."""
    keys = tables.get(table)
    if not isinstance(keys, dict):
        return {}
    return {key: keys[key] for key in ("model", *actuator_keys(table)) if key in keys}


def _set(tables: Tables, key: str, value: Any) -> None:
    *parents, last = _split(tables, key)
    table = tables
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise InputError(f"Cannot set {key}: {parent} is a value, not a table of keys.")
    if value is not None:
        table[last] = copy.deepcopy(value)
    elif table.pop(last, None) is None and parents == ["classes"]:
        raise InputError(f"Cannot remove {key}: there is no such class. {suggestion(last, table)}")


def _split(tables: Tables, key: str) -> list[str]:
    """A class's name may hold dots of its own."""
    section, _, rest = key.partition(".")
    if section != "classes" or "." not in rest:
        return key.split(".")
    if rest in tables.get("classes", {}):
        return [section, rest]
    return [section, *rest.rsplit(".", 1)]
