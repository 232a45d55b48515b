"""SUMO's XML output, of floating cars or induction loops, as the table that its CSV form would be."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from stillwave.blocks.extras import require
from stillwave.diagrams.files import PathLike
from stillwave.diagrams.traffic.data.files.elements import batches, root_tag
from stillwave.diagrams.traffic.data.files.tables import Table, unknown_format
from stillwave.solvers.checks import InputError

_Records = Iterator[list[dict[str, str]]]

_PLACES = ("x", "distance", "pos", "odometer")
_NAMES = ("id", "type", "lane", "edge")
_OF_VEHICLES = {"time": "timestep_time"} | {key: f"vehicle_{key}" for key in (*_NAMES, *_PLACES, "y", "speed")}
_OF_LOOPS = {
    key: f"interval_{key}" for key in ("begin", "id", "nVehContrib", "flow", "occupancy", "speed", "harmonicMeanSpeed")
}


def xml_table(path: PathLike) -> Table:
    root = root_tag(path)
    if root == "detector":
        first = _first(_intervals(path))
        if "nVehContrib" not in first:
            raise unknown_format("Of SUMO's detectors, only the <interval> output of an <inductionLoop> is read.")
        return _table(lambda: _intervals(path), first, _OF_LOOPS)

    first = _first(_vehicles(path))
    if not first and root == "fcd-export":
        raise InputError("This floating-car data holds no <vehicle> in a <timestep>. Did any vehicle drive?")
    if not first:
        raise unknown_format(f"It is XML of <{root[:40]}>; only SUMO's --fcd-output and induction loops are read.")
    if not any(key in first for key in _PLACES):
        raise InputError("The vehicles have no position. Add x,y to SUMO's --fcd-output.attributes.")
    return _table(lambda: _vehicles(path), first, _OF_VEHICLES)


def _table(records: Callable[[], _Records], first: Mapping[str, str], titles: Mapping[str, str]) -> Table:
    keys = [key for key in titles if key in first]

    def chunks(wanted: Collection[int]) -> Iterator[Any]:
        pandas = require("pandas", "data")
        rows = 0
        for batch in filter(None, records()):
            columns = {index: _column(batch, keys[index]) for index in wanted}
            yield pandas.DataFrame(columns, index=range(rows + 1, rows + 1 + len(batch)))
            rows += len(batch)

    return Table([titles[key] for key in keys], width=len(keys), decimal=".", chunks=chunks)


def _column(batch: list[dict[str, str]], key: str) -> list[Any]:
    written = [record.get(key) for record in batch]
    if key not in _NAMES:
        with contextlib.suppress(ValueError):  # a clock time, or a fault that is reported when the column is used
            return [float(cell or "nan") for cell in written]
    return written


def _first(records: _Records) -> dict[str, str]:
    return next((batch[0] for batch in records if batch), {})


def _vehicles(path: PathLike) -> _Records:
    """Each vehicle's attributes at each time."""
    time = None
    for batch in batches(path):
        records = []
        for tag, attributes in batch:
            if tag == "timestep":
                time = attributes.get("time", "")
            elif tag == "vehicle" and time is not None:
                attributes["time"] = time
                records.append(attributes)
        yield records


def _intervals(path: PathLike) -> _Records:
    for batch in batches(path):
        yield [element.attributes for element in batch if element.tag == "interval"]
