"""Blocks that compute their output from their present inputs."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.standard.common import Converter, Value, as_value, common_type, numbered_inputs
from stillwave.solvers.checks import InputError


@attrs.frozen(eq=False)
class Gain(Converter):
    """Multiplies by a number, or a vector by a matrix. A matrix of one row gives a scalar."""

    gain: Value = attrs.field(converter=as_value)

    input = Input(lambda self: SignalType.vector(self.gain.shape[1]) if np.ndim(self.gain) else SignalType())

    def __attrs_post_init__(self) -> None:
        if np.ndim(self.gain) not in (0, 2):
            raise InputError(
                "Gain takes a number or a matrix. Use [[...]] for a weighted sum, np.diag for a gain each."
            )

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        if isinstance(self.gain, float):
            return super().output_types(inputs)
        return {"output": SignalType.of(self.gain[:, 0].squeeze(), self.unit)}

    def behaviour(self, setup: Setup) -> Behaviour:
        gain = self.gain
        if isinstance(gain, float):
            return Behaviour(outputs={"output": lambda t, _, value: gain * value})
        return Behaviour(outputs={"output": lambda t, _, value: (gain @ value).squeeze()})


@attrs.frozen(eq=False)
class Sum(Block):
    """Adds input1, input2, ... with the given `signs`: Sum("+-") is a difference."""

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
    """A plain function as a block. Each parameter without a default is an input, except `t`, which gets the time.

    returns: the output's type, where it is not that of the first input.
    """

    function: Callable[..., Any]
    returns: SignalType | None = None

    output = Output(lambda self: self.returns)

    def __attrs_post_init__(self) -> None:
        self._parameters()

    @property
    def label(self) -> str:
        own = getattr(self.function, "__name__", "")
        return self.name or (own if own.isidentifier() else "function")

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
        function, names = self.function, self._parameters()
        if "t" not in names:
            return Behaviour(outputs={"output": lambda t, _, *values: function(*values)})
        place = names.index("t")
        return Behaviour(outputs={"output": lambda t, _, *values: function(*values[:place], t, *values[place:])})

    def _parameters(self) -> list[str]:
        if isinstance(self.function, np.ufunc):
            return ["input"] if self.function.nin == 1 else list(numbered_inputs(self.function.nin))
        try:
            parameters = inspect.signature(self.function).parameters.values()
        except (TypeError, ValueError):
            raise InputError(f"Cannot read the parameters of {self.function!r}. Wrap it: lambda x: ...") from None
        names = [each.name for each in parameters if each.default is each.empty and each.kind < each.VAR_POSITIONAL]
        if "output" in names:
            raise InputError("A Function's port `output` is taken. Rename that parameter.")
        return names
