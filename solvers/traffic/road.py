"""Vehicle classes, the road, and its equilibrium. SI units throughout."""

from collections.abc import Iterable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, Choice, InputError, Number

MAX_CLASSES = 10


@attrs.frozen
class VehicleClass:
    """One kind of vehicle.

    density: rho*, at the operating point, over all lanes. free_speed: V. exponent: gamma, of the pressure.
    jam_occupancy: the area occupancy at which this class stands still. area: a, of one vehicle. relaxation: tau.
    """

    name: str
    density: float = attrs.field(validator=Number("veh/m", above=0))
    free_speed: float = attrs.field(validator=Number("m/s", above=0))
    exponent: float = attrs.field(validator=Number(above=0, at_most=50))
    jam_occupancy: float = attrs.field(validator=Number(above=0, at_most=1))
    area: float = attrs.field(validator=Number("m^2", above=0))
    relaxation: float = attrs.field(validator=Number("s", above=0))

    def pressure(self, occupancy: ArrayLike) -> Array:
        """p(AO) for a pressure gain of 1, in m/s."""
        return np.asarray(self.free_speed * (np.asarray(occupancy) / self.jam_occupancy) ** self.exponent)

    def equilibrium_speed(self, occupancy: ArrayLike) -> Array:
        """V_e(AO), the speed that drivers relax to. The formula turns negative past the jam."""
        return self.free_speed - self.pressure(occupancy)


def _classes(classes: Iterable[VehicleClass]) -> tuple[VehicleClass, ...]:
    found = tuple(classes) if isinstance(classes, Iterable) else ()
    if not (0 < len(found) <= MAX_CLASSES and all(isinstance(each, VehicleClass) for each in found)):
        raise InputError(f"classes must be a list of 1 to {MAX_CLASSES} vehicle classes; got {len(found)} items.")
    names = [each.name for each in found]
    if len(set(names)) < len(names) or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"classes must each have a name of their own; got {names}.")
    return found


@attrs.frozen
class Freeway:
    """A road section at its operating point. Its state z is (density, speed) for each class, in their order.

    pressure_gain: g in p = g V (AO / AOmax)^gamma; below 1, traffic amplifies waves by itself.
    inlet: "fixed" holds the inflow, as the paper does; "transparent" lets the upstream wave leave.
    """

    length: float = attrs.field(validator=Number("m", above=0))
    width: float = attrs.field(validator=Number("m", above=0))
    classes: tuple[VehicleClass, ...] = attrs.field(converter=_classes)
    pressure_gain: float = attrs.field(default=1.0, validator=Number(above=0, at_most=100))
    inlet: str = attrs.field(default="fixed", validator=Choice(("fixed", "transparent")))

    def __attrs_post_init__(self) -> None:
        for each in self.classes:
            if self.occupancy >= each.jam_occupancy:
                raise InputError(
                    f"Class {each.name!r} is jammed: the area occupancy is {self.occupancy:.3g}, and its "
                    f"jam_occupancy is {each.jam_occupancy:g}. Lower a density or widen the road."
                )

    @property
    def occupancy(self) -> float:
        """AO*, the share of the road's surface that vehicles cover."""
        return sum(each.area * each.density for each in self.classes) / self.width

    @property
    def equilibrium(self) -> Array:
        """z*."""
        return np.array([(each.density, each.equilibrium_speed(self.occupancy)) for each in self.classes]).ravel()

    @property
    def flow(self) -> float:
        """q*, the total flow in veh/s."""
        return float(self.equilibrium[::2] @ self.equilibrium[1::2])

    @property
    def coverage(self) -> Array:
        """a_i / W: the area occupancy is `coverage @ densities`."""
        return np.array([each.area / self.width for each in self.classes])

    @property
    def pressure_slopes(self) -> Array:
        """beta: entry (i, j) is the derivative of class i's pressure by class j's density."""
        slopes = [each.exponent * each.pressure(self.occupancy) / self.occupancy for each in self.classes]
        return self.pressure_gain * np.outer(slopes, self.coverage)

    @property
    def froude(self) -> float:
        """F: above 1, one wave runs upstream."""
        return float(np.sum(self._own_pressure() / self.equilibrium[1::2]))

    @property
    def congested(self) -> bool:
        return self.froude > 1

    @property
    def speeds(self) -> Array:
        """The characteristic speeds in the order of the waves: ascending, but with a negative one last."""
        speeds = characteristic_speeds(self.equilibrium[1::2], self._own_pressure())
        return np.roll(speeds, -1) if self.congested else speeds

    @property
    def settling_time(self) -> float:
        """t_F, in which state feedback clears the road."""
        require_congestion(self)
        return self.crossing_time

    @property
    def crossing_time(self) -> float:
        """t_F on a congested road; on a free one, the time that the slowest vehicles take."""
        slowest = self.length / self.equilibrium[1::2].min()
        return float(slowest - self.length / self.speeds[-1] if self.congested else slowest)

    def _own_pressure(self) -> Array:
        return np.asarray(self.equilibrium[::2] * np.diag(self.pressure_slopes))


def require_congestion(road: Freeway) -> None:
    if road.froude <= 1 + 1e-9:
        raise InputError(
            f"The road flows freely: its Froude number is {road.froude:.4g}, not above 1, so no wave runs "
            "upstream and a meter at the outlet cannot act on it. Raise a density."
        )


def characteristic_speeds(speeds: Array, own_pressures: Array) -> Array:
    """Ascending: each class's v_i, and the roots of `sum_i own_pressure_i / (v_i - lambda) = 1`."""
    root = np.sqrt(own_pressures)
    return np.sort(np.concatenate([speeds, np.linalg.eigvalsh(np.diag(speeds) - np.outer(root, root))]))
