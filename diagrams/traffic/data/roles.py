"""The roles that a column can have, and how a format's habits are described.

Column names are written as keys here: without case, spaces or punctuation.
"""

from collections.abc import Mapping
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
    "station": Role("", "station stationid detector detectorid sensor"),
    "site": Role("", "site siteid sitename"),
    "lane": Role("", "lane laneid lanenumber laneno"),
    "direction": Role("", "direction dir"),
    "run": Role("", "run runid"),
    "sideways": Role("m", "sideways"),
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
