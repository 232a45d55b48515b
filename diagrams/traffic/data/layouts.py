"""What a table's columns mean, from their names."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs

from stillwave.diagrams.traffic.data.formats import WEBTRIS, format_of
from stillwave.diagrams.traffic.data.roles import PLAIN, ROLE_OF_NAME, ROLES, Format
from stillwave.diagrams.units import conversion
from stillwave.solvers.checks import InputError, suggestion

_UNIT_IN_BRACKETS = re.compile(r"(?P<stem>.*?)[\s_]*[(\[](?P<unit>.*)[)\]]")
_UNIT_OF_SUFFIX = {
    "s": "s",
    "sec": "s",
    "ms": "ms",
    "min": "min",
    "m": "m",
    "km": "km",
    "ft": "ft",
    "mi": "mile",
    "kmh": "km/h",
    "kph": "km/h",
    "mph": "mph",
    "mps": "m/s",
    "fps": "ft/s",
    "vph": "veh/h",
    "vpkm": "veh/km",
}
_PER_SEVERAL = re.compile(r"(?P<above>.*)/\s*(?P<several>\d+)[ -]?(?P<below>\D+)")  # veh/5 min
_OF_ONE_CLASS = re.compile(r"(?P<name>.+)[._ ](?P<role>density|speed|flow|count)", re.IGNORECASE)  # cars.speed
_WEBTRIS_CLASS_COUNT = re.compile(r"total.flow.vehicles.(?P<name>.+)", re.IGNORECASE)


@attrs.frozen
class Column:
    index: int
    title: str
    unit: str

    def factor(self, role: str) -> float:
        """To the role's SI unit."""
        if role == "occupancy" and self.unit == "%":
            return 0.01
        if role not in ROLES or not ROLES[role].unit:
            return 1.0
        per = _PER_SEVERAL.fullmatch(self.unit)
        if per:
            return self._factor_from(f"{per['above']}/{per['below']}", role) / int(per["several"])
        return self._factor_from(self.unit, role)

    def _factor_from(self, unit: str, role: str) -> float:
        target = ROLES[role].unit
        factor = conversion(unit, target)
        if factor is None:
            problem = f"has the unit {self.unit!r}, which is no {role}" if self.unit else "has no unit"
            raise InputError(
                f'Column {self.title!r} {problem}. Name it like "{role} ({target})", or pass a unit for {role}.'
            )
        return factor


@attrs.frozen
class Layout:
    """`columns` is by role. `per_class` holds the columns that belong to one class, by class and then by role."""

    format: Format
    columns: dict[str, Column]
    per_class: dict[str, dict[str, Column]]

    @property
    def has_trajectories(self) -> bool:
        follows_vehicles = "vehicle" in self.columns and "position" in self.columns
        return follows_vehicles and not self._has_any("flow", "count", "density")

    @property
    def usable(self) -> bool:
        has_readings = bool(self.per_class) or self._has_any("speed", "flow", "count", "density", "occupancy")
        return self._has_any("time", "date") and (self.has_trajectories or has_readings)

    @property
    def indices(self) -> set[int]:
        """Of all the columns that mean something."""
        groups = [self.columns, *self.per_class.values()]
        return {column.index for group in groups for column in group.values()}

    def _has_any(self, *roles: str) -> bool:
        return any(role in self.columns for role in roles)


class _Heading(NamedTuple):
    """A cell of the header. The title "speed (km/h)" has the stem "speed" and the unit "km/h"."""

    place: int
    title: str
    stem: str
    unit: str

    def column(self, unit: str | None = None) -> Column:
        return Column(self.place, self.title, self.unit if unit is None else unit)


