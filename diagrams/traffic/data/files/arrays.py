"""The arrays in numpy's files. Their sizes are checked before they are loaded, and nothing is unpickled."""

import math
import struct
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.files import PathLike, reading
from stillwave.diagrams.traffic.data.files.chunks import unpacked
from stillwave.solvers.checks import InputError

Arrays = dict[str, NDArray[Any]]

MOST_BYTES = 1_200_000_000  # three fields of the largest size


def npy_arrays(path: PathLike) -> Arrays:
    """The one array, under the file's name."""
    with unpacked(path) as file:
        return {Path(path).name: _npy(file, MOST_BYTES)}


def npz_arrays(path: PathLike) -> Arrays:
    arrays: Arrays = {}
    room = MOST_BYTES
    with reading(path) as file:
        try:
            archive = zipfile.ZipFile(file)
            for name in archive.namelist():
                array = _npy(archive.open(name), room)
                arrays[name.removesuffix(".npy")] = array
                room -= array.nbytes
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise damaged(error) from None
    return arrays


def _npy(file: IO[bytes], room: int) -> NDArray[Any]:
    header = np.lib.format
    try:
        major, _ = header.read_magic(file)
        if major > 1:  # the later versions may declare a header of gigabytes
            (length,) = struct.unpack("<I", file.read(4))
            require_room(length, 1_000_000)
            file.seek(header.MAGIC_LEN)
        shape, _, dtype = (header.read_array_header_1_0 if major == 1 else header.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise InputError("The array holds Python objects, and loading those can run code. Save it as numbers.")
        require_room(math.prod(shape) * max(dtype.itemsize, 8), room)
        file.seek(0)
        return header.read_array(file, allow_pickle=False)
    except (InputError, OSError):
        raise
    except Exception as error:  # the header is Python's syntax, and fails in its many ways
        raise damaged(error) from None


def require_room(size: int, room: int = MOST_BYTES) -> None:
    if size > room:
        raise InputError(f"The file's arrays would take over {MOST_BYTES / 1e9:g} GB, the limit. Save a part of them.")


def damaged(error: Exception) -> InputError:
    return InputError(f"The file is cut off or damaged ({error}). Save it again.")
