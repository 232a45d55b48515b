"""Accelerations and brakes along the linearised road.

    (v_i + p_i)_t + ... = a_i + s_i min(u_i - v_i, 0) / T

Neither term moves a vehicle, so by themselves they change only the speeds, and that has an exact solution. It is joined
to a step of the waves by splitting after Strang, which keeps the scheme's order.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.schemes import Discretisation
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.table import RATE, TARGET

_Force = Callable[[Array, float], Array]
"""From the speeds [class, node] and a span of time to what they gain in it."""

_CELLS_IN_A_LAYER = 2


def strongest_brake(grid: Discretisation) -> float:
    """The largest s / T that the grid resolves, in 1/s.

    A brake makes a layer at the outlet, as thick as the upstream wave travels in the time T / s. If that is thinner
    than about two cells, the outlet's node swings ever more from step to step, although the brake itself is exact.
    """
    upstream_speed = abs(grid.system.speeds_at(0.0)[-1])
    return float(upstream_speed * grid.cells / grid.system.length / _CELLS_IN_A_LAYER)


def weakened(braking: Array, strongest: float) -> Array:
    """With the rates cut in proportion wherever they add up to more than `strongest`."""
    total = braking[:, RATE].sum(axis=0)
    weaker = braking.copy()
    weaker[:, RATE] *= strongest / np.maximum(total, strongest)
    return weaker


class Forcing:
    """Adds the two terms to a step of length `step`, be it the plant's or an observer's, on `grid`."""

    def __init__(self, road: Freeway, grid: Discretisation, step: float) -> None:
        from scipy import sparse

        form = riemann_form(road)
        self._usual_speeds = road.equilibrium[1::2, None]
        self._to_speeds = form.to_physical[1::2]
        self._from_speeds = form.to_waves[:, 1::2]
        self._half_step = step / 2
        self._closure = grid.boundaries().closure
        # A gain at the step's start travels with the waves. To set its ends first would cost an order.
        coupled = np.eye(form.system.size) + step * form.system.coupling_at(0.0)
        at_each_node = sparse.kron(coupled, sparse.eye_array(grid.cells + 1), format="csr")
        self._carry = self._closure @ at_each_node @ grid.transport(step)

    def __call__(self, before: Array, unforced: Array, acceleration: Array | None, braking: Array) -> Array:
        """The flat waves after a step that would have led from `before` to `unforced`.

        acceleration: shaped [class, node]. braking: shaped [actuator, TARGET or RATE, class, node].
        """
        forces: list[_Force] = [functools.partial(_braked, brake) for brake in braking]
        if acceleration is not None:
            forces.append(lambda speeds, span: span * acceleration)
        carried = unforced + self._carry @ self._gained(before, forces)
        return np.asarray(carried + self._closure @ self._gained(carried, forces[::-1]))

    def _gained(self, waves: Array, forces: Sequence[_Force]) -> Array:
        """What half a step of each force in turn adds to the flat waves."""
        speeds = self._usual_speeds + self._to_speeds.dot(waves.reshape(len(self._from_speeds), -1))
        gain = np.zeros_like(speeds)
        for force in forces:
            gain += force(speeds + gain, self._half_step)
        return np.ravel(self._from_speeds.dot(gain))


def _braked(brake: Array, speeds: Array, span: float) -> Array:
    """Any speed over u decays toward it."""
    excess = np.maximum(speeds - brake[TARGET], 0.0)
    return np.asarray(excess * np.expm1(-span * brake[RATE]))
