"""Trajectory tables: a row for each vehicle and time. Only a few compact columns are kept while reading."""

import collections
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.traffic.data.choices import offer
from stillwave.diagrams.traffic.data.files.growing import Growing
from stillwave.diagrams.traffic.data.meaning.rows import Rows
from stillwave.diagrams.traffic.data.spelling import cells
from stillwave.diagrams.traffic.data.spelling.stamps import DAY
from stillwave.diagrams.traffic.data.trajectories.coordinates import Coordinates, coordinates_of
from stillwave.diagrams.traffic.data.trajectories.placing import Placing
from stillwave.diagrams.traffic.data.trajectories.runs import Recording, one_run, without_breaks
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import ALL, TrafficData
from stillwave.solvers.traffic.trajectories.edie import bin_trajectories
from stillwave.solvers.traffic.trajectories.tracks import Samples

_MAX_CLASSES = 100
_USUAL_INTERVAL = 5.0  # s
_USUAL_SPACING = 25.0  # m
_LONGEST_PAUSE = 3600.0  # s around midnight
_MOST_FRAMES = 1_000_000  # of one vehicle in NGSIM
_UNNAMED = -1  # the number of a vehicle, class or link whose cell is empty


class _Numbering(dict[Any, int]):
    """Numbers the names in a column as they turn up."""

    def number(self, name: Hashable) -> int:
        return _UNNAMED if name == "" else self.setdefault(name, len(self))

    def numbers(self, column: Any, name_of: Callable[[Any], Hashable]) -> NDArray[np.int32]:
        codes, distinct = cells.coded(column)
        numbers = [self.number(name_of(cell)) for cell in distinct]
        return np.asarray(np.array([*numbers, _UNNAMED], np.int32).take(codes))  # an empty cell has the code -1


