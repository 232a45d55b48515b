"""A scenario's text, read from a file into tables. It is data alone, and never names code to import."""

import importlib.resources
import re
import tomllib
import warnings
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
    text = _tidied(_decode(source, content))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{source} is not valid TOML: {error}. Text and quantities go in straight quotes: length = "1 km".'
        ) from None


def _tidied(text: str) -> str:
    """Without what editors add and TOML forbids."""
    text = re.sub(r"\r+\n?", "\n", text)
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    return text.rstrip("\x1a")  # DOS's end of file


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
