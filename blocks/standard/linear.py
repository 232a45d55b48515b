"""Linear time-invariant systems: continuous, or sampled when they have a period."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.standard.common import Converter, Value, optional_value
from stillwave.blocks.timing import Timing
from stillwave.solvers.checks import Array, InputError, Number, finite_array
from stillwave.solvers.realisation import Matrices, cascade, controllable_form, realise, sampled

_LEAST_RATE = 1e-12  # in 1/s; a slower pole is an integrator's, and sets no time scale


def _matrix(value: ArrayLike) -> Array:
    return np.atleast_2d(finite_array("A matrix", value))


def _polynomial(value: ArrayLike) -> Array:
    """Its coefficients, without leading zeros."""
    coefficients = finite_array("A polynomial", value).ravel()
    return np.asarray(np.trim_zeros(coefficients, "f"))


@attrs.frozen(eq=False)
class LinearSystem(Converter):
    """One input or output is a scalar; several are a vector."""

    period: float | None = attrs.field(default=None, kw_only=True, validator=Number("s", above=0))
    initial: Value | None = attrs.field(default=None, kw_only=True, converter=optional_value)

    input = Input(lambda self: self._input_type())
    output = Output(needs=lambda self: ("input",) if self._feedthrough().any() else ())

    def __attrs_post_init__(self) -> None:
        order = len(self._state_matrix())
        if self.initial is not None and np.size(self.initial) != order:
            raise InputError(f"initial must have {order} values, one for each state; got {np.size(self.initial)}.")

    def _matrices(self) -> Matrices:
        raise NotImplementedError

    def _state_matrix(self) -> Array:
        a, _, _, _ = self._matrices()
        return a

    def _feedthrough(self) -> Array:
        """The matrix d, which has a row for each output and a column for each input."""
        _, _, _, d = self._matrices()
        return d

    def _input_type(self) -> SignalType:
        row = self._feedthrough()[0]
        return SignalType.of(row.squeeze())

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        feedthrough = self._feedthrough()
        if feedthrough.size == 1:
            return super().output_types(inputs)
        column = feedthrough[:, 0]
        return {"output": SignalType.of(column.squeeze(), self.unit)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        if self.period:
            return Timing(period=self.period)
        poles = np.linalg.eigvals(self._state_matrix())
        fastest = float(np.abs(poles).max(initial=0))
        return Timing(time_scale=1 / fastest if fastest > _LEAST_RATE else None)

    def behaviour(self, setup: Setup) -> Behaviour:
        a, b, c, d = self._matrices()
        if b.shape[1] == 1:  # the input arrives as a float
            b = b[:, 0]
            d = d[:, 0]

        def output(t: float, x: Array, u: Value | None = None) -> Value:  # with no feedthrough, no u is passed
            y: Array = c.dot(x) if u is None else c.dot(x) + d.dot(u)
            return y if len(y) > 1 else float(y[0])

        def dynamics(t: float, x: Array, u: Value) -> Array:
            rates: Array = a.dot(x) + b.dot(u)
            return rates

        initial = np.zeros(len(a)) if self.initial is None else np.ravel(self.initial)
        if self.period:
            return Behaviour(outputs={"output": output}, initial=initial, update=dynamics)
        return Behaviour(outputs={"output": output}, initial=initial, derivative=dynamics)


@attrs.frozen(eq=False)
class StateSpace(LinearSystem):
    r"""A linear system in state-space form: continuous or, with a `period`, sampled.

    .. math:: \dot x = A x + B u \quad \text{or} \quad x_{k+1} = A x_k + B u_k, \qquad y = C x + D u

    A sampled system holds its output between its ticks. For a matrix of one entry, a number will do.

    Args:
        a: :math:`A`, of shape (n, n) for n states.
        b: :math:`B`, of shape (n, m) for m inputs.
        c: :math:`C`, of shape (p, n) for p outputs.
        d: :math:`D`, of shape (p, m). A single zero stands for zeros of that shape.
        period: The time between its ticks, in s; None for a continuous system.
        initial: The n states at the start; by default zero.
        unit: The output's unit. By default, a system with one input and one output keeps the input's unit, and any
            other takes that of the input that it drives.
        name: Its name in a diagram; by default "state_space".

    Inputs:
        input: :math:`u`, a scalar if m is 1, and else a vector.

    Outputs:
        output: :math:`y`, a scalar if p is 1, and else a vector. It has feedthrough unless :math:`D` is zero.

    Example:
        A unit force moves a unit mass by :math:`t^2 / 2`:

        >>> from stillwave.blocks import StateSpace, Step
        >>> from stillwave.diagrams import Diagram
        >>> mass = StateSpace(a=[[0, 1], [0, 0]], b=[[0], [1]], c=[[1, 0]])
        >>> diagram = Diagram()
        >>> diagram.chain(Step(), mass)
        >>> diagram.run(until=3, step=1)[mass.output].values.round(6).tolist()
        [0.0, 0.5, 2.0, 4.5]
    """

    a: Array = attrs.field(converter=_matrix)
    b: Array = attrs.field(converter=_matrix)
    c: Array = attrs.field(converter=_matrix)
    d: Array = attrs.field(default=0.0, converter=_matrix)

    @classmethod
    def from_system(cls, system: Any, **options: Any) -> "StateSpace":
        """Wrap a linear system of scipy.signal or python-control.

        A continuous system that is given a period is sampled exactly, for an input that is held that long. A discrete
        one keeps its own period. In a matrix of transfer functions, common poles share their states.

        Args:
            system: A state space, a transfer function, or zeros, poles and a gain.
            **options: `name`, `unit`, `initial` and `period` (in s), as for the class. Unless the system is a state
                space, `initial` is counted in the coordinates of the controllable form.

        Returns:
            The block.

        Raises:
            InputError: If the system is improper, or is discrete with no period or with another than the one given.

        Example:
            An integrator whose input is held for 0.5 s gains half of it at each tick:

            >>> from scipy import signal
            >>> from stillwave.blocks import StateSpace
            >>> StateSpace.from_system(signal.lti([1], [1, 0]), period=0.5).b
            array([[0.5]])
        """
        if not (hasattr(system, "to_ss") and hasattr(system, "dt")):
            raise InputError(f"Expected a linear system of scipy.signal or python-control; got {system!r:.80}.")
        if _is_factored(system) and "initial" in options:  # which is counted in the controllable form
            matrices = _matrices_of(system.to_tf())
        else:
            matrices = _matrices_of(system)
        period = options.pop("period", None)
        if period is not None:
            Number("s", above=0).check("period", period)
        if not _is_continuous(system):
            period = _period_of(system, period)
        elif period:
            matrices = sampled(matrices, period)
        return cls(*matrices, period=period, **options)

    def _matrices(self) -> Matrices:
        order = len(self.a)
        inputs = self.b.shape[1]
        outputs = len(self.c)
        is_single_zero = self.d.size == 1 and not self.d.any()
        d = np.zeros((outputs, inputs)) if is_single_zero else self.d
        shapes = [each.shape for each in (self.a, self.b, self.c, d)]
        if shapes != [(order, order), (order, inputs), (outputs, order), (outputs, inputs)]:
            raise InputError(f"a, b, c and d must have shapes (n, n), (n, m), (p, n) and (p, m); got {shapes}.")
        return Matrices(self.a, self.b, self.c, d)


@attrs.frozen(eq=False)
class TransferFunction(LinearSystem):
    r"""A ratio of polynomials: in :math:`s` or, with a `period`, in :math:`z`.

    .. math:: \frac{Y(s)}{U(s)} = \frac{b_m s^m + \dots + b_1 s + b_0}{a_n s^n + \dots + a_1 s + a_0}, \qquad m \le n

    Args:
        numerator: :math:`b_m, \dots, b_0`, highest power first.
        denominator: :math:`a_n, \dots, a_0`, highest power first. Its degree must be at least the numerator's.
        period: The time between its ticks, in s; None for a continuous system.
        initial: The n states of the controllable form at the start, the highest derivative first; by default zero.
        unit: The output's unit; by default the input's.
        name: Its name in a diagram; by default "transfer_function".

    Inputs:
        input: :math:`u`, a scalar.

    Outputs:
        output: :math:`y`, a scalar. It has feedthrough only if the two degrees are equal.

    Example:
        After one time constant, a lag has made :math:`1 - 1/e` of a step:

        >>> from stillwave.blocks import Step, TransferFunction
        >>> from stillwave.diagrams import Diagram
        >>> lag = TransferFunction([1], [2, 1])
        >>> diagram = Diagram()
        >>> diagram.chain(Step(), lag)
        >>> round(float(diagram.run(until=2, step=0.1)[lag.output].values[-1]), 4)
        0.6321
    """

    numerator: Array = attrs.field(converter=_polynomial)
    denominator: Array = attrs.field(converter=_polynomial)

    def _matrices(self) -> Matrices:
        return controllable_form(self.numerator, self.denominator)


def _is_of_python_control(system: Any) -> bool:
    return hasattr(system, "ninputs")


def _is_factored(system: Any) -> bool:
    """Whether it is given by its zeros, poles and gain."""
    return hasattr(system, "gain")


def _is_continuous(system: Any) -> bool:
    """No sampling time means continuous to scipy, but either kind to python-control."""
    if _is_of_python_control(system):
        return bool(system.dt == 0)
    return system.dt is None


def _period_of(system: Any, given: float | None) -> float | None:
    """The period of a system that is not continuous: its own if it has one, and else the one given."""
    if system.dt is True:
        if not given:
            raise InputError("The system is discrete but has no sampling time. Pass period=...")
        return given
    if not system.dt:
        return given
    own: float = system.dt
    if given and not math.isclose(given, own):
        raise InputError(
            f"The system is sampled every {own:g} s, and would be another one at {given:g} s. Leave period out, or "
            "pass the continuous system."
        )
    return own


def _matrices_of(system: Any) -> Matrices:
    if hasattr(system, "A"):
        return Matrices(system.A, system.B, system.C, system.D)
    if _is_of_python_control(system):
        rows = zip(system.num, system.den, strict=True)
        return realise([list(zip(numerators, denominators, strict=True)) for numerators, denominators in rows])
    if _is_factored(system):
        return cascade(system.zeros, system.poles, system.gain)
    # scipy's transfer functions have one input, and one denominator for all outputs.
    return realise([[(numerator, system.den)] for numerator in np.atleast_2d(system.num)])
