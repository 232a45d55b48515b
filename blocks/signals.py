"""What a wire carries."""

from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, Choice, InputError

# In the order in which a conflict is looked for. Only a field's grid must match: a reading merely remembers one.
_COMPARED = ("kind", "coordinates", "quantity", "size", "channels", "unit", "gaps")
_COMPARED_IN_FIELDS = (*_COMPARED, "grid")
_MERGED = (*_COMPARED_IN_FIELDS, "positions", "sampling")


@attrs.frozen(kw_only=True)
class SignalType:
    """The type of a signal. Whatever is None is left open, and matches anything.

    Types flow along the wires, so that a size or a grid is said once. A wire between two types that conflict is
    refused. Most types are made by `scalar`, `vector` and `field`.

    Args:
        kind: "scalar" for a float, "vector" for an array `[channel]`, or "field" for an array `[channel, x]`.
        quantity: What it measures, such as "waves".
        unit: One for all channels, or one each. Units are compared as text, and never converted.
        size: The number of channels. A scalar has none.
        channels: Their names.
        coordinates: "physical", "riemann" or "scaled riemann".
        grid: A field's positions, or those of the field that a reading was taken from, in m.
        positions: Where a reading was taken, in m.
        sampling: A reading's period, averaging time and delay, in s.
        gaps: Whether values may be missing, as NaN. On any other wire, a NaN ends the run.

    Example:
        >>> from stillwave.blocks import SignalType
        >>> reading = SignalType.vector(["density", "speed"], unit=["veh/m", "m/s"])
        >>> print(reading)
        a vector (veh/m, m/s; channels density, speed)
        >>> reading.conflict(SignalType.vector(3))
        'size'
        >>> SignalType.field(2, grid=[0, 50, 100]).shape
        (2, 3)
    """

    kind: str | None = attrs.field(default=None, validator=Choice(("scalar", "vector", "field")))
    quantity: str | None = None
    unit: str | tuple[str, ...] | None = None
    size: int | None = None
    channels: tuple[str, ...] | None = None
    coordinates: str | None = None
    grid: tuple[float, ...] | None = attrs.field(default=None, repr=False)
    positions: tuple[float, ...] | None = None
    sampling: tuple[float, float, float] | None = None
    gaps: bool | None = None

    @classmethod
    def scalar(cls, quantity: str | None = None, unit: str | None = None) -> "SignalType":
        """Make the type of one number.

        Args:
            quantity: What it measures.
            unit: Its unit.

        Returns:
            A type of the kind "scalar".
        """
        return cls(kind="scalar", quantity=quantity, unit=unit)

    @classmethod
    def vector(
        cls, channels: int | Sequence[str], quantity: str | None = None, unit: str | Sequence[str] | None = None
    ) -> "SignalType":
        """Make the type of an array `[channel]`.

        Args:
            channels: Their number, or their names.
            quantity: What they measure.
            unit: One for all channels, or one each.

        Returns:
            A type of the kind "vector".
        """
        if isinstance(channels, int):
            names = None
            size = channels
        else:
            names = tuple(channels)
            size = len(names)
        return cls(kind="vector", quantity=quantity, unit=_unit_of_channels(unit, size), size=size, channels=names)

    @classmethod
    def field(
        cls,
        channels: int | Sequence[str],
        quantity: str | None = None,
        unit: str | Sequence[str] | None = None,
        *,
        grid: Iterable[float] | None = None,
        coordinates: str | None = None,
    ) -> "SignalType":
        """Make the type of an array `[channel, x]`.

        Args:
            channels: Their number, or their names.
            quantity: What they measure.
            unit: One for all channels, or one each.
            grid: The positions x, in m. An input that leaves it open takes any grid.
            coordinates: "physical", "riemann" or "scaled riemann".

        Returns:
            A type of the kind "field".
        """
        positions = None if grid is None else tuple(float(x) for x in grid)
        at_one_place = cls.vector(channels, quantity, unit)
        return attrs.evolve(at_one_place, kind="field", grid=positions, coordinates=coordinates)

    @classmethod
    def of(cls, value: ArrayLike, unit: str | None = None) -> "SignalType":
        """Find the type of a value.

        Args:
            value: A number, or a flat list of at least one.
            unit: Its unit.

        Returns:
            A scalar's type for a number, and a vector's for a list.
        """
        shape = np.shape(value)
        if len(shape) > 1 or 0 in shape:
            raise InputError(f"Expected a number or a flat list of numbers; got shape {shape}.")
        return cls.vector(shape[0], unit=unit) if shape else cls.scalar(unit=unit)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a value: `()`, `(channels,)` or `(channels, points)`. A length that is still open is 0."""
        if self.kind == "field":
            return (self.size or 0, len(self.grid or ()))
        if self.kind == "vector":
            return (self.size or 0,)
        return ()

    @property
    def units(self) -> tuple[str, ...]:
        """The unit of each channel, or the one of a scalar; "" where it is open."""
        if isinstance(self.unit, tuple):
            return self.unit
        count = self.size or 1
        return (self.unit or "",) * count

    def zeros(self) -> float | Array:
        """Make a value of this type that is zero throughout.

        Returns:
            0.0 for a scalar, and else a new array.
        """
        return np.zeros(self.shape) if self.shape else 0.0

    def conflict(self, other: "SignalType") -> str | None:
        """Find where two types disagree. Of a reading, the grid, the positions and the sampling are not compared.

        Args:
            other: The type to compare with.

        Returns:
            The name of the first attribute that both give and that differs; None if they match.
        """
        compared = _COMPARED_IN_FIELDS if self.kind == "field" else _COMPARED
        for name in compared:
            own = getattr(self, name)
            others = getattr(other, name)
            if own is not None and others is not None and own != others:
                return name
        return None

    def merged(self, other: "SignalType") -> "SignalType":
        """Fill in what this type leaves open.

        Args:
            other: The type to take it from.

        Returns:
            A type that says all that this one does, and the rest as `other` does.
        """
        taken = {name: getattr(other, name) for name in _MERGED if getattr(self, name) is None}
        if all(value is None for value in taken.values()):
            return self
        return attrs.evolve(self, **taken)

    def __str__(self) -> str:
        noun = f"a {self.kind or 'signal'}"
        details = "; ".join(self._details())
        return f"{noun} ({details})" if details else noun

    def _details(self) -> Iterator[str]:
        if self.quantity:
            yield self.quantity
        if self.unit:
            distinct_units = dict.fromkeys(self.units)
            yield ", ".join(distinct_units)
        if self.coordinates:
            yield f"{self.coordinates} coordinates"
        if self.size is not None:
            yield f"channels {', '.join(self.channels)}" if self.channels else f"{self.size} channels"
        if self.gaps:
            yield "may be missing"
        if self.kind == "field" and self.grid:
            yield f"{len(self.grid)} points up to x = {self.grid[-1]:g}"


def _unit_of_channels(unit: str | Sequence[str] | None, size: int) -> str | tuple[str, ...] | None:
    """Units that are all the same become one, so that equal types compare equal."""
    if unit is None or isinstance(unit, str):
        return unit
    if len(unit) != size:
        raise InputError(f"Give one unit for all {size} channels, or one each; got {len(unit)} units.")
    return unit[0] if len(set(unit)) == 1 else tuple(unit)


ANY = SignalType()
SCALAR = SignalType.scalar()
