"""Turns each net's segments into one tree from its output to its inputs, without loose ends."""

import collections
import itertools
from collections.abc import Iterable
from typing import NamedTuple

from stillwave.diagrams.drawing.circuit import Circuit, End
from stillwave.diagrams.drawing.geometry import GRID, Line, Point
from stillwave.diagrams.drawing.layout import Layout
from stillwave.diagrams.drawing.shape import Pin

_Mesh = dict[Point, set[Point]]
"""The grid points of one net, each with its neighbours."""


class Wire(NamedTuple):
    """One net. Each of its `branches` ends at an input; the first starts at the output, the others at a dot."""

    net: End
    branches: list[Line]

    @property
    def dots(self) -> list[Point]:
        return [branch[0] for branch in self.branches[1:]]


def wires_of(circuit: Circuit, layout: Layout) -> list[Wire]:
    meshes: dict[End, _Mesh] = {net: collections.defaultdict(set) for net in circuit.nets}
    for net, start, end in layout.segments:
        _join(meshes[net], _walk(start, end))
    for target, net in circuit.drivers.items():
        pin = layout.pin(target)
        if pin.entry.x == pin.tip.x:
            _straighten(layout, meshes, net, target)
    return [
        Wire(net, _branches(meshes[net], layout.pin(net), map(layout.pin, targets)))
        for net, targets in circuit.nets.items()
    ]


def _walk(start: Point, end: Point) -> list[Point]:
    """The grid points of a level or upright line."""
    steps = round((abs(end.x - start.x) + abs(end.y - start.y)) / GRID)
    if not steps:
        return [start]
    dx = (end.x - start.x) / steps
    dy = (end.y - start.y) / steps
    return [Point(start.x + step * dx, start.y + step * dy) for step in range(steps + 1)]


def _join(mesh: _Mesh, points: list[Point]) -> None:
    for one, other in itertools.pairwise(points):
        mesh[one].add(other)
        mesh[other].add(one)


def _straighten(layout: Layout, meshes: dict[End, _Mesh], net: End, target: End) -> None:
    """Let a wire rise or drop straight into a sum from a level stretch of its net, where nothing is in the way."""
    mesh = meshes[net]
    pin = layout.pin(target)
    blocks = [name for name in layout.origins if name != target.block]
    footprints = [layout.shapes[name].footprint.moved(layout.origins[name]) for name in blocks]
    others = [other for other in meshes.values() if other is not mesh]

    def is_clear(path: list[Point], corner: Point) -> bool:
        if any(footprint.holds(point) for footprint in footprints for point in path[1:]):
            return False
        steps = list(itertools.pairwise(path))
        return not any(corner in other or any(end in other.get(start, ()) for start, end in steps) for other in others)

    for start in _turning_points(mesh, pin):
        corner = Point(pin.entry.x, start.y)
        path = _walk(start, corner)[:-1] + _walk(corner, pin.entry)
        if is_clear(path, corner):
            for neighbour in mesh.pop(pin.entry):
                mesh[neighbour].discard(pin.entry)
            _join(mesh, path)
            return


def _turning_points(mesh: _Mesh, pin: Pin) -> list[Point]:
    """Where level stretches meet the track that serves an upright pin, on the side away from the block."""
    outward = GRID if pin.entry.y > pin.tip.y else -GRID
    (point,) = mesh[pin.entry]
    sideways = point.x - pin.entry.x
    while Point(point.x + sideways, point.y) in mesh[point] and Point(point.x, point.y + outward) not in mesh[point]:
        point = Point(point.x + sideways, point.y)
    found = []
    while Point(point.x, point.y + outward) in mesh[point]:
        point = Point(point.x, point.y + outward)
        if any(neighbour.y == point.y for neighbour in mesh[point]):
            found.append(point)
    return found


def _branches(mesh: _Mesh, source: Pin, targets: Iterable[Pin]) -> list[Line]:
    """The shortest way to each target, from where it leaves the ways to those before."""
    came_from = {source.entry: source.tip}
    queue = collections.deque([source.entry])
    while queue:
        point = queue.popleft()
        for neighbour in sorted(mesh[point]):
            if neighbour not in came_from:
                came_from[neighbour] = point
                queue.append(neighbour)

    branches = []
    drawn = {source.tip}
    for target in targets:
        path = [target.tip, target.entry]
        while path[-1] not in drawn:
            path.append(came_from[path[-1]])
        drawn.update(path)
        branches.append(_corners(path[::-1]))
    return branches


def _corners(path: list[Point]) -> Line:
    """The path without the points at which it goes straight on."""
    kept = [path[0]]
    for before, point, after in zip(path, path[1:], path[2:], strict=False):
        if not (before.x == point.x == after.x or before.y == point.y == after.y):
            kept.append(point)
    return (*kept, path[-1])
