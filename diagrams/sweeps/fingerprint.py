"""A hash of what decides a case's result, the same in every process. Any edit to that gives another one.

Each value is taken apart until only numbers and text are left. Nothing is known by its repr, which may leave things
out; what cannot be taken apart raises `Unknowable`.
"""

import copyreg
import dataclasses
import functools
import hashlib
import io
import os
import re
import sys
import threading
import types
import weakref
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.diagrams.diagram import Diagram
from stillwave.diagrams.engine.wiring import Wiring
from stillwave.diagrams.sweeps.origin import is_library, package_of
from stillwave.diagrams.sweeps.references import OPAQUE_NAMES, Unknowable, nested_code, references

_MOST_FUNCTIONS = 5000
_ATOMS = (type(None), bool, int, float, complex, str, bytes, type(...), type(NotImplemented))
# Whether two equal values of these are one object is the interpreter's choice, and may differ between processes.
_IMMUTABLE = (tuple, frozenset, types.CodeType, np.generic, np.dtype)
_INERT = (type(threading.Lock()), type(threading.RLock()), weakref.WeakKeyDictionary, weakref.WeakSet)
_BOOKKEEPING = frozenset({
    "__annotate__", "__annotate_func__", "__annotations__", "__annotations_cache__", "__attrs_props__", "__builtins__",
    "__cached__", "__dict__", "__doc__", "__firstlineno__", "__loader__", "__module__", "__slotnames__", "__spec__",
    "__warningregistry__", "__weakref__", "_abc_impl", "_attrs_cached_hash",
})  # fmt: skip
# Shells, test runners and thread pools set these by themselves.
_PASSING_VARIABLES = re.compile(r"KMP_.*|OLDPWD|PYTEST_CURRENT_TEST|PYTHONHASHSEED|SHLVL|_")
_IMMUTABLE_TYPE = 1 << 8  # a flag that no class written in Python has
_NATIVE_METHODS = (types.WrapperDescriptorType, types.MethodDescriptorType)


def fingerprint(*parts: object) -> str:
    return Survey().fingerprint(*parts)


def environment() -> list[tuple[str, str]]:
    return sorted((name, value) for name, value in os.environ.items() if not _PASSING_VARIABLES.fullmatch(name))


