"""The whole picture: rows one under another, folded so that they fit a page.

Rows read from left to right, unless it saves many crossings to let every second one run back. Between two rows lies a
channel. A net that skips a row goes down the left margin or, if it feeds back, up the right one.
"""

import collections
import itertools
import math
from collections.abc import Iterator, Mapping

import attrs

from stillwave.diagrams.drawing.channels import Track, route
from stillwave.diagrams.drawing.circuit import End
from stillwave.diagrams.drawing.columns import Columns, column_widths, columns_of, folded, with_returns_at_home
from stillwave.diagrams.drawing.geometry import GRID, Box, Point
from stillwave.diagrams.drawing.lettering import FONT_SIZE
from stillwave.diagrams.drawing.rows import Row, Segment, row_of
from stillwave.diagrams.drawing.scene import Scene
from stillwave.diagrams.drawing.shape import Pin, Shape

_LONG_SIDE = 10 * 72
_SHORT_SIDE = 7.5 * 72
_SMALLEST_SCALE = 7 / FONT_SIZE
_LONGEST = _LONG_SIDE / _SMALLEST_SCALE
_MARGIN = GRID
_COLUMN_HEIGHTS = (math.inf, 660, 540, 420, 330, 270, 210, 150, 0)  # tried in turn; 0 allows one block a column
_FOLDINGS = 4  # how many numbers of rows are tried for each
_WORTH_WINDING = 3  # crossings saved


@attrs.frozen
class Layout:
    """origins: of the blocks. segments: of the wires, some of which lead nowhere. frame: around it all."""

    shapes: dict[str, Shape]
    origins: dict[str, Point]
    segments: list[Segment]
    frame: Box

    def pin(self, end: End) -> Pin:
        origin = self.origins[end.block]
        entry, tip = self.shapes[end.block].pins[end.port]
        return Pin(entry.moved(origin), tip.moved(origin))

    @property
    def fit(self) -> float:
        """The scale at which it fills a page, upright or on its side."""
        shorter, longer = sorted((self.frame.width, self.frame.height))
        return min(_SHORT_SIDE / shorter, _LONG_SIDE / longer)

    @property
    def fits(self) -> bool:
        return self.fit >= _SMALLEST_SCALE

    @property
    def scale(self) -> float:
        """It shrinks to fit a page, but only while its text stays legible."""
        return min(1.0, max(self.fit, _SMALLEST_SCALE))


def lay_out(scene: Scene) -> Layout:
    """The plainest layout that fits a page, or else the one that comes nearest."""
    if not scene.shapes:
        return Layout({}, {}, [], Box.centred(4 * _MARGIN, 4 * _MARGIN))
    tried = []
    for columns in _arrangements(scene):
        for rows in _foldings(scene, columns):
            layout = _stacked(scene, rows, winding=False)
            if layout.fits:
                return _clearer(layout, _stacked(scene, rows, winding=True)) if len(rows) > 1 else layout
            tried.append(layout)
            if layout.frame.height > _LONGEST:
                break  # more rows would only make it higher
    return max(tried, key=lambda layout: layout.fit)


def _arrangements(scene: Scene) -> Iterator[Columns]:
    """The blocks in shorter and shorter columns."""
    previous = None
    for tallest in _COLUMN_HEIGHTS:
        columns = columns_of(scene.flow, scene.shapes, tallest)
        if columns != previous:
            yield columns
        previous = columns


def _foldings(scene: Scene, columns: Columns) -> Iterator[list[Columns]]:
    """The columns in more and more rows, from the fewest that might fit."""
    fewest = min(math.ceil(sum(column_widths(columns, scene.shapes)) / _LONGEST), len(columns))
    for count in range(fewest, min(fewest + _FOLDINGS, len(columns) + 1)):
        rows = folded(columns, count, scene.circuit, scene.shapes)
        yield with_returns_at_home(rows, scene.flow)


def _clearer(plain: Layout, wound: Layout) -> Layout:
    is_worth_it = wound.fits and _crossings(plain) - _crossings(wound) >= _WORTH_WINDING
    return wound if is_worth_it else plain


def _stacked(scene: Scene, folding: list[Columns], winding: bool) -> Layout:
    """With `winding`, every second row runs from right to left."""
    row_index = {name: index for index, columns in enumerate(folding) for names in columns for name in names}
    rows = [row_of(scene, columns, index, row_index) for index, columns in enumerate(folding)]
    if winding:
        right_edge = max(row.width for row in rows)
        for row in rows[1::2]:
            row.turn_round(right_edge)
    _lead_past_rows(scene, rows, row_index)

    shapes = {name: shape for row in rows for name, shape in row.shapes.items()}
    origins = {}
    segments = []
    y = 0.0
    for row, below in itertools.zip_longest(rows, rows[1:]):
        shift = Point(0, y - row.top)
        origins.update({name: origin.moved(shift) for name, origin in row.origins.items()})
        segments += [segment.moved(shift) for segment in row.segments]
        y += row.bottom - row.top
        if below is not None:
            channel = route(_tracks_between(row, below))
            for net, start, end in channel.strokes():
                segments.append(Segment(net, Point(start.along, y + start.across), Point(end.along, y + end.across)))
            y += channel.width
    return Layout(shapes, origins, segments, _frame(shapes, origins, segments))


def _lead_past_rows(scene: Scene, rows: list[Row], row_index: Mapping[str, int]) -> None:
    """Give each net that skips rows a line in a margin: the nearest that is free, with the short trips first."""
    downward = {}
    upward = {}
    for net, targets in scene.circuit.nets.items():
        reached = [row_index[target.block] for target in targets]
        downward[net] = range(row_index[net.block] + 1, max(reached))
        upward[net] = range(min(reached) + 1, row_index[net.block])

    right_edge = max(row.width for row in rows)
    for trips, edge, step in ((downward, 0, -GRID), (upward, right_edge, GRID)):
        lines_used: collections.Counter[int] = collections.Counter()
        lengths = {net: len(skipped) for net, skipped in trips.items()}
        for net in sorted(trips, key=lengths.__getitem__):
            skipped = trips[net]
            line = max((lines_used[index] for index in skipped), default=0)
            for index in skipped:
                rows[index].pass_by(net, edge + step * line)
                lines_used[index] = line + 1


def _tracks_between(above: Row, below: Row) -> list[Track]:
    nets: list[End] = list(above.downward | below.upward)
    return [Track(net, near=above.downward[net], far=below.upward[net]) for net in nets]


def _crossings(layout: Layout) -> int:
    boxes = [(net, Box.around(ends)) for net, *ends in layout.segments]
    level = [(net, box) for net, box in boxes if box.width]
    upright = [(net, box) for net, box in boxes if box.height]
    places = {
        Point(post.left, beam.top)
        for (net, beam), (other, post) in itertools.product(level, upright)
        if beam.left <= post.left <= beam.right and post.top <= beam.top <= post.bottom and net != other
    }
    return len(places)


def _frame(shapes: Mapping[str, Shape], origins: Mapping[str, Point], segments: list[Segment]) -> Box:
    points = [point for _, *ends in segments for point in ends]
    for name, origin in origins.items():
        points += shapes[name].footprint.moved(origin).corners
    used = Box.around(points)
    return Box(used.left - _MARGIN, used.top - _MARGIN, used.right + _MARGIN, used.bottom + _MARGIN)
