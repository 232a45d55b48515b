"""Blocks' states on their way into a file and back.

A record is a named tuple. A file holds data alone and makes nothing be imported, so a record is read as a `Classless`
one. It gets its class when the run resumes, from the block itself: by `with_classes`, and then by `restored`.
"""

import collections
import enum
import functools
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from stillwave.solvers.checks import InputError


class Signature(NamedTuple):
    """What a file knows of a record's class."""

    name: str
    fields: frozenset[str]

    @classmethod
    def of(cls, kind: Any) -> "Signature":
        return cls(kind.__name__, frozenset(kind._fields))


class Classless(tuple[Any, ...]):
    """The base of the records that have come from a file, and have only their fields."""

    __slots__ = ()
    _fields: tuple[str, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        """So that a loaded checkpoint pickles, although its records' classes have no home."""
        return _classless, (type(self).__name__, dict(zip(self._fields, self, strict=True)))

    def __getattr__(self, name: str) -> NoReturn:
        kind = type(self).__name__
        raise AttributeError(
            f"A {kind} from a checkpoint has no {name!r}, but only the fields {', '.join(self._fields)}. To get its "
            f"class back, define {kind} with just those fields at the top level of the block's module."
        )


def is_record(value: object) -> bool:
    return isinstance(value, tuple) and hasattr(value, "_fields")


def encoded(value: Any, arrays: dict[str, Any]) -> Any:
    """`value` as JSON: itself, or `[kind, content]` and perhaps a detail. Its arrays are added to `arrays`."""
    if isinstance(value, np.float16 | np.float32):  # a Python float would round later sums differently
        return ["number", _entry(np.asarray(value), arrays)]
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.dtype != object:
        return ["array", _entry(value, arrays)]
    if is_record(value):
        fields = {field: encoded(part, arrays) for field, part in value._asdict().items()}
        return ["record", fields, type(value).__name__]
    if type(value) is dict:
        return ["dict", [encoded(item, arrays) for item in value.items()]]
    if type(value) is collections.deque and value.maxlen is not None:
        return ["deque", [encoded(item, arrays) for item in value], value.maxlen]
    if type(value) in (tuple, list, collections.deque):
        return [type(value).__name__, [encoded(item, arrays) for item in value]]
    raise InputError(
        f"A block's state holds a {type(value).__name__}, which cannot go into a file. Build the state from numbers, "
        "arrays, named tuples, lists and dicts, or resume without saving."
    )


def decoded(value: Any, arrays: Mapping[str, Any]) -> Any:
    """The reverse of `encoded`, except that a record comes back `Classless`."""
    match value:
        case None | int() | float() | str():
            return value
        case ["number", str(entry)]:
            return arrays[entry][()]
        case ["array", str(entry)]:
            return arrays[entry]
        case ["record", dict(fields), str(name)]:
            return _classless(name, {field: decoded(part, arrays) for field, part in fields.items()})
        case ["dict", list(items)]:
            return dict(decoded(item, arrays) for item in items)
        case ["tuple", list(items)]:
            return tuple(decoded(item, arrays) for item in items)
        case ["list", list(items)]:
            return [decoded(item, arrays) for item in items]
        case ["deque", list(items), *longest]:
            return collections.deque((decoded(item, arrays) for item in items), *longest)
    raise ValueError(f"{value!r:.40} is no stored value")


def record_classes_near(*objects: object) -> dict[Signature, Any]:
    """The record classes that are known in the modules of these objects' classes."""
    classes = {}
    for each in objects:
        module = sys.modules.get(type(each).__module__)
        for member in getattr(module, "__dict__", {}).values():
            if isinstance(member, type) and issubclass(member, tuple) and hasattr(member, "_fields"):
                classes[Signature.of(member)] = member
    return classes


def with_classes(stored: Any, classes: Mapping[Signature, Any]) -> Any:
    """A stored state, in which each `Classless` record at any depth has the one of `classes` that it was saved from."""
    kind = type(stored)
    if isinstance(stored, Classless):
        parts = {field: with_classes(getattr(stored, field), classes) for field in stored._fields}
        own = classes.get(Signature.of(kind), kind)
        return own._make(parts[field] for field in own._fields)
    if kind is dict:
        return {with_classes(key, classes): with_classes(part, classes) for key, part in stored.items()}
    if kind is collections.deque:
        return collections.deque((with_classes(part, classes) for part in stored), stored.maxlen)
    if kind in (tuple, list):
        return kind(with_classes(part, classes) for part in stored)
    return stored


def restored(stored: Any, initial: Any) -> Any:
    """A stored state, with the record classes that the block's `initial` state has in the same places.

    Formats 1 and 2 hold no names, so their tuples fill a record's fields in order. A record class that needs more
    than that has a class method `from_unnamed`, which is given the state as it was stored.
    """
    if is_record(initial):
        return _as_record(stored, initial)
    if isinstance(initial, enum.Enum) and type(stored) in (int, str):  # a file holds only a member's value
        return next((member for member in type(initial) if member == stored), stored)
    kind = type(initial)
    if type(stored) is not kind:
        return stored
    if kind in (tuple, list) and len(stored) == len(initial):
        return kind(map(restored, stored, initial))
    if kind is dict:
        return {key: restored(part, initial.get(key)) for key, part in stored.items()}
    return stored


def _as_record(stored: Any, initial: Any) -> Any:
    if is_record(stored):
        # A block may go from one kind of record to another, and its modes may differ in nothing but their names.
        if Signature.of(type(stored)) != Signature.of(type(initial)):
            return stored
        parts = [getattr(stored, field) for field in initial._fields]
    elif hasattr(initial, "from_unnamed"):
        return initial.from_unnamed(stored)
    elif isinstance(stored, tuple) and len(stored) == len(initial):
        parts = list(stored)
    else:
        return stored
    return initial._make(map(restored, parts, initial))


def _entry(array: Any, arrays: dict[str, Any]) -> str:
    name = f"array_{len(arrays)}"
    arrays[name] = array
    return name


def _classless(name: str, parts: Mapping[str, Any]) -> Any:
    return _classless_kind(name, tuple(parts))._make(parts.values())


@functools.lru_cache(maxsize=256)
def _classless_kind(name: str, fields: tuple[str, ...]) -> Any:
    with_fields = collections.namedtuple("Record", fields, rename=True)  # type: ignore[misc]
    return type(name, (with_fields, Classless), {"__slots__": ()})
