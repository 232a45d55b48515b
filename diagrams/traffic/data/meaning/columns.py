"""A column of a table, and the factor that its unit stands for."""

import re

import attrs

from stillwave.diagrams.traffic.data.meaning.headings import PER_LANE
from stillwave.diagrams.traffic.data.meaning.roles import ROLES
from stillwave.diagrams.units import conversion
from stillwave.solvers.checks import InputError

_PER_SEVERAL = re.compile(r"(?P<above>.*)/\s*(?P<several>[1-9]\d*)[ -]?(?P<below>\D+)")  # veh/5 min
_SEVERAL = re.compile(r"(?P<number>[1-9]\d*|\d*\.\d*[1-9]\d*) (?P<unit>[a-z].*)")  # 40 ms
_SHARES = {
    **dict.fromkeys(("", "1", "-", "0-1", "fraction", "ratio", "share"), 1.0),
    **dict.fromkeys(("%", "0-100", "percent"), 0.01),
    **dict.fromkeys(("\N{PER MILLE SIGN}", "permille"), 0.001),
}
_FOOT = 12 * 0.0254  # m
_MILE = 1609.344  # m
# To each SI unit. Pint knows these too, but loading it takes longer than reading a million rows.
COMMON_FACTORS = {
    "s": {"s": 1.0, "ms": 0.001, "min": 60.0, "h": 3600.0, "day": 86400.0},
    "m": {"m": 1.0, "km": 1000.0, "ft": _FOOT, "mile": _MILE},
    "m/s": {"m/s": 1.0, "km/h": 1000 / 3600, "ft/s": _FOOT, "mph": _MILE / 3600},
    "veh/s": {"veh/s": 1.0, "veh/min": 1 / 60, "veh/h": 1 / 3600},
    "veh/m": {"veh/m": 1.0, "veh/km": 1 / 1000, "veh/mile": 1 / _MILE},
}
_USUAL_UNITS = {
    "speed": ("km/h", "mph"),
    "flow": ("veh/h", "veh (a count)"),
    "density": ("veh/km", "veh/mile"),
    "time": ("s", "ms", "hhmm (a clock)", "day (from a spreadsheet)"),
    "position": ("km", "m", "mile"),
}


@attrs.frozen
class Column:
    index: int
    title: str
    unit: str

    @property
    def is_per_lane(self) -> bool:
        return self.unit.endswith(PER_LANE)

    def factor(self, role: str) -> float:
        """To the role's SI unit."""
        if role == "occupancy":
            return self._share()
        if role not in ROLES or not ROLES[role].unit:
            return 1.0
        unit = self.unit.removesuffix(PER_LANE)
        if several := _SEVERAL.fullmatch(unit):
            return float(several["number"]) * self._factor_from(several["unit"], role)
        per = _PER_SEVERAL.fullmatch(unit)
        if per:
            return self._factor_from(f"{per['above']}/{per['below']}", role) / int(per["several"])
        return self._factor_from(unit, role)

    def _share(self) -> float:
        share = _SHARES.get(self.unit.lower())
        if share is None:
            raise InputError(
                f"Column {self.title!r} has the unit {self.unit!r}, and an occupancy is a share of the time. "
                'Pass its unit as "%", or "1" for a fraction.'
            )
        return share

    def _factor_from(self, unit: str, role: str) -> float:
        target = ROLES[role].unit
        factor = COMMON_FACTORS[target].get(unit) or conversion(unit, target)
        if factor is None:
            problem = f"has the unit {self.unit!r}, which is no {role}" if unit else "has no unit"
            usual = _USUAL_UNITS.get(role, (target,))
            raise InputError(
                f'Column {self.title!r} {problem}. Name it like "{role} ({usual[0]})", or pass one such as '
                f'{" or ".join(usual)}: units={{"{role}": "{usual[0]}"}} (--unit {role}={usual[0]}).'
            )
        return factor


Columns = dict[str, Column]  # by role
