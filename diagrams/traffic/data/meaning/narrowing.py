"""A layout as the first rows bear it out, with only the columns of the parts that the user has chosen."""

import re

import attrs

from stillwave.diagrams.traffic.data.choices import Selection, chosen, in_order
from stillwave.diagrams.traffic.data.files.tables import Table
from stillwave.diagrams.traffic.data.meaning.columns import Column, Columns
from stillwave.diagrams.traffic.data.meaning.headings import Owner
from stillwave.diagrams.traffic.data.meaning.layouts import Layout
from stillwave.diagrams.traffic.data.meaning.parts import sample, sample_of
from stillwave.diagrams.traffic.data.meaning.roles import MEASURED, PLAIN
from stillwave.diagrams.traffic.data.spelling import cells, directions

_FACILITY = re.compile(r"ml|main ?line|(?:on|off)[ _-]?ramp|ramp|hov")


def narrowed(layout: Layout, table: Table, select: Selection) -> Layout:
    """With the roles that the first rows bear out, and only the columns of the chosen direction, station and lanes."""
    columns = dict(layout.columns)
    days = sample_of(table, layout, "date")
    if days and "time" in columns and not any(re.search(r"(?<![A-Z\d])\d|\d{4}", day) for day in days):  # Monday, WGS84
        del columns["date"]
    if any(_FACILITY.fullmatch(cell.lower()) for cell in sample_of(table, layout, "class")):
        columns.setdefault("facility", columns.pop("class"))
    if layout.has_trajectories and _stands_still(table, layout):
        del columns["vehicle"]
    layout = attrs.evolve(layout, columns=columns)
    layout = attrs.evolve(layout, columns=columns | _shown_by_cells(layout, table))

    for kind in sorted({kind for owner in layout.owned for kind, _ in owner.parts}):
        layout = _one_part(layout, kind, select)
    if "lane" in select and any(owner.lane for owner in layout.owned):
        owned = {owner: own for owner, own in layout.owned.items() if owner.lane and select.allows("lane", owner.lane)}
        layout = _without_totals(layout, owned)
    return layout


def _shown_by_cells(layout: Layout, table: Table) -> Columns:
    """Roles for columns whose headings say too little: a detector's direction, and a vehicle's second coordinate."""
    if layout.has_trajectories:
        return _second_coordinate(layout, table) if layout.format is PLAIN and "position" in layout.columns else {}
    for each in layout.unread if "direction" not in layout.columns else ():
        if directions.are_directions(set(sample(table, each.place))):
            return {"direction": Column(each.place, each.title, "")}
    return {}


def _second_coordinate(layout: Layout, table: Table) -> Columns:
    """The column that is named as the x is, with a y. Or with a z, where the y is a height that never changes."""
    stem = cells.key(layout.headings[layout.columns["position"].index].stem)
    spare = {cells.key(each.stem): each for each in layout.unread}
    y, z = (spare.get(stem.replace("x", letter)) if "x" in stem else None for letter in "yz")
    columns = {"sideways": Column(y.place, y.title, y.unit)} if y else {}
    known = layout.columns.get("sideways") or columns.get("sideways")
    if z and len(set(sample(table, z.place))) > 1 and (not known or len(set(sample(table, known.index))) == 1):
        return {"sideways": Column(z.place, z.title, z.unit)}
    return {} if "sideways" in layout.columns else columns


def _stands_still(table: Table, layout: Layout) -> bool:
    """Whether a column "id" numbers the rows or the stations of some speeds, and not vehicles."""
    ids = sample_of(table, layout, "vehicle")
    places = sample_of(table, layout, "position")
    speeds = sample_of(table, layout, "speed")
    if layout.columns["vehicle"].title.lower() != "id" or not 0 < len(ids) == len(places) == len(speeds):
        return False
    each_keeps_its_place = len(set(zip(ids, places, strict=True))) == len(set(ids))
    all_move = all(re.search(r"[1-9]", speed) for speed in speeds)
    return each_keeps_its_place and all_move and len(set(places)) <= len(places) / 2


def _one_part(layout: Layout, kind: str, select: Selection) -> Layout:
    """Of the columns for several directions, stations, days or runs, those of the chosen one."""
    labels = {owner: dict(owner.parts).get(kind) for owner in layout.owned}
    offered = in_order({label for label in labels.values() if label})
    stands_alone = len(layout.columns.keys() & set(MEASURED)) > 1
    is_two_way = kind == "direction" and len(offered) > 1 and offered != ["in", "out"]  # those may be the ramps'
    if not offered or (stands_alone and kind not in select and not is_two_way):
        return attrs.evolve(layout, owned={owner: own for owner, own in layout.owned.items() if not labels[owner]})

    choice = chosen(kind, offered, select)
    select.offered[kind].update(offered)
    select.never_mix(kind, [choice])
    owned: dict[Owner, Columns] = {}
    for owner, own in layout.owned.items():
        if labels[owner] == choice:
            owned[owner._replace(parts=tuple(part for part in owner.parts if part[0] != kind))] = own
    layout = _without_totals(layout, owned)
    whole = owned.pop(Owner(), {})
    return attrs.evolve(
        layout, columns=layout.columns | whole, directions=offered if kind == "direction" else layout.directions
    )


def _without_totals(layout: Layout, owned: dict[Owner, Columns]) -> Layout:
    """What is given for the whole does not hold for a part."""
    columns = {role: column for role, column in layout.columns.items() if role not in MEASURED}
    passed_over = layout.indices - attrs.evolve(layout, columns=columns, owned=owned).indices
    return attrs.evolve(layout, columns=columns, owned=owned, passed_over=layout.passed_over | passed_over)
