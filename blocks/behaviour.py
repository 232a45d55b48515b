"""What a block does in one run."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from stillwave.solvers.checks import InputError


@attrs.frozen(kw_only=True)
class Behaviour:
    r"""What a block does in one run, as functions. The scheduler keeps the state and passes it in.

    With the state :math:`x` and the inputs :math:`u`, the outputs are :math:`y = g(t, x, u)`. The state moves in at
    most one of three ways: by `update`, by `derivative` or by `follow`. The first two are

    .. math:: x_{k+1} = f(t_k, x_k, u_k), \qquad \dot x = f(t, x, u)

    Inputs are passed in the order of their declaration. A scalar arrives as a float, a vector as an array `[channel]`
    and a field as an array `[channel, x]`. Arrays are read-only, and an optional input that is open reads None.

    A continuous state is a float or an array. Any other may be made of numbers, text, arrays, tuples, lists and
    dicts, all of which a checkpoint can store. A `typing.NamedTuple` suits a state of several parts.

    A block with a reset and no initial state picks a branch. Between two instants its state is what `reset` last gave,
    so that the integrator meets no jump. Wherever its state is None, it must pick the branch from its inputs.

    Args:
        outputs: For each output, :math:`g` as `g(t, state, *needed)`, where `needed` are the inputs that the `Output`
            says it needs. It must not change the state.
        initial: The state at t = 0.
        update: `f(t, state, *inputs)`, the state at the block's next firing. The block fires as its `Timing` says, and
            by default at every step.
        partial: A function from a span shorter than the step, in s, to the `update` over that span. With it, the block
            reaches an end time that lies between its steps; without it, its outputs hold.
        derivative: `f(t, state, *inputs)`, the rate of a continuous state, per second.
        follow: `f(state, start, end, samples)`, the state after an interval over which the first input took four evenly
            spaced `samples`. Both times come shifted by the block's delay. A resumed run may repeat the last interval.
        close: Frees what the block holds outside its state. It is called on every way out of a run. A run with such a
            block cannot be checkpointed.
        crossings: `f(t, state, *inputs)`, one or more numbers. Under error control, the moment at which one changes
            sign is located, and gets a row in the result. A block that acts only at its ticks can have none.
        reset: `f(t, state, *inputs)`, the state to go on from when a crossing has fallen below zero. It must bring the
            crossings back to zero or above. It goes with a derivative, or stands alone.
        discrete: The entries of a continuous state, counted flat, that only `reset` changes, such as a mode. Give them
            a rate of zero. Linear models leave them out, as they do such entries of a sampled state.

    Raises:
        InputError: If the functions do not go together.

    Example:
        A running sum, which takes in its input once a second:

        >>> import attrs
        >>> from stillwave.blocks import Behaviour, Block, Constant, Input, Output
        >>> from stillwave.diagrams import Diagram
        >>> @attrs.frozen
        ... class Tally(Block):
        ...     input = Input()
        ...     output = Output(needs=())
        ...
        ...     def behaviour(self, setup):
        ...         return Behaviour(
        ...             initial=0.0,
        ...             outputs={"output": lambda t, total: total},
        ...             update=lambda t, total, value: total + value,
        ...         )
        >>> diagram = Diagram()
        >>> diagram.chain(Constant(2.0), Tally())
        >>> diagram.run(until=3, step=1)["tally.output"].values.tolist()
        [0.0, 2.0, 4.0, 6.0]
    """

    outputs: Mapping[str, Callable[..., Any]]
    initial: Any = None
    update: Callable[..., Any] | None = None
    partial: Callable[[float], Callable[..., Any]] | None = None
    derivative: Callable[..., Any] | None = None
    follow: Callable[[Any, float, float, list[Any]], Any] | None = None
    close: Callable[[], object] | None = None
    crossings: Callable[..., Any] | None = None
    reset: Callable[..., Any] | None = None
    discrete: Sequence[int] = ()

    def __attrs_post_init__(self) -> None:
        ways_to_move = [way for way in (self.update, self.derivative, self.follow) if way is not None]
        if len(ways_to_move) > 1:
            raise InputError("A Behaviour takes one of update, derivative and follow. Split the block in two.")
        if self.reset and not self.crossings:
            raise InputError("A reset needs crossings, which say when it happens. Give both.")
        if self.reset and (self.update or self.follow):
            raise InputError("A reset goes with a derivative, or stands alone. Let update or follow change the state.")
