"""The linear hyperbolic system that kernels and schemes work on."""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, InputError, Number, finite_array

Coupling = Array | Callable[[float], ArrayLike]


def _speeds(value: ArrayLike) -> Array:
    return finite_array("speeds", value)


def _coupling(value: ArrayLike | Callable[[float], ArrayLike]) -> Coupling:
    return value if callable(value) else finite_array("coupling", value)


def _reflection(value: ArrayLike) -> Array:
    return finite_array("inlet and outlet", value)


@attrs.frozen(eq=False)
class HyperbolicSystem:
    """`w_t + diag(speeds) w_x = coupling(x) w` for 0 <= x <= length.

    The n downstream states w+ come first, then the m upstream states w-. The boundaries are
    `w+(0) = inlet w-(0)` and `w-(length) = outlet w+(length) + U`. `coupling` is a matrix or a function of x.
    """

    length: float = attrs.field(validator=Number("m", above=0))
    speeds: Array = attrs.field(converter=_speeds)
    coupling: Coupling = attrs.field(converter=_coupling)
    inlet: Array = attrs.field(converter=_reflection)
    outlet: Array = attrs.field(converter=_reflection)

    def __attrs_post_init__(self) -> None:
        if self.speeds.ndim != 1 or not self.speeds.all():
            raise InputError(f"speeds must be a flat list with no zero in it; got {self.speeds.tolist()}.")
        n, m = self.downstream, self.upstream
        if not (n and m and (self.speeds[:n] > 0).all()):
            raise InputError(
                "speeds must list at least one downstream (positive) speed, then at least one upstream (negative) "
                f"speed; got {self.speeds.tolist()}."
            )
        for name, matrix, shape in (("inlet", self.inlet, (n, m)), ("outlet", self.outlet, (m, n))):
            if matrix.shape != shape:
                raise InputError(
                    f"{name} must have shape {shape} for {n} downstream and {m} upstream states; got {matrix.shape}."
                )
        self.coupling_at([0.0, self.length])

    @property
    def size(self) -> int:
        return len(self.speeds)

    @property
    def downstream(self) -> int:
        return int((self.speeds > 0).sum())

    @property
    def upstream(self) -> int:
        return self.size - self.downstream

    @property
    def settling_time(self) -> float:
        """t_F: the slowest crossing upstream plus the slowest crossing downstream."""
        crossing = self.length / np.abs(self.speeds)
        return float(crossing[: self.downstream].max() + crossing[self.downstream :].max())

    def coupling_at(self, x: ArrayLike) -> Array:
        """The coupling matrix at each position, shaped [*x.shape, size, size]."""
        x = np.asarray(x, dtype=float)
        shape = (self.size, self.size)
        if callable(self.coupling):
            matrices = [finite_array(f"coupling({at:g})", self.coupling(at)) for at in x.ravel().tolist()]
        else:
            matrices = [self.coupling]
        for matrix in matrices:
            if matrix.shape != shape:
                raise InputError(f"coupling must have shape {shape}, a row and a column a state; got {matrix.shape}.")
        if callable(self.coupling):
            return np.reshape(matrices, x.shape + shape)
        return np.broadcast_to(self.coupling, x.shape + shape)

    def mirrored_adjoint(self) -> "HyperbolicSystem":
        """The adjoint seen from the other end: its controller is this system's inlet observer."""
        forward, backward = self.speeds[: self.downstream], -self.speeds[self.downstream :]
        coupling = self.coupling
        return HyperbolicSystem(
            length=self.length,
            speeds=self.speeds,
            coupling=(lambda x: np.transpose(coupling(self.length - x))) if callable(coupling) else coupling.T,
            inlet=self.outlet.T * backward / forward[:, None],
            outlet=self.inlet.T * forward / backward[:, None],
        )
