"""Measured traffic on a grid of times and places."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from stillwave.solvers.checks import Array, InputError

MAX_VALUES = 50_000_000
ALL = "all"  # the name of the class that stands for all vehicles together


def require_size(*shape: float) -> None:
    if np.prod(shape, dtype=float) > MAX_VALUES:
        sizes = " x ".join(f"{size:,.0f}" for size in shape)
        raise InputError(
            f"The data would fill {sizes} values; the limit is {MAX_VALUES:,}. "
            "Look for stray times or positions, or choose a coarser interval and spacing."
        )


def _floats(values: ArrayLike) -> Array:
    if isinstance(values, np.ndarray) and values.dtype == float and values.base is None and not values.flags.writeable:
        return values  # another record's, which nothing can change
    array = np.array(values, dtype=float)
    array.setflags(write=False)
    return array


def _names(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(names)


@attrs.frozen(eq=False, repr=False)
class TrafficData:
    r"""Measured traffic: each class's density and speed on a grid of times and places.

    `read_traffic` makes one from files, and arrays of your own do as well. `calibrate`, `reconstruct` and the block
    `Replay` take it. The times, places and values are copied, and cannot be changed afterwards.

    Args:
        time: The times of the readings in s, rising. They need not be evenly spaced.
        x: Their places in m, rising in the direction of travel.
        classes: The names of the vehicle classes. The readers say "all" where the data does not tell them apart.
        values: The state :math:`z = (\rho_1, v_1, \rho_2, v_2, \dots)`, shaped [time, channel, x]: for each class its
            density over all lanes in veh/m, then its speed in m/s. NaN marks a missing value; none may be infinite.
        areas: The area of one vehicle in m^2, by class, for the classes where it is known.
        lanes: The number of lanes at each place; None if it is not known.
        class_flows: Flows in veh/s, shaped [time, x], by name, of classes that were counted but share one speed.
        missing: How many readings were set aside, by reason.
        notes: What the reader assumed, in sentences.

    Example:
        30 cars a kilometre at 20 m/s and 10 trucks at 12 m/s are together 40 vehicles at 18 m/s.

        >>> import numpy as np
        >>> from stillwave.solvers import TrafficData
        >>> values = np.empty((3, 4, 2))
        >>> values[:] = [[0.03], [20], [0.01], [12]]
        >>> data = TrafficData(time=[0, 60, 120], x=[0, 500], classes=["cars", "trucks"], values=values)
        >>> data.cut(time=(60, 120))
        <TrafficData of cars, trucks: 2 times at 2 places>
        >>> data.merged().values[0, :, 0].round(6).tolist()
        [0.04, 18.0]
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
        if not (_rises(self.time) and _rises(self.x)):
            raise InputError("time and x must rise.")

    def __repr__(self) -> str:
        return f"<TrafficData of {', '.join(self.classes)}: {len(self.time)} times at {len(self.x)} places>"

    @property
    def density(self) -> Array:
        r""":math:`\rho_i` in veh/m, shaped [time, class, x]."""
        return self.values[:, ::2]

    @property
    def speed(self) -> Array:
        """:math:`v_i` in m/s, shaped [time, class, x]."""
        return self.values[:, 1::2]

    @property
    def flow(self) -> Array:
        r""":math:`\rho_i v_i` in veh/s, shaped [time, class, x]. It is 0 if either is, even without the other."""
        flow = self.density * self.speed
        if np.isnan(flow).any():
            flow[(self.density == 0) | (self.speed == 0)] = 0.0
        return flow

    @property
    def interval(self) -> float:
        """The median time between two readings in s; 0 if there is only one."""
        return float(np.median(np.diff(self.time))) if len(self.time) > 1 else 0.0

    def cut(
        self, *, time: tuple[float, float] = (-np.inf, np.inf), x: tuple[float, float] = (-np.inf, np.inf)
    ) -> "TrafficData":
        """The part between two times and two positions, both included. Times and positions keep their values.

        Args:
            time: The first and the last time to keep, in s.
            x: The first and the last position to keep, in m.

        Raises:
            InputError: If nothing is left.
        """
        when = _within(self.time, *time)
        where = _within(self.x, *x)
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
        """The data with classes joined. Their densities add up; speeds and areas are averaged over the vehicles.

        Args:
            groups: The old classes' names for each new one, such as `{"heavy": ["buses", "trucks"]}`. A class that is
                in no group is dropped. None joins them all into the class "all".
        """
        groups = groups or {ALL: self.classes}
        channels = []
        areas = {}
        for name, members in groups.items():
            indices = [self.classes.index(member) for member in members]
            density = self.density[:, indices].sum(axis=1)
            flow = self.flow[:, indices].sum(axis=1)
            speed = np.divide(flow, density, out=np.full_like(flow, np.nan), where=density > 0)
            own_speeds = self.speed[:, indices]
            is_shared = np.isnan(density) & (own_speeds == own_speeds[:, :1]).all(axis=1)  # it needs no weights
            channels += [density, np.where(is_shared, own_speeds[:, 0], speed)]
            if all(member in self.areas for member in members):
                vehicles = np.nansum(self.density[:, indices], axis=(0, 2)) + 1e-300  # absent classes weigh alike
                areas[name] = float(np.average([self.areas[member] for member in members], weights=vehicles))
        return attrs.evolve(self, classes=tuple(groups), values=np.stack(channels, axis=1), areas=areas)


def _rises(axis: Array) -> bool:
    return bool((np.diff(axis) > 0).all())


def _within(axis: Array, low: float, high: float) -> NDArray[np.bool_]:
    return (axis >= low) & (axis <= high)


def interleaved(density: Array, speed: Array) -> Array:
    """From two arrays [time, class, x] to z."""
    times, classes, places = density.shape
    values = np.empty((times, 2 * classes, places))
    values[:, ::2] = density
    values[:, 1::2] = speed
    return values


def by_reading(field: Array) -> Array:
    """From [time, class, x] to [reading, class], with a row for each time and place."""
    _, classes, _ = field.shape
    return np.moveaxis(field, 1, 2).reshape(-1, classes)


def occupancies(data: TrafficData, coverage: Array) -> Array:
    """The area occupancy [time, x]. `coverage` is each class's area over the road's width."""
    return np.moveaxis(data.density, 1, 2) @ coverage


def held(values: Array, start: ArrayLike) -> Array:
    """`start`, then `values` along the first axis with each gap holding the last value before it."""
    first_row = np.broadcast_to(start, (1, *values.shape[1:]))
    rows = np.concatenate([first_row, values])
    row_if_known = np.where(np.isnan(rows).T, 0, np.arange(len(rows))).T
    last_known = np.maximum.accumulate(row_if_known)
    return np.take_along_axis(rows, last_known, axis=0)


def filled(data: TrafficData) -> Array:
    """z with each gap interpolated in time. A place that never had a value takes the channel's mean."""
    values = data.values.copy()
    has_gaps = np.isnan(values).any(axis=0)
    for channel, place in np.argwhere(has_gaps):
        series = values[:, channel, place]
        known = ~np.isnan(series)
        if known.any():
            series[:] = np.interp(data.time, data.time[known], series[known])
        else:
            series[:] = np.nanmean(data.values[:, channel])
    return values
