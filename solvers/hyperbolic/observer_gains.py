"""What follows from an observer's kernels: its gains and its error's target system."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic import volterra
from stillwave.solvers.hyperbolic.design import Design
from stillwave.solvers.hyperbolic.grids import trapezoid_weights


@attrs.frozen(eq=False)
class ObserverKernels(Design):
    r"""The kernels of a backstepping observer, as `observer_kernels` returns them. Call it for their values.

    For an observer that measures :math:`w^-(0)` they give its error :math:`\tilde w = w - \hat w` in terms of a
    target state :math:`(\alpha, \beta)` that dies out, on :math:`0 \le \xi \le x \le \ell`:

    .. math::
        \tilde w^+(x) = \alpha(x) + \int_0^x M(x, \xi)\, \beta(\xi)\, d\xi, \qquad
        \tilde w^-(x) = \beta(x) + \int_0^x N(x, \xi)\, \beta(\xi)\, d\xi

    An observer at the outlet measures :math:`w^+` there. The two then swap roles, the integral runs from x to the
    outlet, and so :math:`x \le \xi`. Rows always keep the system's order of states. Positions broadcast against each
    other, and a point outside the triangle raises `InputError`.

    Attributes:
        system: The `HyperbolicSystem` that they were made for.
        end: Where the sensor is, "inlet" or "outlet".

    Example:
        >>> from stillwave.solvers import HyperbolicSystem, observer_kernels
        >>> system = HyperbolicSystem(1.0, [1, -3], [[0, 2], [0, 0]], inlet=[[0]], outlet=[[0]])
        >>> kernels = observer_kernels(system)
        >>> round(float(kernels(0.8, 0.3)[0, 0]), 9)  # M = 2 / (1 + 3) everywhere
        0.5
    """

    def __call__(self, x: ArrayLike, xi: ArrayLike) -> Array:
        """The kernels [M; N].

        Args:
            x: Where the error is, in m.
            xi: Where the target state is, in m.

        Returns:
            Values in 1/m, shaped [..., state, measured state].
        """
        return -self._from_adjoint(self._solution.kernel, x, xi, columns=self._measured)

    def gains(self, x: ArrayLike) -> Array:
        """The gains [P+; P-]: the observer adds `P(x) (measured - estimated)` to its rates.

        Args:
            x: Positions, in m.

        Returns:
            Values in 1/s, shaped [..., state, measured state].
        """
        sensor = self.system.length if self._flipped else 0.0
        speeds_at_sensor = -self._solution.system.speeds_at(self.system.length)[self._measured]
        return self(x, sensor) * speeds_at_sensor

    def injection(self, x: ArrayLike) -> Array:
        """The gains for use on a grid. Where they jump, each node gets their mean around it.

        Args:
            x: An ascending grid from end to end, in m.

        Returns:
            Values in 1/s, shaped [measured state, state, x].
        """
        adjoint_grid = self.system.length - self._grid_inward(x)[::-1]
        local_means = self._solution.integral_weights(adjoint_grid) / trapezoid_weights(adjoint_grid)
        gains = -local_means * np.abs(self._solution.system.speeds_at(adjoint_grid)).T
        return self._field_outward(gains[..., ::-1])

    def target_coupling(self, x: ArrayLike, xi: ArrayLike) -> Array:
        r"""[D+; D-]: in the error's target system, the rates gain :math:`\int_0^x D \alpha\, d\xi`.

        Args:
            x: Where the rate is, in m.
            xi: Where the target state is, in m.

        Returns:
            Values in 1/(m s), shaped [..., state, state that is not measured].
        """
        unmeasured = slice(self._solution.system.downstream)
        return self._from_adjoint(self._solution.target_coupling, x, xi, columns=unmeasured)

    @property
    def _measured(self) -> slice:
        return slice(self._solution.system.downstream, None)

    def _from_adjoint(self, kernel: volterra.Kernel, x: ArrayLike, xi: ArrayLike, columns: slice) -> Array:
        """The adjoint's `kernel` at the mirrored point with x and xi swapped: transposed, and scaled by the speeds."""
        adjoint = self._solution.system
        x, xi = self._points_inward(x, xi)
        adjoint_x = np.asarray(adjoint.length - xi)
        adjoint_xi = np.asarray(adjoint.length - x)
        row_speeds = np.abs(adjoint.speeds_at(adjoint_xi))[..., None]
        column_speeds = np.abs(adjoint.speeds_at(adjoint_x))[..., None, columns]
        transposed = kernel(adjoint_x, adjoint_xi).swapaxes(-1, -2)
        return self._states_outward(transposed * (row_speeds / column_speeds), axis=-2)
