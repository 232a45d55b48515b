"""All zeros of an analytic function in a rectangle. The argument principle counts them, so none is missed."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import InputError
from stillwave.solvers.hyperbolic.laplace import Complex

LogFunction = Callable[[Complex], Complex]
MAX_ROOTS = 1000

_CUTS = (0.4871, 0.5413, 0.3797)  # off centre, since zeros like to sit on lines of symmetry
_FEWEST_POINTS = 4  # on one side
_LARGEST_CHANGE = 0.8  # of the logarithm, from one point of the contour to the next
_REFINEMENTS = 45
_NEWTON_STEPS = 30

# These are shares of the spacing.
_ONE_POINT = 1e-6  # zeros in so small a box are one multiple zero
_NUDGE = 1e-6
_ON_THE_AXIS = 1e-7
_CONVERGED = 1e-9


class _OnTheContour(Exception):
    """A zero lies too close to a box's edge to be counted."""


class _Box(NamedTuple):
    """A rectangle, by its bottom left and top right corners."""

    low: complex
    high: complex

    @property
    def centre(self) -> complex:
        return (self.low + self.high) / 2

    @property
    def diagonal(self) -> float:
        return abs(self.high - self.low)

    def holds(self, point: complex) -> bool:
        return self.low.real <= point.real <= self.high.real and self.low.imag <= point.imag <= self.high.imag

    def cut(self, share: float) -> tuple["_Box", "_Box"]:
        """In two, at this share of its longer side."""
        size = self.high - self.low
        if size.real > size.imag:
            cut_start = self.low + share * size.real
            cut_end = cut_start + 1j * size.imag
        else:
            cut_start = self.low + 1j * share * size.imag
            cut_end = cut_start + size.real
        return _Box(self.low, cut_end), _Box(cut_start, self.high)

    def contour(self, spacing: float) -> Complex:
        """Points once round it, anticlockwise. The last is the first again."""
        bottom_right = complex(self.high.real, self.low.imag)
        top_left = complex(self.low.real, self.high.imag)
        sides = []
        for start, end in itertools.pairwise([self.low, bottom_right, self.high, top_left, self.low]):
            count = _FEWEST_POINTS + int(abs(end - start) / spacing)
            sides.append(np.linspace(start, end, count, endpoint=False))
        return np.concatenate([*sides, [self.low]])


class _Counted(NamedTuple):
    box: _Box
    zeros: int


def roots(log_function: LogFunction, low: complex, high: complex, spacing: float) -> Complex:
    """The zeros between two corners, each as often as it counts. Away from them, the phase is smooth over `spacing`."""
    region = _Box(low, high)
    longest = 10 * MAX_ROOTS * spacing
    if region.diagonal > longest:
        raise InputError(f"The region is too large: its diagonal may be up to {longest:.3g} long.")
    try:
        found = _search(log_function, region, spacing)
    except _OnTheContour:
        raise InputError("A pole lies on the region's edge. Move the edge a little.") from None
    found = [complex(root.real) if abs(root.imag) < _ON_THE_AXIS * spacing else root for root in found]
    return np.array(sorted(found, key=lambda root: (root.imag, root.real)), dtype=complex)


def _search(log_function: LogFunction, region: _Box, spacing: float) -> list[complex]:
    """Cut boxes in two until each holds one zero that Newton's method finds, or has shrunk to a point."""
    pending = [_Counted(region, _count(log_function, region, spacing))]
    found: list[complex] = []
    while pending:
        box, zeros = pending.pop()
        if not zeros:
            continue
        if box.diagonal < _ONE_POINT * spacing:
            found += [box.centre] * zeros
            continue
        root = _polish(log_function, box, spacing) if zeros == 1 else None
        if root is None:
            pending += _halves(log_function, box, zeros, spacing)
        else:
            found.append(root)
    return found


def _halves(log_function: LogFunction, box: _Box, zeros: int, spacing: float) -> list[_Counted]:
    for share in _CUTS:
        first, second = box.cut(share)
        try:
            in_first = _count(log_function, first, spacing)
        except _OnTheContour:
            continue
        if 0 <= in_first <= zeros:
            return [_Counted(first, in_first), _Counted(second, zeros - in_first)]
    raise _OnTheContour


def _count(log_function: LogFunction, box: _Box, spacing: float) -> int:
    """The turns of the phase round the box. Points are added until no turn can hide between two of them."""
    points = box.contour(spacing)
    values = log_function(points)
    for _ in range(_REFINEMENTS):
        if not np.isfinite(values).all():
            break
        changes = np.diff(values)
        angles = (changes.imag + np.pi) % (2 * np.pi) - np.pi
        coarse = np.flatnonzero(np.hypot(changes.real, angles) > _LARGEST_CHANGE)
        if not len(coarse):
            return round(float(angles.sum()) / (2 * np.pi))
        middles = (points[coarse] + points[coarse + 1]) / 2
        points = np.insert(points, coarse + 1, middles)
        values = np.insert(values, coarse + 1, log_function(middles))
    raise _OnTheContour


def _polish(log_function: LogFunction, box: _Box, spacing: float) -> complex | None:
    """Newton's method from the centre; None if it leaves the box or does not converge."""
    root = box.centre
    for _ in range(_NEWTON_STEPS):
        step = _newton_step(log_function, root, _NUDGE * spacing)
        root -= step
        if not box.holds(root):
            return None
        if abs(step) < _CONVERGED * spacing:
            return root
    return None


def _newton_step(log_function: LogFunction, point: complex, nudge: float) -> complex:
    """f / f' by a central difference. It takes only ratios of f, which itself may overflow."""
    before, here, after = log_function(point + nudge * np.array([-1, 0, 1], dtype=complex))
    if not np.isfinite(here):  # exactly on the zero
        return 0j
    with np.errstate(all="ignore"):
        return complex(2 * nudge / (np.exp(after - here) - np.exp(before - here)))
