"""Boxes and right-angled wires, in points; y grows downward.

Between two columns every net has a vertical track of its own. Feedback returns in lanes below all boxes.
"""

import collections
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import networkx as nx

from stillwave.diagrams.drawing.placement import PITCH, Item, Net, columns, place

Point = tuple[float, float]
_TRACK, _MARGIN = 8.0, 12.0


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float


@attrs.frozen
class Layout:
    boxes: dict[str, Box] = attrs.Factory(dict)
    segments: list[tuple[Net, Point, Point]] = attrs.Factory(list)
    arrows: list[Point] = attrs.Factory(list)
    junctions: list[Point] = attrs.Factory(list)


def lay_out(graph: "nx.MultiDiGraph[str]", widths: Mapping[str, float]) -> Layout:
    column = columns(graph)
    layers, layout = place(graph, column), Layout()
    returns: dict[Net, set[int]] = collections.defaultdict(set)
    for start, end, wire in graph.edges(data=True):
        if column[end] <= column[start]:
            returns[start, wire["source"]].add(column[end])
    bottom = max((item.top + item.height for layer in layers for item in layer), default=0.0)
    shortest_first = sorted(returns, key=lambda net: column[net[0]] - min(returns[net]))
    lanes = {net: bottom + PITCH * (1 + 0.75 * index) for index, net in enumerate(shortest_first)}

    x, exits, lane_ends = 0.0, dict[Net, Point](), collections.defaultdict(list)
    for index, layer in enumerate([*layers, []]):
        entries = _entries(layer)
        turning = {net for net in lanes if index in returns[net] or index == column[net[0]] + 1}
        nets = _track_order(
            [net for net in {*entries, *turning} if net in exits or net in turning], exits, entries, lanes
        )
        left = x + 2 * _MARGIN + _TRACK * len(nets)
        for number, net in enumerate(nets):
            track = x + _MARGIN + _TRACK * number
            pins = [(left, y) for y in entries.get(net, [])] + ([exits[net]] if net in exits else [])
            if net in turning:
                lane_ends[net].append((track, lanes[net]))
            _join(layout, net, track, pins, [lanes[net]] if net in turning else [])
        x, exits = left + max((widths[item.name] for item in layer if item.name), default=0.0), {}
        for item in layer:
            width = widths[item.name] if item.name else 0.0
            exits |= {net: (left + width, item.top + offset) for net, offset in item.exits}
            if item.name:
                layout.boxes[item.name] = Box(left, item.top, width, item.height)
                layout.arrows.extend((left, item.top + offset) for _, offset in item.entries)
    for net, ends in lane_ends.items():
        layout.segments.append((net, ends[0], ends[-1]))
        layout.junctions.extend(ends[1:-1])
    return layout


def _entries(layer: list[Item]) -> dict[Net, list[float]]:
    entries = collections.defaultdict(list)
    for item in layer:
        for net, offset in item.entries:
            entries[net].append(item.top + offset)
    return dict(entries)


def _track_order(
    nets: list[Net], exits: Mapping[Net, Point], entries: Mapping[Net, list[float]], lanes: Mapping[Net, float]
) -> list[Net]:
    """From left to right, so that wires which bend the same way nest and do not cross."""

    def rank(net: Net) -> tuple[int, float, Net]:
        if net not in exits:
            return 3, min(entries[net]), net
        start = exits[net][1]
        if net in lanes and net not in entries:
            return 0, -start, net
        return (1, -start, net) if max(entries[net]) > start else (2, start, net)

    return sorted(nets, key=rank)


def _join(layout: Layout, net: Net, track: float, pins: list[Point], lane: list[float]) -> None:
    heights = [y for _, y in pins] + lane
    top, bottom = min(heights), max(heights)
    layout.segments.extend((net, pin, (track, pin[1])) for pin in pins)
    if top < bottom:
        layout.segments.append((net, (track, top), (track, bottom)))
        layout.junctions.extend((track, y) for y in set(heights) if top < y < bottom or heights.count(y) > 1)
