"""Space-time matrices: a file a quantity, a row a position (upstream first), and a column a time."""

import re
from pathlib import Path

import numpy as np

from stillwave.diagrams.files import PathLike
from stillwave.diagrams.traffic.data import cells
from stillwave.diagrams.traffic.data.layouts import Column
from stillwave.diagrams.traffic.data.rows import Options
from stillwave.diagrams.traffic.data.tables import Table
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import ALL, TrafficData, interleaved, require_size

_NGSIM_UNITS = {"density": "veh/ft", "speed": "ft/s", "flow": "veh/s"}
_NGSIM_SPACING = 20 * 0.3048  # m
_NGSIM_INTERVAL = 5.0  # s


def quantity_in(path: PathLike) -> str | None:
    """The last of density, speed and flow that the file's name mentions."""
    words = re.findall(r"density|speed|velocity|flow", Path(path).name.lower())
    if not words:
        return None
    return "speed" if words[-1] == "velocity" else words[-1]


class Matrices:
    """Gathers the matrices of one recording, each as [time, x] in SI units."""

    def __init__(self) -> None:
        self._fields: dict[str, Array] = {}
        self._all_ngsim = True

    def add(self, path: PathLike, table: Table, role: str, options: Options) -> None:
        if role in self._fields:
            raise InputError(f"This is a second matrix of {role}. Read one recording at a time.")
        is_ngsim = "ngsim" in Path(path).name.lower()
        usual_unit = _NGSIM_UNITS[role] if is_ngsim else ""
        unit = options.units.get(role, usual_unit)
        if not unit:
            raise InputError(f"A matrix does not say its unit. Pass it, like --unit {role}={_NGSIM_UNITS[role]}.")
        factor = Column(0, role, unit).factor(role)
        self._fields[role] = _numbers_in(table).T * factor
        self._all_ngsim &= is_ngsim

    def combined(self, interval: float | None, spacing: float | None) -> TrafficData:
        self._require_two_alike()
        if self._all_ngsim:
            interval = interval or _NGSIM_INTERVAL
            spacing = spacing or _NGSIM_SPACING
        if interval is None or spacing is None:
            raise InputError("Matrices do not say their grid. Pass it, like --interval 5s --spacing 20ft.")

        fields = self._fields
        with np.errstate(divide="ignore", invalid="ignore"):
            density = fields["density"] if "density" in fields else fields["flow"] / fields["speed"]
            speed = fields["speed"] if "speed" in fields else fields["flow"] / density
        bad = ~((density >= 0) & (speed >= 0) & np.isfinite(density + speed))
        if "flow" in fields:
            bad |= (speed == 0) & (fields["flow"] > 0)
        density = np.where(bad, np.nan, density)
        speed = np.where(bad, np.nan, speed)

        times, places = density.shape
        feet = "; units are feet" if self._all_ngsim else ""
        return TrafficData(
            time=np.arange(times) * interval,
            x=np.arange(places) * spacing,
            classes=[ALL],
            values=interleaved(density[:, None], speed[:, None]),
            missing={"empty or impossible cells": int(bad.sum())},
            notes=(f"Rows are {spacing:g} m apart, upstream first, and columns {interval:g} s{feet}.",),
        )

    def _require_two_alike(self) -> None:
        if len(self._fields) == 1:
            (role,) = self._fields
            raise InputError(f"A matrix of {role} is not enough. Pass two of density, speed and flow.")
        shapes = {role: field.T.shape for role, field in self._fields.items()}
        if len(set(shapes.values())) > 1:
            raise InputError(f"The matrices differ in shape: {shapes}. Are they of one recording, and whole?")


def _numbers_in(table: Table) -> Array:
    """As they stand in the file, without empty rows."""
    parts = []
    places = 0
    for chunk in table.chunks(range(table.width)):
        filled = chunk.dropna(how="all")
        places += len(filled)
        require_size(places, 2, table.width)
        columns = [cells.numbers(filled[index], str(index + 1), table.decimal) for index in filled]
        parts.append(np.column_stack(columns))
    return np.vstack(parts)
