"""The arrays in a .mat file, up to version 7. scipy allocates whatever a file declares, so that is checked first.

The file is a series of elements, each a type, a length and that many bytes. A packed element holds another. An array
holds elements for its class, its shape, its name, and then its numbers or further arrays.
"""

import math
import os
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from stillwave.diagrams.files import PathLike, reading
from stillwave.diagrams.traffic.data.files.arrays import Arrays, damaged, require_room
from stillwave.solvers.checks import InputError

_HEADER = 128  # bytes
_TAG = 8  # bytes
_ARRAY = 14  # the types of elements
_PACKED = 15
_OPAQUE = 17  # the class of tables and strings, which have no shape
_NUMBERS = ("double", "single", "int", "uint")
_PIECE = 16_384  # bytes; zlib unpacks them to a thousand times as many at most


class _Element(NamedTuple):
    kind: int
    content: memoryview


def mat_arrays(path: PathLike) -> Arrays:
    """The variables that hold numbers, and those fields of structs."""
    from scipy.io import loadmat, whosmat

    with reading(path) as file, warnings.catch_warnings():
        warnings.simplefilter("error")  # scipy only warns of a variable that it cannot read
        header = file.read(_HEADER)
        if header.startswith(b"MATLAB 7.3"):
            raise InputError("This .mat file is of version 7.3, which is not read. Save it with save(..., '-v7').")
        try:
            _check_sizes(file, order="<" if header.endswith(b"IM") else ">")
            variables = whosmat(os.fspath(path), appendmat=False)
            names = [name for name, _, kind in variables if kind.startswith((*_NUMBERS, "struct"))]
            names = [name for name in names if not name.startswith("__")]  # MATLAB's own
            loaded = loadmat(os.fspath(path), appendmat=False, variable_names=names)
        except InputError:
            raise
        except Exception as error:  # scipy raises errors of many kinds for a bad file
            raise damaged(error) from None

    arrays: Arrays = {}
    for variable in names:
        for name, array in _numbers(variable, loaded[variable]):
            if arrays.setdefault(name, array) is not array:
                raise InputError(f"The file has two arrays called {name!r}. Save one recording a file.")
    if not arrays:
        held = ", ".join(f"{name} ({kind})" for name, _, kind in variables) or "nothing"
        raise InputError(f"The file holds no array of numbers, but {held}. Save a table with writetable.")
    return arrays


def _numbers(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _numbers(field, value[field].item())
    elif value.dtype.kind in "iuf":
        yield name, value


def _check_sizes(file: IO[bytes], order: str) -> None:
    require_room(file.seek(0, 2))
    file.seek(_HEADER)
    variables = list(_elements(memoryview(file.read()), order))
    unpacked = 0
    for variable in variables:
        for size in _unpacked_sizes(variable):
            unpacked += size
            require_room(unpacked)
    entries = 0
    for variable in variables:
        if variable.kind == _PACKED:
            variable = next(_elements(memoryview(zlib.decompress(variable.content)), order))
        entries += _entries(variable, order)
        require_room(8 * entries)


def _unpacked_sizes(element: _Element) -> Iterator[int]:
    """Piece by piece, keeping none."""
    stream = zlib.decompressobj()
    if element.kind == _PACKED:
        for start in range(0, len(element.content), _PIECE):
            yield len(stream.decompress(element.content[start : start + _PIECE]))


def _entries(element: _Element, order: str) -> int:
    """As many as an array and the arrays in it declare."""
    if element.kind != _ARRAY or not element.content:
        return 0
    flags, shape, *rest = _elements(element.content, order)
    is_opaque = struct.unpack_from(f"{order}I", flags.content)[0] & 0xFF == _OPAQUE
    own = 0 if is_opaque else math.prod(np.frombuffer(shape.content, f"{order}u4").tolist())
    return int(own + sum(_entries(part, order) for part in rest))


def _elements(content: memoryview, order: str) -> Iterator[_Element]:
    start = 0
    while start + _TAG <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, start)
        if kind >> 16:  # up to four bytes lie in the tag itself, and their length beside the type
            yield _Element(kind & 0xFFFF, content[start + 4 : start + 4 + (kind >> 16)])
            start += _TAG
            continue
        end = start + _TAG + length
        if end > len(content) or not kind:
            raise ValueError("an element is not as long as it declares")
        yield _Element(kind, content[start + _TAG : end])
        start = end if kind == _PACKED else end + -length % _TAG
