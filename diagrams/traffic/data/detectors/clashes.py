"""Several rows for one time, place, lane and class. They are one reading, or the user must say which to take."""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stillwave.blocks.extras import require
from stillwave.diagrams.traffic.data.choices import in_order, listed, offer
from stillwave.diagrams.traffic.data.detectors.grids import Grid, Placed
from stillwave.diagrams.traffic.data.detectors.passes import passes_in
from stillwave.diagrams.traffic.data.detectors.readings import Readings
from stillwave.diagrams.traffic.data.detectors.screening import Flags
from stillwave.diagrams.traffic.data.meaning.roles import MEASURED
from stillwave.diagrams.traffic.data.spelling import cells, clocks
from stillwave.diagrams.traffic.data.spelling.dates import LEAST_STAMP
from stillwave.diagrams.traffic.data.spelling.stamps import DAY
from stillwave.solvers.checks import Array, InputError

_PLACING = ("time", "date", "year", "month", "minute", "end", "position", "lane", "class")
_SAME = 1e-3  # relative; readings that were rounded differently are still the same
_FEW = 0.05  # the share of readings up to which a conflict is a slip, and not the table's design
_MOST_ROWS_STUDIED = 200_000
_SUNDAY = 3  # counted from the Thursday on which 1970 began
_HOUR = 3600.0
_END_OF_SMALL_HOURS = 4 * _HOUR


class _Parting(NamedTuple):
    """A column that tells the rows of a cell apart. `kind` is its role, or else its title."""

    title: str
    kind: str
    labels: list[str]