def recognise(header: Sequence[str], names: Mapping[str, str], units: Mapping[str, str]) -> Layout:
    """The user's word comes first, then a known format's, and last the header's own.

    `names` and `units` are the user's, by role.
    """
    for role in (*names, *units):
        if role not in ROLES:
            raise InputError(f"There is no kind of column called {role!r}. {suggestion(role, ROLES)}")
    headings = [_heading(place, cell) for place, cell in enumerate(header)]
    keys = [_key(heading.title) for heading in headings]
    file_format = format_of(keys)

    columns = _named_by_format(headings, keys, file_format) | _named_by_user(headings, names)
    taken = {column.index for column in columns.values()}
    free = [heading for heading in headings if heading.place not in taken]
    if file_format is PLAIN:
        _refuse_twins(free, settled=names)
    columns = _named_by_header(free) | columns

    # "avg speed" is the speed, not that of a class "avg".
    unexplained = [heading for heading in headings if heading.place in taken or _role(heading) is None]
    if file_format is PLAIN:
        per_class = _class_columns(unexplained)
    elif file_format is WEBTRIS:
        per_class = _webtris_class_counts(headings)
    else:
        per_class = {}
    per_class = {name: _with_units(own, units) for name, own in per_class.items()}
    return Layout(file_format, _with_units(columns, units), per_class)


def _named_by_user(headings: Sequence[_Heading], names: Mapping[str, str]) -> dict[str, Column]:
    """A name may be given with its unit or without."""
    columns = {}
    for role, name in names.items():
        for heading in headings:
            if _key(name) in (_key(heading.title), _key(heading.stem)):
                columns[role] = heading.column()
    return columns


def _named_by_format(headings: Sequence[_Heading], keys: Sequence[str], file_format: Format) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for key, meaning in file_format.columns.items():
        if key in keys:
            heading = headings[keys.index(key)]
            columns.setdefault(meaning.role, heading.column(meaning.unit))
    return columns


def _named_by_header(headings: Sequence[_Heading]) -> dict[str, Column]:
    """The first column of each role."""
    columns: dict[str, Column] = {}
    for heading in headings:
        role = _role(heading)
        if role:
            columns.setdefault(role, heading.column())
    return columns


def _refuse_twins(headings: Sequence[_Heading], settled: Mapping[str, str]) -> None:
    """Of "speed (km/h)" and "speed (mph)", neither can be preferred unless the user has `settled` that role."""
    first_of_role: dict[str, _Heading] = {}
    for heading in headings:
        role = _role(heading)
        if role is None or role in settled or not ROLES[role].unit:
            continue
        first = first_of_role.setdefault(role, heading)
        if first is not heading and _key(first.stem) == _key(heading.stem):
            raise InputError(f"Two columns give the {role}: {first.title!r} and {heading.title!r}. Remove one.")


def _class_columns(headings: Sequence[_Heading]) -> dict[str, dict[str, Column]]:
    per_class: dict[str, dict[str, Column]] = {}
    for heading in headings:
        found = _OF_ONE_CLASS.fullmatch(heading.stem)
        if found:
            own = per_class.setdefault(found["name"], {})
            own[found["role"].lower()] = heading.column()
    return per_class


def _webtris_class_counts(headings: Sequence[_Heading]) -> dict[str, dict[str, Column]]:
    per_class = {}
    for heading in headings:
        found = _WEBTRIS_CLASS_COUNT.fullmatch(heading.title)
        if found:
            per_class[found["name"].lower()] = {"count": heading.column(unit="")}
    return per_class


def _with_units(columns: Mapping[str, Column], units: Mapping[str, str]) -> dict[str, Column]:
    return {role: attrs.evolve(column, unit=units.get(role, column.unit)) for role, column in columns.items()}


def _role(heading: _Heading) -> str | None:
    role = ROLE_OF_NAME.get(_key(heading.stem))
    if role == "flow" and _key(heading.unit) in ("veh", "vehicles"):
        return "count"
    return role


def _heading(place: int, cell: str) -> _Heading:
    """Finds the unit in "speed (km/h)", "speed [km/h]" or "speed_kmh"."""
    title = unicodedata.normalize("NFKC", cell).strip().strip("\ufeff")
    bracketed = _UNIT_IN_BRACKETS.fullmatch(title)
    if bracketed:
        return _Heading(place, title, bracketed["stem"], bracketed["unit"].strip())
    stem, _, suffix = title.replace(" ", "_").rpartition("_")
    if stem and suffix.lower() in _UNIT_OF_SUFFIX:
        return _Heading(place, title, stem, _UNIT_OF_SUFFIX[suffix.lower()])
    return _Heading(place, title, stem=title, unit="")


def _key(title: str) -> str:
    return re.sub(r"[\W_]", "", title.casefold())
