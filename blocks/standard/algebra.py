"""Blocks that compute their output from their present inputs."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import ANY, SignalType
from stillwave.blocks.standard.common import Converter, Value, as_value, common_type, numbered_inputs
from stillwave.solvers.checks import InputError


@attrs.frozen(eq=False)
class Gain(Converter):
    """Multiplies a signal by a number, or a vector by a matrix.

    .. math:: y = k u

    Args:
        gain: :math:`k`: a number, or a matrix with a column for each channel of the input. A flat list is refused:
            write `[[...]]` for a weighted sum, and `np.diag(...)` for a gain on each channel.
        unit: The output's unit, where the gain changes what the signal means, as from a speed to a flow. By default a
            number keeps the input's unit, and a matrix takes that of the input that it drives.
        name: Its name in a diagram; by default "gain".

    Inputs:
        input: :math:`u`. Any signal for a number, and a vector for a matrix.

    Outputs:
        output: :math:`y`. For a number, of the input's type. For a matrix, a vector with a channel for each row, or a
            scalar if there is one row.

    Example:
        >>> from stillwave.blocks import Gain, try_block
        >>> try_block(Gain(2.0), {"input": [3, 4]}).outputs
        {'output': array([6., 8.])}
        >>> float(try_block(Gain([[1, 10]]), {"input": [3, 4]}).outputs["output"])
        43.0
    """

    gain: Value = attrs.field(converter=as_value)

    input = Input(lambda self: self._input_type())

    def __attrs_post_init__(self) -> None:
        if np.ndim(self.gain) not in (0, 2):
            raise InputError(
                "Gain takes a number or a matrix. Use [[...]] for a weighted sum, np.diag for a gain each."
            )

    def _input_type(self) -> SignalType:
        if isinstance(self.gain, float):
            return ANY
        _, columns = self.gain.shape
        return SignalType.vector(columns)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        if isinstance(self.gain, float):
            return super().output_types(inputs)
        column = self.gain[:, 0]
        return {"output": SignalType.of(column.squeeze(), self.unit)}

    def behaviour(self, setup: Setup) -> Behaviour:
        gain = self.gain
        if isinstance(gain, float):
            return Behaviour(outputs={"output": lambda t, _, value: gain * value})
        return Behaviour(outputs={"output": lambda t, _, value: (gain @ value).squeeze()})


@attrs.frozen(eq=False)
class Sum(Block):
    r"""Adds and subtracts signals of one type. Nothing is broadcast.

    .. math:: y = \sum_i s_i u_i, \qquad s_i = \pm 1

    Args:
        signs: :math:`s_i`: a + or a - for each input. "+-" is a difference.
        name: Its name in a diagram; by default "sum".

    Inputs:
        input1, input2, ...: :math:`u_i`, one for each sign: scalars, vectors or fields of the same type and unit.

    Outputs:
        output: :math:`y`, of the inputs' type.

    Example:
        >>> from stillwave.blocks import Sum, try_block
        >>> try_block(Sum("+-"), {"input1": 5.0, "input2": 3.0}).outputs
        {'output': 2.0}
    """

    signs: str = "++"

    output = Output()

    def __attrs_post_init__(self) -> None:
        if not (isinstance(self.signs, str) and self.signs and set(self.signs) <= {"+", "-"}):
            raise InputError(f'Sum.signs must have a + or a - for each input, such as "+-"; got {self.signs!r}.')

    def input_ports(self) -> Mapping[str, Input]:
        return numbered_inputs(len(self.signs))

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        return {"output": common_type(inputs.values())}

    def behaviour(self, setup: Setup) -> Behaviour:
        added = [sign == "+" for sign in self.signs]

        def total(t: float, _: None, *values: Value) -> Value:
            result: Value = 0.0
            for index, value in enumerate(values):
                result = result + value if added[index] else result - value
            return result

        return Behaviour(outputs={"output": total})


@attrs.frozen(eq=False)
class Function(Block):
    r"""A plain function as a block, with no state.

    .. math:: y = f(t, u_1, u_2, \dots)

    A run may call it many times for one moment, so it should keep no count of its calls. A jump or a short pulse inside
    it is not located; `Switch`, `Step` and the crossings of a `Behaviour` are.

    Args:
        function: :math:`f`. Each positional parameter without a default is an input, except `t`, which gets the time
            in s. The name `output` is taken. A NumPy ufunc will do too.
        returns: The output's type, where it is not that of the first input.
        name: Its name in a diagram; by default that of the function, and "function" for a lambda.

    Inputs:
        ...: :math:`u_i`, of any type, named like the function's parameters. A ufunc has `input`, or `input1`, `input2`
            and so on.

    Outputs:
        output: :math:`y`, of the type `returns`, or else of the first input's, or else a scalar.

    Example:
        >>> from stillwave.blocks import Function, try_block
        >>> drag = Function(lambda speed: -0.25 * speed * abs(speed), name="drag")
        >>> drag.speed
        drag.speed
        >>> try_block(drag, {"speed": 4.0}).outputs
        {'output': -4.0}
    """

    function: Callable[..., Any]
    returns: SignalType | None = None

    output = Output(lambda self: self.returns)

    def __attrs_post_init__(self) -> None:
        self._parameters()

    @property
    def label(self) -> str:
        """What it is called: its `name`, or else that of its function."""
        own = getattr(self.function, "__name__", "")
        default = own if own.isidentifier() else "function"
        return self.name or default

    @property
    def _type_mend(self) -> str | None:
        if self.returns is not None:
            return None
        return (
            "A Function's output has the type of its first input, unless it is told another: pass "
            "returns=SignalType.scalar(), or returns=SignalType.vector(n)."
        )

    def input_ports(self) -> Mapping[str, Input]:
        return {name: Input() for name in self._parameters() if name != "t"}

    def behaviour(self, setup: Setup) -> Behaviour:
        function = self.function
        names = self._parameters()
        if "t" not in names:
            return Behaviour(outputs={"output": lambda t, _, *values: function(*values)})
        time_at = names.index("t")

        def with_time(t: float, _: None, *values: Value) -> Any:
            return function(*values[:time_at], t, *values[time_at:])

        return Behaviour(outputs={"output": with_time})

    def _parameters(self) -> list[str]:
        """The names of what the function must be passed, in order."""
        if isinstance(self.function, np.ufunc):
            return ["input"] if self.function.nin == 1 else list(numbered_inputs(self.function.nin))
        try:
            parameters = inspect.signature(self.function).parameters.values()
        except (TypeError, ValueError):
            raise InputError(f"Cannot read the parameters of {self.function!r}. Wrap it: lambda x: ...") from None
        names = [parameter.name for parameter in parameters if _must_be_passed(parameter)]
        if "output" in names:
            raise InputError("A Function's port `output` is taken. Rename that parameter.")
        return names


def _must_be_passed(parameter: inspect.Parameter) -> bool:
    is_positional = parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    return is_positional and parameter.default is parameter.empty
