"""What a block is made of in a picture: an outline, ink and pins, around its origin."""

from typing import NamedTuple

import attrs

from stillwave.diagrams.drawing.circuit import Part
from stillwave.diagrams.drawing.geometry import GRID, Box, Line, Point, mirrored, moved, round_down, round_up
from stillwave.diagrams.drawing.icons import Icon
from stillwave.diagrams.drawing.lettering import LINE_HEIGHT, Label, Voice, stacked, wrapped

PITCH = 2 * GRID  # between two ports


class Pin(NamedTuple):
    """A wire comes level to `entry`, which is on the grid, and goes straight on to `tip` on the outline."""

    entry: Point
    tip: Point


class Plot(NamedTuple):
    """An icon in its place. It reads from left to right whichever way its block faces."""

    icon: Icon
    frame: Box

    def fitted(self, lines: tuple[Line, ...]) -> list[Line]:
        frame = self.frame
        return [
            tuple(
                Point(frame.left + (1 + x) * frame.width / 2, frame.top + (1 - y) * frame.height / 2) for x, y in line
            )
            for line in lines
        ]


@attrs.define
class Ink:
    labels: list[Label] = attrs.Factory(list)
    lines: list[Line] = attrs.Factory(list)
    plots: list[Plot] = attrs.Factory(list)

    def add(self, other: "Ink", at: Point) -> None:
        self.labels += [label.moved(at) for label in other.labels]
        self.lines += [moved(line, at) for line in other.lines]
        self.plots += [Plot(icon, frame.moved(at)) for icon, frame in other.plots]

    def mirrored(self) -> "Ink":
        return Ink(
            [label.mirrored() for label in self.labels],
            [mirrored(line) for line in self.lines],
            [Plot(icon, frame.mirrored()) for icon, frame in self.plots],
        )

    @property
    def box(self) -> Box:
        """Around it all, and around the origin."""
        points = [Point(0, 0)]
        for label in self.labels:
            points += label.box.corners
        for line in self.lines:
            points += line
        for plot in self.plots:
            points += plot.frame.corners
        return Box.around(points)


@attrs.frozen
class Shape:
    """A block as it is drawn. No other block and no passing wire may enter its `footprint`."""

    outline: Line
    ink: Ink
    pins: dict[str, Pin]
    footprint: Box

    @classmethod
    def named(cls, part: Part, outline: Line, ink: Ink, pins: dict[str, Pin], aside: bool = False) -> "Shape":
        """With the name, values and timing beneath; `aside` leaves the way to the outline's lowest point free."""
        legend = _legend(part)
        x = legend.box.width / 2 + GRID if aside else 0
        ink.add(legend, Point(x, Box.around(outline).bottom + 2))
        used = Box.around([*outline, *ink.box.corners, *(pin.entry for pin in pins.values())])
        footprint = Box(round_down(used.left), round_down(used.top), round_up(used.right), round_up(used.bottom))
        return cls(outline, ink, pins, footprint)

    def mirrored(self) -> "Shape":
        """The block facing the other way."""
        pins = {port: Pin(pin.entry.mirrored(), pin.tip.mirrored()) for port, pin in self.pins.items()}
        return Shape(mirrored(self.outline), self.ink.mirrored(), pins, self.footprint.mirrored())


def side_pins(ports: list[str], x: float, top: float | None = None, pitch: int = PITCH) -> dict[str, Pin]:
    """Pins on an upright side at `x`, from the height `top` down; by default, centred."""
    if top is None:
        top = -pitch * (len(ports) - 1) / 2
    outside = round_up(x + GRID) if x > 0 else round_down(x - GRID)
    heights = {port: top + pitch * index for index, port in enumerate(ports)}
    return {port: Pin(Point(outside, y), Point(x, y)) for port, y in heights.items()}


def _legend(part: Part) -> Ink:
    legend = Ink()
    for texts, voice in (([part.name], Voice.PLAIN), (part.symbol.values, Voice.VALUE), (part.timing, Voice.TIMING)):
        lines = [line for text in texts for line in wrapped(text)]
        legend.labels += stacked(lines, len(legend.labels) * LINE_HEIGHT, voice)
    return legend
