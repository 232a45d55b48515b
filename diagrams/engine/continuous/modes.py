"""The poles of a system about a state, and what a fixed step makes of them."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwave.diagrams.engine.continuous.system import Rates, spectral_radius
from stillwave.diagrams.errors import SimulationError
from stillwave.solvers.checks import Array

_MAX_DENSE = 300  # states, for all poles to be found
_MAX_FOLLOWED = 30  # states, for the motion to be followed
_STEPS_AHEAD = 200
_E_FOLDINGS = 5  # a growing mode is judged over no more than these


class Modes(NamedTuple):
    """For each pole, `entries` has the state that takes the largest part in it."""

    poles: NDArray[np.complex128]
    entries: list[int]


def modes_at(rates: Rates, time: float, vector: Array) -> Modes:
    """A large system gives only its fastest pole, which is taken to be real."""
    least_scale = 1e-3 * np.abs(vector).max() or 1.0
    scales = np.maximum(np.abs(vector), least_scale)
    if len(vector) > _MAX_DENSE:
        fastest = spectral_radius(rates, time, vector, scales)
        busiest = int(np.abs(rates(time, vector)).argmax())
        return Modes(np.array([-fastest], dtype=complex), [busiest])
    here = rates(time, vector)
    columns = []
    for nudge in np.diag(1e-6 * scales):
        forward = rates(time, vector + nudge) - here
        backward = here - rates(time, vector - nudge)
        # On a switch, one of the two holds a jump and no slope.
        smaller = np.where(np.abs(forward) < np.abs(backward), forward, backward)
        columns.append(smaller / nudge.sum())
    poles, shapes = np.linalg.eig(np.transpose(columns))
    return Modes(poles.astype(complex), np.abs(shapes).argmax(axis=0).tolist())


def modes_along(rates: Rates, time: float, vector: Array, until: float) -> Modes:
    """The modes met on the first stretch of the true motion, as far as that can be followed."""
    poles: list[complex] = []
    entries: list[int] = []
    with contextlib.suppress(SimulationError, ValueError), np.errstate(all="ignore"):
        for moment, state in _true_motion(rates, time, vector, until):
            modes = modes_at(rates, moment, state)
            poles.extend(modes.poles)
            entries.extend(modes.entries)
    return Modes(np.array(poles, dtype=complex), entries)


def _true_motion(rates: Rates, time: float, vector: Array, until: float) -> Iterator[tuple[float, Array]]:
    """The time and the state, at the start and after each of Radau's first steps."""
    from scipy.integrate import Radau

    yield time, vector
    if len(vector) >= _MAX_FOLLOWED:
        return
    size = np.abs(vector).max() or 1.0
    solver: Any = Radau(rates, time, vector, until, atol=1e-9 * size)
    for _ in range(_STEPS_AHEAD):
        if solver.status != "running":
            return
        solver.step()
        yield solver.t, solver.y


def mode_error(poles: NDArray[np.complex128], method: str, step: float, until: float) -> Array:
    """For each pole p, the largest gap between `R(p step)^n` and `exp(p step n)` in the run, over the mode's size.

    R is the method's stability function: the exponential's series, up to its order.
    """
    z = poles[:, None] * step
    counts = np.unique(np.geomspace(1, max(until / step, 1), 40).round())
    with np.errstate(all="ignore"):
        growth = 1 + z if method == "euler" else 1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24
        true = np.exp(z * counts)
        gaps = np.abs(growth**counts - true) / np.maximum(np.abs(true), 1)
    judged = (z.real * counts <= _E_FOLDINGS) | (counts == 1)
    judged_gaps = np.where(judged, np.nan_to_num(gaps, nan=np.inf), 0.0)
    return np.asarray(judged_gaps.max(axis=1), dtype=float)
