"""Speed laws: how fast a class drives as the road fills."""

import attrs

from stillwave.solvers.checks import InputError, Number
from stillwave.solvers.traffic.curves import Curve, PowerCurve, TriangularCurve
from stillwave.solvers.traffic.tabulation import tabulated


@attrs.define(slots=False, eq=False)
class SpeedLaw:
    r"""The base of a speed law of your own, for a `VehicleClass`. Write its method `speed` in plain Python.

    A class reads its law when it is made, at 1,025 values of the fullness :math:`s = AO / \overline{AO}`, and joins
    them by cubics. Those give the slopes, and serve the compiled plant. The speed must be the free speed at
    :math:`s = 0` and zero at :math:`s = 1`, and between them neither rise nor jump; it may have corners. The nonlinear
    plant and the planner also need a flow :math:`s V_e` that is concave.

    Traffic can be pushed past the jam. There every law goes on from its slope :math:`-w` at the jam, with the class's
    exponent :math:`\gamma`. The second term stiffens a law that is softer there than the power law.

    .. math:: V_e = -\frac{w}{\gamma} \left(s^\gamma - 1\right) - 4 \max\left(V - \frac{w}{\gamma}, 0\right) (s - 1)^2

    Example:
        Drivers keep their free speed up to a fifth of the jam's occupancy, and then a constant time gap.

        >>> from stillwave.solvers import SpeedLaw, VehicleClass
        >>> class TimeGap(SpeedLaw):
        ...     def speed(self, fullness, free_speed, exponent):
        ...         return free_speed * min(1, (1 / fullness - 1) / 4)
        >>> cars = VehicleClass("cars", 0.05, 30, 4, jam_occupancy=0.4, area=10, relaxation=30, law=TimeGap())
        >>> cars.equilibrium_speed([0.04, 0.2]).round(6).tolist()
        [30.0, 7.5]
    """

    def speed(self, fullness: float, free_speed: float, exponent: float) -> float:
        """The speed :math:`V_e` that drivers relax to.

        Args:
            fullness: :math:`s`, the area occupancy as a share of the class's jam occupancy. One number, from 0 to 1.
            free_speed: The class's, in m/s.
            exponent: The class's. A law may give it any meaning, or none.

        Returns:
            The speed in m/s.
        """
        raise NotImplementedError("a speed law needs this method")


@attrs.frozen
class PowerLaw(SpeedLaw):
    r"""The paper's speed law, and the default.

    .. math:: V_e = V \left(1 - s^\gamma\right), \qquad s = AO / \overline{AO}

    One exponent shapes both free and congested traffic, and jams run upstream at :math:`\gamma V`. So it cannot have a
    real road's free speed, capacity and jam density at once; `TriangularLaw` can.

    Example:
        >>> from stillwave.solvers import PowerLaw
        >>> PowerLaw().speed(0.5, free_speed=20, exponent=2)
        15.0
    """

    def speed(self, fullness: float, free_speed: float, exponent: float) -> float:
        return float(free_speed * (1 - fullness**exponent))


@attrs.frozen
class TriangularLaw(SpeedLaw):
    r"""A smoothed triangular diagram: a flat free branch, and a congested branch whose flow is nearly straight.

    .. math:: V_e = \left(V^{-n} + \left(w (1 / s - 1)\right)^{-n}\right)^{-1/n}, \qquad s = AO / \overline{AO}

    The class's `exponent` :math:`n` is the sharpness of the corner, usually 2 to 10. With a jam density
    :math:`\rho_j`, the capacity of one class is

    .. math:: q_{\max} = \rho_j \left(V^{-m} + w^{-m}\right)^{-1/m}, \qquad m = n / (n + 1)

    In congestion the speed hardly depends on :math:`V`. Classes that are to differ there need different wave speeds or
    jam occupancies.

    Args:
        wave_speed: :math:`w`, how fast jams run upstream, in m/s. Above 0; about 5 on real roads.

    Example:
        A lane with 108 km/h, 140 veh/km in a jam, and waves of 18 km/h, at 14 and at 70 veh/km.

        >>> from stillwave.solvers import TriangularLaw, VehicleClass
        >>> law = TriangularLaw(wave_speed=5)
        >>> cars = VehicleClass("cars", 0.07, 30, exponent=10, jam_occupancy=0.35, area=9, relaxation=30, law=law)
        >>> cars.equilibrium_speed([0.035, 0.175]).round(1).tolist()
        [29.9, 5.0]
    """

    wave_speed: float = attrs.field(validator=Number("m/s", above=0))

    def speed(self, fullness: float, free_speed: float, exponent: float) -> float:
        return float(free_speed - TriangularCurve(free_speed, exponent, self.wave_speed).at(fullness).value)


@attrs.frozen
class Stretching(SpeedLaw):
    """A curve whose speeds all follow the class's free speed, for a model that corrects that as it goes.

    In congestion a law may ignore the free speed, and a user's formula may hold for only one.
    """

    curve: Curve


def curve_of(law: SpeedLaw, free_speed: float, exponent: float) -> Curve:
    """Ours have closed forms. Any other is tabulated, even a subclass of ours, which may have another `speed`."""
    if type(law) is PowerLaw:
        return PowerCurve(free_speed, exponent, wave_speed=exponent * free_speed)
    if type(law) is TriangularLaw:
        return TriangularCurve(free_speed, exponent, law.wave_speed)
    if isinstance(law, Stretching):
        return law.curve.stretched_to(free_speed)
    if isinstance(law, type) and issubclass(law, SpeedLaw):
        raise InputError(f"VehicleClass.law must be a law, not its class. Call it: law={law.__name__}(...).")
    if not isinstance(law, SpeedLaw):
        raise InputError(
            "VehicleClass.law must be PowerLaw(), TriangularLaw(wave_speed), or an instance of your own subclass of "
            f"SpeedLaw with a method speed(self, fullness, free_speed, exponent); got {law!r:.80}."
        )
    name = f"{type(law).__name__}.speed"
    return tabulated(name, lambda fullness: law.speed(fullness, free_speed, exponent), free_speed, exponent)
