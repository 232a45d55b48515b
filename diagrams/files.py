"""Reading users' text files, and writing files whole or not at all."""

import codecs
import contextlib
import csv
import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from stillwave.solvers.checks import InputError

PathLike = str | os.PathLike[str]

_FORMULA_STARTS = tuple("=+-@\t\r\n")
# UTF-32 comes first, since one of its marks starts with one of UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unicode_encoding(start: bytes) -> str:
    """The encoding that a file's first bytes show: a byte-order mark, or the zero bytes of UTF-16."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if 0 in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8"


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file. A failure to read it is bad input."""
    try:
        with Path(path).open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from None


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """Write beside `path` and rename at the end, so that a failure harms no earlier file."""
    target = Path(path)
    draft = target.parent / f".{secrets.token_hex(6)}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. Free some space or choose another place; "
            "any earlier file there is unchanged."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_csv(path: PathLike, rows: Iterable[Iterable[object]]) -> None:
    """UTF-8. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    with writing(path) as file:
        text = codecs.getwriter("utf-8")(file)
        csv.writer(text).writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


def require_writable(folder: Path) -> None:
    """Try a folder before any long work is done for it, without making it."""
    try:
        nearest_existing = next(each for each in (folder, *folder.parents) if each.exists())
        tempfile.TemporaryFile(dir=nearest_existing).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another folder.") from None
