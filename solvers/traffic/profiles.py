"""Initial states. A profile is a function of (road, x) that gives z, shaped [channel, x]."""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, InputError, Number, finite_array
from stillwave.solvers.hyperbolic.grids import interpolate
from stillwave.solvers.traffic.road import Freeway

Profile = Callable[[Freeway, Array], ArrayLike]


@attrs.frozen
class SineWave:
    amplitude: float = attrs.field(default=0.25, validator=Number(at_least=0, at_most=1))
    periods: float = attrs.field(default=2, validator=Number(above=0))

    def __call__(self, road: Freeway, x: Array) -> Array:
        wave = self.amplitude * np.sin(2 * np.pi * self.periods * x / road.length)
        signs = np.tile([1.0, -1.0], len(road.classes))  # of density and speed
        return road.equilibrium[:, None] * (1 + np.outer(signs, wave))


def sine_wave(amplitude: float = 0.25, periods: float = 2) -> Profile:
    r"""The paper's stop-and-go profile: where densities are high, speeds are low.

    .. math::

        \rho_i = \rho_i^* \left(1 + A \sin\frac{2 \pi n x}{L}\right), \qquad
        v_i = v_i^* \left(1 - A \sin\frac{2 \pi n x}{L}\right)

    Args:
        amplitude: :math:`A`, relative to the equilibrium, from 0 to 1. With 0 the road starts at its equilibrium.
        periods: :math:`n`, how many fit along the road. Above 0; it need not be whole.

    Returns:
        A profile for a plant's `initial`: a function of `(road, x)` that gives :math:`z`, shaped [channel, x].

    Example:
        A crest and a trough, about 0.12 veh/m and 10 m/s.

        >>> import numpy as np
        >>> from stillwave.solvers import Freeway, VehicleClass, sine_wave
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])
        >>> profile = sine_wave(amplitude=0.25, periods=1)
        >>> profile(road, np.array([125, 375])).round(6).tolist()
        [[0.15, 0.09], [7.5, 12.5]]
    """
    return SineWave(amplitude, periods)


@attrs.frozen
class Jam:
    amplitude: float = attrs.field(default=0.25, validator=Number(at_least=-1))
    position: float | None = attrs.field(default=None, validator=Number("m", at_least=0))
    width: float | None = attrs.field(default=None, validator=Number("m", above=0))

    def __call__(self, road: Freeway, x: Array) -> Array:
        width = road.length / 4 if self.width is None else self.width
        offset = (x - _position(road, self.position)) / width
        hump = np.where(np.abs(offset) < 0.5, np.cos(np.pi * offset) ** 2, 0.0)
        return _at_equilibrium_speed(road, 1 + self.amplitude * hump)


def traffic_jam(amplitude: float = 0.25, position: float | None = None, width: float | None = None) -> Profile:
    r"""A smooth hump of density, in which every class drives at its equilibrium speed, or stands still.

    .. math::

        \rho_i = \rho_i^* \left(1 + A \cos^2\frac{\pi (x - x_0)}{b}\right) \text{ for } |x - x_0| < b / 2, \qquad
        v_i = \max(V_{e,i}(AO), 0)

    Elsewhere the road is at its equilibrium.

    Args:
        amplitude: :math:`A`, the peak's height relative to the equilibrium. At least -1; below 0 it makes a gap.
        position: :math:`x_0`, of the peak, in m from the inlet, up to the road's length. None is mid-way.
        width: :math:`b`, from foot to foot, in m. Above 0. None is a quarter of the road.

    Returns:
        A profile for a plant's `initial`: a function of `(road, x)` that gives :math:`z`, shaped [channel, x].

    Example:
        The foot, the flank and the peak, on a road where :math:`V_e = 40 - 250 \rho`.

        >>> import numpy as np
        >>> from stillwave.solvers import Freeway, VehicleClass, traffic_jam
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])
        >>> profile = traffic_jam(amplitude=0.25, position=300, width=200)
        >>> profile(road, np.array([200, 250, 300])).round(6).tolist()
        [[0.12, 0.135, 0.15], [10.0, 6.25, 2.5]]
    """
    return Jam(amplitude, position, width)


@attrs.frozen
class DensityStep:
    amplitude: float = attrs.field(default=0.25, validator=Number(at_least=-1))
    position: float | None = attrs.field(default=None, validator=Number("m", at_least=0))

    def __call__(self, road: Freeway, x: Array) -> Array:
        is_past = x >= _position(road, self.position)
        return _at_equilibrium_speed(road, np.where(is_past, 1.0 + self.amplitude, 1.0))


def density_step(amplitude: float = 0.25, position: float | None = None) -> Profile:
    r"""A jump in density, past which every class drives at its equilibrium speed, or stands still.

    .. math:: \rho_i = \rho_i^* (1 + A) \text{ for } x \ge x_0, \qquad v_i = \max(V_{e,i}(AO), 0)

    Before the jump the road is at its equilibrium.

    Args:
        amplitude: :math:`A`, the jump relative to the equilibrium. At least -1, which leaves the road empty.
        position: :math:`x_0`, in m from the inlet, up to the road's length. None is mid-way.

    Returns:
        A profile for a plant's `initial`: a function of `(road, x)` that gives :math:`z`, shaped [channel, x].

    Example:
        Either side of the jump, on a road where :math:`V_e = 40 - 250 \rho`.

        >>> import numpy as np
        >>> from stillwave.solvers import Freeway, VehicleClass, density_step
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])
        >>> density_step(amplitude=-0.5)(road, np.array([249, 250])).round(6).tolist()
        [[0.12, 0.06], [10.0, 25.0]]
    """
    return DensityStep(amplitude, position)


def as_profile(initial: Profile | ArrayLike) -> Profile | Array:
    return initial if callable(initial) else finite_array("initial", initial)


def sample_profile(profile: Profile | Array, road: Freeway, x: Array) -> Array:
    """z at `x`. An array with another number of columns is spread evenly from end to end."""
    if callable(profile):
        state = finite_array("The initial state", profile(road, x))
    elif profile.ndim == 2 and profile.shape[1] not in (0, 1, len(x)):
        state = interpolate(profile, np.linspace(0, road.length, profile.shape[1]), x)
    else:
        state = profile
    shape = (2 * len(road.classes), len(x))
    if state.shape != shape:
        raise InputError(
            f"The initial state must have shape {shape}: density and speed of each class at each x; got {state.shape}."
        )
    return state


def _position(road: Freeway, position: float | None) -> float:
    if position is None:
        return road.length / 2
    if position > road.length:
        raise InputError(f"The initial state's position, {position:g} m, is past the road's end at {road.length:g} m.")
    return position


def _at_equilibrium_speed(road: Freeway, crowding: Array) -> Array:
    """z where all densities are `crowding` times the equilibrium's."""
    densities = np.outer(road.equilibrium[::2], crowding)
    speeds = [each.equilibrium_speed(road.occupancy * crowding).clip(0) for each in road.classes]
    return np.stack([densities, speeds], axis=1).reshape(-1, len(crowding))
