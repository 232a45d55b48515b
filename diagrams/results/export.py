"""Signals in other tools' forms. Values stay in SI units."""

import itertools
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from stillwave.blocks.extras import require
from stillwave.diagrams.files import PathLike, write_csv, writing
from stillwave.solvers.checks import Array

if TYPE_CHECKING:
    from stillwave.diagrams.results.signal import Signal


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
    """Fields run over `frame`, the rest over `time`. Each signal has channel and x dimensions of its own."""
    xarray, variables = require("xarray", "xarray"), {}
    for signal in signals:
        field = signal.type.kind == "field"
        clock, channel, x = "frame" if field else "time", f"{signal.name}.channel", f"{signal.name}.x"
        coordinates: dict[str, Any] = {clock: (clock, signal.time, {"units": "s"})}
        if signal.channels:
            coordinates[channel] = list(signal.channels)
        if field:
            coordinates[x] = (x, signal.x, {"units": "m"})
        units = signal.unit if isinstance(signal.unit, str) else list(signal.unit)
        variables[signal.name] = xarray.DataArray(signal.values, coordinates, list(coordinates), attrs={"units": units})
    return xarray.Dataset(variables)


def to_mat(signals: Sequence["Signal"], path: PathLike) -> None:
    from scipy.io import savemat

    structs: dict[str, Any] = {}
    for signal in signals:
        stem = re.sub(r"^(?![A-Za-z])", "s", re.sub(r"\W", "_", signal.name, flags=re.ASCII))[:58]
        name = next(
            name for number in itertools.count(1) if (name := f"{stem}_{number}" if number > 1 else stem) not in structs
        )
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
