"""A sum: a circle that its main input meets from the left, side inputs from above, and feedback from below."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from stillwave.diagrams.drawing.circuit import Part
from stillwave.diagrams.drawing.geometry import GRID, Line, Point, round_up
from stillwave.diagrams.drawing.lettering import Label
from stillwave.diagrams.drawing.shape import PITCH, Ink, Pin, Shape, side_pins

_LEFT = Point(-1, 0)
_RIGHT = Point(1, 0)
_TOP = Point(0, -1)
_BOTTOM = Point(0, 1)
_UPPER_LEFT = Point(-1, -1)
_LOWER_LEFT = Point(-1, 1)
_MOST_A_SIDE = 2  # inputs above the main one, and below it
_MOST_ON_A_CIRCLE = 2 * _MOST_A_SIDE + 1
_RADIUS = 15
_CROWDED_RADIUS = 21
_SIGN_INSET = 6.5


class _Seating(NamedTuple):
    """The inputs, from top to bottom."""

    above: list[str]
    main: str
    below: list[str]


def sum_shape(part: Part, forward: Mapping[str, int], feedback: Mapping[str, int]) -> Shape:
    """`forward` and `feedback` hold the wired inputs, each with how deep in the diagram its signal arises."""
    seating = _seating(part, forward, feedback)
    if len(part.inputs) > _MOST_ON_A_CIRCLE:
        return _stretched(part, [*seating.above, seating.main, *seating.below])

    directions = {seating.main: _LEFT}
    directions.update(zip(seating.above, (_TOP, _UPPER_LEFT), strict=False))
    directions.update(zip(reversed(seating.below), (_BOTTOM, _LOWER_LEFT), strict=False))
    is_crowded = _MOST_A_SIDE in (len(seating.above), len(seating.below))
    radius = _CROWDED_RADIUS if is_crowded else _RADIUS

    pins = {port: _pin(direction, radius) for port, direction in directions.items()}
    pins["output"] = _pin(_RIGHT, radius)
    signs = [Label(part.symbol.signs[port], _along(way, radius - _SIGN_INSET)) for port, way in directions.items()]
    return Shape.named(part, _oval(radius, stretch=0), Ink(signs), pins, aside=bool(seating.below))


def _seating(part: Part, forward: Mapping[str, int], feedback: Mapping[str, int]) -> _Seating:
    # The innermost loop comes last, where it needs to cross no other.
    returning = sorted(feedback, key=lambda port: -feedback[port])
    ahead = [port for port in part.inputs if port not in feedback] or [returning.pop(0)]
    middle = (len(ahead) - 1) // 2
    main = max(ahead, key=lambda port: (forward.get(port, -1), -abs(ahead.index(port) - middle)))
    others = [port for port in ahead if port != main]

    if len(part.inputs) > _MOST_ON_A_CIRCLE:
        count_above = ahead.index(main)
    elif returning:
        count_above = len(others)
    elif len(others) == 1:
        count_above = 1 if part.symbol.signs[others[0]] == "+" else 0
    else:
        count_above = len(others) // 2
    order = [*others[:count_above], main, *others[count_above:], *returning]
    if len(order) <= _MOST_ON_A_CIRCLE:
        count_above = min(max(count_above, len(order) - 1 - _MOST_A_SIDE), _MOST_A_SIDE)
    return _Seating(order[:count_above], order[count_above], order[count_above + 1 :])


def _pin(direction: Point, radius: float) -> Pin:
    """An upright pin has room for an arrowhead between its bend and the rim, and so has a slanted one."""
    reach = round_up(radius + (2 * GRID if direction.x == 0 else 1))
    return Pin(Point(reach * direction.x, reach * direction.y), _along(direction, radius))


def _along(direction: Point, distance: float) -> Point:
    scale = distance / math.hypot(*direction)
    return Point(scale * direction.x, scale * direction.y)


def _stretched(part: Part, inputs: list[str]) -> Shape:
    """For more inputs than fit round a circle."""
    radius = PITCH
    pins = side_pins(inputs, -radius) | side_pins(part.outputs, radius)
    signs = [Label(part.symbol.signs[port], Point(_SIGN_INSET - radius, pins[port].tip.y)) for port in inputs]
    return Shape.named(part, _oval(radius, stretch=PITCH * (len(inputs) - 1)), Ink(signs), pins)


def _oval(radius: float, stretch: float) -> Line:
    """Two half circles, `stretch` apart."""
    angles = [math.pi * index / 32 for index in range(33)]
    lower = [Point(radius * math.cos(angle), radius * math.sin(angle) + stretch / 2) for angle in angles]
    upper = [Point(-x, -y) for x, y in lower]
    return (*lower, *upper)
