"""The linearised model in Riemann coordinates."""

import functools
import itertools

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from stillwave.solvers.checks import Array, InputError, finite_array
from stillwave.solvers.hyperbolic.system import HyperbolicSystem
from stillwave.solvers.traffic.road import Freeway, require_congestion

_MAX_EXPONENT = 300.0  # e^300 squared still fits a float
_MIN_SPEED_GAP = 1e-5  # relative; closer speeds make the eigenvectors too nearly parallel to invert


@attrs.frozen(eq=False)
class RiemannForm:
    """A road as a `HyperbolicSystem`: `z - z* = to_physical @ waves`, and `waves = to_waves @ (z - z*)`.

    The upstream wave is sized by the flow that it carries, so the system's input is the road's U in veh/s.
    """

    system: HyperbolicSystem
    to_physical: Array
    to_waves: Array

    def scaling(self, x: ArrayLike) -> Array:
        """The paper's second transformation: the factors exp(-Sigma_ii x / lambda_i), shaped [wave, *x.shape]."""
        return np.asarray(np.exp(np.multiply.outer(self._scaling_rates(), np.asarray(x, dtype=float))))

    def scaled_system(self) -> HyperbolicSystem:
        """The paper's design model, with no diagonal coupling. Its input is U times the last factor at the outlet."""
        system, rates = self.system, self._scaling_rates()
        coupling = system.coupling_at(0.0) * (1 - np.eye(system.size))
        gaps = np.subtract.outer(rates, rates)
        return HyperbolicSystem(
            length=system.length,
            speeds=system.speeds,
            coupling=lambda x: coupling * np.exp(gaps * x),
            inlet=system.inlet,
            outlet=system.outlet * np.exp(gaps[-1:, :-1] * system.length),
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
    """Diagonalise a congested road's linearisation."""
    require_congestion(road)
    _require_distinct_speeds(road)
    flow_row = road.equilibrium.reshape(-1, 2)[:, ::-1].ravel()
    vectors = np.column_stack([_eigenvector(road, speed) for speed in road.speeds])
    vectors /= road.flow * np.linalg.norm(vectors / road.equilibrium[:, None], axis=0)
    vectors[:, -1] /= flow_row @ vectors[:, -1]
    inverse = np.linalg.inv(vectors)

    coupling = inverse @ relaxation_jacobian(road) @ vectors
    # Rounding noise would stand in for couplings that are exactly zero, and be solved for as if it were real.
    coupling[np.abs(coupling) < 1e-13 * (np.abs(inverse) @ np.abs(relaxation_jacobian(road)) @ np.abs(vectors))] = 0
    inlet: ArrayLike = np.zeros((len(vectors) - 1, 1))
    if road.inlet == "fixed":
        held = _held_at_inlet(road, flow_row) @ vectors
        inlet = -np.linalg.solve(held[:, :-1], held[:, -1:])
    system = HyperbolicSystem(road.length, road.speeds, coupling, inlet, outlet=-(flow_row @ vectors)[None, :-1])
    return RiemannForm(system, finite_array("to_physical", vectors), finite_array("to_waves", inverse))


def has_riemann_form(road: Freeway) -> bool:
    try:
        riemann_form(road)
    except InputError:
        return False
    return True


def dispersion(road: Freeway, wavelengths: ArrayLike) -> NDArray[np.complex128]:
    """The rates s of the waves `exp(s t + 2 pi i x / wavelength)` on an endless road, by falling growth.

    Traffic is string stable when no rate has a positive real part. The road need not be congested.
    """
    wavelengths = finite_array("wavelengths", wavelengths)
    if (wavelengths <= 0).any():
        raise InputError("wavelengths must be above 0.")
    matrices = relaxation_jacobian(road) - 2j * np.pi / wavelengths[..., None, None] * transport_jacobian(road)
    return np.sort_complex(np.linalg.eigvals(matrices))[..., ::-1].astype(complex)


def transport_jacobian(road: Freeway) -> Array:
    """The linearised model is `z_t + transport_jacobian z_x = relaxation_jacobian (z - z*)`."""
    density, speed, slopes = road.equilibrium[::2], road.equilibrium[1::2], road.pressure_slopes
    jacobian = np.diag(np.repeat(speed, 2))
    jacobian[::2, 1::2] = np.diag(density)
    jacobian[1::2, ::2] = slopes * np.subtract.outer(speed, speed)
    jacobian[1::2, 1::2] -= slopes * density
    return jacobian


def relaxation_jacobian(road: Freeway) -> Array:
    rates = np.array([1 / each.relaxation for each in road.classes])
    jacobian = np.zeros((2 * len(rates),) * 2)
    jacobian[1::2, ::2] = -rates[:, None] * road.pressure_slopes / road.pressure_gain
    jacobian[1::2, 1::2] = -np.diag(rates)
    return jacobian


def _eigenvector(road: Freeway, speed: float) -> Array:
    """The wave of one characteristic speed, from the closed form that the rank-one pressure slopes allow."""
    density, own = road.equilibrium[::2], road.equilibrium[1::2]
    areas = np.array([each.area for each in road.classes])
    slopes = np.diag(road.pressure_slopes) / areas
    rider = own == speed
    densities = density * slopes / np.where(rider, np.inf, own - speed)
    densities[rider] = (1 - areas @ densities) / areas[rider]
    return np.column_stack([densities, np.where(rider, 0.0, -slopes)]).ravel()


def _held_at_inlet(road: Freeway, flow_row: Array) -> Array:
    """The fixed inlet: the total flow; with several classes every density, and the speeds from the third class on."""
    identity = np.eye(len(flow_row))
    return np.vstack([flow_row, identity[::2], identity[5::2]]) if len(road.classes) > 1 else flow_row[None]


def _require_distinct_speeds(road: Freeway) -> None:
    for (first, one), (second, other) in itertools.combinations(
        zip(road.classes, road.equilibrium[1::2], strict=True), 2
    ):
        if abs(one - other) <= _MIN_SPEED_GAP * max(one, other):
            raise InputError(
                f"Classes {first.name!r} and {second.name!r} have the same equilibrium speed, {one:.5g} m/s, so no "
                "Riemann form exists. Merge them into one class, or change a free_speed."
            )
