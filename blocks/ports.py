"""Ports: declared on a block's class, and read from a block as handles to wire and to look up results with."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self, overload

import attrs

from stillwave.blocks.signals import ANY, SignalType

if TYPE_CHECKING:
    from stillwave.blocks.block import Block


@attrs.frozen(eq=False, repr=False)
class Port:
    """One port of one block. Two blocks with equal parameters still have different ports."""

    block: "Block"
    name: str

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Port) and other.block is self.block and other.name == self.name

    def __hash__(self) -> int:
        return hash((id(self.block), self.name))

    def __repr__(self) -> str:
        return f"{self.block.label}.{self.name}"


class InputPort(Port):
    __slots__ = ()


class OutputPort(Port):
    __slots__ = ()


class Input:
    """Declares an input. `accepts` is a type, or a function from the block to one.

    An optional input may stay unwired, and then reads None.
    """

    def __init__(self, accepts: SignalType | Callable[[Any], SignalType] = ANY, *, optional: bool = False) -> None:
        self._accepts, self.optional = accepts, optional

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, block: None, owner: type) -> Self: ...
    @overload
    def __get__(self, block: "Block", owner: type) -> InputPort: ...
    def __get__(self, block: "Block | None", owner: type) -> Self | InputPort:
        return self if block is None else InputPort(block, self._name)

    def accepts(self, block: "Block") -> SignalType:
        return self._accepts(block) if callable(self._accepts) else self._accepts


class Output:
    """Declares an output. `carries` is a type or a function from the block to one; by default, the first input's.

    `needs` names the inputs that it reads in the same instant (its feedthrough), directly or as a function of the
    block. By default it needs them all.
    """

    def __init__(
        self,
        carries: SignalType | Callable[[Any], SignalType] | None = None,
        *,
        needs: Sequence[str] | Callable[[Any], Sequence[str]] | None = None,
    ) -> None:
        self._carries, self._needs = carries, (needs,) if isinstance(needs, str) else needs

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, block: None, owner: type) -> Self: ...
    @overload
    def __get__(self, block: "Block", owner: type) -> OutputPort: ...
    def __get__(self, block: "Block | None", owner: type) -> Self | OutputPort:
        return self if block is None else OutputPort(block, self._name)

    def carries(self, block: "Block") -> SignalType | None:
        return self._carries(block) if callable(self._carries) else self._carries

    def needs(self, block: "Block") -> tuple[str, ...]:
        if self._needs is None:
            return tuple(block.input_ports())
        return tuple(self._needs(block) if callable(self._needs) else self._needs)
