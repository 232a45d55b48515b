"""`read_traffic`: from files to one set of data."""

from collections.abc import Iterator, Mapping

import attrs

from stillwave.diagrams.traffic.data.choices import Selection
from stillwave.diagrams.traffic.data.opening import Sources
from stillwave.diagrams.traffic.data.options import Options
from stillwave.diagrams.traffic.data.pile import Pile
from stillwave.solvers.checks import InputError, Number
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.screening.plausibility import checked


def read_traffic(
    files: Sources,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    interval: float | None = None,
    spacing: float | None = None,
    day_first: bool | None = None,
    select: Mapping[str, object] | None = None,
    reverse: bool | None = None,
    transpose: bool = False,
    vehicle_length: float | None = None,
    check: bool = True,
) -> TrafficData:
    r"""Read trajectories, detector series or space-time matrices of one road. It needs the extra `data`.

    Each file's format is recognised by itself:

    - **Detector tables** have a time, and a speed or two of flow (or count), density and occupancy. Position, lane,
      direction and class are optional, as columns or in headings such as `Lane 1 Flow` and `cars.speed`.
    - **Trajectories** have a vehicle, a time and a place: a position, x and y, or degrees.
    - **Space-time matrices** have density, speed or flow in their name. A row is a position, upstream first.
    - **Other programs' files**: PeMS exports and station files, WebTRIS, NGSIM, highD, Vissim's vehicle record, and
      SUMO's floating-car data and induction loops.

    They may be text, gzip, `.xlsx`, Parquet, `.npy`, `.npz` or `.mat`. A column carries its unit in its name:
    `speed (km/h)`, `x [ft]`, `speed_mph`, `flow (veh/5 min)`. The limits are 50 million rows a file and 50 million
    values a field.

    Lanes are added up. Directions, sites, days and runs are never merged: an error lists them, and `select` picks one.
    Trajectories are binned by Edie's definitions: in a cell of space and time, the density is the time that vehicles
    spent there, and the flow the distance that they covered, each over the cell's area.

    Readings that cannot be trusted, such as imputed ones and error codes, are set aside and counted in the result's
    `missing`. The result is checked against physics: what is impossible is an error, and what is doubtful a warning.
    `docs/reading.md` has the rules.

    Args:
        files: A path or a pandas frame, or several of one kind: trajectories, detector readings or matrices.
        columns: Which column has which role, where its name is not recognised: `{"speed": "v1"}`. The main roles are
            vehicle, date, time, position, lane, lanes, direction, station, class, speed, flow, count, density and
            occupancy.
        units: Units by role, which win over the header's: `{"speed": "mph"}`.
        interval: In s. For trajectories, the duration of a cell, by default 5. For matrices, the time between columns.
            For detectors, the span of a count, by default the usual time between readings.
        spacing: In m. For trajectories, the length of a cell, by default 25; it is adjusted so that whole cells span
            the road. For matrices, the distance between rows.
        day_first: Whether 01/02/2024 is in February. None leaves it to the dates, and then to the format's habit.
        select: Which part to read, where the data holds several: `{"direction": "N"}`. A key is a kind of part or a
            column's title. A value is a name, a list of names, or `"not 3"`.
        reverse: Whether traffic runs toward lower positions. None leaves it to the file.
        transpose: Whether a matrix has a row for each time.
        vehicle_length: In m, a vehicle's length plus the loop's, which turns occupancy into density. By default 6.5.
        check: Whether to check the data against physics.

    Returns:
        Density and speed for each class on a grid of times and places, in SI units, with NaN where a value is missing.
        Its `notes` say how the files were understood, and name the columns that were not.

    Raises:
        InputError: If a file cannot be read, is ambiguous, as with `01/02/2024` or two directions, or gives what no
            road could. The message says how to settle it.

    Example:
        1,800 veh/h at 90 km/h are 20 veh/km. The second reading cannot be true.

        >>> from pathlib import Path
        >>> from stillwave.diagrams import read_traffic
        >>> lines = ["time;count;speed (km/h)", "08:00;150;90", "08:05;175;0", "08:10;125;50"]
        >>> _ = Path("loop.csv").write_text("\n".join(lines))
        >>> data = read_traffic("loop.csv")
        >>> data.time.tolist()
        [0.0, 300.0, 600.0]
        >>> (1000 * data.density[:, 0, 0]).round(6).tolist()
        [20.0, nan, 30.0]
        >>> data.missing
        {'zero speeds with a flow': 1}
    """
    for name, value, unit in (
        ("interval", interval, "s"),
        ("spacing", spacing, "m"),
        ("vehicle_length", vehicle_length, "m"),
    ):
        if value is not None:
            Number(unit, above=0).check(name, value)
    if reverse not in (None, True, False):
        raise InputError(f"reverse must be True, False or None; got {reverse!r}.")
    options = Options(
        columns=columns or {},
        units=units or {},
        interval=interval,
        spacing=spacing,
        day_first=day_first,
        select=Selection(select or {}),
        vehicle_length=vehicle_length,
        reverse=reverse,
        transpose=transpose,
        check=check,
    )
    files = list(files) if isinstance(files, Iterator) else files  # they may be read twice
    pile = Pile.of(files, options)
    if (order := pile.calendar.better_order()) is not None:
        del pile
        pile = Pile.of(files, attrs.evolve(options, day_first=order, select=Selection(select or {})))
    data = pile.data()
    return checked(data) if check else data
