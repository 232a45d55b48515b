"""The base of every block, and what it is told at the start of a run.

The two are defined together because each holds the other: a block's setup shows it the blocks around it.
"""

import difflib
import functools
import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, SupportsIndex, TypeVar

import attrs

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.ports import Input, InputPort, Output, OutputPort
from stillwave.blocks.signals import SCALAR, SignalType
from stillwave.blocks.timing import Timing
from stillwave.solvers.checks import InputError, suggestion

Declaration = TypeVar("Declaration", Input, Output)
_BETWEEN_WORDS = re.compile(r"(?<=[a-z0-9])(?=[A-Z])")


def _check_name(block: "Block", field: "attrs.Attribute[Any]", name: str | None) -> None:
    if name is None:
        return
    if not isinstance(name, str) or not name or "." in name:
        raise InputError(f"A block's name must be some text without a dot; got {name!r}.")


@attrs.frozen(eq=False)
class Block:
    """The base of every block: parameters and ports, and no state.

    To write one:

    1. Subclass it under `attrs.frozen`, with a field for each parameter, in SI units.
    2. Declare its ports as class attributes, by `Input` and `Output`.
    3. Write `behaviour`, which returns a `Behaviour`. The scheduler keeps the state, so one block can serve any number
       of runs and diagrams.
    4. Where the defaults do not fit, write `timing` for a period or events, `output_types` for types that depend on
       the inputs', and `input_ports` or `output_ports` for ports that depend on the parameters.

    Two class attributes are optional: `role` is the name that the block takes when it is given none, and `caption` is
    what drawings write inside it. `try_block` tests a block with no diagram.

    Args:
        name: Its name in a diagram: some text without a dot. By default it is the `role` or else the class's name in
            snake case, numbered from the second such block on: "gain", "gain_2".

    Example:
        >>> import attrs
        >>> from stillwave.blocks import Behaviour, Block, Input, Output, try_block
        >>> @attrs.frozen
        ... class FirstOrderLag(Block):
        ...     time_constant: float
        ...
        ...     caption = "1 / (T s + 1)"
        ...     input = Input()
        ...     output = Output(needs=())  # no feedthrough, so it may close a loop
        ...
        ...     def behaviour(self, setup):
        ...         return Behaviour(
        ...             initial=0.0,
        ...             outputs={"output": lambda t, x: x},
        ...             derivative=lambda t, x, u: (u - x) / self.time_constant,
        ...         )
        >>> lag = FirstOrderLag(2.0)
        >>> lag.output
        first_order_lag.output
        >>> try_block(lag, {"input": 4.0}, state=1.0).derivative
        1.5
    """

    name: str | None = attrs.field(default=None, kw_only=True, validator=_check_name, repr=False)

    role: ClassVar[str | None] = None
    """The name that a block takes when it is given none; by default, that of its class."""

    caption: ClassVar[str | None] = None
    """What drawings write inside the block. Set it on the class, or make it a property to show a parameter."""

    @property
    def label(self) -> str:
        """What it is called: its `name`, or else its `role`, or else its class's name in snake case."""
        return self.name or self.role or _BETWEEN_WORDS.sub("_", type(self).__name__).lower()

    @property
    def _type_mend(self) -> str | None:
        """What to tell the user when an output turns out not to have the type that was assumed for it."""
        return None

    def behaviour(self, setup: "Setup") -> Behaviour:
        """Prepare the block for one run. Every block defines this, and does its costly work here, once.

        Args:
            setup: The types on its wires, its step and its surroundings.

        Returns:
            Its initial state and its functions, with one for each output.
        """
        raise NotImplementedError(f"{type(self).__name__} must define behaviour(self, setup).")

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        """Say when the block runs.

        Args:
            inputs: The type of each input, by its name.

        Returns:
            What it asks of the scheduler; by default nothing.
        """
        return Timing()

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        """Work out the outputs' types. It is asked again whenever a new wire tells more about the inputs.

        Args:
            inputs: As much as is known of each input's type, by its name.

        Returns:
            The type of each output. By default it is what the `Output` carries, or else the type of the first input,
            or else a scalar.

        Raises:
            InputError: To refuse these inputs. The wire that brought them is then refused, with this message.
        """
        first = next(iter(inputs.values()), SCALAR)
        return {name: port.carries(self) or first for name, port in self.output_ports().items()}

    def input_ports(self) -> Mapping[str, Input]:
        """List the inputs.

        Returns:
            Their declarations by name, in the order in which the block's functions take them.
        """
        return _declared(type(self), Input)

    def output_ports(self) -> Mapping[str, Output]:
        """List the outputs.

        Returns:
            Their declarations by name.
        """
        return _declared(type(self), Output)

    def port(self, name: str) -> Any:
        """Get a port by its name. Unlike an attribute, this type-checks where ports depend on the parameters.

        Args:
            name: That of an input or an output.

        Returns:
            The `Port`, to wire or to look a result up with.

        Raises:
            InputError: If there is no such port.
        """
        if name in self.input_ports():
            return InputPort(self, name)
        if name in self.output_ports():
            return OutputPort(self, name)
        known = [*self.input_ports(), *self.output_ports()]
        hint = suggestion(name, known)
        if near := difflib.get_close_matches(name, attrs.fields_dict(type(self)), n=1, cutoff=0.75):
            hint += f" Or the parameter {near[0]!r}?"
        raise InputError(f"{self.label} ({type(self).__name__}) has no port {name!r}. {hint}")

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """attrs copies only its own fields: a subclass that it did not make would fall back to its defaults."""
        if "__getstate__" in vars(type(self)):
            return super().__reduce_ex__(protocol)
        fields = {field.name: getattr(self, field.name, field.default) for field in attrs.fields(type(self))}
        return _remade, (type(self), fields | getattr(self, "__dict__", {}))

    if not TYPE_CHECKING:  # so that a type checker still catches a misspelt port

        def __getattr__(self, name: str) -> Any:
            if name == "name":  # a subclass's own __init__ has not set it
                return None
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)
            try:
                return self.port(name)
            except InputError as error:
                raise AttributeError(str(error)) from None


