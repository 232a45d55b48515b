"""Adjusts a table of the model's parameters to make a misfit small, and says which of them the data leaves open."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.table import AREA, EXPONENT, FREE_SPEED, GAIN, JAM, RELAXATION

_BOUNDS = {
    FREE_SPEED: (3, 50),
    EXPONENT: (0.3, 8),
    JAM: (0.02, 20),
    AREA: (1e-3, 1e3),
    RELAXATION: (2, 600),
    GAIN: (0.3, 3),
}
# The fit works on logarithms, so these are all relative.
_START_INSIDE_BY = 1e-3
_AT_A_BOUND = 0.02
_UNSURE = 0.1  # the standard error past which a parameter counts as not determined
_PULL = 1e-3  # toward the start; it settles what the data leaves open
_DIFFERENCE_STEP = 1e-3

Misfit = Callable[[Array], Array]


class Parameter(NamedTuple):
    """An entry of the table. `kind` indexes the classes."""

    row: int
    kind: int


PRESSURE_GAIN = Parameter(GAIN, 0)  # the first class's stands for all


@attrs.frozen(eq=False)
class Fit:
    """`table` has AREA divided by the road's width. `unsure` holds what the data leaves open."""

    table: Array
    unsure: frozenset[Parameter]
    unexplained: float  # the root mean square of the misfit that is left
    method: str = ""


def minimise(misfit: Misfit, start: Array, free: Sequence[Parameter], independent: float) -> Fit:
    """`independent` is about how many of the misfit's entries are not mere echoes of their neighbours."""
    from scipy.optimize import least_squares

    rows, kinds = np.transpose(free)
    low, high = np.log([_BOUNDS[parameter.row] for parameter in free]).T
    first = np.log(start[rows, kinds]).clip(low + _START_INSIDE_BY, high - _START_INSIDE_BY)

    def table_of(logs: Array) -> Array:
        table = start.copy()
        table[rows, kinds] = np.exp(logs)
        table[GAIN] = table[PRESSURE_GAIN]
        return table

    # Offsets from `first` start at 1, since scipy sizes its first step and its differences by the unknowns themselves.
    def residuals(offsets: Array) -> Array:
        values = misfit(table_of(first + offsets - 1))
        return np.append(values / np.sqrt(len(values)), _PULL * (offsets - 1))

    found = least_squares(
        residuals,
        np.ones(len(free)),
        bounds=(low - first + 1, high - first + 1),
        diff_step=np.full(len(free), _DIFFERENCE_STEP),
        ftol=1e-4,
        max_nfev=30,
    )
    logs = first + found.x - 1
    without_pull = slice(-len(free))
    unexplained = float(np.linalg.norm(found.fun[without_pull]))
    errors = _standard_errors(np.asarray(found.jac)[without_pull], unexplained, independent)
    at_a_bound = (logs < low + _AT_A_BOUND) | (logs > high - _AT_A_BOUND)
    unsure = itertools.compress(free, (errors > _UNSURE) | at_a_bound)
    return Fit(table_of(logs), frozenset(unsure), unexplained)


def _standard_errors(slopes: Array, unexplained: float, independent: float) -> Array:
    """`s sqrt(diag((J' J)^-1) / n)`, for residuals of size s with the slopes J, of which n are independent."""
    _, unknowns = slopes.shape
    information = slopes.T @ slopes + 1e-12 * np.eye(unknowns)
    variances = np.diag(np.linalg.inv(information)) / max(independent, 1)
    return np.asarray(unexplained * np.sqrt(variances))
