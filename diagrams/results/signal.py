"""One recorded signal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from stillwave.blocks.signals import SignalType
from stillwave.diagrams.files import PathLike
from stillwave.diagrams.results import export
from stillwave.solvers.checks import Array, InputError, suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _locked(values: Array) -> Array:
    values.setflags(write=False)
    return values


@attrs.frozen(eq=False, repr=False)
class Signal:
    """Values over `time`, in SI units: shaped [time], [time, channel] or, for a field, [time, channel, x]."""

    name: str
    type: SignalType
    time: Array = attrs.field(converter=_locked)
    values: Array = attrs.field(converter=_locked)

    def __repr__(self) -> str:
        return f"<Signal {self.name}: {self.type} at {len(self.time)} times>"

    @property
    def unit(self) -> str | tuple[str, ...]:
        """The unit, or one for each channel where they differ."""
        return self.type.unit or ""

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels' names; their numbers if they have none. A scalar has no channels."""
        return self.type.channels or tuple(str(index) for index in range(self.type.size or 0))

    @property
    def x(self) -> Array:
        """A field's positions."""
        if self.type.kind != "field":
            raise AttributeError(f"{self.name} is {self.type}, and only a field has positions x.")
        return np.array(self.type.grid)

    def channel(self, name: str) -> Array:
        """The values of one channel."""
        if name not in self.channels:
            raise InputError(f"{self.name} has no channel {name!r}. {suggestion(name, self.channels)}")
        return self.values[:, self.channels.index(name)]

    def plot(
        self, channels: Sequence[str] | None = None, *, surface: bool = False, mark: float | None = None
    ) -> "Figure":
        """Lines over time, or a space-time heat map for each of a field's channels.

        surface: draw a field in three dimensions, with its initial profile and its outlet trace.
        mark: a time to mark, such as t_F.
        """
        from stillwave.diagrams.results.plots import plot_signal

        return plot_signal(self, channels, surface, mark)

    def animate(self, path: PathLike, channels: Sequence[str] | None = None, *, frames: int = 100) -> None:
        """Write a GIF of a field's profiles as they move, each beside its space-time map."""
        from stillwave.diagrams.results.animation import animate

        animate(self, path, channels, frames)

    def to_pandas(self) -> Any:
        """A data frame with a row for each time or, for a field, for each time and position."""
        return export.to_pandas([self])

    def to_csv(self, path: PathLike) -> None:
        """The table of `to_pandas`, with units in the header."""
        export.to_csv([self], path)
