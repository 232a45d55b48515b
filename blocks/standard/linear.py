"""Linear time-invariant systems: continuous, or sampled when they have a period."""

import math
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
from stillwave.solvers.realisation import Matrices, cascade, controllable_form, realise, sampled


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
        """Wrap a linear system of scipy.signal or python-control. `options` are name, initial, unit and period.

        A continuous system that is given a period, in seconds, is sampled exactly for an input held that long.

        >>> from scipy import signal
        >>> StateSpace.from_system(signal.lti([1], [1, 0]), period=0.5).b
        array([[0.5]])
        """
        if not (hasattr(system, "to_ss") and hasattr(system, "dt")):
            raise InputError(f"Expected a linear system of scipy.signal or python-control; got {system!r:.80}.")
        # An initial state is counted in the coordinates of the controllable form.
        matrices = _matrices_of(system.to_tf() if hasattr(system, "gain") and "initial" in options else system)
        period = options.pop("period", None)
        if period is not None:
            Number("s", above=0).check("period", period)
        # No sampling time means continuous to scipy, but either kind to python-control.
        is_continuous = system.dt == 0 if hasattr(system, "ninputs") else system.dt is None
        if is_continuous and period:
            matrices = sampled(matrices, period)
        elif system.dt is True and not period:
            raise InputError("The system is discrete but has no sampling time. Pass period=...")
        elif system.dt and system.dt is not True:
            if period and not math.isclose(period, system.dt):
                raise InputError(
                    f"The system is sampled every {system.dt:g} s, and would be another one at {period:g} s. Leave "
                    "period out, or pass the continuous system."
                )
            period = system.dt
        return cls(*matrices, period=period, **options)

    def _matrices(self) -> Matrices:
        order, inputs, outputs = len(self.a), self.b.shape[1], len(self.c)
        d = np.zeros((outputs, inputs)) if self.d.size == 1 and not self.d.any() else self.d
        shapes = [each.shape for each in (self.a, self.b, self.c, d)]
        if shapes != [(order, order), (order, inputs), (outputs, order), (outputs, inputs)]:
            raise InputError(f"a, b, c and d must have shapes (n, n), (n, m), (p, n) and (p, m); got {shapes}.")
        return Matrices(self.a, self.b, self.c, d)


@attrs.frozen(eq=False)
class TransferFunction(LinearSystem):
    """A ratio of polynomials, highest power first: in s or, with a `period`, in z."""

    numerator: Array = attrs.field(converter=_polynomial)
    denominator: Array = attrs.field(converter=_polynomial)

    def _matrices(self) -> Matrices:
        return controllable_form(self.numerator, self.denominator)


def _matrices_of(system: Any) -> Matrices:
    if hasattr(system, "A"):
        return Matrices(system.A, system.B, system.C, system.D)
    if hasattr(system, "ninputs"):  # python-control
        return realise([list(zip(*row, strict=True)) for row in zip(system.num, system.den, strict=True)])
    if hasattr(system, "gain"):
        return cascade(system.zeros, system.poles, system.gain)
    return realise([[(numerator, system.den)] for numerator in np.atleast_2d(system.num)])
