"""Ports: declared on a block's class, and read from a block as handles to wire and to look up results with."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self, overload

import attrs

from stillwave.blocks.signals import ANY, SignalType

if TYPE_CHECKING:
    from stillwave.blocks.block import Block


@attrs.frozen(eq=False, repr=False)
class Port:
    """One port of one block, such as `plant.state`: a handle to wire, and to look a result up with.

    Two blocks with equal parameters still have different ports.

    Attributes:
        block: The block that it belongs to.
        name: Its name on that block.

    Example:
        >>> from stillwave.blocks import Gain
        >>> gain = Gain(2.0)
        >>> gain.output
        gain.output
        >>> gain.output == gain.port("output")
        True
        >>> gain.output == Gain(2.0).output
        False
    """

    block: "Block"
    name: str

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Port) and other.block is self.block and other.name == self.name

    def __hash__(self) -> int:
        return hash((id(self.block), self.name))

    def __repr__(self) -> str:
        return f"{self.block.label}.{self.name}"


class InputPort(Port):
    """A port at which a wire ends."""

    __slots__ = ()


class OutputPort(Port):
    """A port at which wires start."""

    __slots__ = ()


class Input:
    """Declares an input, as an attribute of a block's class. Read from a block, it gives the `Port` to wire.

    Args:
        accepts: The type that it takes, or a function from the block to that type. By default it takes anything. A
            wire whose type conflicts with it is refused.
        optional: Whether it may stay open. It then reads None.

    Example:
        >>> import attrs
        >>> from stillwave.blocks import Behaviour, Block, Input, Output, SignalType, try_block
        >>> @attrs.frozen
        ... class AirSpeed(Block):
        ...     speed = Input(SignalType.scalar(unit="m/s"))
        ...     wind = Input(SignalType.scalar(unit="m/s"), optional=True)
        ...     output = Output()
        ...
        ...     def behaviour(self, setup):
        ...         def relative(t, state, speed, wind):
        ...             return speed if wind is None else speed - wind
        ...
        ...         return Behaviour(outputs={"output": relative})
        >>> try_block(AirSpeed(), {"speed": 30.0, "wind": 5.0}).outputs
        {'output': 25.0}
        >>> try_block(AirSpeed(), {"speed": 30.0}).outputs
        {'output': 30.0}
    """

    def __init__(self, accepts: SignalType | Callable[[Any], SignalType] = ANY, *, optional: bool = False) -> None:
        self._accepts = accepts
        self.optional = optional

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, block: None, owner: type) -> Self: ...
    @overload
    def __get__(self, block: "Block", owner: type) -> InputPort: ...
    def __get__(self, block: "Block | None", owner: type) -> Self | InputPort:
        return self if block is None else InputPort(block, self._name)

    def accepts(self, block: "Block") -> SignalType:
        """Find the type that this input takes.

        Args:
            block: The block that has the input.

        Returns:
            The type, in which anything that may vary is None.
        """
        return self._accepts(block) if callable(self._accepts) else self._accepts


class Output:
    """Declares an output, as an attribute of a block's class. Read from a block, it gives the `Port` to wire.

    Args:
        carries: Its type, or a function from the block to that type. By default it has the type of the first input.
        needs: The names of the inputs that it reads in the same instant (its feedthrough), or a function from the block
            to those names. Its function in the `Behaviour` gets just these, in this order. By default it needs them
            all. Every loop must pass an output that does not need the loop's input, or it is refused as algebraic.

    Example:
        A tank's level follows from its state alone, so a loop may be closed through it. Its net flow does not.

        >>> import attrs
        >>> from stillwave.blocks import Behaviour, Block, Input, Output, SignalType, try_block
        >>> @attrs.frozen
        ... class Tank(Block):
        ...     inflow = Input(SignalType.scalar(unit="m/s"))
        ...     level = Output(SignalType.scalar(unit="m"), needs=())
        ...     net_flow = Output()
        ...
        ...     def behaviour(self, setup):
        ...         def net_flow(t, level, inflow):
        ...             return inflow - level / 4
        ...
        ...         outputs = {"level": lambda t, level: level, "net_flow": net_flow}
        ...         return Behaviour(initial=2.0, outputs=outputs, derivative=net_flow)
        >>> try_block(Tank(), {"inflow": 3.0}).outputs
        {'level': 2.0, 'net_flow': 2.5}
    """

    def __init__(
        self,
        carries: SignalType | Callable[[Any], SignalType] | None = None,
        *,
        needs: Sequence[str] | Callable[[Any], Sequence[str]] | None = None,
    ) -> None:
        self._carries = carries
        self._needs = (needs,) if isinstance(needs, str) else needs

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, block: None, owner: type) -> Self: ...
    @overload
    def __get__(self, block: "Block", owner: type) -> OutputPort: ...
    def __get__(self, block: "Block | None", owner: type) -> Self | OutputPort:
        return self if block is None else OutputPort(block, self._name)

    def carries(self, block: "Block") -> SignalType | None:
        """Find the type that this output was declared with.

        Args:
            block: The block that has the output.

        Returns:
            The type; None where it is left to `Block.output_types`.
        """
        return self._carries(block) if callable(self._carries) else self._carries

    def needs(self, block: "Block") -> tuple[str, ...]:
        """Find the inputs that this output reads in the same instant.

        Args:
            block: The block that has the output.

        Returns:
            Their names, in the order in which the output's function takes them.
        """
        if self._needs is None:
            return tuple(block.input_ports())
        return tuple(self._needs(block) if callable(self._needs) else self._needs)
