"""Where a run is heading: whether the road's distance from its equilibrium grows, falls or lasts."""

import enum
from typing import Self

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.road import Freeway

_MOST_POINTS = 64  # along the road: enough to tell a trend, whatever the grid
_MOST_FRAMES = 1000  # in the search for a recurrence, whose cost is their square


class Trend(enum.StrEnum):
    GROWING = "growing"
    SWINGING = "swinging"  # it keeps moving at a steady size, as in a limit cycle
    STANDING = "standing"  # it comes to rest away from the equilibrium
    FALLING = "falling"


@attrs.frozen(eq=False)
class History:
    """`gaps` is (z - z*) / z*, shaped [time, value] and scaled so that a row's length is its root mean square."""

    time: Array
    gaps: Array
    crossing_time: float

    @classmethod
    def of(cls, road: Freeway, time: Array, states: Array) -> Self:
        gaps = (thinned(states) / road.equilibrium[:, None] - 1).reshape(len(time), -1)
        bounded = gaps.clip(-1e150, 1e150)  # so that their squares are finite
        return cls(time, bounded / np.sqrt(gaps.shape[1]), road.crossing_time)

    @property
    def span(self) -> float:
        return float(self.time[-1] - self.time[0])

    def last(self, span: float) -> "History":
        first = np.searchsorted(self.time, self.time[-1] - span)
        return History(self.time[first:], self.gaps[first:], self.crossing_time)

    def windows(self) -> list["History"]:
        """The last three stretches of equal length. Each lasts for a crossing, over which waves rise and fall."""
        length = max(self.span / 6, min(self.crossing_time, self.span / 3))
        frames = max(len(self.last(3 * length).time), 9)
        times = np.array_split(self.time[-frames:], 3)
        gaps = np.array_split(self.gaps[-frames:], 3)
        return [History(time, gap, self.crossing_time) for time, gap in zip(times, gaps, strict=True)]

    def peak(self) -> float:
        return float(np.linalg.norm(self.gaps, axis=1).max())

    def offset(self) -> float:
        """The size of the mean over time."""
        return float(np.linalg.norm(self.gaps.mean(axis=0)))

    def motion(self) -> float:
        """The root mean square about the mean over time."""
        return float(np.sqrt(self.gaps.var(axis=0).sum()))

    def recurrence(self) -> float:
        """The largest correlation between the motion and itself 1.5 or more crossings later, from 0 to 1.

        A stable loop forgets the noise that stirred it, while a limit cycle or a growing wave repeats itself.
        """
        stride = len(self.time) // _MOST_FRAMES + 1
        moves = self.gaps[::stride] - self.gaps.mean(axis=0)
        products = moves @ moves.T
        energy = np.diag(products)
        crossing = max(1, round(len(moves) * self.crossing_time / self.span))
        correlations = [
            abs(np.trace(products, lag)) / (np.sqrt(energy[lag:].sum()) * np.sqrt(energy[:-lag].sum()) or 1.0)
            for lag in range(3 * crossing // 2, len(moves) - crossing)
        ]
        return float(max(correlations, default=1.0))


def thinned(states: Array) -> Array:
    """A few evenly spread points along the last axis."""
    return states[..., :: states.shape[-1] // _MOST_POINTS + 1]


def trend_of(history: History) -> Trend:
    """For a run that nothing stirs any more, by the peaks and the motion in its last three windows."""
    windows = history.windows()
    peaks = [window.peak() for window in windows]
    motions = [window.motion() for window in windows]
    # The peaks fall too while waves merge into a standing jam, which is no way back to the equilibrium.
    offsets = [window.offset() for window in windows]
    stays_away = offsets[-1] > motions[-1] and offsets[-1] > 0.98 * offsets[-2]
    if _falls(*peaks) and not stays_away:
        return Trend.FALLING
    if _falls(*motions) or motions[-1] < 1e-3 * peaks[-1]:
        return Trend.STANDING
    return Trend.GROWING if _rises(*motions) else Trend.SWINGING


def _falls(first: float, middle: float, last: float) -> bool:
    """Sharply, or slowly and without a pause."""
    return last < 0.8 * middle or (last < 0.98 * middle and middle < first and last < 0.9 * first)


def _rises(first: float, middle: float, last: float) -> bool:
    return last > 1.5 * middle or (last > 1.02 * middle and middle > first and last > 1.1 * first)
