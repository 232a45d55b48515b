"""What a table's columns mean, from their names."""

import re
from collections.abc import Iterable, Mapping, Sequence

import attrs

from stillwave.diagrams.traffic.data.meaning.columns import Column, Columns
from stillwave.diagrams.traffic.data.meaning.habits import TRAJECTORY_FORMATS, WEBTRIS, format_of
from stillwave.diagrams.traffic.data.meaning.headings import PER_LANE, Heading, Owner, heading, measure
from stillwave.diagrams.traffic.data.meaning.owners import true_owners
from stillwave.diagrams.traffic.data.meaning.roles import MEASURED, PLAIN, ROLE_OF_NAME, ROLES, UNIT_OF_NAME, Format
from stillwave.diagrams.traffic.data.spelling.cells import key
from stillwave.solvers.checks import InputError, suggestion

_IS_A_RATE = re.compile(r"/|\bper\b|-1$|^(?:vp|pcp)\w+$", re.IGNORECASE)
_IS_A_LENGTH = re.compile(r"m|km|ft|mile")
_WEBTRIS_CLASS_COUNT = re.compile(r"total.flow.vehicles.(?P<name>.+)", re.IGNORECASE)
_MOST_NUMBERED_LANES = 12


@attrs.frozen
class Layout:
    """`owned` holds the columns that belong to one lane, class or direction. `headings` are all that there are.

    Once the user has chosen among them, `passed_over` are the others' indices, and `directions` those on offer.
    """

    format: Format
    columns: Columns
    owned: dict[Owner, Columns]
    headings: Sequence[Heading]
    passed_over: frozenset[int] = frozenset()
    directions: Sequence[str] = ()

    @property
    def has_trajectories(self) -> bool:
        has_place = self._has_any("position", "odometer") or {"longitude", "latitude"} <= self.columns.keys()
        has_totals = self._has_any("flow", "count", "density", "occupancy") or any(owner.lane for owner in self.owned)
        return "vehicle" in self.columns and has_place and not has_totals

    @property
    def usable(self) -> bool:
        has_readings = bool(self.owned) or self._has_any(*MEASURED)
        return self._has_any("time", "date") and (self.has_trajectories or has_readings)

    @property
    def indices(self) -> set[int]:
        """Of all the columns that mean something."""
        groups = [self.columns, *self.owned.values()]
        return {column.index for group in groups for column in group.values()}

    @property
    def unread(self) -> list[Heading]:
        indices = self.indices
        return [each for each in self.headings if each.place not in indices]

    def titled(self, name: str) -> Column | None:
        """The column with this title, which may be given without its unit."""
        return _titled(self.headings, name)

    def _has_any(self, *roles: str) -> bool:
        return any(role in self.columns for role in roles)


def recognise(header: Sequence[str], names: Mapping[str, str], units: Mapping[str, str]) -> Layout:
    """The user's word comes first, then a known format's, and last the header's own.

    `names` and `units` are the user's, by role. Of units, the user's comes first, then the heading's, and last a habit.
    """
    for role in (*names, *units):
        if role not in ROLES:
            raise InputError(f"There is no kind of column called {role!r}. {suggestion(role, ROLES)}")
    headings = [heading(place, cell) for place, cell in enumerate(header)]
    file_format = format_of({key(text) for each in headings for text in (each.title, each.stem)})

    by_user = {role: column for role, name in names.items() if (column := _titled(headings, name))}
    columns = _named_by_format(_other_than(headings, by_user.values()), file_format) | by_user
    free = _other_than(headings, columns.values())
    if file_format is PLAIN:
        _refuse_twins(free, settled=names)
    columns = _coherent(_named_by_header(free) | columns)

    owned = _owned(_other_than(headings, columns.values()), file_format)
    owned = true_owners(owned, plain_roles={*columns, *owned.get(Owner(), {})})
    if any(role in MEASURED for role in by_user):  # the user has picked among the lanes or stations
        owned = {owner: own for owner, own in owned.items() if not owner.lane and not owner.parts}
    whole = {} if "vehicle" in columns and file_format in TRAJECTORY_FORMATS else owned.pop(Owner(), {})
    columns = _with_units(whole | columns, units, file_format, settled=by_user)
    owned = {
        owner: _with_units(own, units, file_format, settled={}) for owner, own in owned.items() if owner != Owner()
    }
    return Layout(file_format, columns, owned, headings)


def _column(source: Heading, habit: str = "") -> Column:
    return Column(source.place, source.title, source.unit or habit or UNIT_OF_NAME.get(key(source.stem), ""))


def _titled(headings: Sequence[Heading], name: str) -> Column | None:
    found = [each for each in headings if key(each.title) == key(name)]
    found += [each for each in headings if key(each.stem) == key(name)]
    return _named(found[0]) if found else None


