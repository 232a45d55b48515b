"""The arrays in numpy's and MATLAB's files. Their sizes are checked before they are loaded, and nothing is unpickled."""

import math
import struct
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.files import PathLike, reading
from stillwave.diagrams.traffic.data.chunks import unpacked
from stillwave.solvers.checks import InputError

Arrays = dict[str, NDArray[Any]]

_MOST_BYTES = 1_200_000_000  # three fields of the largest size
_MAT_HEADER = 128  # bytes
_MAT_PACKED = 15  # the type of an element that zlib packed
_MAT_NUMBERS = ("double", "single", "int", "uint")
_PIECE = 16_384  # bytes; zlib unpacks them to a thousand times as many at most


def npy_arrays(path: PathLike) -> Arrays:
    """The one array, under the file's name."""
    with unpacked(path) as file:
        return {Path(path).name: _npy(file, _MOST_BYTES)}


def npz_arrays(path: PathLike) -> Arrays:
    arrays: Arrays = {}
    room = _MOST_BYTES
    with reading(path) as file:
        try:
            archive = zipfile.ZipFile(file)
            for name in archive.namelist():
                array = _npy(archive.open(name), room)
                arrays[name.removesuffix(".npy")] = array
                room -= array.nbytes
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise _damaged(error) from None
    return arrays


def mat_arrays(path: PathLike) -> Arrays:
    """The variables that hold numbers."""
    from scipy.io import loadmat, whosmat

    with reading(path) as file, warnings.catch_warnings():
        warnings.simplefilter("error")  # scipy only warns of a variable that it cannot read
        if file.read(_MAT_HEADER).startswith(b"MATLAB 7.3"):
            raise InputError("This .mat file is of version 7.3, which is not read. Save it with save(..., '-v7').")
        try:
            _require_small_unpacked(file)
            variables = whosmat(file)
            shapes = {name: shape for name, shape, kind in variables if kind.startswith(_MAT_NUMBERS)}
            _require_room(8 * sum(map(math.prod, shapes.values())), _MOST_BYTES)
            loaded = loadmat(file, variable_names=list(shapes))
        except InputError:
            raise
        except Exception as error:  # scipy raises errors of many kinds for a bad file
            raise _damaged(error) from None
    if not shapes:
        held = ", ".join(f"{name} ({kind})" for name, _, kind in variables) or "nothing"
        raise InputError(
            f"The file holds no array of numbers, but {held}. Save a struct's fields with save(FILE, '-struct', NAME), "
            "and a table with writetable."
        )
    return {name: loaded[name] for name in shapes}


def _npy(file: IO[bytes], room: int) -> NDArray[Any]:
    header = np.lib.format
    try:
        major, _ = header.read_magic(file)
        if major > 1:  # the later versions may declare a header of gigabytes
            (length,) = struct.unpack("<I", file.read(4))
            _require_room(length, 1_000_000)
            file.seek(header.MAGIC_LEN)
        shape, _, dtype = (header.read_array_header_1_0 if major == 1 else header.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise InputError("The array holds Python objects, and loading those can run code. Save it as numbers.")
        _require_room(math.prod(shape) * max(dtype.itemsize, 8), room)
        file.seek(0)
        return header.read_array(file, allow_pickle=False)
    except (InputError, OSError):
        raise
    except Exception as error:  # the header is Python's syntax, and fails in its many ways
        raise _damaged(error) from None


def _require_small_unpacked(file: IO[bytes]) -> None:
    """Unpacks a .mat file's elements in pieces, to count their bytes: what they declare need not be true."""
    file.seek(_MAT_HEADER - 2)
    order = "<" if file.read(2) == b"IM" else ">"
    total = 0
    while tag := file.read(8):
        kind, length = struct.unpack(f"{order}II", tag)
        end = file.tell() + length
        if kind == _MAT_PACKED:
            stream = zlib.decompressobj()
            while piece := file.read(min(_PIECE, end - file.tell())):
                total += len(stream.decompress(piece))
                _require_room(total, _MOST_BYTES)
        file.seek(end)
    file.seek(0)


def _require_room(size: int, room: int) -> None:
    if size > room:
        raise InputError(f"The file's arrays would take over {_MOST_BYTES / 1e9:g} GB, the limit. Save a part of them.")


def _damaged(error: Exception) -> InputError:
    return InputError(f"The file is cut off or damaged ({error}). Save it again.")
