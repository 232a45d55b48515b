"""A hash of what decides a case's result, the same in every process. Any edit to that gives another one."""

import functools
import hashlib
import re
import sys
import sysconfig
import types
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.scenarios.scenario import Scenario

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(repr(_describe(parts, ())).encode()).hexdigest()[:32]


def _describe(value: Any, above: tuple[int, ...]) -> object:
    """Nested plain values. The user's own functions and classes count with their code and the names that they use."""
    if value is None or isinstance(value, str | bytes | int | float):
        return value
    if id(value) in above:
        return "cycle"
    if isinstance(value, set | frozenset):
        return sorted(repr(_describe(each, above)) for each in value)
    parts = _parts(value)
    if parts is None:
        return re.sub(r" at 0x[0-9a-f]+", "", repr(value))
    return [type(value).__name__, *(_describe(part, (*above, id(value))) for part in parts)]


def _parts(value: Any) -> list[Any] | None:
    match value:
        case list() | tuple():
            return list(value)
        case Mapping():
            return list(value.items())
        case np.ndarray() if value.dtype != object:
            return [value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()]
        case Scenario():
            return [value.tables]
        case Diagram():
            return [dict(value.blocks), value.to_dot()]
        case functools.partial():
            return [value.func, value.args, value.keywords]
        case types.MethodType():
            return [value.__func__, value.__self__]
        case types.CodeType():
            return [value.co_code, value.co_consts, value.co_names]
        case types.FunctionType() | type() if not _is_users(value):
            return [value.__module__, value.__qualname__]
        case types.FunctionType():
            used = {
                name: value.__globals__[name] for name in sorted(_names(value.__code__)) if name in value.__globals__
            }
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
        case type():
            own = {
                name: member for name, member in vars(value).items() if name == "__call__" or not name.startswith("__")
            }
            return [value.__qualname__, value.__bases__, own]
        case _ if attrs.has(type(value)):
            return [type(value), *(getattr(value, field.name) for field in attrs.fields(type(value)))]
        case _ if _is_users(type(value)) and hasattr(value, "__dict__"):
            return [type(value), vars(value)]
    return None


def _names(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(each) for each in code.co_consts if isinstance(each, types.CodeType)))


def _is_users(defined: Any) -> bool:
    module = defined.__module__ or ""
    if module.partition(".")[0] in ("stillwave", *sys.stdlib_module_names):
        return False
    return not (getattr(sys.modules.get(module), "__file__", None) or "").startswith(_INSTALLED)
