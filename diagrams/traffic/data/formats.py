"""The roles that a column can have, and the habits of the formats that are known by name.

Column names are written as keys here: without case, spaces or punctuation.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import attrs


class Role(NamedTuple):
    """`unit` is the SI unit, if there is one. `names` are those that such a column goes by, between spaces."""

    unit: str
    names: str


ROLES = {
    "vehicle": Role("", "vehicle vehicleid vehid id trackid"),
    "date": Role("", "date day"),
    "time": Role("s", "time t timestamp datetime"),
    "position": Role("m", "position x pos distance"),
    "class": Role("", "class type vehicleclass vehicletype"),
    "speed": Role("m/s", "speed velocity v avgspeed averagespeed meanspeed"),
    "flow": Role("veh/s", "flow q"),
    "count": Role("", "count volume vehicles"),
    "density": Role("veh/m", "density rho k"),
    "occupancy": Role("", "occupancy"),
    "station": Role("", "station stationid detector detectorid site sensor"),
    "length": Role("m", "length vehiclelength"),
    "width": Role("m", "width vehiclewidth"),
    "lanes": Role("", "lanes lanepoints"),
    "observed": Role("", "observed"),
}
ROLE_OF_NAME = {name: role for role, about in ROLES.items() for name in about.names.split()}


class Meaning(NamedTuple):
    role: str
    unit: str = ""


@attrs.frozen(eq=False)
class Format:
    """What a kind of file leaves unsaid.

    mark: the column that gives the format away. columns: of two with one role, the earlier here wins.
    class_names: for the codes in the class column. day_first: the usual order in its dates.
    note: tells the user what was assumed.
    """

    name: str
    mark: str | None = None
    columns: Mapping[str, Meaning] = attrs.Factory(dict)
    class_names: Mapping[str, str] = attrs.Factory(dict)
    day_first: bool | None = None
    note: str = ""


PLAIN = Format("table")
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
        "location": Meaning("location"),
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
        "vehicley": Meaning("sideways", "m"),
    },
)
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
    note="Flows are counts over all lanes and speeds are in mph; traffic is taken to run toward higher postmiles.",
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
    note="Flows are counts, and the speed is in km/h.",
)

# NGSIM's original files have no header. They have one of these widths, and begin with these columns; "_" is unused.
NGSIM_TEXT_WIDTHS = (18, 24)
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
    for known in (NGSIM, SUMO, PEMS, WEBTRIS):
        if known.mark in keys:
            return known
    return PLAIN
