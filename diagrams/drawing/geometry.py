"""Points and rectangles. The unit is the printer's point, and y grows downward."""

import math
from collections.abc import Iterable
from typing import NamedTuple

GRID = 6
"""Wires run on the multiples of this, so two of them either coincide or are clearly apart."""


class Point(NamedTuple):
    x: float
    y: float

    def moved(self, by: "Point") -> "Point":
        return Point(self.x + by.x, self.y + by.y)

    def mirrored(self, about: float = 0) -> "Point":
        """Its image in the upright line x = `about`."""
        return Point(2 * about - self.x, self.y)


Line = tuple[Point, ...]
"""Points that are joined by straight strokes."""


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def around(cls, points: Iterable[Point]) -> "Box":
        xs, ys = zip(*points, strict=True)
        return cls(min(xs), min(ys), max(xs), max(ys))

    @classmethod
    def centred(cls, width: float, height: float) -> "Box":
        return cls(-width / 2, -height / 2, width / 2, height / 2)

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.bottom - self.top

    @property
    def corners(self) -> Line:
        return (
            Point(self.left, self.top),
            Point(self.right, self.top),
            Point(self.right, self.bottom),
            Point(self.left, self.bottom),
        )

    def moved(self, by: Point) -> "Box":
        return Box(self.left + by.x, self.top + by.y, self.right + by.x, self.bottom + by.y)

    def mirrored(self) -> "Box":
        return Box(-self.right, self.top, -self.left, self.bottom)

    def holds(self, point: Point) -> bool:
        return self.left <= point.x <= self.right and self.top <= point.y <= self.bottom


def round_up(length: float, step: int = GRID) -> int:
    return step * math.ceil(length / step)


def round_down(length: float) -> int:
    return GRID * math.floor(length / GRID)


def moved(line: Line, by: Point) -> Line:
    return tuple(point.moved(by) for point in line)


def mirrored(line: Line) -> Line:
    return tuple(point.mirrored() for point in line)
