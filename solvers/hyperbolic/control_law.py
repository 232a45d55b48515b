"""What follows from a controller's kernels: the law, the transformation and the target system."""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, InputError, Number
from stillwave.solvers.hyperbolic import volterra
from stillwave.solvers.hyperbolic.design import Design
from stillwave.solvers.hyperbolic.system import HyperbolicSystem

CANCELLATION = Number(at_least=0, at_most=1)


@attrs.frozen(eq=False)
class ControllerKernels(Design):
    r"""The kernels of a backstepping controller, as `controller_kernels` returns them. Call it for their values.

    They define, on :math:`0 \le \xi \le x \le \ell`, the transformation

    .. math:: \beta(x) = w^-(x) - \int_0^x \big( K(x, \xi)\, w^+(\xi) + L(x, \xi)\, w^-(\xi) \big)\, d\xi

    In the target system, :math:`\beta` is transported with its own coupling and that from faster states, and none from
    :math:`w^+`. For an input at the inlet, :math:`w^+` and :math:`w^-` swap roles, the integral runs from x to the
    outlet, and so :math:`x \le \xi`. Columns always keep the system's order of states. Positions broadcast against
    each other, and a point outside the triangle raises `InputError`.

    Attributes:
        system: The `HyperbolicSystem` that they were made for.
        end: Where the input acts, "outlet" or "inlet".

    Example:
        >>> import numpy as np
        >>> from stillwave.solvers import HyperbolicSystem, controller_kernels
        >>> system = HyperbolicSystem(1.0, [1, -1], [[0, 0], [2, 0]], inlet=[[0]], outlet=[[0]])
        >>> kernels = controller_kernels(system)  # K = -1 and L = 0, so w = (1, 0) gives beta = x
        >>> x, waves = [0, 0.5, 1], [[1, 1, 1], [0, 0, 0]]
        >>> target = kernels.transform(x, waves)
        >>> target.round(9).tolist()
        [[1.0, 1.0, 1.0], [0.0, 0.5, 1.0]]
        >>> np.allclose(kernels.restore(x, target), waves)
        True
    """

    def __call__(self, x: ArrayLike, xi: ArrayLike) -> Array:
        """The kernels [K | L].

        Args:
            x: Where the target state is, in m.
            xi: Where the waves are, in m.

        Returns:
            Values in 1/m, shaped [..., actuated state, state].
        """
        return self._evaluate(self._solution.kernel, x, xi)

    def inverse(self, x: ArrayLike, xi: ArrayLike) -> Array:
        r"""The kernels [K' | L'] of the way back, :math:`w^- = \beta + \int_0^x (K' w^+ + L' \beta)\, d\xi`.

        Where the kernels jump, as they do when the actuated states differ in speed, these are good to about 1e-3.

        Args:
            x: Where the waves are, in m.
            xi: Where the target state is, in m.

        Returns:
            Values in 1/m, shaped [..., actuated state, state].
        """
        return self._evaluate(self._solution.inverse, x, xi)

    def target_coupling(self, x: ArrayLike, xi: ArrayLike) -> Array:
        r"""[C+ | C-]: in the target system, the rate of :math:`w^+` gains :math:`\int_0^x (C^+ w^+ + C^- \beta) d\xi`.

        Args:
            x: Where the rate is, in m.
            xi: Where the target state is, in m.

        Returns:
            Values in 1/(m s), shaped [..., state that is not actuated, state].
        """
        return self._evaluate(self._solution.target_coupling, x, xi)

    def transform(self, x: ArrayLike, waves: ArrayLike) -> Array:
        r"""The target state :math:`(w^+, \beta)` of some waves, by the trapezoid rule.

        Args:
            x: An ascending grid from end to end, in m.
            waves: Shaped [..., state, x].

        Returns:
            The target state, shaped like `waves`.
        """
        return self._apply(volterra.transform, x, waves)

    def restore(self, x: ArrayLike, target: ArrayLike) -> Array:
        """Undo `transform`, to round-off.

        Args:
            x: An ascending grid from end to end, in m.
            target: The target state, shaped [..., state, x].

        Returns:
            The waves, shaped like `target`.
        """
        return self._apply(volterra.restore, x, target)

    def feedback(self, x: ArrayLike, cancellation: float = 1.0) -> Array:
        r"""The control law on a grid, :math:`U = -c R w^+(\ell) + \int_0^\ell (K w^+ + L w^-)(\ell, \xi)\, d\xi`.

        Args:
            x: An ascending grid from end to end, in m, of three nodes or more.
            cancellation: :math:`c`, from 0 to 1. The share of the reflection at the actuated end that U takes away.

        Returns:
            Gains shaped [input, state, x]. Each input is the sum of its gains times the waves.
        """
        CANCELLATION.check("cancellation", cancellation)
        solved = self._solution.system
        grid = self._grid_inward(x)
        gains = self._solution.integral_weights(grid)
        # At the end itself the entering waves still hold the previous input, so the law must not read them there.
        if self._solution.is_smooth:
            gains = _extrapolating_to_the_end(solved, gains, grid)
        else:
            gains = _solving_for_the_end(solved, gains, cancellation)
        gains[:, : solved.downstream, -1] -= cancellation * solved.outlet
        return self._field_outward(gains)

    def _evaluate(self, kernel: volterra.Kernel, x: ArrayLike, xi: ArrayLike) -> Array:
        return self._states_outward(kernel(*self._points_inward(x, xi)), axis=-1)

    def _apply(self, change: Callable[[volterra.Kernel, Array, Array], Array], x: ArrayLike, field: ArrayLike) -> Array:
        grid = self._grid_inward(x)
        field = np.asarray(field, dtype=float)
        if field.shape[-2:] != (self.system.size, len(grid)):
            raise InputError(f"The state must be shaped [..., {self.system.size}, {len(grid)}]; got {field.shape}.")
        return self._field_outward(change(self._solution.kernel, grid, self._field_inward(field)))


def _extrapolating_to_the_end(system: HyperbolicSystem, gains: Array, grid: Array) -> Array:
    """With a smooth kernel one node weighs little: take w- at the outlet from the line through the two before it."""
    on_entering = gains[:, system.downstream :]
    reach = (grid[-1] - grid[-2]) / (grid[-2] - grid[-3])
    on_entering[..., -3:] += on_entering[..., -1:] * [-reach, 1 + reach, -1]
    return gains


def _solving_for_the_end(system: HyperbolicSystem, gains: Array, cancellation: float) -> Array:
    """Close speeds put a spike on the outlet's node: solve for the w- that this very U lets in."""
    downstream = system.downstream
    at_end = gains[:, downstream:, -1].copy()
    gains[:, downstream:, -1] = 0.0
    gains[:, :downstream, -1] += (1 - cancellation) * at_end @ system.outlet
    return np.tensordot(np.linalg.inv(np.eye(system.upstream) - at_end), gains, 1)
