"""Try one block on given values, with no diagram."""

import copy
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.signals import SignalType
from stillwave.solvers.checks import Array, InputError, StillwaveWarning, finite_array


class Trial(NamedTuple):
    """One instant of a block.

    Attributes:
        outputs: The value of each output, by its name.
        update: The state at the next firing; None for a block with no `update`.
        derivative: The state's rate; None for a block with no continuous state.
    """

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
    """Work out one instant of a block on given values, with no diagram: a unit test's view of it.

    If the block has a state and one of its crossings is below zero, the state is first reset, as it would be in a run.

    Args:
        block: Any block.
        inputs: A finite value for each input, by its name: a number, a list `[channel]` or an array `[channel, x]`.
            Optional inputs may be left out.
        t: The time, in s.
        state: The block's state; by default its initial one.
        step: The time between its firings, in s, unless it has a period of its own.
        grid: The positions of any field among the inputs, in m.

    Returns:
        A named tuple. `outputs` has the value of each output by its name, `update` is the state at the next firing,
        and `derivative` is the state's rate. The last two are None where the block has no such function.

    Raises:
        InputError: If an input is missing, unknown or of the wrong shape.

    Example:
        With x' = -2 x + u and y = 5 x, at x = 3 and u = 1:

        >>> import numpy as np
        >>> from stillwave.blocks import StateSpace, try_block
        >>> trial = try_block(StateSpace(-2, 1, 5), {"input": 1.0}, state=np.array([3.0]))
        >>> trial.outputs
        {'output': 15.0}
        >>> trial.derivative
        array([-5.])
    """
    declared = block.input_ports()
    required = {name for name, port in declared.items() if not port.optional}
    if not required <= inputs.keys() <= declared.keys():
        raise InputError(f"{block.label} takes the inputs {list(declared)}; got {list(inputs)}.")

    positions = None if grid is None else tuple(grid)
    types = {name: port.accepts(block) for name, port in declared.items()}
    values: dict[str, Any] = dict.fromkeys(declared)  # an open input reads None
    for name, given in inputs.items():
        array = finite_array(name, given)
        types[name] = _type_of_input(name, array, types[name], positions)
        values[name] = array if array.ndim else float(array)

    setup = Setup(
        inputs={name: types[name] for name in inputs},
        outputs=block.output_types(types),
        step=block.timing(types).period or step,
        warn=_warn,
    )
    behaviour = block.behaviour(setup)
    try:
        return _instant(block, behaviour, t, behaviour.initial if state is None else state, values)
    finally:
        if behaviour.close:
            behaviour.close()


def _warn(message: str) -> None:
    warnings.warn(message, StillwaveWarning, stacklevel=2)


def _type_of_input(name: str, value: Array, accepted: SignalType, grid: tuple[float, ...] | None) -> SignalType:
    given = SignalType.field(len(value), grid=grid) if value.ndim == 2 else SignalType.of(value)
    if given.conflict(accepted) or given.shape != value.shape:
        raise InputError(f"{name} takes {accepted}; got shape {value.shape}. A field also needs its `grid`.")
    return given.merged(accepted)


def _instant(block: Block, behaviour: Behaviour, t: float, state: Any, values: Mapping[str, Any]) -> Trial:
    inputs = list(values.values())
    state = _after_any_reset(behaviour, t, state, inputs)
    outputs = {}
    for name, port in block.output_ports().items():
        needed = [values[need] for need in port.needs(block)]
        outputs[name] = behaviour.outputs[name](t, state, *needed)
    update = behaviour.update(t, state, *inputs) if behaviour.update else None
    derivative = behaviour.derivative(t, state, *inputs) if behaviour.derivative else None
    return Trial(outputs, update, derivative)


def _after_any_reset(behaviour: Behaviour, t: float, state: Any, inputs: list[Any]) -> Any:
    if state is None or not (behaviour.crossings and behaviour.reset):
        return state
    margins = behaviour.crossings(t, state, *inputs)
    if np.any(np.less(margins, 0)):
        return behaviour.reset(t, copy.deepcopy(state), *inputs)
    return state