@attrs.define
class Survey:
    """Takes fingerprints, and notes what it meets on the way.

    ambient: whether the process's own state counts: its environment, arguments and shared random generators.
    imported: (module, name) of the user's things that a worker would import for itself; no name for a whole module.
    caches: the functions that remember their results. functions: how many of the user's were met.
    """

    ambient: bool = True
    imported: set[tuple[str, str]] = attrs.Factory(set)
    caches: set[Any] = attrs.Factory(set)
    functions: int = 0

    def fingerprint(self, *parts: object) -> str:
        try:
            return self._hash(parts, {})
        except RecursionError:
            raise Unknowable("its values are nested too deeply") from None

    def _hash(self, root: object, seen: dict[int, tuple[int, object]]) -> str:
        """`seen` numbers the objects met so far, and keeps them alive so that no id is used twice."""
        digest = hashlib.sha256()
        waiting: list[Any] = [root]
        most_functions = self.functions + _MOST_FUNCTIONS
        while waiting:
            value = waiting.pop()
            if type(value) in _ATOMS:
                digest.update(_spelt(value))
            elif id(value) in seen:
                number, _ = seen[id(value)]
                digest.update(f"again {number};".encode())
            else:
                if not isinstance(value, _IMMUTABLE):
                    seen[id(value)] = len(seen), value
                parts = self._members(value, seen) if type(value) in (set, frozenset) else self._parts(value)
                digest.update(f"{type(value).__name__} of {len(parts)};".encode())
                waiting += parts
            if self.functions > most_functions:
                raise Unknowable(f"it reaches more than {_MOST_FUNCTIONS:,} functions")
        return digest.hexdigest()[:32]

    def _members(self, members: Iterable[object], seen: dict[int, tuple[int, object]]) -> list[Any]:
        """A set's order differs between processes, so each member is hashed by itself."""
        return sorted(self._hash(each, {} if type(each) in _ATOMS else dict(seen)) for each in members)

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (dict, types.MappingProxyType):
            return list(value.items())
        if type(value) is np.ndarray:
            content = value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest()
            return [value.shape, str(value.dtype), content]
        if value is os.environ:
            return [environment()] if self.ambient else []
        if isinstance(value, _INERT) or _only_writes(value):
            return []
        return self._code_parts(value) or self._object_parts(value)

    def _code_parts(self, value: Any) -> list[Any] | None:
        match value:
            case types.ModuleType():
                return self._module(value)
            case type():
                return self._class(value)
            case types.FunctionType():
                return self._function(value)
            case types.CodeType():
                arguments = value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames
                return [value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, arguments]
            case types.MethodType():
                return [value.__func__, value.__self__]
            case types.BuiltinFunctionType() if isinstance(value.__self__, types.ModuleType | None):
                return _library_name(value.__module__ or "builtins", value.__qualname__)
            case _ if type(value).__name__ in ("cython_function_or_method", "fused_cython_function"):
                return _library_name(value.__module__, value.__qualname__)
            case np.ufunc() if value.__name__.isidentifier():
                return [value.__name__]
            case types.GetSetDescriptorType() | types.MemberDescriptorType():
                return [value.__objclass__, value.__name__]
            case property():
                return [type(value), value.fget, value.fset, getattr(value, "__dict__", None)]
            case staticmethod() | classmethod():
                return [value.__func__]
            case functools._lru_cache_wrapper():
                if not is_library(value.__module__):
                    self.caches.add(value)
                return [value.__wrapped__]
            case np.vectorize():
                return [value.pyfunc, value.otypes, value.excluded, value.signature]
            case _ if str(type(value).__module__).startswith("numba.") and hasattr(value, "py_func"):
                return [value.py_func, getattr(value, "targetoptions", None)]
        return None

    def _object_parts(self, value: Any) -> list[Any]:
        match value:
            case attrs.Attribute():
                return [value.name, value.alias, value.default, value.converter, value.validator, value.metadata]
            case dataclasses.Field():
                return [value.name, value.default, value.default_factory, value.metadata]
            case Diagram():
                bookkeeping = ("_names", "_wired_at")  # addresses in memory, and line numbers
                return [type(value), {name: part for name, part in vars(value).items() if name not in bookkeeping}]
            case Wiring():
                return [value.blocks, value.drivers]
            case set() | frozenset():
                return [type(value), set(value), _attributes(value)]
            case _ if type(value).__name__ in ("dict_keys", "dict_values", "dict_items"):
                return list(value)
            case _ if type(value).__module__ == "logging" and isinstance(getattr(value, "name", None), str):
                return [value.name]
        if is_library(type(value).__module__):
            return [type(value), *_pickled_parts(value)]
        if all(base is object or not _is_native(base) for base in type(value).__mro__):
            return [type(value), _attributes(value)]  # all of them, whatever its __getstate__ leaves out
        return [type(value), _attributes(value), *_pickled_parts(value)]

    def _module(self, module: types.ModuleType) -> list[Any]:
        if is_library(module.__name__):
            return _library_name(module.__name__, "")
        self._note_import(module.__name__, "")
        return [module.__name__, _without_bookkeeping(vars(module))]

    def _class(self, defined: type) -> list[Any]:
        if _is_native(defined) or (is_library(defined.__module__) and _is_importable(defined)):
            return _library_name(defined.__module__, defined.__qualname__)
        if _is_importable(defined):
            self._note_import(defined.__module__, defined.__qualname__.partition(".")[0])
        members = _without_bookkeeping(vars(defined))
        for name in ("__hash__", "__repr__"):  # attrs ties its own to the process and to the thread
            if _is_written_by_attrs(members.get(name)):
                del members[name]
        return [defined.__qualname__, type(defined), defined.__bases__, members]

    def _function(self, function: types.FunctionType) -> list[Any]:
        # Not by __module__, which a decorator copies from the function that it wraps.
        home = function.__globals__.get("__name__")
        if is_library(home) and is_library(function.__module__) and _is_importable(function):
            return _library_name(function.__module__, function.__qualname__)
        held = [function.__defaults__, function.__kwdefaults__, vars(function), _closure(function)]
        if is_library(home) and not function.__code__.co_filename.startswith(("<attrs", "<string")):
            return [*_library_name(home, function.__code__.co_qualname), *held]

        self.functions += 1
        if _is_importable(function):
            self._note_import(function.__module__, function.__qualname__.partition(".")[0])
        names = {name for code in nested_code(function.__code__) for name in code.co_names}
        reached = [os.environ] if names & {"environ", "getenv", "expandvars"} else []
        for owner, name, value in references(function):
            if owner != home and not isinstance(value, types.ModuleType):
                self._note_import(owner, name)
            if self._counts(value, is_seeded="seed" in names):
                reached.append(value)
        return [function.__code__, *held, reached]

    def _counts(self, reached: object, is_seeded: bool) -> bool:
        """A function that seeds the shared generator does not depend on the state in which it finds it."""
        if reached is sys.argv:
            return self.ambient
        if _is_shared_random(reached):
            return self.ambient and not is_seeded
        return True

    def _note_import(self, module: str, name: str) -> None:
        if module != "__main__" and getattr(sys.modules.get(module), "__file__", None) and not is_library(module):
            self.imported.add((module, name))


