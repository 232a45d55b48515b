"""Space-time matrices: a file a quantity, a row a position (upstream first), and a column a time."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from stillwave.diagrams.files import PathLike
from stillwave.diagrams.traffic.data import cells
from stillwave.diagrams.traffic.data.layouts import Column
from stillwave.diagrams.traffic.data.rows import Options
from stillwave.diagrams.traffic.data.tables import Table
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import TrafficData, interleaved, require_size

_NGSIM_UNITS = {"density": "veh/ft", "speed": "ft/s", "flow": "veh/s"}
_NGSIM_SPACING, _NGSIM_INTERVAL = 20 * 0.3048, 5.0


def quantity_in(path: PathLike) -> str | None:
    found = re.findall(r"density|speed|velocity|flow", Path(path).name.lower())
    return found[-1].replace("velocity", "speed") if found else None


def is_ngsim(path: PathLike) -> bool:
    return "ngsim" in Path(path).name.lower()


def read_matrix(path: PathLike, table: Table, role: str, options: Options) -> Array:
    unit = options.units.get(role, _NGSIM_UNITS[role] if is_ngsim(path) else "")
    if not unit:
        raise InputError(f"A matrix does not say its unit. Pass it, like --unit {role}={_NGSIM_UNITS[role]}.")
    factor, parts = Column(0, role, unit).factor(role), list[Array]()
    for chunk in table.chunks(range(table.width)):
        chunk = chunk.dropna(how="all")
        require_size(sum(map(len, parts)) + len(chunk), 2, table.width)
        parts.append(np.column_stack([cells.numbers(chunk[index], str(index + 1), table.decimal) for index in chunk]))
    return np.vstack(parts).T * factor


def from_matrices(matrices: Mapping[str, Array], ngsim: bool, options: Options) -> TrafficData:
    if len(matrices) < 2:
        raise InputError(f"A matrix of {next(iter(matrices))} is not enough. Pass two of density, speed and flow.")
    shapes = {role: matrix.T.shape for role, matrix in matrices.items()}
    if len(set(shapes.values())) > 1:
        raise InputError(f"The matrices differ in shape: {shapes}. Are they of one recording, and whole?")
    interval, spacing = options.interval or (ngsim and _NGSIM_INTERVAL), options.spacing or (ngsim and _NGSIM_SPACING)
    if not (interval and spacing):
        raise InputError("Matrices do not say their grid. Pass it, like --interval 5s --spacing 20ft.")
    with np.errstate(divide="ignore", invalid="ignore"):
        density = matrices["density"] if "density" in matrices else matrices["flow"] / matrices["speed"]
        speed = matrices["speed"] if "speed" in matrices else matrices["flow"] / density
    bad = ~((density >= 0) & (speed >= 0) & np.isfinite(density + speed))
    bad |= (speed == 0) & (matrices.get("flow", np.zeros(1)) > 0)
    values = interleaved(*(np.where(bad, np.nan, each)[:, None] for each in (density, speed)))
    note = f"Rows are {spacing:g} m apart, upstream first, and columns {interval:g} s{'; units are feet' * ngsim}."
    time, x = (np.arange(count) * size for count, size in zip(density.shape, (interval, spacing), strict=True))
    return TrafficData(time, x, ["all"], values, missing={"empty or impossible cells": int(bad.sum())}, notes=(note,))
