"""SUMO's induction loops. A loop lies on one lane, and its output does not say where."""

import contextlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from stillwave.diagrams.traffic.data.choices import chosen
from stillwave.diagrams.traffic.data.files.elements import root_tag
from stillwave.diagrams.traffic.data.files.tables import Table, derived, places_of
from stillwave.diagrams.traffic.data.formats import companions
from stillwave.diagrams.traffic.data.formats.sumo_network import Loop, along_road, defined_loops
from stillwave.diagrams.traffic.data.spelling import cells
from stillwave.solvers.checks import InputError
from stillwave.solvers.traffic.records import ALL

_MARKS = ("intervalbegin", "intervalid", "intervalnvehcontrib", "intervalflow", "intervaloccupancy", "intervalspeed")
_SPACE_MEAN = "intervalharmonicmeanspeed"


def is_output(header: Sequence[str]) -> bool:
    return set(map(cells.key, header)).issuperset(_MARKS)


def loop_table(tables: Sequence[Table], passed: Sequence[Path], select: Mapping[str, object]) -> Table:
    """All the output files of one road. `passed` are the additional files and networks that came with them."""
    names = [_names(table) for table in tables]
    every = sorted(set().union(*names))
    if not every:
        raise InputError("The file has a header but no rows.")
    if len(every) == 1 or "station" in select:
        loops = {chosen("station", every, select): Loop(edge="", lane="0", position=0.0, types="")}
    else:
        loops = _placed(every, tables[0], passed, select)

    note = "Read as SUMO's induction loops."
    if left_out := [name for name in every if name not in loops]:
        note += f" Loops on ramps and other roads are left out: {', '.join(left_out[:12])}."
    used = [table for table, own in zip(tables, names, strict=True) if not own.isdisjoint(loops)]
    return _joined([_plain(table, loops, note) for table in used], are_runs=sum(map(len, names)) > len(every))


def _names(table: Table) -> set[str]:
    column = places_of(table)["intervalid"]
    return {str(name) for chunk in table.chunks([column]) for name in chunk[column].dropna().unique()}


def _placed(names: list[str], table: Table, passed: Sequence[Path], select: Mapping[str, object]) -> dict[str, Loop]:
    given = _by_root(passed)
    nearby = _by_root(companions.beside(table, "*.xml") + companions.beside(table, "*.xml.gz"))
    loops = defined_loops(given.additional or nearby.additional, set(names))
    if unplaced := [name for name in names if name not in loops]:
        raise InputError(
            f"These are SUMO's induction loops. The additional file that defines {unplaced[0]!r}, and so gives its "
            "place, is missing. Pass it too, or put it in the same folder; or read one loop, as in "
            f'select={{"station": "{names[0]}"}}.'
        )
    return along_road(loops, given.networks or nearby.networks, select)


class _Files(NamedTuple):
    additional: list[Path]
    networks: list[Path]


def _by_root(paths: Sequence[Path]) -> _Files:
    files = _Files([], [])
    for path in paths:
        with contextlib.suppress(InputError):  # a neighbour may be anything
            root = root_tag(path)
            if root in companions.XML_ROOTS:
                (files.networks if root == "net" else files.additional).append(path)
    return files


def _plain(table: Table, loops: Mapping[str, Loop], note: str) -> Table:
    places = places_of(table)
    speed_key = _SPACE_MEAN if _SPACE_MEAN in places else "intervalspeed"
    header = ["time (s)", "position (m)", "lane", "flow (veh/h)", "occupancy (%)", "speed (m/s)"]
    if any(loop.types for loop in loops.values()):
        header.append("class")

    def columns(chunk: Any) -> dict[str, Any]:
        chunk = chunk[chunk[places["intervalid"]].astype(str).isin(list(loops))]
        name = chunk[places["intervalid"]].astype(str)
        speed = cells.numbers(chunk[places[speed_key]], "speed", table.decimal)
        occupancy = cells.numbers(chunk[places["intervaloccupancy"]], "occupancy", table.decimal)
        return {
            "time (s)": chunk[places["intervalbegin"]],
            "position (m)": name.map({key: loop.position for key, loop in loops.items()}),
            "lane": name.map({key: loop.lane for key, loop in loops.items()}),
            "class": name.map({key: loop.types or ALL for key, loop in loops.items()}),
            "flow (veh/h)": chunk[places["intervalflow"]],
            "occupancy (%)": np.minimum(occupancy, 100),  # a long loop may hold several vehicles
            "speed (m/s)": np.where(speed < 0, np.nan, speed),  # -1 says that no vehicle passed
        }

    mean = "harmonic" if speed_key == _SPACE_MEAN else "arithmetic"
    needs = dict.fromkeys(places[key] for key in (*_MARKS, speed_key))
    return derived(table, header, list(needs), columns, f"{note} Speeds are the {mean} means.")


def _joined(tables: Sequence[Table], are_runs: bool) -> Table:
    """As one table, since each lane may have a file of its own. Files with the same loops are different runs."""
    first = tables[0]
    header = [*(first.header or ()), *(["run"] if are_runs else [])]

    def chunks(wanted: Collection[int]) -> Iterator[Any]:
        rows = 0
        for table in tables:
            for chunk in table.chunks(wanted):
                chunk[first.width] = table.name
                yield chunk.set_axis(range(rows, rows + len(chunk))) if len(tables) > 1 else chunk
                rows += len(chunk)

    return attrs.evolve(first, header=header, width=len(header), chunks=chunks)
