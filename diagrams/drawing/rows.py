"""One row of a picture: its columns side by side, with a channel of wires in each gap."""

import collections
from collections.abc import Mapping
from typing import NamedTuple

import attrs

from stillwave.diagrams.drawing.channels import Track, route
from stillwave.diagrams.drawing.circuit import End
from stillwave.diagrams.drawing.columns import Columns
from stillwave.diagrams.drawing.geometry import Point
from stillwave.diagrams.drawing.placement import Placement
from stillwave.diagrams.drawing.scene import Scene
from stillwave.diagrams.drawing.shape import Shape

_FAR_OFF = 1e9  # where a wire heads that leaves the row, until the row's height is known


class Segment(NamedTuple):
    """A level or upright piece of a net, on the grid."""

    net: End
    start: Point
    end: Point

    def moved(self, by: Point) -> "Segment":
        return Segment(self.net, self.start.moved(by), self.end.moved(by))


class _Walls(NamedTuple):
    left: float
    right: float


@attrs.define
class Row:
    """Blocks and wires from x = 0 to `width`.

    upward, downward: the x at which each net passes the row's upper and its lower edge.
    """

    shapes: dict[str, Shape] = attrs.Factory(dict)
    origins: dict[str, Point] = attrs.Factory(dict)
    segments: list[Segment] = attrs.Factory(list)
    upward: dict[End, list[float]] = attrs.Factory(lambda: collections.defaultdict(list))
    downward: dict[End, list[float]] = attrs.Factory(lambda: collections.defaultdict(list))
    top: float = 0
    bottom: float = 0
    width: float = 0

    def turn_round(self, right_edge: float) -> None:
        """Make the row run leftward from `right_edge`."""
        axis = right_edge / 2
        self.shapes = {name: shape.mirrored() for name, shape in self.shapes.items()}
        self.origins = {name: origin.mirrored(axis) for name, origin in self.origins.items()}
        self.segments = [Segment(net, start.mirrored(axis), end.mirrored(axis)) for net, start, end in self.segments]
        for places in (*self.upward.values(), *self.downward.values()):
            places[:] = [right_edge - x for x in places]
        self.width = right_edge

    def pass_by(self, net: End, x: float) -> None:
        """Lead a net past the row, at an x in the margin."""
        self.segments.append(Segment(net, Point(x, self.top), Point(x, self.bottom)))
        self.upward[net].append(x)
        self.downward[net].append(x)


def row_of(scene: Scene, columns: Columns, index: int, row_index: Mapping[str, int]) -> Row:
    """The row with the number `index`. `row_index` gives every block's row."""
    from_above = {net for net in scene.circuit.nets if row_index[net.block] < index}
    placement = Placement(scene, columns, from_above)
    gaps = _tracks(placement, len(columns))
    for net, root in placement.roots.items():
        others = scene.circuit.nets[net] if row_index[net.block] == index else [net]
        rows = [row_index[end.block] for end in others]
        if min(rows) < index:
            gaps[root][net].exits.append(-_FAR_OFF)
        if max(rows) > index:
            gaps[root][net].exits.append(_FAR_OFF)

    row = Row()
    walls = []
    for tracks, names in zip(gaps, [*columns, []], strict=True):
        walls.append(_add_gap(row, list(tracks.values())))
        _add_column(row, scene, {name: placement.heights[name] for name in names})
    _join_to_walls(row, scene, placement, walls)
    _close(row)
    return row


def _tracks(placement: Placement, column_count: int) -> list[dict[End, Track]]:
    """For each gap, the pins that the blocks and the passing wires have on its walls."""
    gaps: list[dict[End, Track]] = [{} for _ in range(column_count + 1)]

    def track(gap: int, net: End) -> Track:
        return gaps[gap].setdefault(net, Track(net))

    for net, ends in placement.ends.items():
        for end in ends:
            own = track(placement.gap(end), net)
            wall = own.near if placement.gap(end) > placement.column[end.block] else own.far
            wall.append(placement.y(end))
    for run in placement.runs:
        for column in run.columns:
            track(column, run.net).far.append(run.y)
            track(column + 1, run.net).near.append(run.y)
    return gaps


def _add_gap(row: Row, tracks: list[Track]) -> _Walls:
    channel = route(tracks)
    left = row.width
    for net, start, end in channel.strokes():
        row.segments.append(Segment(net, Point(left + start.across, start.along), Point(left + end.across, end.along)))
    for track, offset in channel.offsets.items():
        for heading in track.exits:
            edge = row.upward if heading < 0 else row.downward
            edge[track.net].append(left + offset)
    row.width += channel.width
    return _Walls(left, row.width)


def _add_column(row: Row, scene: Scene, heights: Mapping[str, float]) -> None:
    footprints = [scene.shapes[name].footprint for name in heights]
    x = row.width - min((footprint.left for footprint in footprints), default=0)
    row.shapes.update({name: scene.shapes[name] for name in heights})
    row.origins.update({name: Point(x, y) for name, y in heights.items()})
    row.width = x + max((footprint.right for footprint in footprints), default=0)


def _join_to_walls(row: Row, scene: Scene, placement: Placement, walls: list[_Walls]) -> None:
    """The level wires within the columns: from each pin to its gap, and from gap to gap."""
    for net, ends in placement.ends.items():
        for end in ends:
            entry = scene.pin(end).entry.moved(row.origins[end.block])
            gap = walls[placement.gap(end)]
            wall = gap.left if scene.is_on_the_right(end) else gap.right
            row.segments.append(Segment(net, entry, Point(wall, entry.y)))
    for net, columns, y in placement.runs:
        for column in columns:
            row.segments.append(Segment(net, Point(walls[column].right, y), Point(walls[column + 1].left, y)))


def _close(row: Row) -> None:
    """Find the row's upper and lower edge, and end the wires that leave it there."""
    heights = [point.y for _, *ends in row.segments for point in ends if abs(point.y) < _FAR_OFF]
    for name, origin in row.origins.items():
        footprint = row.shapes[name].footprint.moved(origin)
        heights += [footprint.top, footprint.bottom]
    row.top = min(heights)
    row.bottom = max(heights)

    def within(point: Point) -> Point:
        return Point(point.x, min(max(point.y, row.top), row.bottom))

    row.segments = [Segment(net, within(start), within(end)) for net, start, end in row.segments]
