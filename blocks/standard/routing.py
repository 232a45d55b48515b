"""Blocks that join, split and choose signals."""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SCALAR, SignalType
from stillwave.blocks.standard.common import Filter, Value, common_type, numbered_inputs
from stillwave.solvers.checks import Count, InputError, Number, suggestion


@attrs.frozen(eq=False)
class Mux(Block):
    """Joins the scalars and vectors at input1, input2, ... into one vector."""

    count: int = attrs.field(default=2, validator=Count(1, 1000))

    output = Output()

    def input_ports(self) -> Mapping[str, Input]:
        return numbered_inputs(self.count)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        parts = list(inputs.values())
        if any(part.kind == "field" for part in parts):
            raise InputError("Mux joins scalars and vectors. Read the field with a sensor first.")
        if not all(part.kind == "scalar" or part.size for part in parts):
            return {"output": SignalType(kind="vector")}
        units = [unit for part in parts for unit in part.units]
        joined = SignalType.vector(len(units), unit=units if all(units) else None)
        return {"output": attrs.evolve(joined, gaps=any(part.gaps for part in parts) or None)}

    def behaviour(self, setup: Setup) -> Behaviour:
        return Behaviour(outputs={"output": lambda t, _, *values: np.hstack(values)})


def _picks(channels: int | str | Sequence[int | str]) -> int | str | tuple[int | str, ...]:
    return tuple(channels) if isinstance(channels, Sequence) and not isinstance(channels, str) else channels


@attrs.frozen(eq=False)
class Select(Filter):
    """Picks channels of a vector or a field, by name or by number from 0. One channel of a vector is a scalar."""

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
        size, names = source.size or 0, source.channels or ()
        known: dict[int | str, int] = {index: index % size for index in range(-size, size)}
        known |= {name: index for index, name in enumerate(names)}
        picks = self.channels if isinstance(self.channels, tuple) else (self.channels,)
        for pick in picks:
            if pick not in known:
                raise InputError(f"there is no channel {pick!r}. {suggestion(pick, names or map(str, range(size)))}")
        return [known[pick] for pick in picks]


@attrs.frozen(eq=False)
class Switch(Block):
    """Passes `above` while `condition` is at or above `threshold`, and `below` otherwise."""

    threshold: float = attrs.field(default=0.0, validator=Number())

    above = Input()
    below = Input()
    condition = Input(SCALAR)
    output = Output()

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        return {"output": common_type([inputs["above"], inputs["below"]])}

    def behaviour(self, setup: Setup) -> Behaviour:
        threshold = self.threshold
        just_below = math.nextafter(threshold, -math.inf)

        def output(t: float, is_above: bool | None, above: Value, below: Value, level: float) -> Value:
            if is_above is None:
                is_above = level >= threshold
            return above if is_above else below

        def margin(t: float, is_above: bool, above: Value, below: Value, level: float) -> float:
            return level - threshold if is_above else just_below - level

        def branch(t: float, _: bool | None, above: Value, below: Value, level: float) -> bool:
            return level >= threshold

        return Behaviour(outputs={"output": output}, crossings=margin, reset=branch)
