"""SUMO's file of trajectories. SUMO goes on in silence when it cannot write, so the file is checked at the end."""

import contextlib
import gzip
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

from stillwave.solvers.checks import InputError

_ENDINGS = {".csv": b"\n", ".parquet": b"PAR1"}  # SUMO picks the format by the suffix
_XML_ENDING = b"</fcd-export>"
_TAIL = 64  # bytes


@contextlib.contextmanager
def drafted(target: Path, warn: Callable[[str], None]) -> Iterator[Path]:
    """A file beside `target` for SUMO to write, which takes its place if it is whole once SUMO has closed it.

    A failure is a warning, since an error would cost the run's result too.
    """
    # SUMO's own compression ends the whole process on a full disk, so that is done here.
    draft = target.parent / f".{secrets.token_hex(6)}.{target.name.removesuffix('.gz')}"
    packed = draft.with_name(f"{draft.name}.gz")
    try:
        if target.is_dir():
            raise IsADirectoryError("it is a folder")
        draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}. Choose another place.") from None
    try:
        yield draft
        try:
            _require_whole(draft)
            finished = _compressed(draft, packed) if target.suffix == ".gz" else draft
            finished.replace(target)
        except OSError:
            warn(
                f"SUMO could not write all of {target}, so it was not kept, and any earlier file there is unchanged. "
                "Free some space or choose another place, and run again."
            )
    finally:
        draft.unlink(missing_ok=True)
        packed.unlink(missing_ok=True)


def _require_whole(path: Path) -> None:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _TAIL, 0))
        tail = file.read()
    ending = _ENDINGS.get(path.suffix)
    is_whole = tail.endswith(ending) if ending else tail.rstrip().endswith(_XML_ENDING)
    if not is_whole:
        raise OSError("it is cut short")


def _compressed(plain: Path, packed: Path) -> Path:
    with plain.open("rb") as source, gzip.open(packed, "wb", compresslevel=6) as sink:
        shutil.copyfileobj(source, sink)
    return packed
