"""The PeMS clearinghouse's station files: a whole district, with no header. A metadata file has the stations' places.

A row starts with the time, station, district, freeway, direction, type of lane, length, samples, % observed, and the
count, occupancy (a fraction) and speed (mph) over all lanes. Single lanes follow.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from stillwave.diagrams.traffic.data.choices import chosen
from stillwave.diagrams.traffic.data.files.lines import split
from stillwave.diagrams.traffic.data.files.tables import HEADER_ROWS, HeaderTest, Sample, Start, Table, derived
from stillwave.diagrams.traffic.data.formats import companions
from stillwave.diagrams.traffic.data.spelling import cells
from stillwave.solvers.checks import InputError

_TIME, _STATION, _DISTRICT, _FREEWAY, _DIRECTION, _TYPE = range(6)
_OBSERVED, _COUNT, _OCCUPANCY, _SPEED = range(8, 12)
_LEAST_CELLS = 12
_MOST_CELLS = 120
_START = re.compile(r"\d.*:\d\d.*(\|\d[\d.,' ]*){3}\|[NSEW]\|(CD|CH|FF|FR|HV|ML|OR)", re.IGNORECASE)
_MAINLINE = "ML"
_MONTH_FIRST = re.compile(r"^(\d\d?)/(\d\d?)/(\d{4})")
_DAY_IN_NAME = re.compile(r"\d{4}_\d\d_\d\d")


def start_of(sample: Sample, is_header: HeaderTest) -> Start | None:
    """None if the text is no such file, or has been given a header."""
    for number, line in enumerate(sample.lines[:HEADER_ROWS]):
        for separator in ",;\t|":
            (row,) = split([line], separator)
            if not _is_station_row(row):
                continue
            if any(map(is_header, split(sample.lines[:number], separator))):
                return None
            is_padded = line.endswith(separator)  # otherwise a row may be as long as its station has lanes
            return Start(number, separator, None, len(row) if is_padded else _MOST_CELLS, least=_LEAST_CELLS)
    return None


def is_station_file(table: Table) -> bool:
    return table.header is None and any(map(_is_station_row, table.first_rows[:1]))


def _is_station_row(row: Sequence[str]) -> bool:
    return len(row) >= _LEAST_CELLS and bool(_START.fullmatch("|".join(map(cells.clean, row[: _TYPE + 1]))))


def station_table(table: Table, others: Sequence[Table], select: Mapping[str, object]) -> Table:
    """The stations of one freeway, direction and type of lane. `others` are the companions that were passed."""
    stations = _chosen_stations(table, select)
    places = _places(table, others)
    note = f"Read as a PeMS station file: {stations.about}. Flows are over all lanes, and speeds were in mph."
    header = ["time", "station", "direction", "observed", "occupancy (%)", "speed (mph)"]
    counted = "flow (veh/5 min)" if "5min" in Path(table.name).name else "count"
    header.append(counted)

    if places is None and len(stations.numbers) > 1:
        raise InputError(
            "This is a PeMS station file. The stations' places are in the clearinghouse's station metadata file, named "
            "like d07_text_meta_2024_01_31.txt, which is missing. Pass it too, or put it in the same folder; or read "
            f'one station, as in select={{"station": "{stations.numbers[0]:.0f}"}}.'
        )
    kept = stations.numbers
    if places is not None:
        kept = [number for number in kept if number in places.postmile]
        if not kept:
            raise InputError(f"The metadata file {places.name} has none of these stations. Is it of another district?")
        header += ["position (mile)", "lanes"]
        note += f" Their absolute postmiles are from {places.name}."
    if len(kept) < len(stations.numbers):
        note += f" Stations left out, since it has no place for them: {len(stations.numbers) - len(kept)}."

    def columns(chunk: Any) -> dict[str, Any]:
        station = chunk.assign(station=cells.numbers(chunk[_STATION], "station", table.decimal))["station"]
        chunk = chunk[station.isin(kept)]
        station = station[chunk.index]
        return {
            "time": chunk[_TIME].map({cell: _year_first(cell) for cell in chunk[_TIME].unique()}),
            "station": station,
            "direction": stations.direction,
            "observed": chunk[_OBSERVED],
            "occupancy (%)": 100 * cells.numbers(chunk[_OCCUPANCY], "occupancy", table.decimal),
            "speed (mph)": chunk[_SPEED],
            counted: chunk[_COUNT],
            "position (mile)": station.map(places.postmile) if places else None,
            "lanes": station.map(places.lanes) if places else None,
        }

    return derived(table, header, [_TIME, _STATION, _OBSERVED, _COUNT, _OCCUPANCY, _SPEED], columns, note)


@attrs.frozen
class _Stations:
    numbers: list[float]
    direction: str
    about: str


@attrs.frozen
class _Places:
    """By station, from the file `name`."""

    name: str
    postmile: dict[float, float]
    lanes: dict[float, float]


def _chosen_stations(table: Table, select: Mapping[str, object]) -> _Stations:
    road = "road" if "road" in select else "freeway"
    keys = {"station": _STATION, "facility": _TYPE, road: _FREEWAY, "direction": _DIRECTION}
    found: set[tuple[str, ...]] = set()
    for chunk in table.chunks([*keys.values(), _SPEED]):
        distinct = chunk[list(keys.values())].dropna().drop_duplicates()
        distinct = distinct[cells.has_digits(distinct[_STATION])].copy()
        distinct[_STATION] = cells.numbers(distinct[_STATION], "station", table.decimal)
        found.update(tuple(cells.label(cell).upper() for cell in row) for row in distinct.to_numpy().tolist())
    stations = [dict(zip(keys, row, strict=True)) for row in found]

    choice = {}
    for kind in keys:
        offered = sorted({station[kind] for station in stations}, key=lambda name: (len(name), name))
        if kind == "station" and kind not in select:
            continue
        is_usual = kind == "facility" and kind not in select and _MAINLINE in offered
        choice[kind] = _MAINLINE if is_usual else chosen(kind, offered, select)
        stations = [station for station in stations if station[kind] == choice[kind]]
    numbers = sorted({float(station["station"]) for station in stations})
    about = f"freeway {choice[road]} {choice['direction']}, stations of type {choice['facility']} only"
    return _Stations(numbers, choice["direction"], about)


def _places(table: Table, others: Sequence[Table]) -> _Places | None:
    passed = {other.name: other for other in companions.passed(others, companions.PEMS_STATIONS)}
    district = cells.label(table.first_rows[0][_DISTRICT])
    names = list(passed) or [str(path) for path in companions.beside(table, f"d{district:0>2}_text_meta*")]
    if not names:
        return None
    name = _in_force(names, table.name)
    metadata = passed.get(name) or companions.opened(Path(name), companions.PEMS_STATIONS)
    frame = companions.whole(metadata, ["id", "abspm", "lanes"]).reindex(columns=["id", "abspm", "lanes"])
    number, postmile, lanes = (cells.numbers(frame[key], key, metadata.decimal) for key in frame)
    placed = ~np.isnan(postmile)
    numbers = number[placed].tolist()
    return _Places(
        Path(name).name,
        postmile=dict(zip(numbers, postmile[placed].tolist(), strict=True)),
        lanes=dict(zip(numbers, lanes[placed].tolist(), strict=True)),
    )


def _in_force(names: Sequence[str], data: str) -> str:
    """The latest metadata file that is not later than the data, by the dates in their names; or else the earliest."""
    by_day = sorted(names, key=_day)
    earlier = [name for name in by_day if _day(name) <= (_day(data) or "9")]
    return earlier[-1] if earlier else by_day[0]


def _day(name: str) -> str:
    found = _DAY_IN_NAME.search(Path(name).name)
    return found[0] if found else ""


def _year_first(cell: object) -> str:
    """PeMS puts the month first. A file that was saved again with the day first is left as it is."""
    found = _MONTH_FIRST.match(cells.clean(str(cell)))
    if not found or int(found[1]) > 12:
        return str(cell)
    return f"{found[3]}-{found[1]:0>2}-{found[2]:0>2}{found.string[found.end() :]}"
