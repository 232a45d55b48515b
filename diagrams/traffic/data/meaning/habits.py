"""The habits of the formats that are known by name, and how a format is told."""

from collections.abc import Collection

from stillwave.diagrams.traffic.data.files.tables import Table
from stillwave.diagrams.traffic.data.meaning.roles import PLAIN, Format, Meaning

PEMS = Format(
    "PeMS",
    mark="lanepoints",
    columns={
        "lanepoints": Meaning("lanes"),
        "postmileabs": Meaning("position", "mile"),
        "aggflow": Meaning("count"),
        "aggspeed": Meaning("speed", "mph"),
        "aggoccupancy": Meaning("occupancy"),
        "5minutes": Meaning("time", "day"),
        "hour": Meaning("time", "day"),
        "time": Meaning("time", "day"),
    },
    day_first=False,
    note="Where a heading has no unit, flows are counts and speeds are in mph.",
    harmless=("postmileca",),
)
WEBTRIS = Format(
    "WebTRIS",
    mark="totalcarriagewayflow",
    columns={
        "totalcarriagewayflow": Meaning("count"),
        "localdate": Meaning("date"),
        "localtime": Meaning("time", "day"),
        "speedvalue": Meaning("speed", "km/h"),
    },
    day_first=True,
    note="Where a heading has no unit, flows are counts and the speed is in km/h.",
    harmless=("daytypeid", "networklinkid", "ntismodelversion"),
)
NGSIM = Format(
    "NGSIM trajectories",
    mark="localy",
    columns={
        "localy": Meaning("position", "ft"),
        "globaltime": Meaning("time", "ms"),
        "frameid": Meaning("time", "decisecond"),
        "vclass": Meaning("class"),
        "vlength": Meaning("length", "ft"),
        "vwidth": Meaning("width", "ft"),
        "totalframes": Meaning("frames"),
        "location": Meaning("site"),
    },
    class_names={"1": "motorcycles", "2": "cars", "3": "trucks"},
)
SUMO = Format(
    "SUMO floating-car data",
    mark="timesteptime",
    columns={
        "timesteptime": Meaning("time", "s"),
        "vehiclex": Meaning("position", "m"),
        "vehicledistance": Meaning("position", "m"),
        "vehiclepos": Meaning("position", "m"),
        "vehicleodometer": Meaning("odometer", "m"),
        "vehicley": Meaning("sideways", "m"),
        "vehiclespeed": Meaning("speed", "m/s"),
        "vehicleedge": Meaning("link"),
        "vehiclelane": Meaning("lane"),
    },
)
TRAJECTORY_FORMATS = (NGSIM, SUMO)

# NGSIM's original files have no header. They have one of these widths, and begin with these columns; "_" is unused.
_NGSIM_TEXT_WIDTHS = (18, 24)
NGSIM_TEXT = [
    "Vehicle_ID",
    "Frame_ID",
    "Total_Frames",
    "Global_Time",
    "Local_X",
    "Local_Y",
    "_",
    "_",
    "v_Length",
    "v_Width",
    "v_Class",
]


def format_of(keys: Collection[str]) -> Format:
    """The format of a table with these columns."""
    for known in (*TRAJECTORY_FORMATS, PEMS, WEBTRIS):
        if known.mark in keys:
            return known
    return PLAIN


def is_ngsim_text(table: Table) -> bool:
    """By its width, and since each row starts with a vehicle's number and has a class of 1, 2 or 3."""
    if table.width not in _NGSIM_TEXT_WIDTHS:
        return False
    rows = [row for row in table.first_rows if len(row) >= table.width]
    kind = NGSIM_TEXT.index("v_Class")
    fitting = [row for row in rows if _is_whole(row[0]) and _is_whole(row[kind]) and 1 <= float(row[kind]) <= 3]
    return 2 * len(fitting) > len(rows)


def _is_whole(cell: str) -> bool:
    try:
        return float(cell).is_integer()
    except ValueError:
        return False