def _remade(kind: type[Block], attributes: Mapping[str, Any]) -> Block:
    block = object.__new__(kind)
    for name, value in attributes.items():
        object.__setattr__(block, name, value)
    return block


def _declared(block: type, kind: type[Declaration]) -> dict[str, Declaration]:
    return {name: port for name, port in _ports_of(block).items() if isinstance(port, kind)}


@functools.lru_cache(maxsize=256)
def _ports_of(block: type) -> dict[str, Input | Output]:
    """Inherited ports come first. One that a subclass declares again keeps its place."""
    members: dict[str, object] = {}
    for ancestor in reversed(block.__mro__):
        members.update(vars(ancestor))
    return {name: member for name, member in members.items() if isinstance(member, Input | Output)}


@attrs.frozen
class Place:
    """A block where it stands in a diagram. Subsystems are looked through.

    Attributes:
        name: Its full, dotted name.
        block: The block.
        driver: A function from the name of an input to the `Source` that drives it, or to None while it is open.
    """

    name: str
    block: Block = attrs.field(eq=False)
    driver: "Callable[[str], Source | None]" = attrs.field(eq=False, repr=False)


@attrs.frozen
class Source:
    """An output of a block in a diagram.

    Attributes:
        place: Where the block stands.
        port: The output's name.
    """

    place: Place
    port: str


@attrs.frozen
class Surroundings:
    """The diagram and the run that a block is set up for. Designs use it to check themselves against their plant.

    Attributes:
        place: Where the block itself stands. From there, `place.driver("input").place` goes one block upstream.
        step: The diagram's step, in s.
        until: The time at which the run ends, in s.
        warn: As in `Setup`, but without the block's name in front. The same words are passed on only once.
    """

    place: Place
    step: float
    until: float
    warn: Callable[[str], None]


@attrs.frozen(kw_only=True)
class Setup:
    """What a block learns at the start of a run. The scheduler makes it, and passes it to `Block.behaviour`.

    Args:
        inputs: The type on each wired input, by its name. An optional input that is open is left out.
        outputs: The type on each output, by its name.
        step: The time between the block's firings, in s: its period if it fires only then, and else the diagram's step.
        warn: A function that passes a caveat on to the user and into the result, with the block's name in front.
        surroundings: The diagram and the run around the block; None when it is tried alone.

    Example:
        A delay of one step, which starts at zero in whatever shape it is wired to:

        >>> import attrs
        >>> from stillwave.blocks import Behaviour, Block, Input, Output, try_block
        >>> @attrs.frozen
        ... class Previous(Block):
        ...     input = Input()
        ...     output = Output(needs=())
        ...
        ...     def behaviour(self, setup):
        ...         print(f"{setup.inputs['input']}, every {setup.step} s")
        ...         return Behaviour(
        ...             initial=setup.outputs["output"].zeros(),
        ...             outputs={"output": lambda t, last: last},
        ...             update=lambda t, last, value: value,
        ...         )
        >>> try_block(Previous(), {"input": [4, 5, 6]}, step=0.5).outputs
        a vector (3 channels), every 0.5 s
        {'output': array([0., 0., 0.])}
    """

    inputs: Mapping[str, SignalType]
    outputs: Mapping[str, SignalType]
    step: float
    warn: Callable[[str], None]
    surroundings: Surroundings | None = None
