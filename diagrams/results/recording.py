"""A signal's data alone: what plots and exports are made from."""

import attrs
import numpy as np

from stillwave.blocks.signals import SignalType
from stillwave.solvers.checks import Array, InputError, suggestion


def _locked(values: Array) -> Array:
    values.setflags(write=False)
    return values


@attrs.frozen(eq=False, repr=False)
class Recording:
    """Labelled values over time. Users get it as a `Signal`, which can also plot and export itself."""

    name: str
    type: SignalType
    time: Array = attrs.field(converter=_locked)
    values: Array = attrs.field(converter=_locked)

    def __repr__(self) -> str:
        return f"<{self.__class__.__name__} {self.name}: {self.type} at {len(self.time)} times>"

    @property
    def unit(self) -> str | tuple[str, ...]:
        """The unit, or one for each channel where they differ; "" if it has none."""
        return self.type.unit or ""

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels' names; their numbers, as text, if they have none. A scalar has no channels."""
        if self.type.channels:
            return self.type.channels
        return tuple(str(index) for index in range(self.type.size or 0))

    @property
    def x(self) -> Array:
        """A field's positions, in m. No other signal has them."""
        if self.type.kind != "field":
            raise AttributeError(f"{self.name} is {self.type}, and only a field has positions x.")
        return np.array(self.type.grid)

    def channel(self, name: str) -> Array:
        """Get the values of one channel.

        Args:
            name: One of `channels`, such as "cars.density".

        Returns:
            An array `[time]` or, for a field, `[time, x]`.

        Raises:
            InputError: If there is no such channel.
        """
        if name not in self.channels:
            raise InputError(f"{self.name} has no channel {name!r}. {suggestion(name, self.channels)}")
        return self.values[:, self.channels.index(name)]