def resolve(grid: Grid, placed: Sequence[Placed], missing: collections.Counter[str], notes: list[str]) -> Flags:
    """Counts the rows that repeat a reading. Returns where a few conflict, and refuses more than a few."""
    contradicted = np.zeros(grid.imputed.shape, dtype=bool)
    shared = _shared_cells(grid, placed)
    if shared is None:
        return contradicted
    files = list(dict.fromkeys(series.source for series in placed))
    rows = _rows_in(shared, placed, files)
    roles = [role for role in grid.fields if role in rows]
    rows["time"] = grid.time[rows["cell"] // grid.imputed[0].size]
    rows["conflicts"] = _conflicts(rows, ["cell"], roles)
    rows["in_file"] = _conflicts(rows, ["cell", "file"], roles) if len(files) > 1 else rows["conflicts"]

    _refuse_rival_files(rows[~rows["in_file"]], files, roles)
    for number, file in enumerate(files):
        own = rows[rows["file"] == number]
        own = own[own.duplicated("cell", keep=False)]
        if len(own):
            _refuse_mixed_rows(own, next(series for series in placed if series.source is file), notes)

    agreeing = rows[~rows["conflicts"]]
    missing["repeated rows"] += len(agreeing[agreeing.duplicated("cell")].drop_duplicates(["file", "line"]))
    contradicted.ravel()[rows["cell"][rows["conflicts"]]] = True
    return contradicted


def _shared_cells(grid: Grid, placed: Sequence[Placed]) -> Any:
    """A flag for each cell that was given one quantity more than once; None if there is no such cell."""
    shared = None
    for role, field in grid.fields.items():
        given = [(series.cells, ~np.isnan(series.values[role])) for series in placed if role in series.values]
        if sum(np.count_nonzero(known) for _, known in given) > np.count_nonzero(~np.isnan(field)):
            counts = np.bincount(np.concatenate([where[known] for where, known in given]), minlength=field.size)
            shared = counts > 1 if shared is None else shared | (counts > 1)
    return shared


def _rows_in(shared: Any, placed: Sequence[Placed], files: Sequence[Readings]) -> Any:
    pandas = require("pandas", "data")
    frames = []
    for series in placed:
        inside = shared[series.cells]
        values = {role: values[inside] for role, values in series.values.items()}
        lines = np.concatenate(series.source.lines)[inside]
        where = {"cell": series.cells[inside], "file": files.index(series.source), "line": lines}
        frames.append(pandas.DataFrame(where | values).dropna(how="all", subset=list(values)))
    return pandas.concat(frames, ignore_index=True)


def _conflicts(rows: Any, keys: list[str], roles: list[str]) -> Any:
    """For each row, whether those with its `keys` differ in some quantity."""
    groups = rows.groupby(keys, sort=False)[roles]
    least = groups.transform("min").to_numpy()
    most = groups.transform("max").to_numpy()
    return ~np.isclose(least, most, rtol=_SAME, atol=0, equal_nan=True).all(axis=1)


def _refuse_rival_files(rows: Any, files: Sequence[Readings], roles: list[str]) -> None:
    """Files that continue each other may disagree on the one time at which they meet."""
    overlap = rows[rows.groupby("cell")["file"].transform("nunique") > 1]
    conflicting = overlap[overlap["conflicts"]]
    if len(conflicting) <= _FEW * len(overlap):
        return
    rivals = [files[number] for number in conflicting["file"].unique()]
    if conflicting["time"].nunique() == 1 and all(np.ptp(file.time) > 0 for file in rivals):
        return
    names = [file.rows.table.name for file in rivals]
    raise InputError(
        "Several files give different readings for the same time and place, so they may be different days, sites, "
        f"directions or runs. Pass only those that belong together. The files are {offer('file', names)}"
    )


def _refuse_mixed_rows(rows: Any, series: Placed, notes: list[str]) -> None:
    """`rows` share their cells with others of the same file, to which `series` belongs."""
    file = series.source
    conflicting = rows[rows["in_file"]]
    share = rows["line"].nunique() / len(file.time)
    if not len(conflicting) and share < 0.5:
        return
    if len(conflicting) and share < 1 and _at_clock_change(conflicting["time"].unique()):
        notes.append("An hour stands twice, as when clocks go back. Both of its readings are set aside.")
        return

    name = file.rows.table.name
    parting = _parting(conflicting if len(conflicting) else rows, file)
    if parting:
        raise InputError(
            f"{name}: Rows for the same time and place differ in column {parting.title!r}, which has "
            f'{offer(parting.kind, parting.labels)} If they are lanes, add them up with columns={{"lane": '
            f'"{parting.title}"}} (--column); if they are places, give it the role "position".'
        )
    if conflicting["line"].nunique() > _FEW * len(file.time):
        if passes := passes_in(series.cells):
            kind = "day" if file.rows.has_clock and rows["time"].max() < LEAST_STAMP else "run"
            raise InputError(
                f"{name}: The rows go through the same times and places again with other readings, and no column "
                f"says why. If they are lanes, add a column for them. If not, there is {kind} "
                + offer(kind, passes.names)
            )
        first = conflicting[conflicting["cell"] == conflicting["cell"].iloc[0]]
        when = f" ({clocks.spelt(first['time'].iloc[0])})" if file.rows.has_clock else ""
        raise InputError(
            f"{name}: Rows {listed([str(line) for line in first['line']])} give different readings for the same "
            f"time{when} and place, and no column tells them apart. Add one that names their lane, direction, "
            "position, date or run; or remove the rows that are wrong."
        )


def _at_clock_change(times: Array) -> bool:
    """Whether they all lie within one of the small hours of a Sunday."""
    days, of_day = np.divmod(times, DAY)
    are_sunday_nights = (times > LEAST_STAMP) & (days % 7 == _SUNDAY) & (of_day < _END_OF_SMALL_HOURS)
    return bool(are_sunday_nights.all() and np.ptp(of_day) <= _HOUR)


def _parting(rows: Any, file: Readings) -> _Parting | None:
    """Of the columns that differ within most cells, that with the fewest labels. A row's own number is no label.

    The table is read a second time, since the first reading skips the columns that it does not understand.
    """
    layout = file.rows.layout
    used = {
        column.index for role, column in layout.columns.items() if role in (*_PLACING, "lanes", "observed", *MEASURED)
    }
    used |= {column.index for own in layout.owned.values() for column in own.values()} | layout.passed_over
    candidates = [each for each in layout.headings if each.place not in used and each.place < file.rows.table.width]
    if not candidates:
        return None
    rows = rows.sort_values("cell", kind="stable").head(_MOST_ROWS_STUDIED)
    wanted = [each.place for each in candidates]
    pieces = [chunk.loc[chunk.index.isin(rows["line"]), wanted] for chunk in file.rows.table.chunks(wanted)]
    written = require("pandas", "data").concat(pieces).loc[rows["line"]]

    roles = {column.index: role for role, column in layout.columns.items()}
    most_labels = max(rows["line"].nunique() / 2, rows["cell"].value_counts().max())
    partings = []
    for each in candidates:
        column = written[each.place]
        labels = column.map({cell: cells.label(cell) for cell in column.dropna().unique()}).fillna("")
        differs = labels.groupby(rows["cell"].to_numpy()).nunique() > 1
        if differs.mean() >= 0.5 and (labels.nunique() <= most_labels or each.place in roles):
            kind = roles[each.place] if roles.get(each.place) in ("station", "site") else each.title
            partings.append(_Parting(each.title, kind, in_order(set(labels) - {""})))
    return min(partings, key=lambda parting: len(parting.labels), default=None)
