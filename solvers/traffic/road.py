"""Vehicle classes, the road, and its equilibrium. SI units throughout."""

from collections.abc import Iterable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, Choice, InputError, Number
from stillwave.solvers.traffic.curves import Curve, TabulatedCurve
from stillwave.solvers.traffic.laws import PowerLaw, SpeedLaw, curve_of

MAX_CLASSES = 10
_LEAST_FROUDE = 1 + 1e-9  # nearer to 1, the upstream wave's speed is lost in rounding


@attrs.frozen
class VehicleClass:
    r"""One kind of vehicle: how many there are, how much road they cover, and how they drive.

    Drivers react to the area occupancy :math:`AO`, the share of the road's surface that all classes together cover.
    They adapt their speed toward the :math:`V_e(AO)` that their `law` gives; by default

    .. math:: V_e(AO) = V \left(1 - (AO / \overline{AO})^\gamma\right)

    Args:
        name: It names the class's channels, such as "cars.density". Each class of a road needs its own.
        density: :math:`\rho^*`, at the operating point and over all lanes, in veh/m. Above 0.
        free_speed: :math:`V`, the speed on an empty road, in m/s. Above 0.
        exponent: :math:`\gamma`, which shapes the law. Above 0 and at most 50. The higher it is, the later drivers
            slow down as the road fills.
        jam_occupancy: :math:`\overline{AO}`, the area occupancy at which this class stands still. Above 0 and at
            most 1.
        area: :math:`a`, the surface that one vehicle covers, in m^2. Above 0.
        relaxation: :math:`\tau`, how long drivers take to adapt their speed, in s. Above 0.
        law: `PowerLaw`, `TriangularLaw`, or a `SpeedLaw` of your own.

    Example:
        At half of the jam's occupancy, an exponent of 2 takes a quarter off the free speed.

        >>> from stillwave.solvers import VehicleClass
        >>> cars = VehicleClass("cars", 0.15, free_speed=20, exponent=2, jam_occupancy=0.8, area=10, relaxation=30)
        >>> float(cars.pressure(0.4)), float(cars.equilibrium_speed(0.4))
        (5.0, 15.0)
    """

    name: str
    density: float = attrs.field(validator=Number("veh/m", above=0))
    free_speed: float = attrs.field(validator=Number("m/s", above=0))
    exponent: float = attrs.field(validator=Number(above=0, at_most=50))
    jam_occupancy: float = attrs.field(validator=Number(above=0, at_most=1))
    area: float = attrs.field(validator=Number("m^2", above=0))
    relaxation: float = attrs.field(validator=Number("s", above=0))
    # Classes are compared by the curves that their laws gave, so a user's law need be neither hashable nor frozen.
    law: SpeedLaw = attrs.field(default=PowerLaw(), kw_only=True, eq=False)
    _curve: Curve = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_curve", curve_of(self.law, self.free_speed, self.exponent))

    def pressure(self, occupancy: ArrayLike) -> Array:
        """The traffic pressure :math:`p = V - V_e`, for a pressure gain of 1.

        Args:
            occupancy: :math:`AO`, as a fraction. A number or an array.

        Returns:
            The pressure in m/s, shaped like `occupancy`.
        """
        return self._curve.at(np.asarray(occupancy) / self.jam_occupancy).value

    def equilibrium_speed(self, occupancy: ArrayLike) -> Array:
        """:math:`V_e`, the speed that drivers relax to. It turns negative past the jam.

        Args:
            occupancy: :math:`AO`, as a fraction. A number or an array.

        Returns:
            The speed in m/s, shaped like `occupancy`.
        """
        return self.free_speed - self.pressure(occupancy)

    def _pressure_rise(self, occupancy: ArrayLike) -> Array:
        """`AO dp / dAO`, for a pressure gain of 1."""
        pressure = self._curve.at(np.asarray(occupancy) / self.jam_occupancy)
        return pressure.exponent * pressure.value


def _classes(classes: Iterable[VehicleClass]) -> tuple[VehicleClass, ...]:
    found = tuple(classes) if isinstance(classes, Iterable) else ()
    are_classes = all(isinstance(each, VehicleClass) for each in found)
    if not (are_classes and 0 < len(found) <= MAX_CLASSES):
        raise InputError(f"classes must be a list of 1 to {MAX_CLASSES} vehicle classes; got {len(found)} items.")
    names = [each.name for each in found]
    are_named = all(isinstance(name, str) and name for name in names)
    if not are_named or len(set(names)) < len(names):
        raise InputError(f"classes must each have a name of their own; got {names}.")
    return found


