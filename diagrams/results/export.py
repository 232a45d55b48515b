"""Signals in other tools' forms. Values stay in SI units."""

import itertools
import re
from collections.abc import Container, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from stillwave.blocks.extras import require
from stillwave.diagrams.files import PathLike, write_csv, writing
from stillwave.diagrams.results.recording import Recording
from stillwave.solvers.checks import Array

_LONGEST_NETCDF_NAME = 240  # of 256 bytes, which leaves room for a number and ".channel"
_LONGEST_MATLAB_NAME = 58  # of 63 characters, which leaves room for a number


class _Column(NamedTuple):
    name: str
    unit: str
    values: Array

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


class _Table(NamedTuple):
    """`keys` say which row it is: the time and, for a field, the position."""

    keys: list[_Column]
    data: list[_Column]

    @property
    def columns(self) -> list[_Column]:
        return self.keys + self.data


def to_csv(signals: Sequence[Recording], path: PathLike) -> None:
    columns = _table(signals).columns
    header = [column.heading for column in columns]
    cells = [map(float, column.values) for column in columns]
    rows = zip(*cells, strict=True)
    write_csv(path, itertools.chain([header], rows))


def to_pandas(signals: Sequence[Recording]) -> Any:
    pandas = require("pandas", "data")
    table = _table(signals)
    frame = pandas.DataFrame({column.name: column.values for column in table.columns})
    frame.attrs["units"] = {column.name: column.unit for column in table.columns}
    return frame.set_index([column.name for column in table.keys])


def _table(signals: Sequence[Recording]) -> _Table:
    """Of one field, or of any scalars and vectors that share their times."""
    first = signals[0]
    if first.type.kind == "field":
        return _table_of_field(first)
    data = [column for signal in signals for column in _columns_over_time(signal)]
    return _Table([_Column("time", "s", first.time)], data)


def _table_of_field(field: Recording) -> _Table:
    time = _Column("time", "s", np.repeat(field.time, len(field.x)))
    x = _Column("x", "m", np.tile(field.x, len(field.time)))
    channels = zip(field.channels, field.type.units, strict=True)
    data = [_Column(name, unit, field.channel(name).ravel()) for name, unit in channels]
    return _Table([time, x], data)


def _columns_over_time(signal: Recording) -> list[_Column]:
    if not signal.channels:
        (unit,) = signal.type.units
        return [_Column(signal.name, unit, signal.values)]
    channels = zip(signal.channels, signal.type.units, signal.values.T, strict=True)
    return [_Column(f"{signal.name}.{channel}", unit, values) for channel, unit, values in channels]


def to_xarray(signals: Sequence[Recording]) -> Any:
    """Fields run over `frame`, the rest over `time`. Each signal has channel and x dimensions of its own.

    Names and attributes are such as every NetCDF library can store; `long_name` has the signal's own name.
    """
    xarray = require("xarray", "xarray")
    # A name that is legal as it stands is never given up for one that had to be changed.
    taken = {signal.name for signal in signals if _netcdf_name(signal.name) == signal.name}
    variables = {}
    for signal in signals:
        name = signal.name if signal.name in taken else _unused(_netcdf_name(signal.name), taken)
        taken.add(name)
        variables[name] = _data_array(xarray, signal, name)
    return xarray.Dataset(variables)


def _data_array(xarray: Any, signal: Recording, name: str) -> Any:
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
    """NetCDF takes no slash, control character, leading sign or trailing space. scipy writes only Latin-1."""
    latin = re.sub(r"[^\x00-\xff]", lambda letter: f"u{ord(letter[0]):04x}", name)
    legal = re.sub(r"[/\x00-\x1f\x7f]|^[^\w\x80-\xff]| $", "_", latin)
    return legal.encode()[:_LONGEST_NETCDF_NAME].decode(errors="ignore")


def to_mat(signals: Sequence[Recording], path: PathLike) -> None:
    from scipy.io import savemat

    structs: dict[str, Any] = {}
    for signal in signals:
        name = _unused(_matlab_name(signal.name), structs)
        structs[name] = _struct(signal)
    with writing(path) as file:
        savemat(cast(Any, file), structs, oned_as="column")


def _struct(signal: Recording) -> dict[str, Any]:
    struct = {
        "name": signal.name,
        "time": signal.time,
        "values": signal.values,
        "units": np.array(signal.type.units, dtype=object),  # as cell arrays
        "channels": np.array(signal.channels, dtype=object),
    }
    if signal.type.kind == "field":
        struct["x"] = signal.x
    return struct


def _matlab_name(name: str) -> str:
    """MATLAB takes a letter, and then letters, digits and underscores."""
    legal = re.sub(r"\W", "_", name, flags=re.ASCII)
    if not legal[:1].isalpha():
        legal = f"s{legal}"
    return legal[:_LONGEST_MATLAB_NAME]


def _unused(stem: str, taken: Container[str]) -> str:
    """The stem itself, or else the first of stem_2, stem_3, ... that is free."""
    name = stem
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}_{number}"
    return name
