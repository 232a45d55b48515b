"""highD's NN_tracks.csv, with the frame rate in NN_recordingMeta.csv and the classes in NN_tracksMeta.csv.

x is the left edge of a vehicle's box, whose `width` is the vehicle's length and whose `height` is its width.
The upper lanes, direction 1, run toward lower x, and the lower lanes, direction 2, toward higher x.
"""

import glob
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from stillwave.diagrams.traffic.data.files.tables import Table, derived, places_of
from stillwave.diagrams.traffic.data.formats import companions
from stillwave.diagrams.traffic.data.spelling import cells
from stillwave.solvers.checks import InputError

_MARKS = ("frame", "id", "x", "width", "height", "xvelocity")
_TITLES = ["time (s)", "vehicle", "position (m)", "length (m)", "width (m)", "speed (m/s)"]
_CLASSES = {"car": "cars", "truck": "trucks"}


def is_tracks(header: Sequence[str]) -> bool:
    return set(map(cells.key, header)).issuperset(_MARKS)


def tracks_table(table: Table, others: Sequence[Table]) -> Table:
    """`others` are the companions that were passed."""
    recording = _companion(table, others, companions.HIGHD_RECORDING, "recordingMeta")
    if recording is None:
        raise InputError(
            f"These are highD tracks, and their frame rate is in {_prefix(table)}recordingMeta.csv, which is missing. "
            "Pass it too, or put it in the same folder."
        )
    rate = _frame_rate(recording)
    vehicles = _companion(table, others, companions.HIGHD_VEHICLES, "tracksMeta")
    classes = None if vehicles is None else _classes(vehicles)
    places = places_of(table)
    keys = [key for key in (*_MARKS, "laneid") if key in places]

    def columns(chunk: Any) -> dict[str, Any]:
        read = {key: cells.numbers(chunk[places[key]], key, table.decimal) for key in keys}
        vehicle = chunk.assign(vehicle=read["id"])["vehicle"]
        return {
            "time (s)": read["frame"] / rate,
            "vehicle": vehicle,
            "position (m)": read["x"] + read["width"] / 2,
            "length (m)": read["width"],
            "width (m)": read["height"],
            "speed (m/s)": np.abs(read["xvelocity"]),
            "class": None if classes is None else _looked_up(vehicle, classes),
            "lane": read.get("laneid"),
        }

    header = list(_TITLES)
    note = f"Read as highD tracks, at {rate:g} frames a second. Positions are the vehicles' centres."
    if classes is None:
        note += f" {_prefix(table)}tracksMeta.csv is missing, so cars and trucks are one class."
    else:
        header.append("class")
    if "laneid" in keys:
        header.append("lane")
    plain = derived(table, header, [places[key] for key in keys], columns, note)
    return attrs.evolve(plain, directions=("2", "1"))


def _prefix(table: Table) -> str:
    """Such as "01_", which the files of one recording share."""
    found = re.match(r"(.*)(tracks|recordingmeta)", Path(table.name).name, re.IGNORECASE)
    return found[1] if found else ""


def _companion(table: Table, others: Sequence[Table], marks: frozenset[str], name: str) -> Table | None:
    offered = companions.passed(others, marks)
    for other in offered:
        if _prefix(other) == _prefix(table):
            return other
    for path in companions.beside(table, f"{glob.escape(_prefix(table))}{name}.csv*"):
        if path.suffix in (".csv", ".gz"):
            return companions.opened(path, marks)
    is_of_another = offered and _prefix(offered[0]) and _prefix(table)
    return offered[0] if len(offered) == 1 and not is_of_another else None


def _frame_rate(recording: Table) -> float:
    written = companions.whole(recording, ["framerate"])["framerate"]
    rates = np.unique(cells.numbers(written, "frameRate", recording.decimal))
    if len(rates) > 1 or not rates[0] > 0:
        raise InputError(f"The recording's frameRate must be one number above 0; got {rates[:5].tolist()}.")
    return float(rates[0])


def _classes(vehicles: Table) -> dict[float, str]:
    frame = companions.whole(vehicles, ["id", "class"]).dropna()
    numbers = cells.numbers(frame["id"], "id", vehicles.decimal)
    labels = map(cells.label, frame["class"])
    return {number: _CLASSES.get(label, label) for number, label in zip(numbers.tolist(), labels, strict=True)}


def _looked_up(vehicle: Any, classes: dict[float, str]) -> Any:
    names = vehicle.map(classes)
    unknown = vehicle[names.isna()].dropna()
    if len(unknown):
        raise InputError(f"Vehicle {unknown.iloc[0]:g} is not in the tracksMeta file. Is that of another recording?")
    return names
