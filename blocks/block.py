"""The base of every block."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import attrs

from stillwave.blocks.ports import Input, InputPort, Output, OutputPort
from stillwave.blocks.signals import SCALAR, SignalType
from stillwave.blocks.surroundings import Surroundings
from stillwave.blocks.timing import Timing
from stillwave.solvers.checks import InputError, suggestion

Declaration = TypeVar("Declaration", Input, Output)


@attrs.frozen(kw_only=True)
class Setup:
    """What a block learns at the start of a run.

    inputs, outputs: the types on its wired ports. step: the time between its firings.
    warn: passes a caveat on to the user and into the result.
    surroundings: the diagram and the run around the block; None when it is tried alone.
    """

    inputs: Mapping[str, SignalType]
    outputs: Mapping[str, SignalType]
    step: float
    warn: Callable[[str], None]
    surroundings: Surroundings | None = None


@attrs.frozen(kw_only=True)
class Behaviour:
    """What a block does in one run, as functions. The scheduler keeps the state and passes it in.

    outputs: for each output, `f(t, state, *the inputs that it needs)`.
    initial: the state at t = 0.
    update: `f(t, state, *all inputs)`, the state at the block's next firing.
    partial: from a span shorter than the step to the `update` over that span. With it, the block reaches an end
        time that lies between its steps; without it, its outputs hold.
    derivative: `f(t, state, *all inputs)`, the rate of a continuous state, a float or an array.
    follow: `f(state, start, end, samples)`, the state after an interval over which the first input took four evenly
        spaced `samples`. Both times come shifted by the block's delay. A resumed run may repeat the last interval.
    close: frees what the block holds outside its state. It is called on every way out of a run.
    crossings: `f(t, state, *all inputs)`, one or more numbers. The moment at which one changes sign is located, and
        becomes an instant of the result.
    reset: `f(t, state, *all inputs)`, the state to go on from when a crossing has fallen below zero. It must bring
        the crossings back to zero or above.
    discrete: the entries of a continuous state, counted flat, that only `reset` changes, such as a mode. Give them a
        rate of zero. Linear models leave them out.

    A block has at most one of update, derivative and follow. Outputs never change the state.

    A block with a reset and no initial state picks a branch. Between two instants its state is what `reset` last gave,
    so that the integrator meets no jump. Wherever its state is None, it must pick the branch from its inputs.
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
        if sum(each is not None for each in (self.update, self.derivative, self.follow)) > 1:
            raise InputError("A Behaviour takes one of update, derivative and follow. Split the block in two.")
        if self.reset and not self.crossings:
            raise InputError("A reset needs crossings, which say when it happens. Give both.")
        if self.reset and (self.update or self.follow):
            raise InputError("A reset goes with a derivative, or stands alone. Let update or follow change the state.")


def _check_name(block: "Block", field: "attrs.Attribute[Any]", name: str | None) -> None:
    if name is not None and not (isinstance(name, str) and name and "." not in name):
        raise InputError(f"A block's name must be some text without a dot; got {name!r}.")


@attrs.frozen(eq=False)
class Block:
    """Parameters and ports. Subclass it with `attrs.frozen`, declare ports, and write `behaviour`."""

    name: str | None = attrs.field(default=None, kw_only=True, validator=_check_name, repr=False)

    role: ClassVar[str | None] = None
    """The name that a block takes when it is given none; by default, that of its class."""

    caption: ClassVar[str | None] = None
    """What drawings write inside the block. Set it on the class, or make it a property to show a parameter."""

    @property
    def label(self) -> str:
        return self.name or self.role or re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(self).__name__).lower()

    @property
    def _type_mend(self) -> str | None:
        """What to tell the user when an output turns out not to have the type that was assumed for it."""
        return None

    def behaviour(self, setup: Setup) -> Behaviour:
        raise NotImplementedError(f"{type(self).__name__} must define behaviour(self, setup).")

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing()

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        """The outputs' types, from as much as is known of the inputs'. Raise `InputError` to refuse them."""
        first = next(iter(inputs.values()), SCALAR)
        return {name: port.carries(self) or first for name, port in self.output_ports().items()}

    def input_ports(self) -> Mapping[str, Input]:
        return _declared(type(self), Input)

    def output_ports(self) -> Mapping[str, Output]:
        return _declared(type(self), Output)

    def port(self, name: str) -> Any:
        """A port by its name, for blocks whose ports depend on their parameters."""
        if name in self.input_ports():
            return InputPort(self, name)
        if name in self.output_ports():
            return OutputPort(self, name)
        known = [*self.input_ports(), *self.output_ports()]
        raise InputError(f"{self.label} ({type(self).__name__}) has no port {name!r}. {suggestion(name, known)}")

    if not TYPE_CHECKING:  # so that a type checker still catches a misspelt port

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)
            try:
                return self.port(name)
            except InputError as error:
                raise AttributeError(str(error)) from None


def _declared(block: type, kind: type[Declaration]) -> dict[str, Declaration]:
    return {name: port for name, port in _ports_of(block).items() if isinstance(port, kind)}


@functools.lru_cache(maxsize=256)
def _ports_of(block: type) -> dict[str, Input | Output]:
    members = {name: member for parent in reversed(block.__mro__[:-1]) for name, member in vars(parent).items()}
    return {name: member for name, member in members.items() if isinstance(member, Input | Output)}