class Trajectories:
    """Gathers the rows of one or more files of one road."""

    def __init__(self) -> None:
        self._recordings: list[Recording] = []
        self._classes = _Numbering()
        self._links = _Numbering()
        self._sites: set[str] = set()
        self._area_sums = np.zeros(_MAX_CLASSES)
        self._area_counts = np.zeros(_MAX_CLASSES)

    def add(self, rows: Rows) -> None:
        self._options = rows.options
        coordinates = coordinates_of(rows)
        vehicles = _Numbering()
        columns: dict[str, Growing] = {}
        for chunk in rows:
            if rows.has("site"):
                self._require_one_site(rows.written(chunk, "site"), rows.options.select)
            for field, values in self._samples(rows, chunk, coordinates, vehicles)._asdict().items():
                if values is not None:
                    columns.setdefault(field, Growing(values.dtype)).extend(values)
        if columns and len(columns["time"].array()):
            samples = Samples(**{field: column.array() for field, column in columns.items()})
            if rows.has_clock and _passes_midnight(samples.time):
                samples.time[samples.time < DAY / 2] += DAY
                rows.notes.append("The times have no date, and are taken to run past midnight.")
            self._recordings.append(Recording(rows.table.name, samples, list(vehicles), coordinates))

    def binned(self, interval: float | None, spacing: float | None) -> TrafficData:
        """This uses up what was gathered, to spare memory."""
        if not self._recordings:
            raise InputError("The file has a header but no rows with a vehicle, a time and a place.")
        run = one_run(self._recordings, self._options.select)
        placing = Placing(run.coordinates, list(self._links), self._options)
        samples = placing.along_road(run.take_samples())

        names = self._alphabetical_classes(samples)
        data = bin_trajectories(
            samples, names, interval or _USUAL_INTERVAL, spacing or _USUAL_SPACING, placing.is_backward
        )
        data = attrs.evolve(
            data,
            areas=self._mean_areas(names),
            missing=collections.Counter(data.missing) + placing.missing,
            notes=(*run.notes, *placing.notes, *data.notes),
        )
        return without_breaks(data, run.breaks, samples)

    def _samples(self, rows: Rows, chunk: Any, coordinates: Coordinates, vehicles: _Numbering) -> Samples:
        y = coordinates.y
        speed = coordinates.speed
        link = coordinates.link
        samples = Samples(
            vehicle=vehicles.numbers(_vehicle_column(rows, chunk), _number_or_text),
            time=rows.times(chunk),
            x=coordinates.x.read(rows, chunk),
            kind=self._class_numbers(rows, chunk),
            y=None if y is None else y.read(rows, chunk),
            speed=None if speed is None else speed.read(rows, chunk).astype(np.float32),
            link=None if link is None else self._links.numbers(link.written(chunk), link.name_of),
        )
        whole = ~np.isnan(samples.time + samples.x) & (samples.vehicle != _UNNAMED) & (samples.kind != _UNNAMED)
        if samples.y is not None:
            whole &= ~np.isnan(samples.y)
        if samples.link is not None:
            whole &= samples.link != _UNNAMED
        if not whole.all():
            rows.missing["incomplete rows"] += int((~whole).sum())
            samples = samples.only(whole)
            chunk = chunk[whole]

        if rows.has("length") and rows.has("width"):
            area = _size(rows, chunk, "length") * _size(rows, chunk, "width")
            sized = area > 0
            self._area_sums += np.bincount(samples.kind, np.where(sized, area, 0.0), minlength=_MAX_CLASSES)
            self._area_counts += np.bincount(samples.kind[sized], minlength=_MAX_CLASSES)
        return samples

    def _require_one_site(self, sites: Any, select: Mapping[str, object]) -> None:
        """NGSIM's combined file holds four roads."""
        self._sites.update(map(cells.label, sites.dropna().unique()))
        if len(self._sites) > 1 and "site" not in select:
            raise InputError(f"The rows come from several roads: {offer('site', sorted(self._sites))}")

    def _class_numbers(self, rows: Rows, chunk: Any) -> NDArray[np.int8]:
        if not rows.has("class"):
            return np.full(len(chunk), self._classes.number(ALL), dtype=np.int8)

        def name_of(cell: object) -> str:
            return rows.layout.format.class_names.get(cells.label(cell), cells.label(cell))

        numbers = self._classes.numbers(rows.written(chunk, "class"), name_of)
        if len(self._classes) > _MAX_CLASSES:
            raise InputError(f"The class column has more than {_MAX_CLASSES} different values. Is it the right column?")
        return numbers.astype(np.int8)

    def _alphabetical_classes(self, samples: Samples) -> list[str]:
        """Those that the samples have. Their numbers are changed to match."""
        names = sorted(name for name, number in self._classes.items() if (samples.kind == number).any())
        renumbered = np.array([names.index(name) if name in names else _UNNAMED for name in self._classes], np.int8)
        samples.kind[:] = renumbered[samples.kind]
        return names

    def _mean_areas(self, names: list[str]) -> dict[str, float]:
        return {
            name: float(self._area_sums[number] / self._area_counts[number])
            for name, number in self._classes.items()
            if name in names and self._area_counts[number]
        }


def _passes_midnight(time: Array) -> bool:
    """Whether these are times of day from before midnight and after it, with none around noon."""
    is_near_midnight = np.abs(time - DAY / 2) > DAY / 6
    return bool(time.max() <= DAY and np.ptp(time) > DAY - _LONGEST_PAUSE and is_near_midnight.all())


def _size(rows: Rows, chunk: Any, role: str) -> Array:
    """A vehicle's length or width. With no unit of its own it has the positions', if that is a small one."""
    column = rows.layout.columns[role]
    position = rows.layout.columns.get("position")
    if not column.unit and position and position.unit in ("m", "ft"):
        return rows.numbers(chunk, column) * position.factor(role)
    return rows.quantity(chunk, role)


def _vehicle_column(rows: Rows, chunk: Any) -> Any:
    if not rows.has("frames"):
        return rows.written(chunk, "vehicle")
    # NGSIM uses a number again in each recording period.
    return _MOST_FRAMES * rows.quantity(chunk, "vehicle") + np.fmax(rows.quantity(chunk, "frames"), 0)


def _number_or_text(cell: object) -> Hashable:
    """A name is a number in one chunk and text in the next if a stray line falls between; both must match."""
    if not isinstance(cell, str):
        return cell
    name = cells.label(cell)
    return int(name) if name.isdecimal() else name
