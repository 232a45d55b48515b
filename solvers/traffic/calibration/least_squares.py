"""Adjusts a table of the model's parameters to make a misfit small, and says which of them the data leaves open."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.curves import POWER, TRIANGULAR
from stillwave.solvers.traffic.table import AREA, EXPONENT, FREE_SPEED, GAIN, JAM, LAW, RELAXATION, WAVE_SPEED

_LAW_ROWS = {POWER: (FREE_SPEED, EXPONENT, JAM), TRIANGULAR: (FREE_SPEED, EXPONENT, JAM, WAVE_SPEED)}
_EXPONENT_BOUNDS = {POWER: (0.3, 8), TRIANGULAR: (1.5, 12)}
_BOUNDS = {
    FREE_SPEED: (3, 50),
    JAM: (0.02, 20),
    AREA: (1e-3, 1e3),
    RELAXATION: (2, 600),
    GAIN: (0.3, 3),
    WAVE_SPEED: (1, 20),
}
# The fit works on logarithms, so these are all relative.
_START_INSIDE_BY = 1e-3
_AT_A_BOUND = 0.02
_UNSURE = 0.1  # the standard error past which a parameter counts as not determined
_PULL = 1e-3  # toward the start; it settles what the data leaves open
_DIFFERENCE_STEP = 1e-3
_TIGHTENING = (0.02, 0.15, 1.0)  # of the ties; against tight ones from the start, the search stalls
_CLEARLY_BETTER = 0.97  # times the error of a simpler law

Misfit = Callable[[Array], Array]


class Parameter(NamedTuple):
    """An entry of the table. `kind` indexes the classes."""

    row: int
    kind: int


PRESSURE_GAIN = Parameter(GAIN, 0)  # the first class's stands for all


@attrs.frozen(eq=False)
class Fit:
    """`table` has AREA divided by the road's width.

    unsure: what was fitted, but the data leaves open. assumed: what was given a usual value instead.
    """

    table: Array
    unsure: frozenset[Parameter]
    unexplained: float  # the root mean square of the misfit that is left
    assumed: frozenset[Parameter] = frozenset()

    @property
    def law(self) -> int:
        return law_of(self.table)

    def doubts(self, row: int) -> bool:
        return any(parameter.row == row for parameter in self.unsure)


def law_of(table: Array) -> int:
    """A fit gives all classes the same."""
    return int(table[LAW, 0])


def best_of(fits: Sequence[Fit]) -> Fit:
    """The one that explains most. The power law has a parameter less, so it wins a close contest."""
    return min(fits, key=lambda fit: fit.unexplained * (_CLEARLY_BETTER if fit.law == POWER else 1))


def law_parameters(table: Array, free_areas: bool) -> list[Parameter]:
    """Those of every class's law, and perhaps the areas. The first area stays: it sets the occupancy's scale."""
    _, classes = table.shape
    free = [Parameter(row, kind) for row in _LAW_ROWS[law_of(table)] for kind in range(classes)]
    if free_areas:
        free += [Parameter(AREA, kind) for kind in range(1, classes)]
    return free


def minimise(
    misfit: Misfit,
    start: Array,
    free: Sequence[Parameter],
    independent: float,
    *,
    ties: Misfit | None = None,
    most_steps: int = 30,
) -> Fit:
    """The least mean square of `misfit`, plus the sum of the squares of `ties`.

    `independent` is about how many of the misfit's entries are not mere echoes of their neighbours.
    """
    from scipy.optimize import least_squares

    rows, kinds = np.transpose(free)
    bounds = _BOUNDS | {EXPONENT: _EXPONENT_BOUNDS[law_of(start)]}
    low, high = np.log([bounds[parameter.row] for parameter in free]).T
    first = np.log(start[rows, kinds]).clip(low + _START_INSIDE_BY, high - _START_INSIDE_BY)

    def table_of(logs: Array) -> Array:
        table = start.copy()
        table[rows, kinds] = np.exp(logs)
        table[GAIN] = table[PRESSURE_GAIN]
        return table

    # Offsets from `first` start at 1, since scipy sizes its first step and its differences by the unknowns themselves.
    def residuals(offsets: Array, tightness: float) -> Array:
        table = table_of(first + offsets - 1)
        values = misfit(table)
        of_ties = tightness * ties(table) if ties else np.empty(0)
        return np.concatenate([values / np.sqrt(len(values)), of_ties, _PULL * (offsets - 1)])

    offsets = np.ones(len(free))
    for tightness in _TIGHTENING if ties else (0.0,):
        found = least_squares(
            residuals,
            offsets,
            bounds=(low - first + 1, high - first + 1),
            diff_step=np.full(len(free), _DIFFERENCE_STEP),
            ftol=1e-4,
            max_nfev=most_steps,
            args=(tightness,),
        )
        offsets = found.x
    logs = first + offsets - 1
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
