"""Linear time-invariant systems: continuous, or sampled when they have a period."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.blocks.block import Behaviour, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.standard.common import Converter, Value, optional_value
from stillwave.blocks.timing import Timing
from stillwave.solvers.checks import Array, InputError, Number, finite_array

Matrices = tuple[Array, Array, Array, Array]


def _matrix(value: ArrayLike) -> Array:
    return np.atleast_2d(finite_array("A matrix", value))


def _polynomial(value: ArrayLike) -> Array:
    return np.asarray(np.trim_zeros(finite_array("A polynomial", value).ravel(), "f"))


@attrs.frozen(eq=False)
class LinearSystem(Converter):
    """One input or output is a scalar; several are a vector."""

    period: float | None = attrs.field(default=None, kw_only=True, validator=Number("s", above=0))
    initial: Value | None = attrs.field(default=None, kw_only=True, converter=optional_value)

    input = Input(lambda self: SignalType.of(self._matrices()[3][0].squeeze()))
    output = Output(needs=lambda self: ("input",) if self._matrices()[3].any() else ())

    def __attrs_post_init__(self) -> None:
        order = len(self._matrices()[0])
        if self.initial is not None and np.size(self.initial) != order:
            raise InputError(f"initial must have {order} values, one for each state; got {np.size(self.initial)}.")

    def _matrices(self) -> Matrices:
        raise NotImplementedError

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        d = self._matrices()[3]
        return super().output_types(inputs) if d.size == 1 else {"output": SignalType.of(d[:, 0].squeeze(), self.unit)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        fastest = 0.0 if self.period else float(np.abs(np.linalg.eigvals(self._matrices()[0])).max(initial=0))
        return Timing(period=self.period, time_scale=1 / fastest if fastest > 1e-12 else None)

    def behaviour(self, setup: Setup) -> Behaviour:
        a, b, c, d = self._matrices()
        b, d = (b, d) if b.shape[1] > 1 else (b[:, 0], d[:, 0])

        def output(t: float, x: Array, *u: Value) -> Value:
            y: Array = c.dot(x) + d.dot(u[0]) if u else c.dot(x)
            return y if len(y) > 1 else float(y[0])

        def dynamics(t: float, x: Array, u: Value) -> Array:
            rates: Array = a.dot(x) + b.dot(u)
            return rates

        return Behaviour(
            outputs={"output": output},
            initial=np.zeros(len(a)) if self.initial is None else np.ravel(self.initial),
            update=dynamics if self.period else None,
            derivative=None if self.period else dynamics,
        )


@attrs.frozen(eq=False)
class StateSpace(LinearSystem):
    """`x' = a x + b u` and `y = c x + d u`, where x' is the rate or, with a `period`, the next state."""

    a: Array = attrs.field(converter=_matrix)
    b: Array = attrs.field(converter=_matrix)
    c: Array = attrs.field(converter=_matrix)
    d: Array = attrs.field(default=0.0, converter=_matrix)

    @classmethod
    def from_system(cls, system: Any, **options: Any) -> "StateSpace":
        """Wrap a linear system of scipy.signal or python-control. `options` are name, initial, unit and period."""
        if not hasattr(system, "to_ss"):
            raise InputError(f"Expected a linear system of scipy.signal or python-control; got {system!r:.80}.")
        if system.dt is True and "period" not in options:
            raise InputError("The system is discrete but has no sampling time. Pass period=...")
        matrices = system.to_ss()
        return cls(matrices.A, matrices.B, matrices.C, matrices.D, **{"period": system.dt or None, **options})

    def _matrices(self) -> Matrices:
        order, inputs, outputs = len(self.a), self.b.shape[1], len(self.c)
        d = np.zeros((outputs, inputs)) if self.d.size == 1 and not self.d.any() else self.d
        shapes = [each.shape for each in (self.a, self.b, self.c, d)]
        if shapes != [(order, order), (order, inputs), (outputs, order), (outputs, inputs)]:
            raise InputError(f"a, b, c and d must have shapes (n, n), (n, m), (p, n) and (p, m); got {shapes}.")
        return self.a, self.b, self.c, d


@attrs.frozen(eq=False)
class TransferFunction(LinearSystem):
    """A ratio of polynomials, highest power first: in s or, with a `period`, in z."""

    numerator: Array = attrs.field(converter=_polynomial)
    denominator: Array = attrs.field(converter=_polynomial)

    def _matrices(self) -> Matrices:
        # The controllable form, written out: scipy's tf2ss drops coefficients below 1e-14 and is slow to import.
        order = len(self.denominator) - 1
        if len(self.numerator) > order + 1 or order < 0:
            raise InputError("The denominator must not be zero, nor of lower degree than the numerator. Add a lag.")
        poles = self.denominator[1:] / self.denominator[0]
        zeros = np.append(np.zeros(order + 1 - len(self.numerator)), self.numerator) / self.denominator[0]
        a = np.eye(order, k=-1)
        a[:1] = -poles
        return a, np.eye(order, 1), (zeros[1:] - zeros[0] * poles)[None], zeros[None, :1]
