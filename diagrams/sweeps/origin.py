"""Whose code something is: a library's, which its version stands for, or the user's, which must be looked into."""

import functools
import hashlib
import importlib.util
import sys
import sysconfig
from pathlib import Path

from stillwave.diagrams.results.storage import version

# Their results follow from their arguments and from files that they open through Python.
_LIBRARIES = frozenset({
    "PIL", "attr", "attrs", "control", "dateutil", "joblib", "matplotlib", "networkx", "numba", "numpy", "openpyxl",
    "pandas", "pint", "pyarrow", "pytz", "scipy", "sympy", "tqdm", "typing_extensions", "xarray",
})  # fmt: skip
_STANDARD = (sysconfig.get_path("stdlib"), str(Path(sys.base_exec_prefix, "DLLs")), sysconfig.get_path("platstdlib"))
_ROOT = Path(__file__).parents[2]
OWN_FOLDERS = tuple(_ROOT / part for part in ("solvers", "blocks", "diagrams"))


def package_of(module: str) -> str:
    return module.partition(".")[0]


def is_library(module: str | None) -> bool:
    """By its place as well as its name: a user's file may well be called control.py."""
    package = package_of(str(module))
    if package == "stillwave":
        return True
    if package in sys.stdlib_module_names:
        file = _file_of(package)
        return file is None or file.startswith(_STANDARD)
    return package in _LIBRARIES and is_installed(_file_of(package) or "")


def is_installed(file: str) -> bool:
    return "site-packages" in file or "dist-packages" in file


def release() -> str:
    """The version and a hash of the source, since a clone changes while its version stands."""
    return f"{version()} (source {_source_hash()})"


@functools.cache
def _source_hash() -> str:
    digest = hashlib.sha256()
    for folder in OWN_FOLDERS:
        for file in sorted([*folder.rglob("*.py"), *folder.rglob("*.toml")], key=Path.as_posix):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def _file_of(package: str) -> str | None:
    if package in sys.modules:
        return getattr(sys.modules[package], "__file__", None)
    spec = importlib.util.find_spec(package)
    return spec.origin if spec and spec.has_location else None
