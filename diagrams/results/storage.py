"""Stored files: a NumPy .npz archive whose entry `header` is JSON. Nothing in it is pickled."""

import contextlib
import importlib.metadata
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO, NamedTuple

import attrs
import numpy as np

from stillwave.blocks.signals import SignalType
from stillwave.diagrams.files import PathLike, reading, writing
from stillwave.diagrams.results.signal import Signal
from stillwave.solvers.checks import Array, InputError

FORMATS = {"result": 1, "checkpoint": 3}
MAX_BYTES = 2_000_000_000
_MAX_UNPACKED_BYTES = 1.1 * MAX_BYTES  # with room for the header
_SIGNS_OF_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, MemoryError, TypeError, ValueError)


class Contents(NamedTuple):
    """Of an open file. An array is read when it is looked up."""

    header: dict[str, Any]
    arrays: Mapping[str, Any]


def version() -> str:
    return importlib.metadata.version("stillwave")


def save_archive(path: PathLike, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    try:
        text = json.dumps({"kind": kind, "format": FORMATS[kind], "stillwave": version(), **header})
    except TypeError as error:
        raise InputError(f"Cannot save {path}: metadata takes only text, numbers, lists and dicts. {error}.") from None
    entries = {"header": text.encode(), **arrays}
    # Not np.savez: in numpy 2.0 it leaves the archive open when a write fails, which prints a traceback later.
    with writing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in entries.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.save(entry, array, allow_pickle=False)


@contextlib.contextmanager
def opened(path: PathLike, kind: str) -> Iterator[Contents]:
    """A file's header and arrays. Whatever goes wrong while they are read is put down to the file."""
    with reading(path) as file:
        try:
            _check_size(path, file)
            with np.load(file, allow_pickle=False) as arrays:
                header = json.loads(arrays["header"].item())
                _check_header(path, header, kind)
                yield Contents(header, arrays)
        except InputError:
            raise
        except _SIGNS_OF_DAMAGE as error:
            raise InputError(
                f"{path} is cut off, damaged, or no stillwave {kind} ({error}). Copy it again or repeat the run."
            ) from None


def _check_size(path: PathLike, file: BinaryIO) -> None:
    """Before anything is unpacked. The file is left at its start."""
    with zipfile.ZipFile(file) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    if size > _MAX_UNPACKED_BYTES:
        raise InputError(f"{path} unpacks to {size / 1e9:.1f} GB; the limit is {MAX_BYTES / 1e9:g} GB.")
    file.seek(0)


def _check_header(path: PathLike, header: Mapping[str, Any], kind: str) -> None:
    if header["kind"] != kind:
        raise InputError(f"{path} holds a {header['kind']}, not a {kind}.")
    if header["format"] > FORMATS[kind]:
        raise InputError(
            f"{path} has {kind} format {header['format']}, and this version reads up to format {FORMATS[kind]}. "
            "Upgrade stillwave."
        )


def save_signals(path: PathLike, signals: Mapping[str, Signal], notes: Mapping[str, Any]) -> None:
    """Signals that share one array of times share it in the file too."""
    arrays: dict[str, Array] = {}
    time_keys: dict[int, str] = {}
    entries = []
    for index, signal in enumerate(signals.values()):
        time_key = time_keys.setdefault(id(signal.time), f"time_{len(time_keys)}")
        values_key = f"values_{index}"
        arrays[time_key] = signal.time
        arrays[values_key] = signal.values
        entries.append({"name": signal.name, "type": attrs.asdict(signal.type), "time": time_key, "values": values_key})
    save_archive(path, "result", {**notes, "signals": entries}, arrays)


def load_signals(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, Signal]:
    time_keys = {entry["time"] for entry in header["signals"]}
    times = {key: arrays[key] for key in time_keys}  # read once each, so that they are shared again
    signals = {}
    for entry in header["signals"]:
        signal = Signal(entry["name"], _signal_type(entry["type"]), times[entry["time"]], arrays[entry["values"]])
        if signal.values.shape != (len(signal.time), *signal.type.shape):
            raise ValueError(f"{signal.name} has the wrong shape")
        signals[signal.name] = signal
    return signals


def _signal_type(stored: Mapping[str, Any]) -> SignalType:
    """JSON has turned its tuples into lists."""
    fields: dict[str, Any] = {name: tuple(each) if isinstance(each, list) else each for name, each in stored.items()}
    return SignalType(**fields)
