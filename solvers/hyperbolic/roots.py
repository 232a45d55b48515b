"""All zeros of an analytic function in a rectangle. The argument principle counts them, so none is missed."""

import itertools
from collections.abc import Callable

import numpy as np

from stillwave.solvers.checks import InputError
from stillwave.solvers.hyperbolic.laplace import Complex

LogFunction = Callable[[Complex], Complex]
MAX_ROOTS = 1000


class _OnTheContour(Exception):
    pass


def roots(log_function: LogFunction, low: complex, high: complex, spacing: float) -> Complex:
    """The zeros between two corners, each as often as it counts. Away from them, the phase is smooth over `spacing`."""
    if abs(high - low) > 10 * MAX_ROOTS * spacing:
        raise InputError(f"The region is too large: its diagonal may be up to {10 * MAX_ROOTS * spacing:.3g} long.")
    try:
        pending, found = [(low, high, _count(log_function, low, high, spacing))], []
        while pending:
            low, high, count = pending.pop()
            if count and abs(high - low) < 1e-6 * spacing:
                found += [(low + high) / 2] * count
            elif count == 1 and (root := _polish(log_function, low, high, spacing)) is not None:
                found.append(root)
            elif count:
                pending += _halves(log_function, low, high, count, spacing)
    except _OnTheContour:
        raise InputError("A pole lies on the region's edge. Move the edge a little.") from None
    found = [complex(root.real) if abs(root.imag) < 1e-7 * spacing else root for root in found]
    return np.array(sorted(found, key=lambda root: (root.imag, root.real)), dtype=complex)


def _halves(
    log_function: LogFunction, low: complex, high: complex, count: int, spacing: float
) -> list[tuple[complex, complex, int]]:
    size = high - low
    for share in (0.4871, 0.5413, 0.3797):  # off centre, since zeros like to sit on lines of symmetry
        wide = size.real > size.imag
        cut = low + (share * size.real if wide else 1j * share * size.imag)
        corner = cut + (1j * size.imag if wide else size.real)
        try:
            first = _count(log_function, low, corner, spacing)
        except _OnTheContour:
            continue
        if 0 <= first <= count:
            return [(low, corner, first), (cut, high, count - first)]
    raise _OnTheContour


def _count(log_function: LogFunction, low: complex, high: complex, spacing: float) -> int:
    corners = [low, complex(high.real, low.imag), high, complex(low.real, high.imag), low]
    sides = [np.linspace(a, b, 4 + int(abs(b - a) / spacing), endpoint=False) for a, b in itertools.pairwise(corners)]
    points = np.concatenate([*sides, [low]])
    values = log_function(points)
    for _ in range(45):
        if not np.isfinite(values).all():
            break
        steps = np.diff(values)
        turns = (steps.imag + np.pi) % (2 * np.pi) - np.pi
        coarse = np.flatnonzero(np.hypot(steps.real, turns) > 0.8)
        if not len(coarse):
            return round(float(turns.sum()) / (2 * np.pi))
        middles = (points[coarse] + points[coarse + 1]) / 2
        points, values = np.insert(points, coarse + 1, middles), np.insert(values, coarse + 1, log_function(middles))
    raise _OnTheContour


def _polish(log_function: LogFunction, low: complex, high: complex, spacing: float) -> complex | None:
    """Newton's method from the centre; None if it leaves the rectangle."""
    root, nudge = (low + high) / 2, 1e-6 * spacing
    for _ in range(30):
        before, here, after = log_function(root + nudge * np.array([-1, 0, 1], dtype=complex))
        with np.errstate(all="ignore"):
            step = complex(2 * nudge / (np.exp(after - here) - np.exp(before - here))) if np.isfinite(here) else 0j
        root -= step
        if not (low.real <= root.real <= high.real and low.imag <= root.imag <= high.imag):
            return None
        if abs(step) < 1e-9 * spacing:
            return root
    return None
