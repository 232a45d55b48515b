"""Which way vehicles drive. A leg is one vehicle's drive in one direction: it ends where the vehicle turns round."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.trajectories.tracks import LONGEST_GAP, Mask, Samples, Steps, drivable, no_trajectory

_LEAST_DRIVE = 1.0  # m; a standing vehicle's recorded position may drift by less
_LEAST_TURN = 30.0  # m back; noise makes less
_LEAST_COUNTER_DRIVE = 15.0  # m
_LEAST_COUNTER_SHARE = 0.02  # of the distance, for several vehicles
_LONE_COUNTER_SHARE = 0.2
_FAR_APART = 500.0  # m
_LEAST_STRETCH = 0.01  # of the distance driven on the busiest


class Legs(NamedTuple):
    """`usable` says which steps are pieces of a trajectory. Each leg has its `first` step, and has `travelled` in m.

    jumping: the share of the steps that are too fast to be driven.
    restarting: the share of vehicles whose position jumps back and goes on as before, other than on a ring road.
    """

    usable: Mask
    first: NDArray[np.intp]
    travelled: Array
    jumping: float
    restarting: float

    @property
    def mostly_backward(self) -> bool:
        return bool(self.travelled.sum() < 0)

    @property
    def two_way(self) -> bool:
        """Whether the other direction has traffic of its own, and not just a stray vehicle."""
        counter = self.travelled if self.mostly_backward else -self.travelled
        counter = counter[counter > _LEAST_COUNTER_DRIVE]
        least_share = _LEAST_COUNTER_SHARE if len(counter) > 1 else _LONE_COUNTER_SHARE
        return bool(counter.sum() > least_share * np.abs(self.travelled).sum())

    def one_way(self, backward: bool) -> tuple[Mask, dict[str, int]]:
        """The usable steps of one direction, and how many vehicles are left out, by reason."""
        progress = -self.travelled if backward else self.travelled
        wrong_way = progress < -_LEAST_DRIVE
        unknown = np.zeros_like(wrong_way)
        if self.two_way:
            unknown = (np.abs(progress) <= _LEAST_DRIVE) & np.logical_or.reduceat(self.usable, self.first)
        missing = {
            "vehicles going the other way": int(wrong_way.sum()),
            "standing vehicles of either direction": int(unknown.sum()),
        }
        steps_of_each = np.diff(self.first, append=len(self.usable))
        return self.usable & ~np.repeat(wrong_way | unknown, steps_of_each), missing


def legs_of(samples: Samples, steps: Steps) -> Legs:
    """Of sorted samples, along `x`."""
    usable = drivable(samples._replace(y=None), steps.timely)
    moves = np.diff(samples.x)
    restarts = _restarts(moves, usable, steps.timely)
    jumping = 1 - np.count_nonzero(usable) / np.count_nonzero(steps.timely)
    usable[restarts] = False
    if not usable.any():
        raise no_trajectory()
    moves[~usable] = 0.0
    strays = _strays(samples.x, moves, usable)
    usable[strays] = False
    moves[strays] = 0.0

    first = np.flatnonzero(np.append(True, ~steps.same_vehicle[:-1]))
    restarting = _restarting_share(samples, first, restarts, steps.period)
    first = np.union1d(first, _turns(moves, first))
    return Legs(usable, first, np.add.reduceat(moves, first), jumping, restarting)


def _restarts(moves: Array, usable: Mask, timely: Mask) -> NDArray[np.intp]:
    """Long steps that run against the steps beside them."""
    step = np.flatnonzero(timely & ((moves > _LEAST_TURN) | (moves < -_LEAST_TURN)))
    beside = np.stack([step - 1, step + 1]) % len(moves)
    agreement = np.sign(moves[beside] * moves[step]) * usable[beside]
    is_longest = (np.abs(moves[beside]) * usable[beside]).max(axis=0) < np.abs(moves[step])
    return np.asarray(step[(agreement.min(axis=0) < 0) & (agreement.max(axis=0) <= 0) & is_longest])


def _strays(x: Array, moves: Array, usable: Mask) -> Mask:
    """The steps far from the road on which next to nothing is driven, as at a logger's -9999 for no position."""
    first = np.flatnonzero(np.append(True, ~usable[:-1]))  # of each unbroken piece
    low = np.minimum.reduceat(x[:-1], first)
    high = np.maximum.reduceat(x[:-1], first)
    order = np.argsort(low)
    starts_stretch = low[order][1:] > np.maximum.accumulate(high[order])[:-1] + _FAR_APART
    if not starts_stretch.any():
        return np.zeros_like(usable)
    stretch = np.empty_like(order)
    stretch[order] = np.cumsum(np.append(0, starts_stretch))
    driven = np.bincount(stretch, np.abs(np.add.reduceat(moves, first)))
    is_stray = driven < _LEAST_STRETCH * driven.max()
    return np.repeat(is_stray[stretch], np.diff(first, append=len(usable)))


def _restarting_share(samples: Samples, first: NDArray[np.intp], restarts: NDArray[np.intp], period: float) -> float:
    """On a ring no vehicle comes or goes. A restart after a pause is another vehicle that took over the name."""
    restarts = restarts[samples.time[restarts + 1] - samples.time[restarts] < 2 * period]
    if not len(restarts):
        return 0.0
    last = np.append(first[1:], len(samples.time)) - 1
    vehicles = np.unique(np.searchsorted(first, restarts, side="right") - 1)
    stays = samples.time[last[vehicles]] - samples.time[first[vehicles]]
    on_ring = stays >= np.ptp(samples.time) - LONGEST_GAP * period / 2
    return np.count_nonzero(~on_ring) / len(first)


def _turns(moves: Array, first: NDArray[np.intp]) -> NDArray[np.intp]:
    """The steps with which a vehicle starts back."""
    net = np.add.reduceat(moves, first)
    forward = np.add.reduceat(moves.clip(0), first)
    goes_both_ways = np.minimum(forward, forward - net) > _LEAST_TURN
    ends = np.append(first[1:], len(moves))
    turns = [
        start + turn
        for start, end in zip(first[goes_both_ways], ends[goes_both_ways], strict=True)
        for turn in _turning_points(np.append(0.0, np.cumsum(moves[start:end])))
    ]
    return np.array(turns, dtype=np.intp)


def _turning_points(x: Array) -> list[int]:
    """The peaks and troughs of one vehicle's positions that it then leaves far behind."""
    away = np.abs(x) > _LEAST_TURN
    if not away.any():
        return []
    points = []
    start = 0
    ahead = x * np.sign(x[away.argmax()])
    while (fallen := np.maximum.accumulate(ahead) - ahead > 2 * _LEAST_TURN).any():
        peak = int(ahead[: fallen.argmax()].argmax())
        start += peak
        points.append(start)
        ahead = -ahead[peak:]
    return points
