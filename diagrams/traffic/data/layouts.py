"""What a table's columns mean, from their names."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

import attrs

from stillwave.diagrams.units import conversion
from stillwave.solvers.checks import InputError, suggestion

# Each role's SI unit and the names that it goes by, without case, spaces or punctuation.
ROLES = {
    "vehicle": ("", "vehicle vehicleid vehid id trackid"),
    "date": ("", "date day"),
    "time": ("s", "time t timestamp datetime"),
    "position": ("m", "position x pos distance"),
    "class": ("", "class type vehicleclass vehicletype"),
    "speed": ("m/s", "speed velocity v avgspeed averagespeed meanspeed"),
    "flow": ("veh/s", "flow q"),
    "count": ("", "count volume vehicles"),
    "density": ("veh/m", "density rho k"),
    "occupancy": ("", "occupancy"),
    "station": ("", "station stationid detector detectorid site sensor"),
    "length": ("m", "length vehiclelength"),
    "width": ("m", "width vehiclewidth"),
    "lanes": ("", "lanes lanepoints"),
    "observed": ("", "observed"),
}
# Formats that leave their units unsaid: {name: (role, unit)}. The first name in each marks the format.
_FORMATS: dict[str, dict[str, tuple[str, str]]] = {
    "NGSIM trajectories": {
        "localy": ("position", "ft"),
        "globaltime": ("time", "ms"),
        "frameid": ("time", "decisecond"),
        "vclass": ("class", ""),
        "vlength": ("length", "ft"),
        "vwidth": ("width", "ft"),
        "totalframes": ("frames", ""),
        "location": ("location", ""),
    },
    "SUMO floating-car data": {
        "timesteptime": ("time", "s"),
        "vehiclex": ("position", "m"),
        "vehicledistance": ("position", "m"),
        "vehicley": ("sideways", "m"),
    },
    "PeMS": {
        "lanepoints": ("lanes", ""),
        "postmileabs": ("position", "mile"),
        "aggflow": ("count", ""),
        "aggspeed": ("speed", "mph"),
        "aggoccupancy": ("occupancy", ""),
        "5minutes": ("time", "day"),
        "hour": ("time", "day"),
        "time": ("time", "day"),
    },
    "WebTRIS": {
        "totalcarriagewayflow": ("count", ""),
        "localdate": ("date", ""),
        "localtime": ("time", "day"),
        "speedvalue": ("speed", "km/h"),
    },
}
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
_SUFFIXES = {"s": "s", "sec": "s", "ms": "ms", "min": "min", "m": "m", "km": "km", "ft": "ft", "mi": "mile"}
_SUFFIXES |= {"kmh": "km/h", "kph": "km/h", "mph": "mph", "mps": "m/s", "fps": "ft/s", "vph": "veh/h", "vpkm": "veh/km"}


@attrs.frozen
class Column:
    index: int
    title: str
    unit: str

    def factor(self, role: str) -> float:
        """To the role's SI unit."""
        target, per = ROLES.get(role, ("", ""))[0], re.fullmatch(r"(.*/)\s*(\d+)[ -]?(\D+)", self.unit)
        if not target:
            return 0.01 if role == "occupancy" and self.unit == "%" else 1.0
        factor = conversion(per[1] + per[3] if per else self.unit, target)
        if factor is None:
            problem = f"has the unit {self.unit!r}, which is no {role}" if self.unit else "has no unit"
            raise InputError(
                f'Column {self.title!r} {problem}. Name it like "{role} ({target})", or pass a unit for {role}.'
            )
        return factor / int(per[2]) if per else factor


@attrs.frozen
class Layout:
    """`per_class` holds the columns that belong to one class, by (class, role)."""

    format: str
    columns: dict[str, Column]
    per_class: dict[tuple[str, str], Column]

    @property
    def has_trajectories(self) -> bool:
        return {"vehicle", "position"} <= self.columns.keys() and not {"flow", "count", "density"} & self.columns.keys()

    @property
    def usable(self) -> bool:
        measured = self.per_class or {"speed", "flow", "count", "density", "occupancy"} & self.columns.keys()
        return bool({"time", "date"} & self.columns.keys() and (self.has_trajectories or measured))


def recognise(header: Sequence[str], names: Mapping[str, str], units: Mapping[str, str]) -> Layout:
    """`names` and `units`, by role, are the user's word and win over the header's."""
    for role in (*names, *units):
        if role not in ROLES:
            raise InputError(f"There is no kind of column called {role!r}. {suggestion(role, ROLES)}")
    titles = [unicodedata.normalize("NFKC", title).strip().strip("\ufeff") for title in header]
    keys, columns, per_class = [_key(title) for title in titles], dict[str, Column](), {}
    found = next((name for name, known in _FORMATS.items() if next(iter(known)) in keys), "table")
    for role, name in names.items():
        for index, title in enumerate(titles):
            if _key(name) in (keys[index], _key(_split(title)[0])):
                columns[role] = Column(index, title, _split(title)[1])
    for key, (role, unit) in _FORMATS.get(found, {}).items():
        if key in keys:
            columns.setdefault(role, Column(keys.index(key), titles[keys.index(key)], unit))
    taken = {column.index for column in columns.values()}
    for index, title in enumerate(titles):
        stem, unit = _split(title)
        if found == "WebTRIS" and (counted := re.fullmatch(r"total.flow.vehicles.(.+)", title, re.IGNORECASE)):
            per_class[counted[1].lower(), "count"] = Column(index, title, "")
        elif index not in taken and (own := _role(stem)):
            role = "count" if own == "flow" and _key(unit) in ("veh", "vehicles") else own
            if (
                role in columns
                and role not in names
                and found == "table"
                and ROLES[role][0]
                and _key(stem) == _key(_split(columns[role].title)[0])
            ):
                raise InputError(f"Two columns give the {role}: {columns[role].title!r} and {title!r}. Remove one.")
            columns.setdefault(role, Column(index, title, unit))
        elif found == "table" and (split := re.fullmatch(r"(.+)[._ ](density|speed|flow|count)", stem, re.IGNORECASE)):
            per_class[split[1], split[2].lower()] = Column(index, title, unit)
    columns = {role: attrs.evolve(column, unit=units.get(role, column.unit)) for role, column in columns.items()}
    per_class = {key: attrs.evolve(column, unit=units.get(key[1], column.unit)) for key, column in per_class.items()}
    return Layout(found, columns, per_class)


def _role(stem: str) -> str | None:
    return next((role for role, (_, names) in ROLES.items() if _key(stem) in names.split()), None)


def _key(title: str) -> str:
    return re.sub(r"[\W_]", "", title.casefold())


def _split(title: str) -> tuple[str, str]:
    """The name and the unit in "speed (km/h)", "speed [km/h]" or "speed_kmh"."""
    if bracket := re.fullmatch(r"(.*?)[\s_]*[(\[](.*)[)\]]", title):
        return bracket[1], bracket[2].strip()
    stem, _, suffix = title.replace(" ", "_").rpartition("_")
    return (stem, _SUFFIXES[suffix.lower()]) if stem and suffix.lower() in _SUFFIXES else (title, "")
