"""An estimated road, and its score against a recorded one."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import attrs
import numpy as np

from stillwave.solvers.checks import Array, InputError, StillwaveWarning
from stillwave.solvers.traffic.records import TrafficData

_SAME = 1e-3  # s or m


@attrs.frozen(eq=False, repr=False)
class Reconstruction(TrafficData):
    """The `TrafficData` that `reconstruct` gives, with its uncertainty. Its `notes` say how it was made.

    Attributes:
        time: The record's times in s.
        x: The places of the estimate in m.
        classes: The record's classes.
        values: The estimate [time, channel, x]: each class's density in veh/m, then its speed in m/s.
        areas: The record's vehicle areas in m^2.
        lanes: The record's lanes; None if the estimate is at other places.
        class_flows: Empty.
        missing: Empty.
        notes: The estimator, its detectors and settings, and every caveat.
        detectors: The places in m whose readings were used.
        std: The standard deviation of each value's error, shaped like `values` and in their units. It is 0 where a
            detector read the value. Only kriging gives it; otherwise, and after `merged`, it is None.

    Example:
        The estimate is least sure far from the detectors.

        >>> import numpy as np
        >>> from stillwave.diagrams import reconstruct
        >>> from stillwave.solvers import TrafficData
        >>> values = np.random.default_rng(0).uniform([[0.1], [5]], [[0.2], [9]], (12, 2, 3))
        >>> data = TrafficData(30 * np.arange(12), [0, 50, 400], ["cars"], values)
        >>> estimate = reconstruct(data, detectors=[0])
        >>> at_it, near, far = estimate.speed_std[-1, 0].tolist()
        >>> 0 == at_it < near < far
        True
    """

    detectors: tuple[float, ...] = attrs.field(default=(), kw_only=True)
    std: Array | None = attrs.field(default=None, kw_only=True)

    @property
    def density_std(self) -> Array:
        """The densities' part of `std` in veh/m, shaped [time, class, x]. Without `std` it is an `InputError`."""
        return self._known_std()[:, ::2]

    @property
    def speed_std(self) -> Array:
        """The speeds' part of `std` in m/s, shaped [time, class, x]. Without `std` it is an `InputError`."""
        return self._known_std()[:, 1::2]

    def cut(
        self, *, time: tuple[float, float] = (-np.inf, np.inf), x: tuple[float, float] = (-np.inf, np.inf)
    ) -> "Reconstruction":
        """As `TrafficData.cut`, with `std` cut alike.

        Args:
            time: The first and the last time to keep, in s.
            x: The first and the last position to keep, in m.
        """
        part = cast(Reconstruction, super().cut(time=time, x=x))
        if self.std is None:
            return part
        return attrs.evolve(part, std=self.std[np.isin(self.time, part.time)][..., np.isin(self.x, part.x)])

    def merged(self, groups: Mapping[str, Sequence[str]] | None = None) -> "Reconstruction":
        """As `TrafficData.merged`. It drops `std`, since how the classes' errors go together is not known.

        Args:
            groups: The old classes' names for each new one. None joins them all.
        """
        return attrs.evolve(cast(Reconstruction, super().merged(groups)), std=None)

    def _known_std(self) -> Array:
        if self.std is None:
            raise InputError("This estimate has no uncertainty. Only kriging gives one; merge classes before it.")
        return self.std


def speed_error(estimate: TrafficData, truth: TrafficData) -> float:
    r"""The root mean square error of the speeds, over all times, classes and places at which both have one.

    .. math:: \sqrt{\operatorname{mean}\,(\hat v - v)^2}

    It warns if the estimate lacks speeds that the truth has, since leaving out the hard ones flatters an estimator.
    The detectors' own places count too; to leave them out, set the truth there to NaN.

    Args:
        estimate: The speeds :math:`\hat v`, such as `reconstruct` gives.
        truth: The speeds :math:`v`, of the same shape. Values are paired by their index, and it warns if that pairs
            different times, places or classes.

    Returns:
        The error in m/s.

    Raises:
        InputError: If the shapes differ, or if there is no speed that both have.

    Example:
        Errors of 1 and 7 m/s, and a gap that does not count:

        >>> from math import nan
        >>> from stillwave.diagrams import speed_error
        >>> from stillwave.solvers import TrafficData
        >>> truth = TrafficData([0], [0, 100, 200], ["cars"], [[[0.1, 0.1, 0.1], [10, 10, nan]]])
        >>> estimate = TrafficData([0], [0, 100, 200], ["cars"], [[[0.1, 0.1, 0.1], [11, 3, 25]]])
        >>> speed_error(estimate, truth)
        5.0
    """
    if estimate.values.shape != truth.values.shape:
        raise InputError(
            f"The estimate has shape {estimate.values.shape} and the truth {truth.values.shape}. Cut both alike."
        )
    errors = estimate.speed - truth.speed
    scored = np.count_nonzero(~np.isnan(errors))
    if not scored:
        raise InputError("There is no time and place at which both the estimate and the truth have a speed.")

    caveats = list(_mismatches(estimate, truth))
    known = np.count_nonzero(~np.isnan(truth.speed))
    if scored < known:
        caveats.append(f"The estimate lacks {known - scored:,} of the truth's {known:,} speeds, which go unscored.")
    for caveat in caveats:
        warnings.warn(caveat, StillwaveWarning, stacklevel=2)
    return float(np.sqrt(np.nanmean(errors**2)))


def _mismatches(estimate: TrafficData, truth: TrafficData) -> Iterator[str]:
    for name, unit, one, other in (("times", "s", estimate.time, truth.time), ("places", "m", estimate.x, truth.x)):
        apart = np.abs(one - other).max()
        if apart > _SAME:
            yield f"The estimate's {name} are up to {apart:g} {unit} from the truth's, and are paired by their index."
    if len(truth.classes) > 1 and estimate.classes != truth.classes:
        yield f"The estimate's classes {estimate.classes} are paired in that order with the truth's {truth.classes}."