@attrs.frozen
class Freeway:
    r"""A road section at its operating point, under the multi-class Aw-Rascle model.

    Its state :math:`z = (\rho_1, v_1, \rho_2, v_2, \dots)` holds each class's density and speed, in the order of
    `classes`, and obeys

    .. math::

        \partial_t \rho_i + \partial_x (\rho_i v_i) = 0, \qquad
        (\partial_t + v_i \partial_x)(v_i + p_i) = \frac{V_{e,i}(AO) - v_i}{\tau_i}

    .. math::

        AO = \sum_i \frac{a_i \rho_i}{W}, \qquad p_i = g \left(V_i - V_{e,i}(AO)\right)

    The classes' densities set the equilibrium :math:`z^*`. At the outlet the total flow is :math:`q^* + U`. The linear
    plant and the designs need a road that is `congested`, and whose classes differ in their equilibrium speeds.

    Args:
        length: :math:`L`, of the section, in m. Above 0.
        width: :math:`W`, over all lanes, in m. Above 0.
        classes: From 1 to 10 of `VehicleClass`, with different names, in any order of speeds.
        pressure_gain: :math:`g`, above 0 and at most 100. It is 1 in the paper. Below 1, traffic amplifies waves by
            itself.
        inlet: "fixed" holds the total inflow at :math:`q^*`, as the paper does. With two or more classes it also
            holds each density, and from the third class on each speed. "transparent" lets the upstream wave leave,
            and no wave enter.

    Raises:
        InputError: If the densities add up to an occupancy at which some class stands still.

    Example:
        These cars cover 75 % of the road, so they drive at a quarter of 40 m/s. One wave travels with them, and one
        runs upstream; the two cross the 500 m in 50 s and 25 s.

        >>> from stillwave.solvers import Freeway, VehicleClass
        >>> cars = VehicleClass("cars", 0.12, free_speed=40, exponent=1, jam_occupancy=1, area=10, relaxation=60)
        >>> road = Freeway(length=500, width=1.6, classes=[cars])
        >>> road.equilibrium.round(6).tolist()
        [0.12, 10.0]
        >>> road.speeds.round(6).tolist()
        [10.0, -20.0]
        >>> road.congested, round(road.settling_time, 6)
        (True, 75.0)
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
        """:math:`AO^*`, the share of the road's surface that vehicles cover."""
        return sum(each.area * each.density for each in self.classes) / self.width

    @property
    def equilibrium(self) -> Array:
        """:math:`z^*`: each class's density in veh/m and speed in m/s, shaped [channel]."""
        occupancy = self.occupancy
        return np.array([(each.density, each.equilibrium_speed(occupancy)) for each in self.classes]).ravel()

    @property
    def flow(self) -> float:
        """:math:`q^*`, the total flow in veh/s."""
        return float(self.equilibrium[::2] @ self.equilibrium[1::2])

    @property
    def coverage(self) -> Array:
        """:math:`a_i / W` for each class, in m/veh. The area occupancy is `coverage @ densities`."""
        return np.array([each.area / self.width for each in self.classes])

    @property
    def pressure_slopes(self) -> Array:
        r""":math:`\beta_{ij} = \partial p_i / \partial \rho_j` at the equilibrium, in (m/s) / (veh/m)."""
        slopes = [each._pressure_rise(self.occupancy) / self.occupancy for each in self.classes]
        return self.pressure_gain * np.outer(slopes, self.coverage)

    @property
    def froude(self) -> float:
        r"""The Froude number :math:`F = \sum_i \rho_i^* \beta_{ii} / v_i^*`. Above 1, one wave runs upstream."""
        return float(np.sum(self._own_pressure() / self.equilibrium[1::2]))

    @property
    def congested(self) -> bool:
        """Whether :math:`F > 1`, so that a meter at the outlet can act on the road."""
        return self.froude > 1

    @property
    def speeds(self) -> Array:
        r"""The characteristic speeds :math:`\lambda_k` in m/s, two for each class.

        They are in the order of the waves: ascending, but with a negative one last.
        """
        speeds = characteristic_speeds(self.equilibrium[1::2], self._own_pressure())
        return np.roll(speeds, -1) if self.congested else speeds

    @property
    def settling_time(self) -> float:
        """:math:`t_F` in s, in which state feedback clears the road. A road that flows freely raises `InputError`.

        It is the time that the slowest vehicles take to cross the road, plus that of the upstream wave.
        """
        require_congestion(self)
        return self.crossing_time

    @property
    def crossing_time(self) -> float:
        """:math:`t_F` on a congested road; on a free one, the time that the slowest vehicles take. In s."""
        downstream = self.length / self.equilibrium[1::2].min()
        upstream = self.length / -self.speeds[-1] if self.congested else 0.0
        return float(downstream + upstream)

    def _own_pressure(self) -> Array:
        """rho_i* beta_ii."""
        return np.asarray(self.equilibrium[::2] * np.diag(self.pressure_slopes))


def require_congestion(road: Freeway) -> None:
    if road.froude <= _LEAST_FROUDE:
        raise InputError(
            f"The road flows freely: its Froude number is {road.froude:.4g}, not above 1, so no wave runs "
            "upstream and a meter at the outlet cannot act on it. Raise a density."
        )


def require_concave_flows(road: Freeway, user: str) -> None:
    """Where the flow bends up, shocks and fans merge into waves that the finite volumes get wrong on any grid."""
    for each in road.classes:
        if isinstance(each._curve, TabulatedCurve) and each._curve.convex_at is not None:
            raise InputError(
                f"{user} needs a flow, fullness times speed, that is concave. But with {type(each.law).__name__}, "
                f"that of class {each.name!r} bends upward at a fullness of {each._curve.convex_at:.3g}. Let it fall "
                "straight to the jam from there; between measured points, interpolate the flow and not the speed. "
                "The linear plant and its designs take the law as it is."
            )


def characteristic_speeds(speeds: Array, own_pressures: Array) -> Array:
    """Ascending: each class's v_i, and the roots of `sum_i own_pressure_i / (v_i - lambda) = 1`.

    Those roots are the eigenvalues of a symmetric matrix: diag(v), less one of rank one.
    """
    root = np.sqrt(own_pressures)
    pressure_waves = np.linalg.eigvalsh(np.diag(speeds) - np.outer(root, root))
    return np.sort(np.concatenate([speeds, pressure_waves]))
