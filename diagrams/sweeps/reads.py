"""The files that a case reads, seen through Python's audit events."""

import contextlib
import enum
import functools
import hashlib
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Any

import attrs

from stillwave.diagrams.sweeps.origin import OWN_FOLDERS, is_installed, is_library, package_of

MOST_FILES = 500
_LISTINGS = ("os.listdir", "os.scandir")
_UNSEEN = {
    "subprocess.Popen": "starts another program",
    "os.system": "starts another program",
    "os.posix_spawn": "starts another program",
    "os.fork": "starts another process",
    "socket.connect": "uses the network",
    "sqlite3.connect": "opens a database",
}
_EVENTS = frozenset({"open", *_LISTINGS, *_UNSEEN})
_SYSTEM = ("/proc/", "/sys/", "/dev/null", "/dev/urandom")
# These read for their own ends: modules, source lines, fonts and caches.
_HOUSEKEEPERS = frozenset({
    "_frozen_importlib", "_frozen_importlib_external", "distributed", "flexcache", "flexparser", "importlib", "libsumo",
    "linecache", "llvmlite", "matplotlib", "numba", "psutil", "sumolib", "threadpoolctl", "tornado", "traci",
})  # fmt: skip


class _Caller(enum.Enum):
    """On whose behalf something is read."""

    USER = enum.auto()
    STILLWAVE = enum.auto()
    LIBRARY = enum.auto()
    HOUSEKEEPER = enum.auto()


@attrs.define
class Reads:
    """What the cases of one sweep have read in this process. It adds up, since a case may reuse what another read.

    files: the hash of each file or folder when it was first read. unseen: what keeps the list from being complete.
    """

    files: dict[str, str] = attrs.Factory(dict)
    unseen: str = ""
    _written: set[str] = attrs.Factory(set)
    _stamps: dict[str, object] = attrs.Factory(dict)

    def _note(self, event: str, arguments: tuple[Any, ...], caller: _Caller) -> None:
        if event in _UNSEEN:
            if caller is _Caller.USER:
                self.unseen = f"it {_UNSEEN[event]}"
            return
        if event == "open":
            target, _, flags = arguments
        else:
            (target,) = arguments
            flags = os.O_RDONLY
        if isinstance(target, int):  # already open
            return
        path = str(Path(os.fsdecode(target or ".")).absolute())
        if flags & (os.O_TRUNC | os.O_EXCL):
            self._written.add(path)
        if flags & os.O_WRONLY or path in self._written or _is_fixed(path, caller):
            return
        if event in _LISTINGS or not Path(path).is_dir():
            self._note_read(path)

    def _note_read(self, path: str) -> None:
        stamp = _stamp(path)
        if path in self.files and stamp == self._stamps[path]:
            return
        if Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir()):
            self.unseen = f"it reads {path}, which is no ordinary file"
        elif path not in self.files and len(self.files) >= MOST_FILES:
            self.unseen = f"it reads more than {MOST_FILES} files"
        else:
            self._stamps[path] = stamp
            content = content_hash(path)
            if self.files.setdefault(path, content) != content:
                self.unseen = f"{path} changed during the sweep"


_watchers: list[Reads] = []
_busy = threading.local()


@contextlib.contextmanager
def watching(reads: Reads) -> Iterator[None]:
    _install_hook()
    _watchers.append(reads)
    try:
        yield
    finally:
        _watchers.pop()


def content_hash(path: str) -> str:
    """Of a file's bytes, or of the names in a folder."""
    place = Path(path)
    try:
        if place.is_dir():
            names = sorted(each.name for each in place.iterdir() if each.name != "__pycache__")
            return hashlib.sha256(ascii(names).encode()).hexdigest()
        if not place.is_file():
            return "missing"
        with place.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return "unreadable"


@functools.cache
def _install_hook() -> None:
    sys.addaudithook(_on_event)  # it cannot be removed, and does nothing while no case runs


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if not _watchers or event not in _EVENTS or getattr(_busy, "now", False):
        return
    _busy.now = True  # hashing a file opens it too
    try:
        caller = _caller(sys._getframe().f_back)
        if caller is _Caller.HOUSEKEEPER:
            return
        for reads in _watchers:
            try:
                reads._note(event, arguments, caller)
            except (OSError, ValueError, TypeError) as error:  # a hook that raises would break the case itself
                reads.unseen = f"a file that it reads cannot be examined ({error})"
    finally:
        _busy.now = False


def _caller(frame: FrameType | None) -> _Caller:
    """On whose behalf a library acts: the nearest of the user, stillwave and a housekeeper on the stack.

    An unknown package counts as the user's, unless it works for a housekeeper.
    """
    passed_unknown = False
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        package = package_of(module)
        if package in _HOUSEKEEPERS and not _reads_for_user(module):
            return _Caller.HOUSEKEEPER
        if package == "stillwave":
            return _Caller.USER if passed_unknown else _Caller.STILLWAVE
        if not is_library(module):
            if not is_installed(frame.f_code.co_filename):
                return _Caller.USER
            passed_unknown = True
        frame = frame.f_back
    return _Caller.USER if passed_unknown else _Caller.LIBRARY


def _reads_for_user(module: str) -> bool:
    return module == "matplotlib.image" or module.startswith("importlib.resources")


def _is_fixed(path: str, caller: _Caller) -> bool:
    """Part of the system or of a library, for which its version stands."""
    if path.startswith(_SYSTEM) or any(Path(path).is_relative_to(folder) for folder in OWN_FOLDERS):
        return True
    return caller is not _Caller.USER and is_installed(path)


def _stamp(path: str) -> object:
    try:
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
