"""Blocks' states on their way into a file and back. A file holds data alone, so no class is ever looked up."""

import collections
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from stillwave.solvers.checks import InputError

_SEQUENCES: dict[str, Any] = {"tuple": tuple, "list": list, "deque": collections.deque}


def is_record(value: object) -> bool:
    return isinstance(value, tuple) and hasattr(value, "_fields")


def encoded(value: Any, arrays: dict[str, Any]) -> Any:
    """`value` as JSON. Its arrays are added to `arrays`, and known by their names there."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.dtype != object:
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return ["array", name]
    if is_record(value):
        return ["record", {field: encoded(part, arrays) for field, part in value._asdict().items()}]
    if type(value) is dict:
        return ["dict", [encoded(item, arrays) for item in value.items()]]
    if type(value) in _SEQUENCES.values() and getattr(value, "maxlen", None) is None:
        return [type(value).__name__, [encoded(item, arrays) for item in value]]
    raise InputError(
        f"A block's state holds a {type(value).__name__}, which cannot go into a file. Build the state from numbers, "
        "arrays, named tuples, lists and dicts, or resume without saving."
    )


def decoded(value: Any, arrays: Mapping[str, Any]) -> Any:
    """A record comes back with its fields' names, but without its class; `restored` gives it that."""
    if not isinstance(value, list):
        return value
    kind, content = value
    if kind == "array":
        return arrays[content]
    if kind == "record":
        return _record_with(tuple(content))._make(decoded(part, arrays) for part in content.values())
    items = [decoded(item, arrays) for item in content]
    return dict(items) if kind == "dict" else _SEQUENCES[kind](items)


def restored(stored: Any, initial: Any) -> Any:
    """A stored state, with the record classes that the block's `initial` state has in the same places.

    Formats 1 and 2 hold no names, so their tuples fill a record's fields in order. A record class that needs more
    than that has a class method `from_unnamed`, which is given the state as it was stored.
    """
    if is_record(initial):
        return _as_record(stored, initial)
    if type(stored) is type(initial) and type(stored) in (tuple, list) and len(stored) == len(initial):
        return type(stored)(map(restored, stored, initial))
    if type(stored) is type(initial) is dict:
        return {key: restored(part, initial.get(key)) for key, part in stored.items()}
    return stored


def _as_record(stored: Any, initial: Any) -> Any:
    if is_record(stored):
        if set(stored._fields) != set(initial._fields):  # a block may go from one kind of record to another
            return stored
        parts = [getattr(stored, field) for field in initial._fields]
    elif hasattr(initial, "from_unnamed"):
        return initial.from_unnamed(stored)
    elif isinstance(stored, tuple) and len(stored) == len(initial):
        parts = list(stored)
    else:
        return stored
    return initial._make(map(restored, parts, initial))


@functools.lru_cache(maxsize=256)
def _record_with(fields: tuple[str, ...]) -> Any:
    class Record(collections.namedtuple("Record", fields, rename=True)):  # type: ignore[misc]
        def __reduce__(self) -> tuple[Any, ...]:
            return _remade, (fields, tuple(self))

    return Record


def _remade(fields: tuple[str, ...], parts: tuple[Any, ...]) -> Any:
    """So that a loaded checkpoint pickles, although its records' classes have no home."""
    return _record_with(fields)._make(parts)
