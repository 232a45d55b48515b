"""Blocks that join, split and choose signals."""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SCALAR, SignalType
from stillwave.blocks.standard.common import Filter, Value, common_type, numbered_inputs
from stillwave.solvers.checks import Count, InputError, Number, suggestion


@attrs.frozen(eq=False)
class Mux(Block):
    r"""Joins scalars and vectors into one vector.

    .. math:: y = (u_1, u_2, \dots, u_n)

    Args:
        count: :math:`n`, the number of inputs, from 1 to 1,000.
        name: Its name in a diagram; by default "mux".

    Inputs:
        input1, input2, ...: :math:`u_i`, each a scalar or a vector. A field is refused.

    Outputs:
        output: :math:`y`, a vector with numbered channels. They keep their units if all have one.

    Example:
        >>> from stillwave.blocks import Mux, try_block
        >>> try_block(Mux(), {"input1": 1.0, "input2": [2.0, 3.0]}).outputs
        {'output': array([1., 2., 3.])}
    """

    count: int = attrs.field(default=2, validator=Count(1, 1000))

    output = Output()

    def input_ports(self) -> Mapping[str, Input]:
        return numbered_inputs(self.count)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        parts = list(inputs.values())
        if any(part.kind == "field" for part in parts):
            raise InputError("Mux joins scalars and vectors. Read the field with a sensor first.")
        all_sizes_known = all(part.kind == "scalar" or part.size for part in parts)
        if not all_sizes_known:
            return {"output": SignalType(kind="vector")}
        units = [unit for part in parts for unit in part.units]
        joined = SignalType.vector(len(units), unit=units if all(units) else None)
        if any(part.gaps for part in parts):
            joined = attrs.evolve(joined, gaps=True)
        return {"output": joined}

    def behaviour(self, setup: Setup) -> Behaviour:
        return Behaviour(outputs={"output": lambda t, _, *values: np.hstack(values)})


def _picks(channels: int | str | Sequence[int | str]) -> int | str | tuple[int | str, ...]:
    if isinstance(channels, Sequence) and not isinstance(channels, str):
        return tuple(channels)
    return channels


@attrs.frozen(eq=False)
class Select(Filter):
    r"""Picks channels of a vector or a field.

    .. math:: y_j = u_{c_j}

    Args:
        channels: :math:`c_j`: one channel, or a list of them in the order wanted. Each is a name, or a number from 0;
            a negative number counts from the end.
        name: Its name in a diagram; by default "select".

    Inputs:
        input: :math:`u`, a vector or a field.

    Outputs:
        output: :math:`y`, of the input's kind, with the channels' names and units. One channel of a vector is a
            scalar, unless it is given in a list.

    Example:
        >>> from stillwave.blocks import Select, try_block
        >>> try_block(Select([2, 0]), {"input": [4.0, 5.0, 6.0]}).outputs
        {'output': array([6., 4.])}
        >>> float(try_block(Select(1), {"input": [4.0, 5.0, 6.0]}).outputs["output"])
        5.0
    """

    channels: int | str | tuple[int | str, ...] = attrs.field(converter=_picks)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        source = inputs["input"]
        if source.kind == "scalar":
            raise InputError("a scalar has no channels to select.")
        if not source.size:
            return {"output": SignalType()}
        indices = self._indices(source)
        units = [source.units[index] for index in indices]
        if source.kind == "vector" and not isinstance(self.channels, tuple):
            return {"output": SignalType(kind="scalar", unit=units[0] or None, gaps=source.gaps)}
        names = [source.channels[index] for index in indices] if source.channels else len(indices)
        picked = SignalType.vector(names, unit=units if all(units) else None)
        return {"output": attrs.evolve(picked, kind=source.kind, grid=source.grid, gaps=source.gaps)}

    def behaviour(self, setup: Setup) -> Behaviour:
        indices = self._indices(setup.inputs["input"])
        picked = indices if setup.outputs["output"].shape else indices[0]
        return Behaviour(outputs={"output": lambda t, _, value: value[picked]})

    def _indices(self, source: SignalType) -> list[int]:
        size = source.size or 0
        names = source.channels or ()
        known: dict[int | str, int] = {index: index % size for index in range(-size, size)}
        known |= {name: index for index, name in enumerate(names)}
        picks = self.channels if isinstance(self.channels, tuple) else (self.channels,)
        for pick in picks:
            if pick not in known:
                choices = names or [str(index) for index in range(size)]
                raise InputError(f"there is no channel {pick!r}. {suggestion(pick, choices)}")
        return [known[pick] for pick in picks]


@attrs.frozen(eq=False)
class Switch(Block):
    r"""Passes one of two signals, as a third lies above or below a threshold.

    .. math:: y = \begin{cases} u_\mathrm{above} & c \ge \theta \\ u_\mathrm{below} & c < \theta \end{cases}

    Under error control, its switches are located. Where both branches drive a loop back to the threshold, as dry
    friction does, the loop slides along it, and the output shows the mean of the two that keeps it there.

    Args:
        threshold: :math:`\theta`, in the condition's unit.
        name: Its name in a diagram; by default "switch".

    Inputs:
        above: What is passed while the condition is at or above the threshold, of any type.
        below: What is passed otherwise, of the same type.
        condition: :math:`c`, a scalar.

    Outputs:
        output: :math:`y`, of the type of `above` and `below`.

    Example:
        >>> from stillwave.blocks import Switch, try_block
        >>> try_block(Switch(threshold=1.0), {"above": 10.0, "below": 20.0, "condition": 0.5}).outputs
        {'output': 20.0}
    """

    threshold: float = attrs.field(default=0.0, validator=Number())

    above = Input()
    below = Input()
    condition = Input(SCALAR)
    output = Output()

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        return {"output": common_type([inputs["above"], inputs["below"]])}

    def behaviour(self, setup: Setup) -> Behaviour:
        threshold = self.threshold
        just_below = math.nextafter(threshold, -math.inf)  # a margin of zero is no crossing yet

        def output(t: float, is_above: bool | None, above: Value, below: Value, level: float) -> Value:
            if is_above is None:
                is_above = level >= threshold
            return above if is_above else below

        def margin(t: float, is_above: bool, above: Value, below: Value, level: float) -> float:
            return level - threshold if is_above else just_below - level

        def branch(t: float, _: bool | None, above: Value, below: Value, level: float) -> bool:
            return level >= threshold

        return Behaviour(outputs={"output": output}, crossings=margin, reset=branch)
