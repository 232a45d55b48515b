"""One recorded signal. Its pictures are imported when they are asked for, since they load matplotlib."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs

from stillwave.diagrams.files import PathLike
from stillwave.diagrams.results import export
from stillwave.diagrams.results.recording import Recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen(eq=False, repr=False)
class Signal(Recording):
    """What one output carried during a run, with its labels: `result[port]`.

    Scalars and vectors have a row for each instant and event, so their times need not be evenly spaced. Fields have
    about as many evenly spread frames as the run's `frames`. The arrays are read-only. Its `unit`, its `channels` and
    a field's positions `x` label them, and `channel(name)` picks one channel.

    Attributes:
        name: The output's full name, such as "plant.state".
        type: Its `SignalType`.
        time: The rising times of the rows, in s.
        values: In its `unit`, shaped `[time]` for a scalar, `[time, channel]` for a vector, and `[time, channel, x]`
            for a field.

    Example:
        >>> from stillwave.blocks import Ramp
        >>> from stillwave.diagrams import Diagram
        >>> diagram = Diagram()
        >>> diagram.add(Ramp([1.0, 10.0], unit="m"))
        >>> signal = diagram.run(until=2, step=1)["ramp.output"]
        >>> signal
        <Signal ramp.output: a vector (m; 2 channels) at 3 times>
        >>> signal.time.tolist()
        [0.0, 1.0, 2.0]
        >>> signal.channel("1").tolist()
        [0.0, 10.0, 20.0]
    """

    def plot(
        self, channels: Sequence[str] | None = None, *, surface: bool = False, mark: float | None = None
    ) -> "Figure":
        """Draw lines over time, or a space-time heat map for each of a field's channels.

        A signal that counts vehicles is shown in km and h. A field needs at least two frames. One with more than 2,000
        frames or 1,000 points is thinned to that, in a way that keeps its peaks.

        Args:
            channels: The names of those to draw; by default all.
            surface: Whether to draw a field in three dimensions, with its initial profile and its outlet trace.
            mark: A time to mark, in s, such as the paper's :math:`t_F`.

        Returns:
            A new matplotlib figure.
        """
        from stillwave.diagrams.results.plots import plot_signal

        return plot_signal(self, channels, surface, mark)

    def animate(self, path: PathLike, channels: Sequence[str] | None = None, *, frames: int = 100) -> None:
        """Write a GIF of a field's profiles as they move, each beside its space-time map.

        Args:
            path: The file to write.
            channels: The names of those to show; by default all.
            frames: The most pictures that the GIF may have, from 2 to 500.

        Raises:
            InputError: Unless this is a field with at least two frames.
        """
        from stillwave.diagrams.results.animation import animate

        animate(self, path, channels, frames)

    def to_pandas(self) -> Any:
        """Make a table, with a column for each channel. It needs the extra `data`.

        Returns:
            A data frame with a row for each time or, for a field, for each time and position. The units
            are in its `attrs["units"]`.
        """
        return export.to_pandas([self])

    def to_csv(self, path: PathLike) -> None:
        """Write the table of `to_pandas` in UTF-8, with units in the header. It needs no extra.

        Args:
            path: The file to write.
        """
        export.to_csv([self], path)
