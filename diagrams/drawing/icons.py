"""The small pictures inside blocks, as graphs in the square from -1 to 1, with y upward."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stillwave.diagrams.drawing.geometry import Line, Point
from stillwave.solvers.checks import Array

_MOST_POINTS = 60


class Icon(NamedTuple):
    """`curves` are drawn strongly, over faint `guides` such as axes."""

    curves: tuple[Line, ...]
    guides: tuple[Line, ...] = ()


def _line(xs: ArrayLike, ys: ArrayLike) -> Line:
    return tuple(map(Point, np.asarray(xs, dtype=float).tolist(), np.asarray(ys, dtype=float).tolist()))


def _stairs(edges: ArrayLike, levels: ArrayLike) -> Line:
    """Each level holds from one edge to the next."""
    return _line(np.repeat(edges, 2)[1:-1], np.repeat(levels, 2))


def _wave(start: float, end: float) -> Line:
    """One period of a sine."""
    turn = np.linspace(0, 1, 33)
    return _line(start + (end - start) * turn, 0.9 * np.sin(math.tau * turn))


def _spread(values: ArrayLike) -> Array:
    """The values stretched to fill -1 to 1; all zero if they are equal."""
    halves = np.asarray(values, dtype=float) / 2  # so that their range cannot overflow
    reach = np.ptp(halves)
    if not reach:
        return np.zeros(halves.shape)
    shares: Array = (halves - halves.min()) / reach
    return 2 * shares - 1


_LEVEL = _line([-1, 1], [0, 0])
_AXES = (_LEVEL, _line([0, 0], [-1, 1]))
_JITTER = [0, 0.5, -0.4, 0.9, -0.1, 0.3, -0.9, 0.1, -0.5, 0.7, -0.7, 0.4, 0]
_HELD_EDGES = np.linspace(-1, 1, 7)

CONSTANT = Icon((_line([-1, 1], [0.4, 0.4]),), (_line([-1, -1, 1], [1, -0.8, -0.8]),))
SINE = Icon((_wave(-1, 1),), (_LEVEL,))
NOISE = Icon((_line(np.linspace(-1, 1, len(_JITTER)), _JITTER),), (_LEVEL,))
DEAD_ZONE = Icon((_line([-1, -0.4, 0.4, 1], [-0.9, 0, 0, 0.9]),), _AXES)
QUANTISER = Icon((_stairs(np.linspace(-1, 1, 6), np.linspace(-0.9, 0.9, 5)),), _AXES)
RATE_LIMIT = Icon((_line([-1, -0.5, 0.4, 1], [-0.8, -0.8, 0.8, 0.8]),), (_line([-0.5, -0.5, 0.4], [-0.8, 0.8, 0.8]),))
DEAD_TIME = Icon(((Point(-1, 0), *_wave(-0.4, 1)),), (_wave(-1, 0.4),))
SAMPLE_HOLD = Icon((_stairs(_HELD_EDGES, 0.9 * np.sin(math.pi * (_HELD_EDGES[:-1] + 1))),), (_wave(-1, 1),))
HOLD_LAST = Icon(
    (_line([-1, -0.4, 0.3, 0.3, 1], [-0.8, 0, 0, 0.8, 0.4]),),
    (_line([-0.4, 0.3], [0, 0.8]),),
)
RESET = Icon((_stairs([-1, 0, 1], [-1, 1]), _line([-0.5, 0, 0.5], [-0.3, 0.4, -0.3])))


def step(falls: bool, returns: bool) -> Icon:
    before = 0.8 if falls else -0.8
    if returns:
        return Icon((_stairs([-1, -0.4, 0.4, 1], [before, -before, before]),))
    return Icon((_stairs([-1, 0, 1], [before, -before]),))


def ramp(falls: bool) -> Icon:
    before = 0.8 if falls else -0.8
    return Icon((_line([-1, -0.4, 1], [before, before, -before]),))


def saturation(has_low: bool, has_high: bool) -> Icon:
    """A slope that levels off on the sides that have a limit."""
    lower = _line([-1, -0.45], [-0.7, -0.7]) if has_low else _line([-0.64], [-1])
    upper = _line([0.45, 1], [0.7, 0.7]) if has_high else _line([0.64], [1])
    return Icon((lower + upper,), _AXES)


def relay(has_hysteresis: bool, falls: bool) -> Icon:
    off = 0.7 if falls else -0.7
    switching_points = (-0.35, 0.35) if has_hysteresis else (0.0,)
    return Icon(tuple(_stairs([-1, point, 1], [off, -off]) for point in switching_points), _AXES)


def table(times: ArrayLike, values: ArrayLike, hold: bool) -> Icon:
    """The table's own course; of several channels, the first."""
    count = np.size(times)
    shown = np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
    xs = 0.8 * _spread(np.asarray(times)[shown])
    ys = 0.8 * _spread(np.reshape(values, (count, -1))[shown, 0])
    if hold:
        return Icon((_stairs([-1, *xs[1:], 1], ys),))
    return Icon((_line([-1, *xs, 1], [ys[0], *ys, ys[-1]]),))
