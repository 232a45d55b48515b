"""Parameters of users' blocks: declaring one with its unit, and naming a block by them."""

import math
import numbers
import types
from typing import Any

import attrs

from stillwave.blocks.block import Block
from stillwave.solvers.checks import InputError, Number

_LONGEST_TEXT = 40
_LONGEST_TUPLE = 6


def parameter(
    unit: str = "",
    *,
    default: Any = attrs.NOTHING,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
) -> Any:
    """Declare a number with a unit on a block of your own.

    The value is checked when the block is made. In a scenario the attribute is a key, which may be written in any
    unit of the same kind: "0.5 min" reaches a parameter in "s" as 30.0.

    Args:
        unit: The unit in which the block holds the value, such as "s" or "veh/s"; "" for a plain number.
        default: The value when none is given, in that unit. Without it the parameter is required. With None, it may
            stay None.
        above: The value must be greater than this, in that unit.
        at_least: The least value allowed, in that unit.
        at_most: The greatest value allowed, in that unit.

    Returns:
        An attrs field.

    Example:
        >>> import attrs
        >>> from stillwave.blocks import Block, parameter
        >>> @attrs.frozen
        ... class Valve(Block):
        ...     period: float = parameter("s", default=30.0, above=0)
        >>> Valve(period=-1)
        Traceback (most recent call last):
        stillwave.solvers.checks.InputError: Valve.period must be above 0; got -1 s.
    """
    if not isinstance(unit, str):
        raise InputError(f'A parameter takes its unit first, as in parameter("s", default=30); got {unit!r}.')
    return attrs.field(default=default, validator=Number(unit, above, at_least, at_most))


def described(part: object) -> str:
    """A block by its class and those plain parameters that are not at their defaults; a function by its name."""
    if not isinstance(part, Block):
        function = getattr(part, "func", part)  # that of a functools.partial
        return getattr(function, "__name__", type(function).__name__)
    settings = []
    for name, value in attributes_of(part).items():
        field = attrs.fields_dict(type(part)).get(name)
        spelt = _spelt(value)
        if not spelt or name.startswith("_"):
            continue
        if field is None or (field.init and value != field.default):
            settings.append(f"{name}={spelt}")
    return f"{type(part).__name__}({', '.join(settings)})" if settings else type(part).__name__


def attributes_of(block: Block) -> dict[str, Any]:
    """Its fields, and whatever a class that attrs did not make has set beside them."""
    fields = {field.name: getattr(block, field.name, None) for field in attrs.fields(type(block))}
    return fields | getattr(block, "__dict__", {})


def _spelt(value: object) -> str | None:
    """None for what is not short and plain."""
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, types.FunctionType):
        return value.__name__
    if isinstance(value, tuple) and len(value) <= _LONGEST_TUPLE:
        entries = [spelt for spelt in map(_spelt, value) if spelt]
        return f"({', '.join(entries)})" if len(entries) == len(value) else None
    is_plain = isinstance(value, numbers.Real) or (isinstance(value, str) and len(value) <= _LONGEST_TEXT)
    return repr(value) if is_plain else None
