"""Try one block on given values, with no diagram."""

import copy
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.signals import SignalType
from stillwave.solvers.checks import InputError, StillwaveWarning, finite_array


class Trial(NamedTuple):
    """`update` is the next state and `derivative` the state's rate; None where the block has no such thing."""

    outputs: dict[str, Any]
    update: Any
    derivative: Any


def try_block(
    block: Block,
    inputs: Mapping[str, ArrayLike],
    *,
    t: float = 0.0,
    state: Any = None,
    step: float = 1.0,
    grid: Iterable[float] | None = None,
) -> Trial:
    """One instant of `block`, by default in its initial state. `grid` gives the positions of any field."""
    declared = block.input_ports()
    required = {name for name, port in declared.items() if not port.optional}
    if not required <= inputs.keys() <= declared.keys():
        raise InputError(f"{block.label} takes the inputs {list(declared)}; got {list(inputs)}.")
    values: dict[str, Any] = dict.fromkeys(declared)
    types = {name: port.accepts(block) for name, port in declared.items()}
    positions = None if grid is None else tuple(grid)
    for name in inputs:
        value = finite_array(name, inputs[name])
        given = SignalType.field(len(value), grid=positions) if value.ndim == 2 else SignalType.of(value)
        if given.conflict(types[name]) or given.shape != value.shape:
            raise InputError(f"{name} takes {types[name]}; got shape {value.shape}. A field also needs its `grid`.")
        values[name], types[name] = value if np.ndim(value) else float(value), given.merged(types[name])

    behaviour = block.behaviour(
        Setup(
            inputs={name: types[name] for name in inputs},
            outputs=block.output_types(types),
            step=block.timing(types).period or step,
            warn=lambda message: warnings.warn(message, StillwaveWarning, stacklevel=2),
        )
    )
    state = behaviour.initial if state is None else state
    try:
        state = _after_any_reset(behaviour, t, state, list(values.values()))
        outputs = {
            name: behaviour.outputs[name](t, state, *(values[need] for need in port.needs(block)))
            for name, port in block.output_ports().items()
        }
        return Trial(
            outputs, *(each and each(t, state, *values.values()) for each in (behaviour.update, behaviour.derivative))
        )
    finally:
        if behaviour.close:
            behaviour.close()


def _after_any_reset(behaviour: Behaviour, t: float, state: Any, inputs: list[Any]) -> Any:
    if state is None or not (behaviour.crossings and behaviour.reset):
        return state
    crossed = np.any(np.less(behaviour.crossings(t, state, *inputs), 0))
    return behaviour.reset(t, copy.deepcopy(state), *inputs) if crossed else state
