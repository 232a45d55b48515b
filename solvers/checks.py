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
    """Bad input. The message names the cause and the mend.

    It is a `ValueError`. The command line prints its message with no traceback, and exits with status 2.

    Example:
        >>> from stillwave.solvers import HyperbolicSystem, InputError
        >>> try:
        ...     HyperbolicSystem(-5, [-1], [[0]], inlet=[], outlet=[])
        ... except InputError as error:
        ...     print(error)
        HyperbolicSystem.length must be above 0; got -5 m.
    """


class StillwaveWarning(UserWarning):
    """A result was produced, but it comes with a caveat.

    It is a `UserWarning`, so the filters of Python's `warnings` can silence it or turn it into an error.

    Example:
        Round-off puts this tolerance out of reach.

        >>> import warnings
        >>> from stillwave.solvers import HyperbolicSystem, StillwaveWarning, controller_kernels
        >>> pipe = HyperbolicSystem(1.0, [-1], [[0]], inlet=[], outlet=[])
        >>> with warnings.catch_warnings(action="error", category=StillwaveWarning):
        ...     controller_kernels(pipe, tolerance=1e-20)
        Traceback (most recent call last):
        stillwave.solvers.checks.StillwaveWarning: the kernels reached a relative error of about ..., not 1e-20: ...
    """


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
        left_out = value is None and field.default is None
        if not left_out:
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
            in_unit = f" in {self.unit}" if self.unit else ""
            raise InputError(f"{name} must be a number{in_unit}; got {value!r}.")
        number = float(value)
        demand = self._unmet_demand(number)
        if demand:
            given = f"{number:g} {self.unit}" if self.unit else f"{number:g}"
            raise InputError(f"{name} must be {demand}; got {given}.")

    def _unmet_demand(self, number: float) -> str | None:
        if not math.isfinite(number):
            return "finite"
        if not number > self.above:
            return f"above {self.above:g}"
        if not number >= self.at_least:
            return f"at least {self.at_least:g}"
        if not number <= self.at_most:
            return f"at most {self.at_most:g}"
        return None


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
    """A converter that lets one number stand for a tuple of one."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(value)
    return (value,)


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
