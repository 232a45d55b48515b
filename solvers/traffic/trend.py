"""Where a run is heading: whether the road's distance from its equilibrium grows, falls or lasts."""

import enum
from typing import NamedTuple, Self

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.road import Freeway

_MOST_POINTS = 64  # along the road: enough to tell a trend, whatever the grid
_MOST_FRAMES = 1000  # in the search for a recurrence, whose cost is their square
_FEWEST_FRAMES = 9  # in the three windows together
_LARGEST_GAP = 1e150  # whose square is still finite

# Ratios of a size to that in an earlier window.
_SHARP_FALL = 0.8
_SLOW_FALL = 0.98
_FALL_OVER_TWO = 0.9
_SHARP_RISE = 1.5
_SLOW_RISE = 1.02
_RISE_OVER_TWO = 1.1

_STILL = 1e-3  # of the peak: a motion that is none


class Trend(enum.StrEnum):
    GROWING = "growing"
    SWINGING = "swinging"  # it keeps moving at a steady size, as in a limit cycle
    STANDING = "standing"  # it comes to rest away from the equilibrium
    FALLING = "falling"


class Windows(NamedTuple):
    """The last three stretches of a run, of equal length."""

    first: "History"
    middle: "History"
    last: "History"


@attrs.frozen(eq=False)
class History:
    """`gaps` is (z - z*) / z*, shaped [time, value] and scaled so that a row's length is its root mean square."""

    time: Array
    gaps: Array
    crossing_time: float

    @classmethod
    def of(cls, road: Freeway, time: Array, states: Array) -> Self:
        gaps = (thinned(states) / road.equilibrium[:, None] - 1).reshape(len(time), -1)
        bounded = gaps.clip(-_LARGEST_GAP, _LARGEST_GAP)
        return cls(time, bounded / np.sqrt(gaps.shape[1]), road.crossing_time)

    @property
    def span(self) -> float:
        return float(self.time[-1] - self.time[0])

    def last(self, span: float) -> "History":
        first = np.searchsorted(self.time, self.time[-1] - span)
        return History(self.time[first:], self.gaps[first:], self.crossing_time)

    def windows(self) -> Windows:
        """They cover half of the run. If it allows, each lasts for a crossing, over which waves rise and fall."""
        length = max(self.span / 6, min(self.crossing_time, self.span / 3))
        frames = max(len(self.last(3 * length).time), _FEWEST_FRAMES)
        times = np.array_split(self.time[-frames:], 3)
        gaps = np.array_split(self.gaps[-frames:], 3)
        return Windows._make(History(time, gap, self.crossing_time) for time, gap in zip(times, gaps, strict=True))

    def peak(self) -> float:
        """The size of the largest frame."""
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
        crossing = max(1, round(len(moves) * self.crossing_time / self.span))  # in frames
        lags = range(3 * crossing // 2, len(moves) - crossing)
        return max((_correlation(products, lag) for lag in lags), default=1.0)


def _correlation(products: Array, lag: int) -> float:
    """Between frames and those `lag` later, without its sign. `products` holds the scalar products of all pairs."""
    energy = np.diag(products)
    scale = np.sqrt(energy[lag:].sum()) * np.sqrt(energy[:-lag].sum())
    return float(abs(np.trace(products, lag)) / (scale or 1.0))


def thinned(states: Array) -> Array:
    """A few evenly spread points along the last axis."""
    stride = states.shape[-1] // _MOST_POINTS + 1
    return states[..., ::stride]


def trend_of(history: History) -> Trend:
    """For a run that nothing stirs any more, by the peaks and the motion in its last three windows."""
    windows = history.windows()
    peaks = _Sizes._make(window.peak() for window in windows)
    motions = _Sizes._make(window.motion() for window in windows)
    offsets = _Sizes._make(window.offset() for window in windows)
    # The peaks fall too while waves merge into a standing jam, which is no way back to the equilibrium.
    stays_away = offsets.last > motions.last and offsets.last > _SLOW_FALL * offsets.middle
    if peaks.fall() and not stays_away:
        return Trend.FALLING
    if motions.fall() or motions.last < _STILL * peaks.last:
        return Trend.STANDING
    return Trend.GROWING if motions.rise() else Trend.SWINGING


class _Sizes(NamedTuple):
    """One measure in each of the three windows."""

    first: float
    middle: float
    last: float

    def fall(self) -> bool:
        """Sharply, or slowly and without a pause."""
        first, middle, last = self
        is_steady = middle < first and last < _SLOW_FALL * middle and last < _FALL_OVER_TWO * first
        return is_steady or last < _SHARP_FALL * middle

    def rise(self) -> bool:
        """Sharply, or slowly and without a pause."""
        first, middle, last = self
        is_steady = middle > first and last > _SLOW_RISE * middle and last > _RISE_OVER_TWO * first
        return is_steady or last > _SHARP_RISE * middle
