"""The habits of the formats of detector readings that are known by name, and how a format is told."""

from collections.abc import Collection

from stillwave.diagrams.traffic.data.roles import PLAIN, Format, Meaning
from stillwave.diagrams.traffic.data.trajectory_formats import TRAJECTORY_FORMATS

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


def format_of(keys: Collection[str]) -> Format:
    """The format of a table with these columns."""
    for known in (*TRAJECTORY_FORMATS, PEMS, WEBTRIS):
        if known.mark in keys:
            return known
    return PLAIN
