"""Errors, and validators that also say which unit a parameter has."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


class InputError(ValueError):
    """Bad input. The message names the cause and the mend."""


class StillwaveWarning(UserWarning):
    """A result was produced, but it comes with a caveat."""


def suggestion(word: object, known: Iterable[str]) -> str:
    """Name the nearest known word, or list them all when none is near."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(word).lower(), choices, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(choices)}." if choices else "There is none to choose from."


def finite_array(name: str, value: ArrayLike) -> Array:
    """A read-only copy of `value`, so that a frozen object cannot change under its owner."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, in rows of equal length; got {value!r:.200}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite; got {value!r:.200}.")
    array.setflags(write=False)
    return array


class Rule:
    """An attrs validator. Scenario files take their keys, and the keys' units, from fields that have one."""

    __slots__ = ()

    def check(self, name: str, value: Any) -> None:
        raise NotImplementedError

    def __call__(self, owner: object, field: "attrs.Attribute[Any]", value: Any) -> None:
        if value is not None or field.default is not None:
            self.check(f"{type(owner).__name__}.{field.name}", value)


@attrs.frozen
class Number(Rule):
    """A finite real number in `unit`, within bounds."""

    unit: str = ""
    above: float = -math.inf
    at_least: float = -math.inf
    at_most: float = math.inf

    def check(self, name: str, value: Any) -> None:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"{name} must be a number{self.unit and ' in ' + self.unit}; got {value!r}.")
        number = float(value)
        for holds, demand in (
            (math.isfinite(number), "finite"),
            (number > self.above, f"above {self.above:g}"),
            (number >= self.at_least, f"at least {self.at_least:g}"),
            (number <= self.at_most, f"at most {self.at_most:g}"),
        ):
            if not holds:
                raise InputError(f"{name} must be {demand}; got {number:g}{self.unit and ' ' + self.unit}.")


@attrs.frozen
class Numbers(Rule):
    """One or more numbers."""

    each: Number

    def check(self, name: str, value: Any) -> None:
        if not (isinstance(value, tuple) and value):
            raise InputError(f"{name} must hold at least one number; got {value!r}.")
        for number in value:
            self.each.check(name, number)


def as_numbers(value: float | Iterable[float]) -> tuple[float, ...]:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


@attrs.frozen
class Count(Rule):
    """A whole number within bounds."""

    at_least: int
    at_most: int

    def check(self, name: str, value: Any) -> None:
        whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if not (whole and self.at_least <= value <= self.at_most):
            raise InputError(
                f"{name} must be a whole number from {self.at_least:,} to {self.at_most:,}; got {value!r}."
            )


@attrs.frozen
class Choice(Rule):
    """One of a few words."""

    words: tuple[str, ...]

    def check(self, name: str, value: Any) -> None:
        if not isinstance(value, str) or value not in self.words:
            raise InputError(f"{name} cannot be {value!r}. {suggestion(value, self.words)}")
