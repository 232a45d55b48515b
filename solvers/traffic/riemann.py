"""The linearised model in Riemann coordinates."""

import functools

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from stillwave.solvers.checks import Array, InputError, finite_array
from stillwave.solvers.hyperbolic.system import HyperbolicSystem
from stillwave.solvers.traffic.likeness import nearest_in_speed
from stillwave.solvers.traffic.road import Freeway, require_congestion

_MAX_EXPONENT = 300.0  # e^300 squared still fits a float
_MIN_SPEED_GAP = 1e-5  # relative; closer speeds make the eigenvectors too nearly parallel to invert
_ROUNDING = 1e-13  # of the terms that add up to a coupling


@attrs.frozen(eq=False)
class RiemannForm:
    r"""A road's linearisation as a `HyperbolicSystem`, and the change of coordinates that leads to it.

    .. math:: z - z^* = V w, \qquad w = V^{-1} (z - z^*)

    The waves :math:`w` are in veh/s: first those that run downstream, from slow to fast, then the upstream wave. That
    one is sized by the flow that it carries, so the system's input is the road's :math:`U` in veh/s.

    Attributes:
        system: The waves' equations. Its `coupling`, `inlet` and `outlet` are the paper's :math:`\hat J`,
            :math:`\hat Q_0` and :math:`\hat R_1`, with the waves in the order and size given above.
        to_physical: :math:`V`, shaped [channel, wave]. Its columns are the eigenvectors.
        to_waves: :math:`V^{-1}`, shaped [wave, channel].

    Example:
        With one class, the downstream wave fades over the distance that vehicles drive in a relaxation time, here
        600 m. The scaling undoes that.

        >>> import math
        >>> from stillwave.solvers import Freeway, VehicleClass, riemann_form
        >>> form = riemann_form(Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)]))
        >>> math.isclose(form.scaling(300.0)[0], math.exp(300 / 600))
        True
    """

    system: HyperbolicSystem
    to_physical: Array
    to_waves: Array

    def scaling(self, x: ArrayLike) -> Array:
        r"""The paper's second transformation, which multiplies wave i by :math:`\exp(-\Sigma_{ii} x / \lambda_i)`.

        Args:
            x: One or more positions, in m.

        Returns:
            The factors, shaped `[wave, *x.shape]`.

        Raises:
            InputError: If a factor would pass :math:`e^{300}` on this road. The unscaled waves have no such limit,
                and give the same controller and observer.
        """
        exponents = np.multiply.outer(self._scaling_rates(), np.asarray(x, dtype=float))
        return np.asarray(np.exp(exponents))

    def scaled_system(self) -> HyperbolicSystem:
        """The paper's design model: the equations of the scaled waves, which have no diagonal coupling.

        Returns:
            A system whose input is :math:`U` times the upstream wave's `scaling` at the outlet.

        Raises:
            InputError: Where `scaling` does.
        """
        system = self.system
        rates = self._scaling_rates()
        rate_gaps = np.subtract.outer(rates, rates)
        off_diagonal = system.coupling_at(0.0) * (1 - np.eye(system.size))
        return HyperbolicSystem(
            length=system.length,
            speeds=system.speeds,
            coupling=lambda x: off_diagonal * np.exp(rate_gaps * x),
            inlet=system.inlet,
            outlet=system.outlet * np.exp(rate_gaps[-1:, :-1] * system.length),
        )

    def _scaling_rates(self) -> Array:
        rates: Array = -np.diag(self.system.coupling_at(0.0)) / self.system.speeds_at(0.0)
        exponent = np.abs(rates).max() * self.system.length
        if exponent > _MAX_EXPONENT:
            raise InputError(
                f"The exponential scaling would reach e^{exponent:.0f} on this road, past the limit of "
                f"e^{_MAX_EXPONENT:.0f}. Use the unscaled waves: they give the same controller and observer."
            )
        return rates


