"""Space-time matrices: a file or a variable for each quantity, a row a position (upstream first), a column a time."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.files import PathLike
from stillwave.diagrams.traffic.data.detectors.screening import error_codes
from stillwave.diagrams.traffic.data.files.arrays import Arrays
from stillwave.diagrams.traffic.data.files.tables import Table, no_table, unknown_format
from stillwave.diagrams.traffic.data.meaning import headings
from stillwave.diagrams.traffic.data.meaning.columns import Column
from stillwave.diagrams.traffic.data.meaning.roles import ROLE_OF_NAME, ROLES
from stillwave.diagrams.traffic.data.options import Options
from stillwave.diagrams.traffic.data.spelling import cells
from stillwave.diagrams.units import conversion
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import ALL, TrafficData, interleaved, require_size
from stillwave.solvers.traffic.screening.plausibility import require_agreement

_NGSIM_UNITS = {"density": "veh/ft", "speed": "ft/s", "flow": "veh/s"}
_USUAL_UNITS = {"density": "veh/km", "speed": "km/h", "flow": "veh/h"}
_SYMBOLS = {"rho": "density", "k": "density", "v": "speed", "u": "speed", "vel": "speed", "q": "flow"}
_NGSIM_SPACING = 20 * 0.3048  # m
_NGSIM_INTERVAL = 5.0  # s


def quantity_in(path: PathLike) -> str | None:
    """The last of density, speed and flow that the file's name mentions."""
    words = re.findall(r"density|speed|velocity|flow", re.sub(r"free.?flow", "", Path(path).name.lower()))
    if not words:
        return None
    return "speed" if words[-1] == "velocity" else words[-1]


def holds_matrices(arrays: Arrays) -> bool:
    """Whether these are space-time matrices, and not the columns of a table."""
    names = [name for name, array in arrays.items() if _is_matrix(array)]
    is_lone = len(names) == 1 and not any(map(_quantity_of, arrays))
    return is_lone or any(map(_quantity_of, names))


class Matrices:
    """Gathers the matrices of one recording, each as [time, x] in SI units, and the axes that are stored with them."""

    def __init__(self) -> None:
        self._fields: dict[str, Array] = {}
        self._axes: dict[str, Array] = {}
        self._all_ngsim = True
        self._check = True
        self._notes = ["Read as space-time matrices."]

    def __bool__(self) -> bool:
        return bool(self._fields)

    def add_table(self, table: Table, options: Options) -> None:
        """Its file's name says what it holds."""
        above = table.caption.splitlines()[-1].split() if table.caption.strip() else []
        if sum(bool(cells.NUMBER.fullmatch(word)) for word in above) >= max(table.width - 1, 0.6 * len(above)):
            raise InputError(
                f"The row {' '.join(above)[:60]!r} has words among its numbers. A matrix holds only numbers: correct "
                "that cell; or, if this is a row of labels, leave its first cell empty."
            )
        values = _numbers_in(table, self._notes)
        self._notes += table.notes
        if _has_labels(values):
            values = values[1:, 1:]
            self._notes.append("The first row and column are labels, and were left out.")
        elif table.caption and _rises(values[:, 0]) and not _rises(values[:, 1]):
            raise no_table(table.caption.splitlines()[-1])
        values = values if options.transpose else values.T
        self._add(table.name, Path(table.name).name, quantity_in(table.name) or "", values, options)

    def add_arrays(self, path: PathLike, arrays: Arrays, options: Options) -> None:
        """Each matrix's name says what it holds; or the file's, if there is only one."""
        matrices = {name: array for name, array in arrays.items() if _is_matrix(array)}
        for name, matrix in matrices.items():
            role = _quantity_of(name) or (quantity_in(path) if len(matrices) == 1 else None)
            if role:
                require_size(2, *matrix.shape)
                is_by_time = self._take_axes(arrays, matrix.shape, options)
                self._add(path, name, role, (matrix if is_by_time else matrix.T).astype(float), options)
            elif len(matrices) == 1:
                raise unknown_format(
                    f"Nothing says what its array of {matrix.shape[0]} x {matrix.shape[1]} holds. For a space-time "
                    "matrix, put density, speed or flow in the file's name; for a table, name the array's fields."
                )
            else:
                self._notes.append(f"The array {name!r} was not understood, and is left out.")

    def combined(self, interval: float | None, spacing: float | None) -> TrafficData:
        self._require_two_alike()
        if self._all_ngsim:
            interval = interval or _NGSIM_INTERVAL
            spacing = spacing or _NGSIM_SPACING
        sense = "toward higher positions" if "position" in self._axes else "from the first place to the last"
        if "position" in self._axes and _rises(self._axes["position"][::-1]):
            self._axes["position"] = self._axes["position"][::-1]
            self._fields = {role: field[:, ::-1] for role, field in self._fields.items()}
        times, places = next(iter(self._fields.values())).shape
        time = self._axis("time", times, interval)
        x = self._axis("position", places, spacing)
        if self._check and len(self._fields) == 3:
            require_agreement(self._fields["density"], self._fields["speed"], self._fields["flow"])

        density, speed = _state(self._fields)
        if len(self._fields) == 1:
            self._notes.append("There are only speeds, so the density is missing.")

        grid = f"There are {places} places over {x[-1]:g} m, and {times} times over {time[-1]:g} s."
        grid += f" Traffic is taken to run {sense}; if it does not, pass reverse=True (--reverse)."
        return TrafficData(
            time=time,
            x=x,
            classes=[ALL],
            values=interleaved(density[:, None], speed[:, None]),
            missing={"empty or impossible cells": int((np.isnan(speed) & (density != 0)).sum())},
            notes=(*self._notes, grid),
        )

    def _add(self, path: PathLike, name: str, role: str, values: Array, options: Options) -> None:
        if role in self._fields:
            raise InputError(f"This is a second matrix of {role}. Read one recording at a time.")
        is_ngsim = "ngsim" in Path(path).name.lower()
        usual_unit = _NGSIM_UNITS[role] if is_ngsim else ""
        unit = options.units.get(role) or _unit_in(name, role) or usual_unit
        if not unit:
            raise InputError(f"A matrix does not say its unit. Pass it, like --unit {role}={_USUAL_UNITS[role]}.")
        values = np.where(np.isin(values, error_codes(values.ravel(), role)), np.nan, values)
        self._fields[role] = values * Column(0, role, unit).factor(role)
        self._notes.append(f"The {role} is in {unit}.")
        self._all_ngsim &= is_ngsim
        self._check = options.check

    def _take_axes(self, arrays: Arrays, shape: tuple[int, ...], options: Options) -> bool:
        """Keeps the vectors of times and positions, and says whether the matrix has a row for each time."""
        is_by_time = options.transpose
        for name, array in arrays.items():
            role = ROLE_OF_NAME.get(cells.key(name))
            if role not in ("time", "position") or array.squeeze().ndim != 1 or array.dtype.kind not in "iuf":
                continue
            if shape.count(array.size) == 1:
                is_by_time = (role == "time") == (array.size == shape[0])
            step = options.interval if role == "time" else options.spacing
            if step is None and role not in options.units:
                raise InputError(
                    f"The vector {name!r} does not say its unit. Pass it, like --unit {role}={ROLES[role].unit}."
                )
            if step is None:
                self._axes[role] = array.ravel() * Column(0, name, options.units[role]).factor(role)
        return is_by_time

    def _axis(self, role: str, size: int, step: float | None) -> Array:
        """Counted from its first entry."""
        if role in self._axes:
            axis = self._axes[role]
            if len(axis) != size or not _rises(axis):
                raise InputError(f"The vector of {role}s must rise, and have the matrices' {size} entries.")
            return np.asarray(axis - axis[0])
        if step is None:
            raise InputError("Matrices do not say their grid. Pass it, like --interval 5s --spacing 20ft.")
        return np.arange(size, dtype=np.float64) * step

    def _require_two_alike(self) -> None:
        if len(self._fields) == 1 and "speed" not in self._fields:
            (role,) = self._fields
            raise InputError(f"A matrix of {role} is not enough. Pass two of density, speed and flow, or the speed.")
        shapes = {role: field.T.shape for role, field in self._fields.items()}
        if len(set(shapes.values())) > 1:
            raise InputError(f"The matrices differ in shape: {shapes}. Are they of one recording, and whole?")


