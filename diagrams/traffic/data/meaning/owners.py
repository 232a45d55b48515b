"""Whether a word beside a quantity names a class of vehicles. One heading cannot tell, but its neighbours can."""

from collections.abc import Set

from stillwave.diagrams.traffic.data.meaning.columns import Columns
from stillwave.diagrams.traffic.data.meaning.headings import Owner
from stillwave.diagrams.traffic.data.meaning.qualifiers import VEHICLE_KINDS
from stillwave.diagrams.traffic.data.meaning.roles import MEASURED


def true_owners(owned: dict[Owner, Columns], plain_roles: Set[str]) -> dict[Owner, Columns]:
    """`plain_roles` are those of the columns that belong to no class, lane or direction."""
    measured = plain_roles & set(MEASURED)
    owned = {owner: own for owner, own in owned.items() if not owner.is_unsure or (not measured and _is_whole(own))}
    others = [owner for owner in owned if owner != Owner()]
    if measured and "speed" not in measured and len(others) == 1 and _only_describes_speed(others[0], owned[others[0]]):
        return {Owner(): owned.get(Owner(), {}) | owned[others[0]]}
    return owned


def _is_whole(own: Columns) -> bool:
    """As "flow_semi" and "speed_semi (mph)" are, unlike "flow_flag" and "speed_flag"."""
    return len(own) > 1 and "speed" in own and bool(own["speed"].unit)


def _only_describes_speed(owner: Owner, own: Columns) -> bool:
    """As "radar" does in "radar speed", unlike "truck"."""
    return own.keys() == {"speed"} and owner == Owner(owner.name) and not VEHICLE_KINDS.search(owner.name.lower())