@functools.lru_cache(maxsize=32)
def riemann_form(road: Freeway) -> RiemannForm:
    r"""Linearise a congested road about its equilibrium, and split it into waves.

    .. math::

        \partial_t w + \Lambda \partial_x w = \Sigma w, \qquad w^+(0) = Q w^-(0), \qquad w^-(L) = R w^+(L) + U

    With n classes, 2n - 1 waves :math:`w^+` run downstream and one, :math:`w^-`, upstream. At a transparent inlet
    :math:`Q = 0`.

    Args:
        road: A congested road whose classes' equilibrium speeds differ by more than 1e-5, relative.

    Returns:
        A `RiemannForm`. Its `system` is the `HyperbolicSystem` above. Its matrices `to_waves` and `to_physical` lead
        from :math:`z - z^*` to the waves and back.

    Raises:
        InputError: If the road flows freely, or two classes have the same speed.

    Example:
        One unit of the upstream wave carries 1 veh/s: :math:`v^* \delta\rho + \rho^* \delta v = 1`.

        >>> from stillwave.solvers import Freeway, VehicleClass, riemann_form
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])
        >>> form = riemann_form(road)
        >>> form.system.speeds.round(6).tolist()
        [10.0, -20.0]
        >>> density, speed = form.to_physical[:, -1].tolist()
        >>> round(10 * density + 0.12 * speed, 6)
        1.0
    """
    require_congestion(road)
    _require_distinct_speeds(road)
    to_physical = _sized_eigenvectors(road)
    to_waves = np.asarray(np.linalg.inv(to_physical), dtype=float)
    flow_of_waves = _flow_row(road) @ to_physical
    system = HyperbolicSystem(
        length=road.length,
        speeds=road.speeds,
        coupling=_coupling(road, to_physical, to_waves),
        inlet=_inlet_reflection(road, to_physical),
        outlet=-flow_of_waves[None, :-1],
    )
    return RiemannForm(system, finite_array("to_physical", to_physical), finite_array("to_waves", to_waves))


def has_riemann_form(road: Freeway) -> bool:
    try:
        riemann_form(road)
    except InputError:
        return False
    return True


def dispersion(road: Freeway, wavelengths: ArrayLike) -> NDArray[np.complex128]:
    r"""How small waves grow and travel on an endless road.

    A wave :math:`\exp(s t + i k x)`, with :math:`k = 2 \pi / \text{wavelength}`, solves the linearised model
    :math:`\partial_t z + A \partial_x z = B (z - z^*)` when :math:`s` is an eigenvalue of :math:`B - i k A`. It grows
    at the rate :math:`\operatorname{Re} s`, and travels at :math:`-\operatorname{Im} s / k`. Traffic is string stable
    when no wave grows. A and B are the paper's :math:`\tilde J_x` and :math:`\tilde J`.

    Args:
        road: Any road; it need not be congested. Its length and its inlet play no part.
        wavelengths: One or more, in m. Above 0.

    Returns:
        The complex rates :math:`s` in 1/s, shaped `[*wavelengths.shape, wave]`. There are two for each class, and the
        one that grows fastest comes first.

    Example:
        With one class and a pressure gain of 1, the upstream wave keeps its size, and the other fades in the
        relaxation time of 60 s.

        >>> import numpy as np
        >>> from stillwave.solvers import Freeway, VehicleClass, dispersion
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])
        >>> rates = dispersion(road, 200.0)
        >>> np.allclose(rates.real, [0, -1 / 60])
        True
        >>> (-rates.imag * 200 / (2 * np.pi)).round(6).tolist()
        [-20.0, 10.0]
    """
    wavelengths = finite_array("wavelengths", wavelengths)
    if (wavelengths <= 0).any():
        raise InputError("wavelengths must be above 0.")
    i_k = 2j * np.pi / wavelengths[..., None, None]
    rates = np.linalg.eigvals(relaxation_jacobian(road) - i_k * transport_jacobian(road))
    return np.sort_complex(rates)[..., ::-1].astype(complex)


def transport_jacobian(road: Freeway) -> Array:
    """A, where the linearised model is `z_t + A z_x = B (z - z*)`."""
    density = road.equilibrium[::2]
    speed = road.equilibrium[1::2]
    slopes = road.pressure_slopes
    jacobian = np.diag(np.repeat(speed, 2))
    jacobian[::2, 1::2] = np.diag(density)
    jacobian[1::2, ::2] = slopes * np.subtract.outer(speed, speed)
    jacobian[1::2, 1::2] -= slopes * density
    return jacobian