def _state(fields: Mapping[str, Array]) -> tuple[Array, Array]:
    """Density and speed; both are NaN where one cannot be true. An empty road has no speed."""
    if len(fields) == 1:
        speed = fields["speed"]
        return np.full_like(speed, np.nan), np.where((speed >= 0) & np.isfinite(speed), speed, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        density = fields["density"] if "density" in fields else fields["flow"] / fields["speed"]
        speed = fields["speed"] if "speed" in fields else fields["flow"] / density
        bad = ~((density >= 0) & (speed >= 0) & np.isfinite(density + speed))
    if "flow" in fields:
        bad |= (speed == 0) & (fields["flow"] > 0)
    return np.where(bad, np.nan, density), np.where(bad | (density == 0), np.nan, speed)


def _numbers_in(table: Table, notes: list[str]) -> Array:
    """As they stand in the file, without empty lines. A row of NaN keeps its place."""
    parts = []
    lines: list[int] = []
    for chunk in table.chunks(range(table.width)):
        lines += chunk.index.tolist()
        require_size(len(lines), 2, table.width)
        columns = [cells.numbers(chunk[index], str(index + 1), table.decimal) for index in chunk]
        parts.append(np.column_stack(columns))
    if lines[-1] - lines[0] >= len(lines):
        notes.append("Empty lines between the rows were skipped. For a row with no readings, write NaN.")
    return np.vstack(parts)


def _quantity_of(name: str) -> str | None:
    """What a variable's name says that it holds."""
    return _SYMBOLS.get(name.lower()) or quantity_in(name)


def _unit_in(name: str, role: str) -> str:
    """As in speed_kmh.txt."""
    unit = headings.heading(0, name.split(".")[0]).unit
    return unit if unit and conversion(unit, ROLES[role].unit) else ""


def _is_matrix(array: NDArray[Any]) -> bool:
    return array.ndim == 2 and min(array.shape) > 1 and array.dtype.kind in "iuf"


def _has_labels(values: Array) -> bool:
    """As a spreadsheet or pandas writes them: an empty corner, with rising numbers beside it and below it."""
    return bool(np.isnan(values[0, 0])) and _rises(values[0, 1:]) and _rises(values[1:, 0])


def _rises(values: Array) -> bool:
    return len(values) > 1 and bool((np.diff(values) > 0).all())
