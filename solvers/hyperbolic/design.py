"""What the kernels of controllers and of observers share: the way between a user's system and the solver's."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.series import Solution
from stillwave.solvers.hyperbolic.system import HyperbolicSystem

_SLACK = 1e-9  # of the length; a point may lie this far outside the triangle


@attrs.frozen(eq=False)
class Design:
    """`_solution` belongs to the system or to its adjoint; if `_flipped`, as seen from the other end."""

    system: HyperbolicSystem
    end: str
    _flipped: bool = attrs.field(repr=False)
    _solution: Solution = attrs.field(repr=False)

    @property
    def error(self) -> float:
        """An estimate of the largest error, relative to the largest value in the kernels' row."""
        return self._solution.error

    @property
    def settling_time(self) -> float:
        """:math:`t_F`, in s, after which the state, or the observer's error, is zero."""
        return self.system.settling_time

    def _points_inward(self, x: ArrayLike, xi: ArrayLike) -> tuple[Array, Array]:
        """The user's points, broadcast, on the triangle 0 <= xi <= x <= length."""
        length = self.system.length
        x, xi = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(xi, dtype=float))
        if self._flipped:
            x = length - x
            xi = length - xi
        slack = _SLACK * length
        inside = (-slack <= xi) & (xi <= x + slack) & (x <= length * (1 + _SLACK))
        if not inside.all():
            order = "x <= xi" if self._flipped else "xi <= x"
            raise InputError(f"These kernels live on 0 <= {order} <= {length:g}; a point lies outside that triangle.")
        x = np.asarray(np.clip(x, 0, length))
        return x, np.asarray(np.clip(xi, 0, x))

    def _grid_inward(self, x: ArrayLike) -> Array:
        grid = np.clip(np.asarray(x, dtype=float), 0, self.system.length)
        return np.asarray(self.system.length - grid[::-1] if self._flipped else grid)

    def _field_inward(self, field: Array) -> Array:
        """For a field shaped [..., state, x]."""
        if not self._flipped:
            return field
        return np.roll(field, self.system.upstream, axis=-2)[..., ::-1]

    def _field_outward(self, field: Array) -> Array:
        if not self._flipped:
            return field
        return self._states_outward(field, axis=-2)[..., ::-1]

    def _states_outward(self, values: Array, axis: int) -> Array:
        """Put an axis of states back in the system's order."""
        return np.roll(values, self.system.downstream, axis) if self._flipped else values
