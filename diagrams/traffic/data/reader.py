"""`read_traffic`: from files to one set of data."""

from collections.abc import Iterator, Mapping

import attrs

from stillwave.diagrams.traffic.data.choices import Selection
from stillwave.diagrams.traffic.data.opening import Sources
from stillwave.diagrams.traffic.data.options import Options
from stillwave.diagrams.traffic.data.pile import Pile
from stillwave.solvers.checks import InputError, Number
from stillwave.solvers.traffic.plausibility import checked
from stillwave.solvers.traffic.records import TrafficData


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

    - **NGSIM trajectories** have a `Local_Y` column, or 18 or 24 columns with no header. They are in feet; the classes
      and the vehicles' areas are kept.
    - **SUMO floating-car data**, as XML or CSV. Positions are x and y along the main direction; for a bent road, export
      `distance` in their place.
    - **Other trajectories** have columns for vehicle, time and position, and perhaps for class, length and width.
    - **Space-time matrices** have no header, and density, speed (or velocity) or flow in the file's name; two of the
      three are needed. A row is a position, upstream first. With NGSIM in the name they are in feet, by 20 ft and 5 s.
    - **PeMS** exports have a `# Lane Points` column. Pass the flow and the speed export together.
    - **WebTRIS** reports have a `Total Carriageway Flow` column. They give one class, with the length classes in
      `class_flows`.
    - **Other detectors** have a time, and two of flow (or count), speed and density. Position, class and lanes are
      optional, and so are columns for one class, such as `cars.speed`.

    A column carries its unit in its name: `speed (km/h)`, `x [ft]`, `speed_mph`, `flow (veh/5 min)`. Text, gzip and
    `.xlsx` files are read, in Unicode or Windows-1252, with any usual separator, decimal mark or date spelling, a title
    above the header, and empty, repeated or unsorted rows. The limits are 50 million rows a file and 50 million values
    a field.

    Trajectories are binned by Edie's definitions: in a cell of space and time, the density is the time that vehicles
    spent there, and the flow the distance that they covered, each over the cell's area.

    These are set aside, and counted in the result's `missing`:

    - readings that are less than 100 % observed, negative values, and a zero speed with a positive flow;
    - a flow of zero for three readings and 15 minutes or more;
    - class counts that miss their total by more than two;
    - steps of a trajectory that last over ten sampling periods or exceed 100 m/s, and vehicles that go the other way.

    Args:
        files: A path, or several of one kind: trajectories, detector readings or matrices.
        columns: Which column has which role, where its name is not recognised: `{"speed": "v1"}`. The roles are
            vehicle, date, time, position, class, speed, flow, count, density, occupancy, station, length, width, lanes
            and observed.
        units: Units by role, which win over the header's: `{"speed": "mph"}`. Matrices other than NGSIM's need them.
        interval: In s. For trajectories, the duration of a cell, by default 5. For matrices, the time between columns.
            For detectors, the span of a count, by default the usual time between readings.
        spacing: In m. For trajectories, the length of a cell, by default 25; it is adjusted so that whole cells span
            the road. For matrices, the distance between rows.
        day_first: Whether 01/02/2024 is in February. None leaves it to the dates, and then to the format's habit.
        select: Which part to read, where the data holds several: `{"direction": "N"}`.
        reverse: Whether traffic runs toward lower positions. None leaves it to the file.
        transpose: Whether a matrix has a row for each time.
        vehicle_length: In m, a vehicle's length plus the loop's, which turns occupancy into density. By default 6.5.
        check: Whether to refuse data that no road could give.

    Returns:
        Density and speed for each class on a grid of times and places, in SI units, with NaN where a value is missing.
        Its `notes` say how the files were understood.

    Raises:
        InputError: If a file cannot be read, or is ambiguous, as with `01/02/2024` or a lone `1,800`. The message says
            how to settle it.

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
