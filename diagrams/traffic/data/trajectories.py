"""Trajectory tables: a row for each vehicle and time. Only a few compact columns are kept while reading."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.blocks.extras import require
from stillwave.diagrams.traffic.data import cells
from stillwave.diagrams.traffic.data.rows import Rows
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.edie import Samples, bin_trajectories
from stillwave.solvers.traffic.records import ALL, TrafficData

_MAX_CLASSES = 100
_USUAL_INTERVAL = 5.0  # s
_USUAL_SPACING = 25.0  # m
_MOST_FRAMES = 1e6  # of one vehicle in NGSIM
_UNNAMED = -1  # the number of a vehicle or a class whose cell is empty


class Trajectories:
    """Gathers the rows of one or more files of one road. Vehicles and classes are numbered as they turn up."""

    def __init__(self) -> None:
        self._parts: dict[str, list[Any]] = {field: [] for field in Samples._fields}
        self._sideways: list[Array] = []
        self._vehicles: dict[object, int] = {}
        self._classes: dict[str, int] = {}
        self._area_sums = np.zeros(_MAX_CLASSES)
        self._area_counts = np.zeros(_MAX_CLASSES)
        self._locations: set[str] = set()
        self._files = 0

    def add(self, rows: Rows) -> None:
        self._files += 1
        for chunk in rows:
            self._add_chunk(rows, chunk)

    def binned(self, interval: float | None, spacing: float | None) -> TrafficData:
        """This uses up what was gathered, to spare memory."""
        if not self._parts["time"]:
            raise InputError("The file has a header but no rows.")
        samples = Samples._make(np.concatenate(self._parts.pop(field)) for field in Samples._fields)

        notes = []
        has_sideways = sum(map(len, self._sideways)) == len(samples.x)
        if has_sideways and len(samples.x) > 1:
            samples.x[:] = _along_main_direction(samples.x, np.concatenate(self._sideways))
            notes.append("Positions are x and y along the road's main direction, so the road is taken to be straight.")
        self._sideways.clear()

        names = sorted(self._classes)
        alphabetical = np.array([names.index(name) for name in self._classes], dtype=np.int16)
        samples.kind[:] = alphabetical[samples.kind]
        data = bin_trajectories(samples, names, interval or _USUAL_INTERVAL, spacing or _USUAL_SPACING)
        return attrs.evolve(data, areas=self._mean_areas(), notes=(*data.notes, *notes))

    def _add_chunk(self, rows: Rows, chunk: Any) -> None:
        samples = Samples(
            time=rows.times(chunk),
            x=rows.quantity(chunk, "position"),
            kind=self._class_numbers(rows, chunk),
            vehicle=self._vehicle_numbers(rows, chunk),
        )
        whole = ~np.isnan(samples.time + samples.x) & (samples.vehicle != _UNNAMED) & (samples.kind != _UNNAMED)
        rows.missing["incomplete rows"] += int((~whole).sum())
        for field, values in samples._asdict().items():
            self._parts[field].append(values[whole])

        if rows.has("sideways"):
            self._sideways.append(np.nan_to_num(rows.quantity(chunk, "sideways")[whole]))
        if rows.has("length") and rows.has("width"):
            area = rows.quantity(chunk, "length") * rows.quantity(chunk, "width")
            sized = whole & (area > 0)
            self._area_sums += np.bincount(samples.kind[sized], area[sized], minlength=_MAX_CLASSES)
            self._area_counts += np.bincount(samples.kind[sized], minlength=_MAX_CLASSES)
        if rows.has("location"):
            self._require_one_road(rows.written(chunk, "location"))

    def _class_numbers(self, rows: Rows, chunk: Any) -> NDArray[np.int16]:
        if not rows.has("class"):
            return np.full(len(chunk), self._class_number(ALL), dtype=np.int16)
        codes, distinct = require("pandas", "data").factorize(rows.written(chunk, "class"))
        names = [rows.layout.format.class_names.get(label, label) for label in map(cells.label, distinct)]
        numbers = [self._class_number(name) for name in names]
        if len(self._classes) > _MAX_CLASSES:
            raise InputError(f"The class column has more than {_MAX_CLASSES} different values. Is it the right column?")
        return _looked_up(codes, numbers, np.int16)

    def _class_number(self, name: str) -> int:
        if not name:
            return _UNNAMED
        return self._classes.setdefault(name, len(self._classes))

    def _vehicle_numbers(self, rows: Rows, chunk: Any) -> NDArray[np.int64]:
        """The same name in another file is another vehicle."""
        pandas = require("pandas", "data")
        written = rows.written(chunk, "vehicle")
        if rows.has("frames"):  # NGSIM uses a number again in each recording period
            number = rows.quantity(chunk, "vehicle")
            frames = np.nan_to_num(rows.quantity(chunk, "frames"))
            written = pandas.Series(_MOST_FRAMES * number + frames)
        codes, distinct = pandas.factorize(written)
        names = distinct.tolist() if cells.parsed_as_numbers(distinct) else map(_number_or_text, distinct)
        numbers = [self._vehicles.setdefault((self._files, name), len(self._vehicles)) for name in names]
        return _looked_up(codes, numbers, np.int64)

    def _require_one_road(self, locations: Any) -> None:
        self._locations.update(map(cells.label, locations.dropna().unique()))
        if len(self._locations) > 1:
            raise InputError(f"The rows come from several roads: {', '.join(sorted(self._locations))}. Keep one.")

    def _mean_areas(self) -> dict[str, float]:
        return {
            name: float(self._area_sums[number] / self._area_counts[number])
            for name, number in self._classes.items()
            if self._area_counts[number]
        }


def _looked_up(codes: NDArray[np.intp], numbers: list[int], dtype: type[np.integer[Any]]) -> NDArray[Any]:
    """The number for each of pandas' codes. An empty cell has the code -1, and so gets the last entry."""
    return np.array([*numbers, _UNNAMED], dtype=dtype)[codes]


def _number_or_text(cell: object) -> int | str:
    """A name is a number in one chunk and text in the next if a stray line falls between; both must match."""
    name = cells.label(cell)
    return int(name) if name.isdecimal() else name


def _along_main_direction(x: Array, y: Array) -> Array:
    """The points' coordinate on their principal axis, which is pointed the way that its larger part rises."""
    axis = np.linalg.eigh(np.cov(x, y)).eigenvectors[:, -1]
    axis *= np.sign(axis[np.abs(axis).argmax()])
    along_x, along_y = axis
    return np.asarray(along_x * x + along_y * y)
