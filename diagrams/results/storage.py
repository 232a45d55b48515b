"""Stored files: a NumPy .npz archive whose entry `header` is JSON. Nothing in it is pickled."""

import contextlib
import importlib.metadata
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.blocks.signals import SignalType
from stillwave.diagrams.files import PathLike, reading, writing
from stillwave.diagrams.results.signal import Signal
from stillwave.solvers.checks import Array, InputError

FORMATS = {"result": 1, "checkpoint": 3}
MAX_BYTES = 2_000_000_000


def version() -> str:
    return importlib.metadata.version("stillwave")


def save_archive(path: PathLike, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    try:
        text = json.dumps({"kind": kind, "format": FORMATS[kind], "stillwave": version(), **header})
    except TypeError as error:
        raise InputError(f"Cannot save {path}: metadata takes only text, numbers, lists and dicts. {error}.") from None
    # Not np.savez: in numpy 2.0 it leaves the archive open when a write fails, which prints a traceback later.
    with writing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in {"header": text.encode(), **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.save(entry, array, allow_pickle=False)


@contextlib.contextmanager
def opened(path: PathLike, kind: str) -> Iterator[tuple[dict[str, Any], Mapping[str, Any]]]:
    """A file's header and arrays. Whatever goes wrong while they are read is put down to the file."""
    with reading(path) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
            if size > 1.1 * MAX_BYTES:
                raise InputError(f"{path} unpacks to {size / 1e9:.1f} GB; the limit is {MAX_BYTES / 1e9:g} GB.")
            file.seek(0)
            with np.load(file, allow_pickle=False) as arrays:
                header = json.loads(arrays["header"].item())
                if header["kind"] != kind:
                    raise InputError(f"{path} holds a {header['kind']}, not a {kind}.")
                if header["format"] > FORMATS[kind]:
                    raise InputError(
                        f"{path} has {kind} format {header['format']}, and this version reads up to format "
                        f"{FORMATS[kind]}. Upgrade stillwave."
                    )
                yield header, arrays
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, MemoryError, TypeError, ValueError) as error:
            raise InputError(
                f"{path} is cut off, damaged, or no stillwave {kind} ({error}). Copy it again or repeat the run."
            ) from None


def save_signals(path: PathLike, signals: Mapping[str, Signal], notes: Mapping[str, Any]) -> None:
    arrays: dict[str, Array] = {}
    times: dict[int, str] = {}
    entries = []
    for index, signal in enumerate(signals.values()):
        time = times.setdefault(id(signal.time), f"time_{len(times)}")
        arrays |= {time: signal.time, f"values_{index}": signal.values}
        entries.append(
            {"name": signal.name, "type": attrs.asdict(signal.type), "time": time, "values": f"values_{index}"}
        )
    save_archive(path, "result", {**notes, "signals": entries}, arrays)


def load_signals(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, Signal]:
    times = {name: arrays[name] for name in {entry["time"] for entry in header["signals"]}}
    signals = {}
    for entry in header["signals"]:
        described: dict[str, Any] = {
            key: tuple(each) if isinstance(each, list) else each for key, each in entry["type"].items()
        }
        signal = Signal(entry["name"], SignalType(**described), times[entry["time"]], arrays[entry["values"]])
        if signal.values.shape != (len(signal.time), *signal.type.shape):
            raise ValueError(f"{signal.name} has the wrong shape")
        signals[signal.name] = signal
    return signals