def _named(source: Heading) -> Column:
    """In "Postmile (Abs)", what looks like a unit is a part of the name."""
    habit = UNIT_OF_NAME.get(key(source.title))
    return Column(source.place, source.title, habit) if habit else _column(source)


def _other_than(headings: Sequence[Heading], columns: Iterable[Column]) -> list[Heading]:
    taken = {column.index for column in columns}
    return [each for each in headings if each.place not in taken]


def _named_by_format(headings: Sequence[Heading], file_format: Format) -> Columns:
    columns: Columns = {}
    for name, meaning in file_format.columns.items():
        for each in headings:
            if key(each.title) == name:
                columns.setdefault(meaning.role, Column(each.place, each.title, meaning.unit))
            elif key(each.stem) == name:
                columns.setdefault(meaning.role, _column(each, meaning.unit))
    return columns


def _named_by_header(headings: Sequence[Heading]) -> Columns:
    """The first column of each role, with its main names before its others."""
    columns: Columns = {}
    roles = {each: role for each in headings if (role := _role(each))}
    for each in sorted(roles, key=lambda each: key(each.stem) not in ROLES[roles[each]].names.split()):
        columns.setdefault(roles[each], _named(each))
    return columns


def _coherent(columns: Columns) -> Columns:
    """Without the columns that mean something only beside one that is not there."""
    has_date_in_parts = "month" in columns and "date" in columns and key(columns["date"].title) == "day"
    serves = {
        "year": has_date_in_parts,
        "month": has_date_in_parts,
        "minute": "time" in columns and key(columns["time"].title) == "hour",
        "end": "time" in columns,
    }
    return {role: column for role, column in columns.items() if serves.get(role, True)}


def _role(source: Heading) -> str | None:
    role = ROLE_OF_NAME.get(key(source.stem)) or ROLE_OF_NAME.get(key(source.title))
    if role == "duration" and not source.unit:  # it may be a running number
        return None
    may_be_a_place = role in ("station", "site") or key(source.stem) in ("start", "begin")
    if may_be_a_place and _IS_A_LENGTH.fullmatch(source.unit):
        return "position"
    if role == "direction" and source.unit:  # an angle
        return None
    return _count_or_flow(role, source.unit) if role else None


def _count_or_flow(role: str, unit: str) -> str:
    """The unit tells them apart, whatever the name."""
    unit = unit.removesuffix(PER_LANE)
    if role == "count" and _IS_A_RATE.search(unit):
        return "flow"
    if role == "flow" and key(unit) in ("veh", "vehicles", "count"):
        return "count"
    return role


def _refuse_twins(headings: Sequence[Heading], settled: Mapping[str, str]) -> None:
    """Of "speed (km/h)" and "speed (mph)", neither can be preferred unless the user has `settled` that role."""
    first_of_role: dict[str, Heading] = {}
    for each in headings:
        role = _role(each)
        if role is None or role in settled or not (ROLES[role].unit or role == "count"):
            continue
        first = first_of_role.setdefault(role, each)
        if first is not each and key(first.stem) == key(each.stem):
            raise InputError(
                f"Two columns give the {role}: {first.title!r} and {each.title!r}. Remove one; or, if they are "
                f'lanes, name them like "lane 1 {role}".'
            )


def _owned(headings: Sequence[Heading], file_format: Format) -> dict[Owner, Columns]:
    owned: dict[Owner, Columns] = {}
    for each in headings:
        length_class = _WEBTRIS_CLASS_COUNT.fullmatch(each.title) if file_format is WEBTRIS else None
        if length_class:
            owned[Owner(length_class["name"].lower())] = {"count": Column(each.place, each.title, unit="")}
        elif key(each.stem) not in ROLE_OF_NAME and (found := measure(each.stem)):
            own = owned.setdefault(found.owner, {})
            own.setdefault(_count_or_flow(found.role, each.unit), _column(each))
    numbers = {int(owner.lane) for owner in owned if owner.numbered}
    if len(numbers) == 1 or max(numbers, default=0) > _MOST_NUMBERED_LANES:  # "speed_85" is no lane
        return {owner: own for owner, own in owned.items() if not owner.numbered}
    return owned


def _with_units(columns: Columns, units: Mapping[str, str], file_format: Format, settled: Columns) -> Columns:
    """A unit that the user gives for flows or for counts serves either, where the table has only the one."""
    habits = {meaning.role: meaning.unit for meaning in file_format.columns.values()}
    other = {"flow": "count", "count": "flow"}
    result: Columns = {}
    for role, column in columns.items():
        unit = units.get(role, column.unit)
        if role in other and role not in units and other[role] not in columns and not unit:
            unit = units.get(other[role], unit)
        if not unit and role == "speed":
            unit = habits.get(role, "")
        if not unit and role == "flow" and "count" in habits:
            unit = "veh"
        true_role = _count_or_flow(role, unit)
        if true_role not in result or role in settled:
            result[true_role] = attrs.evolve(column, unit=unit)
    return result
