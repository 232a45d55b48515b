"""SUMO's floating-car XML, as the table that its CSV form would be."""

import itertools
from collections.abc import Collection, Iterator
from typing import Any
from xml.etree import ElementTree

from stillwave.blocks.extras import require
from stillwave.diagrams.files import PathLike, unicode_encoding
from stillwave.diagrams.traffic.data.chunks import unpacked
from stillwave.diagrams.traffic.data.tables import Table
from stillwave.solvers.checks import InputError

_TITLES = {
    "time": "timestep_time",
    "id": "vehicle_id",
    "type": "vehicle_type",
    "distance": "vehicle_distance",
    "x": "vehicle_x",
    "y": "vehicle_y",
}
_SAMPLE_BYTES = 200
_CHUNK_ROWS = 200_000


def is_xml(path: PathLike) -> bool:
    with unpacked(path) as file:
        sample = file.read(_SAMPLE_BYTES)
    text = sample.decode(unicode_encoding(sample), errors="ignore")
    return text.lstrip().startswith("<")


def floating_car_table(path: PathLike) -> Table:
    first = next(_records(path), None)
    if first is None:
        raise InputError("This XML file holds no <vehicle> in a <timestep>. Is it SUMO's --fcd-output?")
    keys = [key for key in _TITLES if key in first]

    def chunks(wanted: Collection[int]) -> Iterator[Any]:
        pandas = require("pandas", "data")
        rows = (list(map(record.get, keys)) for record in _records(path))
        while batch := list(itertools.islice(rows, _CHUNK_ROWS)):
            yield pandas.DataFrame(batch)

    return Table([_TITLES[key] for key in keys], width=len(keys), decimal=".", chunks=chunks)


def _records(path: PathLike) -> Iterator[dict[str, str]]:
    """Each vehicle's attributes at each time."""
    with unpacked(path) as file:
        try:
            for _, element in ElementTree.iterparse(file):
                if element.tag != "timestep":
                    continue
                time = element.get("time", "")
                for vehicle in element.iter("vehicle"):
                    yield {"time": time, **vehicle.attrib}
                element.clear()  # or the whole tree would stay in memory
        except ElementTree.ParseError as error:
            raise InputError(f"The XML is cut off or damaged ({error}). Was SUMO still running?") from None
