"""What a wire carries."""

from collections.abc import Iterable, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, Choice, InputError


@attrs.frozen(kw_only=True)
class SignalType:
    """The type of a signal. Whatever is None is left open, and matches anything.

    A scalar is a float, a vector an array [channel], and a field an array [channel, x].
    unit: one for all channels, or one each. coordinates: "physical", "riemann" or "scaled riemann".
    grid: a field's positions, or those of the field that a reading was taken from; positions: where it was taken.
    sampling: a reading's (period, averaging, delay). gaps: whether values may be missing, as NaN.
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
        return cls(kind="scalar", quantity=quantity, unit=unit)

    @classmethod
    def vector(
        cls, channels: int | Sequence[str], quantity: str | None = None, unit: str | Sequence[str] | None = None
    ) -> "SignalType":
        """`channels` is their number or their names."""
        names = None if isinstance(channels, int) else tuple(channels)
        size = channels if isinstance(channels, int) else len(channels)
        if unit is not None and not isinstance(unit, str):
            if len(unit) != size:
                raise InputError(f"Give one unit for all {size} channels, or one each; got {len(unit)} units.")
            unit = unit[0] if len(set(unit)) == 1 else tuple(unit)
        return cls(kind="vector", quantity=quantity, unit=unit, size=size, channels=names)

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
        positions = None if grid is None else tuple(float(x) for x in grid)
        return attrs.evolve(cls.vector(channels, quantity, unit), kind="field", grid=positions, coordinates=coordinates)

    @classmethod
    def of(cls, value: ArrayLike, unit: str | None = None) -> "SignalType":
        """The type of a number or of a flat list of them."""
        shape = np.shape(value)
        if len(shape) > 1 or 0 in shape:
            raise InputError(f"Expected a number or a flat list of numbers; got shape {shape}.")
        return cls.vector(shape[0], unit=unit) if shape else cls.scalar(unit=unit)

    @property
    def shape(self) -> tuple[int, ...]:
        if self.kind == "field":
            return (self.size or 0, len(self.grid or ()))
        return (self.size or 0,) if self.kind == "vector" else ()

    @property
    def units(self) -> tuple[str, ...]:
        """The unit of each channel."""
        return self.unit if isinstance(self.unit, tuple) else (self.unit or "",) * (self.size or 1)

    def zeros(self) -> float | Array:
        return np.zeros(self.shape) if self.shape else 0.0

    def conflict(self, other: "SignalType") -> str | None:
        """The first attribute on which the two types disagree."""
        for name in _COMPARED if self.kind == "field" else _COMPARED[:-1]:
            own, others = getattr(self, name), getattr(other, name)
            if own is not None and others is not None and own != others:
                return name
        return None

    def merged(self, other: "SignalType") -> "SignalType":
        """This type, with what it leaves open taken from `other`."""
        taken = {
            name: getattr(other, name) for name in (*_COMPARED, "positions", "sampling") if getattr(self, name) is None
        }
        return attrs.evolve(self, **taken) if any(value is not None for value in taken.values()) else self

    def __str__(self) -> str:
        details = [self.quantity] if self.quantity else []
        if self.unit:
            details.append(", ".join(dict.fromkeys(self.units)))
        if self.coordinates:
            details.append(f"{self.coordinates} coordinates")
        if self.size is not None:
            details.append(f"channels {', '.join(self.channels)}" if self.channels else f"{self.size} channels")
        if self.gaps:
            details.append("may be missing")
        if self.kind == "field" and self.grid:
            details.append(f"{len(self.grid)} points up to x = {self.grid[-1]:g}")
        return f"a {self.kind or 'signal'}" + (f" ({'; '.join(details)})" if details else "")


_COMPARED = ("kind", "coordinates", "quantity", "size", "channels", "unit", "gaps", "grid")
ANY = SignalType()
SCALAR = SignalType.scalar()
