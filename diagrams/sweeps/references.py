"""What a function reaches outside itself, read from its bytecode."""

import builtins
import dis
import itertools
import sys
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

from stillwave.diagrams.sweeps.origin import is_library, package_of

# What these reach cannot be read from the code, nor seen while it runs.
_OPAQUE_BUILTINS = frozenset({"__import__", "eval", "exec", "globals", "input"})
OPAQUE_NAMES = frozenset({
    "__globals__", "f_globals", "import_module", "run_module", "run_path", "spec_from_file_location", "stdin",
    "exists", "getmtime", "getsize", "is_dir", "is_file", "isdir", "isfile", "stat",
    "HDFStore", "load_dataarray", "load_dataset", "open_dataarray", "open_dataset", "open_mfdataset", "open_zarr",
    "read_feather", "read_hdf", "read_orc", "read_parquet",
})  # fmt: skip
_OPAQUE_PACKAGES = frozenset({"ctypes", "dbm", "pyarrow", "shelve", "sqlite3"})


class Unknowable(Exception):
    """Something decides a result and cannot be hashed. The message completes "because ..."."""


class Reference(NamedTuple):
    """`value` is found under `name` in the module `owner`."""

    owner: str
    name: str
    value: Any


def references(function: types.FunctionType) -> Iterator[Reference]:
    """Its global variables, followed through `module.name`, and whatever it imports."""
    for code in nested_code(function.__code__):
        if opaque := OPAQUE_NAMES.intersection(code.co_names) - function.__globals__.keys():
            raise Unknowable(f"{function.__qualname__} uses {min(opaque)}")
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for index, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
                following = itertools.takewhile(_reads_attribute, itertools.islice(steps, index + 1, None))
                yield from _global(function, step.argval, [each.argval for each in following])
            elif step.opname == "IMPORT_NAME":
                level, members = steps[index - 2 : index]  # pushed just before
                yield from _imported(function, step.argval, level.argval, members.argval)


def nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested_code(constant)


def _reads_attribute(step: dis.Instruction) -> bool:
    return step.opname in ("LOAD_ATTR", "LOAD_METHOD")


def _global(function: types.FunctionType, name: str, attributes: list[str]) -> Iterator[Reference]:
    if name not in function.__globals__:
        if name in _OPAQUE_BUILTINS:
            raise Unknowable(f"{function.__qualname__} uses {name}")
        yield Reference("builtins", name, getattr(builtins, name, None))
        return
    found = Reference(function.__globals__.get("__name__", ""), name, function.__globals__[name])
    for attribute in attributes:
        if not isinstance(found.value, types.ModuleType) or not hasattr(found.value, attribute):
            break
        found = Reference(found.value.__name__, attribute, getattr(found.value, attribute))
    if found.value is sys.modules:
        raise Unknowable(f"{function.__qualname__} uses sys.modules")
    _require_transparent(function, found.owner)
    if isinstance(found.value, types.FunctionType | types.BuiltinFunctionType | type):
        _require_transparent(function, found.value.__module__ or "")
    yield found


def _imported(
    function: types.FunctionType, name: str, level: int, members: tuple[str, ...] | None
) -> Iterator[Reference]:
    _require_transparent(function, name)
    if not level and is_library(name):
        return
    try:
        module = builtins.__import__(name, function.__globals__, None, members or (), level)
    except Exception as error:
        raise Unknowable(f"{function.__qualname__} imports {name}, which fails here ({error})") from None
    if members:
        yield from (Reference(module.__name__, member, getattr(module, member, None)) for member in members)
    else:
        yield Reference(module.__name__, "", module)


def _require_transparent(function: types.FunctionType, module: str) -> None:
    if package_of(module).lstrip("_") in _OPAQUE_PACKAGES:
        raise Unknowable(f"{function.__qualname__} uses {module}, whose reading of files cannot be seen")
