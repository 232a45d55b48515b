"""Optional dependencies."""

import importlib
from typing import Any

from stillwave.solvers.checks import InputError


class MissingExtra(InputError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtra(
            f"This needs {module}, from the extra {extra!r}: in a clone, run pip install '.[{extra}]'"
        ) from None
