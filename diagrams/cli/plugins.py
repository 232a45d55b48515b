"""`--plugin`: a user's Python file that registers kinds."""

import re
import sys
import traceback
import types
from pathlib import Path

from stillwave.diagrams.files import reading, unicode_encoding
from stillwave.diagrams.traffic.scenarios.kinds import registered
from stillwave.solvers.checks import InputError

MAX_PLUGIN_BYTES = 10_000_000


def load_plugin(path: Path) -> None:
    """Run the file as a module that cannot be imported, so that its classes travel whole to a sweep's workers."""
    source = _source(path)
    module = types.ModuleType("plugin_" + re.sub(r"\W", "_", path.stem))
    module.__file__ = str(path)
    folder = str(path.resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # for the files beside it; last, so that none of them hides a library
    sys.modules[module.__name__] = module  # dataclasses look their module up while they are made
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        raise InputError(f"The plugin {path} failed{_place(error, path)}: {type(error).__name__}: {error}") from None
    finally:
        del sys.modules[module.__name__]
    if not registered():
        raise InputError(
            f'The plugin {path} registers no kind. End it with a call such as register_kind("controller", "mine", '
            "MyController), from stillwave.diagrams."
        )


def _source(path: Path) -> str | bytes:
    """Python reads UTF-8, and what a coding comment names. Some editors on Windows save UTF-16."""
    with reading(path) as file:
        content = file.read(MAX_PLUGIN_BYTES + 1)
    if len(content) > MAX_PLUGIN_BYTES:
        raise InputError(f"{path} is over {MAX_PLUGIN_BYTES / 1e6:g} MB, the limit for a plugin. Is it the right file?")
    encoding = unicode_encoding(content)
    return content if encoding.startswith("utf-8") else content.decode(encoding, errors="replace")


def _place(error: Exception, path: Path) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
    return f" at line {lines[-1]}" if lines else ""