def relaxation_jacobian(road: Freeway) -> Array:
    """B: the derivative of `(V_e - v) / tau` by z. The pressure gain has no part in V_e."""
    rates = np.array([1 / each.relaxation for each in road.classes])
    channels = 2 * len(road.classes)
    jacobian = np.zeros((channels, channels))
    jacobian[1::2, ::2] = -rates[:, None] * road.pressure_slopes / road.pressure_gain
    jacobian[1::2, 1::2] = -np.diag(rates)
    return jacobian


def _flow_row(road: Freeway) -> Array:
    """The derivative of the total flow by z: (v_1, rho_1, v_2, rho_2, ...)."""
    return np.column_stack([road.equilibrium[1::2], road.equilibrium[::2]]).ravel()


def _sized_eigenvectors(road: Freeway) -> Array:
    """As columns. A downstream wave of size q* changes z by 100 %; an upstream wave of size 1 carries 1 veh/s."""
    vectors = np.column_stack([_eigenvector(road, speed) for speed in road.speeds])
    relative_sizes = np.linalg.norm(vectors / road.equilibrium[:, None], axis=0)
    vectors /= road.flow * relative_sizes
    vectors[:, -1] /= _flow_row(road) @ vectors[:, -1]
    return vectors


def _eigenvector(road: Freeway, wave_speed: float) -> Array:
    """The wave of one characteristic speed lambda, from the closed form that the rank-one pressure slopes allow.

    It covers one more unit of area, so `dv_i = -beta_ii / a_i` and `drho_i = -rho_i dv_i / (v_i - lambda)`. A class
    that rides with the wave keeps its speed instead, and its density makes up that unit.
    """
    density = road.equilibrium[::2]
    speed = road.equilibrium[1::2]
    areas = np.array([each.area for each in road.classes])
    slowing = np.diag(road.pressure_slopes) / areas
    rides = speed == wave_speed

    density_change = density * slowing / np.where(rides, np.inf, speed - wave_speed)
    density_change[rides] = (1 - areas @ density_change) / areas[rides]
    speed_change = np.where(rides, 0.0, -slowing)
    return np.column_stack([density_change, speed_change]).ravel()


def _coupling(road: Freeway, to_physical: Array, to_waves: Array) -> Array:
    """Sigma = V^-1 B V."""
    relaxation = relaxation_jacobian(road)
    coupling = to_waves @ relaxation @ to_physical
    # Rounding noise would stand in for couplings that are exactly zero, and be solved for as if it were real.
    noise = _ROUNDING * (np.abs(to_waves) @ np.abs(relaxation) @ np.abs(to_physical))
    coupling[np.abs(coupling) < noise] = 0
    return coupling


def _inlet_reflection(road: Freeway, to_physical: Array) -> Array:
    """Q: the downstream waves that cancel what the upstream wave would change in all that the inlet holds."""
    if road.inlet == "transparent":
        return np.zeros((len(to_physical) - 1, 1))
    held = _held_at_fixed_inlet(road) @ to_physical
    return np.asarray(-np.linalg.solve(held[:, :-1], held[:, -1:]), dtype=float)


def _held_at_fixed_inlet(road: Freeway) -> Array:
    """As rows on z: the total flow; with several classes every density, and the speeds from the third class on."""
    if len(road.classes) == 1:
        return _flow_row(road)[None]
    identity = np.eye(2 * len(road.classes))
    densities = identity[::2]
    speeds = identity[1::2]
    return np.vstack([_flow_row(road), densities, speeds[2:]])


def _require_distinct_speeds(road: Freeway) -> None:
    pair = nearest_in_speed(road)
    if pair and pair.gap <= _MIN_SPEED_GAP:
        raise InputError(
            f"Classes {pair.first.name!r} and {pair.second.name!r} have the same equilibrium speed, "
            f"{pair.first.equilibrium_speed(road.occupancy):.5g} m/s, so no Riemann form exists. {pair.mend}"
        )
