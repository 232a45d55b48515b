"""A scenario's tables: read from a file, and changed by overrides."""

import copy
import importlib.resources
import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stillwave.diagrams.files import PathLike, reading, unicode_encoding
from stillwave.solvers.checks import InputError, StillwaveWarning, suggestion

Tables = dict[str, Any]
MAX_FILE_BYTES = 1_000_000


def read_tables(source: PathLike) -> Tables:
    """Read a built-in scenario by its name, or a file by its path."""
    folder = importlib.resources.files("stillwave.diagrams.traffic.scenarios")
    built_in = {file.name.removesuffix(".toml"): file for file in folder.iterdir() if file.name.endswith(".toml")}
    if isinstance(source, str) and source in built_in:
        return tomllib.loads(built_in[source].read_text("utf-8"))
    if re.fullmatch(r"[\w-]{1,99}", str(source)) and not Path(source).exists():
        raise InputError(
            f"{str(source)!r} is neither a file nor a built-in scenario. {suggestion(source, sorted(built_in))}"
        )
    with reading(source) as file:
        content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise InputError(
            f"{source} is over {MAX_FILE_BYTES / 1e6:g} MB, the limit for a scenario. Is it the right file?"
        )
    text = re.sub(r"\r+\n?", "\n", _decode(source, content)).replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{source} is not valid TOML: {error}. Text and quantities go in straight quotes: length = "1 km".'
        ) from None


def _decode(source: PathLike, content: bytes) -> str:
    encoding = unicode_encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or 0 in content:
            raise InputError(f"{source} is not a text file, or is cut off. Save it as UTF-8.") from None
        line = content.count(b"\n", 0, error.start) + 1
    message = (
        f"{source}, line {line}, is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8."
    )
    warnings.warn(message, StillwaveWarning, stacklevel=2)
    return content.decode("cp1252", errors="replace")


def legible(text: str) -> str:
    """A file name or an argument. Bytes that the locale could not decode are read as UTF-8, so it can be saved."""
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "replace")


def overridden(tables: Tables, overrides: Mapping[str, Any]) -> Tables:
    """A copy with dotted keys set, such as {"meter.delay": "5 s"}. None removes a key or a table."""
    tables = copy.deepcopy(tables)
    for key, value in overrides.items():
        *parents, last = _split(tables, str(key))
        table = tables
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"Cannot set {key}: {parent} is a value, not a table of keys.")
        if value is not None:
            table[last] = copy.deepcopy(value)
        elif table.pop(last, None) is None and parents == ["classes"]:
            raise InputError(f"Cannot remove {key}: there is no such class. {suggestion(last, table)}")
    return tables


def merged(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> Tables:
    result = dict(tables)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if nested else value
    return result


def _split(tables: Tables, key: str) -> list[str]:
    """A class's name may hold dots of its own."""
    section, _, rest = key.partition(".")
    if section != "classes" or "." not in rest:
        return key.split(".")
    return [section, rest] if rest in tables.get("classes", {}) else [section, *rest.rsplit(".", 1)]
