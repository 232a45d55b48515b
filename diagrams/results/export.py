"""Signals in other tools' forms. Values stay in SI units."""

import itertools
import re
from collections.abc import Container, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from stillwave.blocks.extras import require
from stillwave.diagrams.files import PathLike, write_csv, writing
from stillwave.solvers.checks import Array

if TYPE_CHECKING:
    from stillwave.diagrams.results.signal import Signal

_LONGEST_NAME = 240  # bytes, which leaves room for a number and ".channel"


def to_csv(signals: Sequence["Signal"], path: PathLike) -> None:
    index, data = _columns(signals)
    header = [f"{name} ({unit})" if unit else name for name, unit, _ in index + data]
    rows = zip(*(map(float, values) for _, _, values in index + data), strict=True)
    write_csv(path, itertools.chain([header], rows))


def to_pandas(signals: Sequence["Signal"]) -> Any:
    index, data = _columns(signals)
    frame = require("pandas", "data").DataFrame({name: values for name, _, values in index + data})
    frame.attrs["units"] = {name: unit for name, unit, _ in index + data}
    return frame.set_index([name for name, _, _ in index])


def to_xarray(signals: Sequence["Signal"]) -> Any:
    """Fields run over `frame`, the rest over `time`. Each signal has channel and x dimensions of its own.

    Names and attributes are such as every NetCDF library can store; `long_name` has the signal's own name.
    """
    xarray = require("xarray", "xarray")
    taken = {signal.name for signal in signals if _netcdf_name(signal.name) == signal.name}
    variables = {}
    for signal in signals:
        name = signal.name if signal.name in taken else _unused(_netcdf_name(signal.name), taken)
        taken.add(name)
        variables[name] = _data_array(xarray, signal, name)
    return xarray.Dataset(variables)


def _data_array(xarray: Any, signal: "Signal", name: str) -> Any:
    is_field = signal.type.kind == "field"
    clock = "frame" if is_field else "time"
    coordinates: dict[str, Any] = {clock: (clock, signal.time, {"units": "s"})}
    if signal.channels:
        coordinates[f"{name}.channel"] = list(signal.channels)
    if is_field:
        coordinates[f"{name}.x"] = (f"{name}.x", signal.x, {"units": "m"})
    dimensions = list(coordinates)

    units = signal.unit
    if not isinstance(units, str):  # classic NetCDF has no attribute that is a list of texts
        coordinates[f"{name}.unit"] = (f"{name}.channel", list(units))
        units = ", ".join(units)
    return xarray.DataArray(signal.values, coordinates, dimensions, attrs={"units": units, "long_name": signal.name})


def _netcdf_name(name: str) -> str:
    """NetCDF takes no slash, control character or leading sign, and 256 bytes. scipy writes only Latin-1."""
    latin = re.sub(r"[^\x00-\xff]", lambda letter: f"u{ord(letter[0]):04x}", name)
    legal = re.sub(r"[/\x00-\x1f\x7f]|^[^\w\x80-\xff]| $", "_", latin)
    return legal.encode()[:_LONGEST_NAME].decode(errors="ignore")


def _unused(stem: str, taken: Container[str]) -> str:
    names = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
    return next(name for name in names if name not in taken)


def to_mat(signals: Sequence["Signal"], path: PathLike) -> None:
    from scipy.io import savemat

    structs: dict[str, Any] = {}
    for signal in signals:
        stem = re.sub(r"^(?![A-Za-z])", "s", re.sub(r"\W", "_", signal.name, flags=re.ASCII))[:58]
        name = _unused(stem, structs)
        structs[name] = {"name": signal.name, "time": signal.time, "values": signal.values}
        structs[name] |= {"units": np.array(signal.type.units, object), "channels": np.array(signal.channels, object)}
        if signal.type.kind == "field":
            structs[name]["x"] = signal.x
    with writing(path) as file:
        savemat(cast(Any, file), structs, oned_as="column")


def _columns(signals: Sequence["Signal"]) -> tuple[list[tuple[str, str, Array]], list[tuple[str, str, Array]]]:
    """(name, unit, values) of the index and of the data, for one field or for any scalars and vectors."""
    first = signals[0]
    if first.type.kind == "field":
        index = [("time", "s", np.repeat(first.time, len(first.x))), ("x", "m", np.tile(first.x, len(first.time)))]
        return index, [
            (name, unit, first.channel(name).ravel())
            for name, unit in zip(first.channels, first.type.units, strict=True)
        ]
    data: list[tuple[str, str, Array]] = []
    for signal in signals:
        names = [f"{signal.name}.{channel}" for channel in signal.channels] or [signal.name]
        data += zip(names, signal.type.units, signal.values.reshape(len(signal.time), len(names)).T, strict=True)
    return [("time", "s", first.time)], data