def _spelt(atom: object) -> bytes:
    if isinstance(atom, bytes):
        text = atom
    elif type(atom) is int:
        text = hex(atom).encode()  # Python limits the length of decimals
    else:
        text = ascii(atom).encode()
    return f"{type(atom).__name__} {len(text)}:".encode() + text


def _library_name(module: str | None, name: str) -> list[Any]:
    if not is_library(module):
        raise Unknowable(f"{module}.{name} is compiled code")
    if name in OPAQUE_NAMES:
        raise Unknowable(f"it uses {module}.{name}")
    package = sys.modules.get(package_of(module or ""))
    variables = environment() if (module, name) == ("os", "getenv") else None
    return [module, name, str(getattr(package, "__dict__", {}).get("__version__")), variables]


def _pickled_parts(value: Any) -> list[Any]:
    """What pickle would rebuild it from."""
    kind = type(value)
    try:
        reducer = copyreg.dispatch_table.get(kind)
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        raise Unknowable(f"it holds a {kind.__module__}.{kind.__qualname__}, which cannot be looked into") from None
    if isinstance(recipe, str):  # known by its name alone
        if callable(value) and kind.__module__ != "typing" and not is_library(getattr(value, "__module__", None)):
            raise Unknowable(f"it holds {recipe}, which cannot be looked into")
        return [recipe]
    call_and_state = recipe[:3]
    item_iterators = recipe[3:5]
    return [*call_and_state, *(list(items or ()) for items in item_iterators)]


def _attributes(value: object) -> dict[str, Any]:
    found = dict(getattr(value, "__dict__", {}))
    for parent in type(value).__mro__:
        for name, slot in vars(parent).items():
            if isinstance(slot, types.MemberDescriptorType) and not _is_native(parent):
                try:
                    found[name] = slot.__get__(value)
                except AttributeError:  # an empty slot
                    continue
    return _without_bookkeeping(found)


def _closure(function: types.FunctionType) -> list[Any]:
    contents = []
    for cell in function.__closure__ or ():
        try:
            contents.append([cell.cell_contents])
        except ValueError:  # not yet assigned
            contents.append([])
    return contents


def _without_bookkeeping(members: Mapping[str, Any]) -> dict[str, Any]:
    return {name: member for name, member in members.items() if name not in _BOOKKEEPING}


def _is_importable(defined: Any) -> bool:
    found: Any = sys.modules.get(defined.__module__)
    for name in defined.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is defined


def _is_native(defined: type) -> bool:
    """Written in C, with state that its attributes need not show."""
    if defined.__flags__ & _IMMUTABLE_TYPE:
        return True
    members = vars(defined)
    has_own_constructor = getattr(members.get("__new__"), "__self__", None) is defined
    methods = (each for each in members.values() if isinstance(each, _NATIVE_METHODS))
    return has_own_constructor or any(method.__objclass__ is defined for method in methods)


def _is_written_by_attrs(function: object) -> bool:
    return isinstance(function, types.FunctionType) and function.__code__.co_filename.startswith("<attrs")


def _is_shared_random(value: object) -> bool:
    """A method of the generator behind `random` or `numpy.random`."""
    is_method = isinstance(value, types.MethodType | types.BuiltinMethodType)
    owner = getattr(value, "__self__", None) if is_method else None
    return owner is not None and any(owner is shared for shared in _shared_generators())


def _shared_generators() -> list[object]:
    methods = (getattr(sys.modules.get(module), "random", None) for module in ("random", "numpy.random"))
    return [getattr(method, "__self__", None) for method in methods]


def _only_writes(value: object) -> bool:
    if value is sys.stdout or value is sys.stderr:
        return True
    return isinstance(value, io.IOBase) and (value.closed or not value.readable())
