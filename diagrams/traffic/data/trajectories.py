"""Trajectory tables and SUMO's floating-car XML. Only four compact columns are kept while reading."""

import collections
import itertools
from collections.abc import Collection, Iterator
from typing import Any
from xml.etree import ElementTree

import attrs
import numpy as np

from stillwave.blocks.extras import require
from stillwave.diagrams.files import PathLike
from stillwave.diagrams.traffic.data import cells
from stillwave.diagrams.traffic.data.chunks import unpacked
from stillwave.diagrams.traffic.data.rows import Rows
from stillwave.diagrams.traffic.data.tables import Table
from stillwave.solvers.checks import InputError
from stillwave.solvers.traffic.edie import Samples, bin_trajectories
from stillwave.solvers.traffic.records import TrafficData

_NGSIM_CLASSES = {"1": "motorcycles", "2": "cars", "3": "trucks"}
_MAX_CLASSES = 100
_INTERVAL, _SPACING = 5.0, 25.0


class Trajectories:
    """Gathers the rows of one or more files of one road."""

    def __init__(self) -> None:
        self._parts: dict[str, list[Any]] = collections.defaultdict(list)
        self._vehicles: dict[object, int] = {}
        self._classes: dict[str, int] = {}
        self._areas = np.zeros((2, _MAX_CLASSES))
        self._locations: set[str] = set()
        self._files = 0

    def add(self, rows: Rows) -> None:
        columns, self._files = rows.layout.columns, self._files + 1
        for chunk in rows:
            time, x, kind = rows.times(chunk), rows.quantity(chunk, "position"), self._kinds(rows, chunk)
            vehicle = self._vehicle_numbers(rows, chunk)
            whole = ~np.isnan(time + x) & (vehicle >= 0) & (kind >= 0)
            rows.missing["incomplete rows"] += int((~whole).sum())
            for name, values in zip(Samples._fields, (vehicle, time, x, kind), strict=True):
                self._parts[name].append(values[whole])
            if "sideways" in columns:
                self._parts["y"].append(np.nan_to_num(rows.quantity(chunk, "sideways")[whole]))
            if {"length", "width"} <= columns.keys():
                area = rows.quantity(chunk, "length") * rows.quantity(chunk, "width")
                sized = whole & (area > 0)
                self._areas += [np.bincount(kind[sized], weights, _MAX_CLASSES) for weights in (area[sized], None)]
            if "location" in columns:
                self._locations |= {cells.label(name) for name in chunk[columns["location"].index].dropna().unique()}
                if len(self._locations) > 1:
                    raise InputError(
                        f"The rows come from several roads: {', '.join(sorted(self._locations))}. Keep one."
                    )

    def binned(self, interval: float | None, spacing: float | None) -> TrafficData:
        if not self._parts:
            raise InputError("The file has a header but no rows.")
        samples, notes = Samples._make(np.concatenate(self._parts.pop(name)) for name in Samples._fields), []
        if "y" in self._parts and len(y := np.concatenate(self._parts.pop("y"))) == len(samples.x) > 1:
            axis = np.linalg.eigh(np.cov(samples.x, y))[1][:, -1]
            axis *= np.sign(axis[np.abs(axis).argmax()])
            samples.x[:] = axis[0] * samples.x + axis[1] * y
            notes.append("Positions are x and y along the road's main direction, so the road is taken to be straight.")
        names = sorted(self._classes)
        samples.kind[:] = np.array([names.index(name) for name in self._classes], dtype=np.int16)[samples.kind]
        data = bin_trajectories(samples, names, interval or _INTERVAL, spacing or _SPACING)
        areas = {
            name: float(self._areas[0, kind] / self._areas[1, kind])
            for name, kind in self._classes.items()
            if self._areas[1, kind]
        }
        return attrs.evolve(data, areas=areas, notes=(*data.notes, *notes))

    def _kinds(self, rows: Rows, chunk: Any) -> Any:
        if "class" not in rows.layout.columns:
            return np.full(len(chunk), self._classes.setdefault("all", len(self._classes)), dtype=np.int16)
        codes, distinct = require("pandas", "data").factorize(chunk[rows.layout.columns["class"].index])
        known = _NGSIM_CLASSES if rows.layout.format.startswith("NGSIM") else {}
        names = [known.get(name, name) for name in map(cells.label, distinct)]
        numbers = [self._classes.setdefault(name, len(self._classes)) if name else -1 for name in names]
        if len(self._classes) > _MAX_CLASSES:
            raise InputError(f"The class column has more than {_MAX_CLASSES} different values. Is it the right column?")
        return np.array([*numbers, -1], dtype=np.int16)[codes]

    def _vehicle_numbers(self, rows: Rows, chunk: Any) -> Any:
        columns, pandas = rows.layout.columns, require("pandas", "data")
        names = chunk[columns["vehicle"].index]
        if "frames" in columns:  # NGSIM uses a number again in each recording period
            names = pandas.Series(1e6 * rows.quantity(chunk, "vehicle") + np.nan_to_num(rows.quantity(chunk, "frames")))
        codes, distinct = pandas.factorize(names)
        # A name is a number in one chunk and text in the next if a stray line falls between.
        keys = (
            distinct.tolist()
            if distinct.dtype.kind in "iuf"
            else [_number_or_text(cells.label(name)) for name in distinct]
        )
        numbers = [self._vehicles.setdefault((self._files, key), len(self._vehicles)) for key in keys]
        return np.array([*numbers, -1])[codes]


def _number_or_text(name: str) -> int | str:
    return int(name) if name.isdecimal() else name


def floating_car_table(path: PathLike) -> Table:
    """SUMO's XML as the table that its CSV form would be."""
    first = next(_floating_cars(path), None)
    if first is None:
        raise InputError("This XML file holds no <vehicle> in a <timestep>. Is it SUMO's --fcd-output?")
    keys = [key for key in ("time", "id", "type", "distance", "x", "y") if key in first]

    def chunks(wanted: Collection[int]) -> Iterator[Any]:
        pandas, records = require("pandas", "data"), _floating_cars(path)
        while batch := [[record.get(key) for key in keys] for record in itertools.islice(records, 200_000)]:
            yield pandas.DataFrame(batch)

    return Table([f"{'timestep' if key == 'time' else 'vehicle'}_{key}" for key in keys], len(keys), ".", chunks)


def _floating_cars(path: PathLike) -> Iterator[dict[str, str]]:
    with unpacked(path) as file:
        try:
            for _, element in ElementTree.iterparse(file):
                if element.tag == "timestep":
                    yield from ({"time": element.get("time", ""), **each.attrib} for each in element.iter("vehicle"))
                    element.clear()
        except ElementTree.ParseError as error:
            raise InputError(f"The XML is cut off or damaged ({error}). Was SUMO still running?") from None
