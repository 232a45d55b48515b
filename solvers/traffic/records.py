"""Measured traffic on a grid of times and places."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, InputError

MAX_VALUES = 50_000_000


def require_size(*shape: float) -> None:
    if np.prod(shape, dtype=float) > MAX_VALUES:
        raise InputError(
            f"The data would fill {' x '.join(f'{each:,.0f}' for each in shape)} values; the limit is {MAX_VALUES:,}. "
            "Look for stray times or positions, or choose a coarser interval and spacing."
        )


def _floats(values: ArrayLike) -> Array:
    array = np.array(values, dtype=float)
    array.setflags(write=False)
    return array


def _names(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(names)


@attrs.frozen(eq=False, repr=False)
class TrafficData:
    """`values` is z, shaped [time, channel, x] in SI units, with NaN where it is missing.

    areas: of one vehicle of each class, where known. lanes: their number at each x, where known.
    class_flows: [time, x] for classes that were counted but share one speed.
    missing: how many readings were set aside, by reason. notes: what the reader assumed.
    """

    time: Array = attrs.field(converter=_floats)
    x: Array = attrs.field(converter=_floats)
    classes: tuple[str, ...] = attrs.field(converter=_names)
    values: Array = attrs.field(converter=_floats)
    areas: Mapping[str, float] = attrs.field(factory=dict, kw_only=True)
    lanes: Array | None = attrs.field(default=None, kw_only=True)
    class_flows: Mapping[str, Array] = attrs.field(factory=dict, kw_only=True)
    missing: Mapping[str, int] = attrs.field(factory=dict, kw_only=True)
    notes: tuple[str, ...] = attrs.field(default=(), kw_only=True)

    def __attrs_post_init__(self) -> None:
        shape = (self.time.size, 2 * len(self.classes), self.x.size)
        if self.values.shape != shape or 0 in shape or np.isinf(self.values).any():
            raise InputError(
                f"values must be finite or NaN, with shape {shape} and not empty; got {self.values.shape}."
            )
        if not ((np.diff(self.time) > 0).all() and (np.diff(self.x) > 0).all()):
            raise InputError("time and x must rise.")

    def __repr__(self) -> str:
        return f"<TrafficData of {', '.join(self.classes)}: {len(self.time)} times at {len(self.x)} places>"

    @property
    def density(self) -> Array:
        """[time, class, x], like `speed` and `flow`."""
        return self.values[:, ::2]

    @property
    def speed(self) -> Array:
        return self.values[:, 1::2]

    @property
    def flow(self) -> Array:
        return np.where(self.density == 0, 0.0, self.density * self.speed)

    @property
    def interval(self) -> float:
        """The usual time between two readings."""
        return float(np.median(np.diff(self.time))) if len(self.time) > 1 else 0.0

    def cut(
        self, *, time: tuple[float, float] = (-np.inf, np.inf), x: tuple[float, float] = (-np.inf, np.inf)
    ) -> "TrafficData":
        """The part between two times and two positions, both included."""
        when, where = ((own >= low) & (own <= high) for own, (low, high) in ((self.time, time), (self.x, x)))
        if not (when.any() and where.any()):
            raise InputError(
                f"Nothing is left: the data spans {self.time[0]:g} to {self.time[-1]:g} s "
                f"and {self.x[0]:g} to {self.x[-1]:g} m."
            )
        return attrs.evolve(
            self,
            time=self.time[when],
            x=self.x[where],
            values=self.values[when][..., where],
            lanes=None if self.lanes is None else self.lanes[where],
            class_flows={name: flows[when][:, where] for name, flows in self.class_flows.items()},
        )

    def merged(self, groups: Mapping[str, Sequence[str]] | None = None) -> "TrafficData":
        """Join classes, given as {new name: old names}; by default, all into one."""
        channels, areas = [], {}
        for name, members in (groups or {"all": self.classes}).items():
            indices = [self.classes.index(member) for member in members]
            density, flow = self.density[:, indices].sum(axis=1), self.flow[:, indices].sum(axis=1)
            channels += [density, np.divide(flow, density, out=np.full_like(flow, np.nan), where=density > 0)]
            if all(member in self.areas for member in members):
                shares = np.nansum(self.density[:, indices], axis=(0, 2)) + 1e-300
                areas[name] = float(np.average([self.areas[member] for member in members], weights=shares))
        return attrs.evolve(self, classes=tuple(groups or ["all"]), values=np.stack(channels, axis=1), areas=areas)


def interleaved(density: Array, speed: Array) -> Array:
    """From two arrays [time, class, x] to z."""
    return np.stack([density, speed], axis=2).reshape(len(density), -1, density.shape[2])


def held(values: Array, start: ArrayLike) -> Array:
    """`start`, then `values` along the first axis with each gap holding the last value before it."""
    rows = np.concatenate([np.broadcast_to(start, (1, *values.shape[1:])), values])
    known = (np.arange(len(rows)) * ~np.isnan(rows).T).T
    return np.take_along_axis(rows, np.maximum.accumulate(known), axis=0)


def filled(data: TrafficData) -> Array:
    """z with each gap interpolated in time. A place that never had a value takes the channel's mean."""
    values = data.values.copy()
    for channel, place in zip(*np.nonzero(np.isnan(values).any(axis=0)), strict=True):
        series = values[:, channel, place]
        known = ~np.isnan(series)
        series[:] = (
            np.interp(data.time, data.time[known], series[known])
            if known.any()
            else np.nanmean(data.values[:, channel])
        )
    return values


def wave_speed(data: TrafficData) -> float | None:
    """The speed at which patterns in the speed field run upstream, from the lag of its correlation along the road."""
    if len(data.x) < 3 or len(data.time) < 30 or not np.allclose(np.diff(data.time), data.interval):
        return None
    speed, apart = filled(data.merged())[:, 1], max(1, round(0.3 * len(data.x)))
    speed, distance = speed - speed.mean(axis=0), float(np.mean(data.x[apart:] - data.x[:-apart]))
    lags = range(min(len(speed) // 3, int(distance / data.interval) + 2))  # down to 1 m/s
    scores = np.array([np.mean(speed[lag:, :-apart] * speed[: len(speed) - lag, apart:]) for lag in lags])
    # Regular waves correlate again a whole period later, so the first high peak is the one.
    inner = scores[1:-1]
    peaks = (inner > scores[:-2]) & (inner >= scores[2:]) & (inner >= max(0.8 * scores.max(), 0.3 * speed.var()))
    if not peaks.any():
        return None
    best = 1 + int(peaks.argmax())
    before, peak, after = scores[best - 1 : best + 2]
    return float(-distance / data.interval / (best + (before - after) / (2 * (before - 2 * peak + after))))
