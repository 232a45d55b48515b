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
        return road.equilibrium[:, None] * (1 + np.outer([1.0, -1.0] * len(road.classes), wave))


def sine_wave(amplitude: float = 0.25, periods: float = 2) -> Profile:
    """The paper's stop-and-go profile: where densities are high, speeds are low, by `amplitude` of z*."""
    return SineWave(amplitude, periods)


@attrs.frozen
class Jam:
    amplitude: float = attrs.field(default=0.25, validator=Number(at_least=-1))
    position: float | None = attrs.field(default=None, validator=Number("m", at_least=0))
    width: float | None = attrs.field(default=None, validator=Number("m", above=0))

    def __call__(self, road: Freeway, x: Array) -> Array:
        offset = (x - _position(road, self.position)) / (self.width or road.length / 4)
        return _at_equilibrium_speed(road, 1 + self.amplitude * np.cos(np.pi * offset) ** 2 * (np.abs(offset) < 0.5))


def traffic_jam(amplitude: float = 0.25, position: float | None = None, width: float | None = None) -> Profile:
    """A smooth hump of density at equilibrium speeds; by default mid-way, and a quarter of the road wide."""
    return Jam(amplitude, position, width)


@attrs.frozen
class DensityStep:
    amplitude: float = attrs.field(default=0.25, validator=Number(at_least=-1))
    position: float | None = attrs.field(default=None, validator=Number("m", at_least=0))

    def __call__(self, road: Freeway, x: Array) -> Array:
        return _at_equilibrium_speed(road, 1 + self.amplitude * (x >= _position(road, self.position)))


def density_step(amplitude: float = 0.25, position: float | None = None) -> Profile:
    """From `position` on, by default mid-way, densities are higher by `amplitude`; speeds are at equilibrium."""
    return DensityStep(amplitude, position)


def as_profile(initial: Profile | ArrayLike) -> Profile | Array:
    return initial if callable(initial) else finite_array("initial", initial)


def sample_profile(profile: Profile | Array, road: Freeway, x: Array) -> Array:
    """z at `x`. An array with another number of columns is spread evenly from end to end."""
    state = finite_array("The initial state", profile(road, x)) if callable(profile) else profile
    if not callable(profile) and state.ndim == 2 and state.shape[1] not in (0, 1, len(x)):
        state = interpolate(state, np.linspace(0, road.length, state.shape[1]), x)
    shape = (2 * len(road.classes), len(x))
    if state.shape != shape:
        raise InputError(
            f"The initial state must have shape {shape}: density and speed of each class at each x; got {state.shape}."
        )
    return state


def _position(road: Freeway, position: float | None) -> float:
    if position is not None and position > road.length:
        raise InputError(f"The initial state's position, {position:g} m, is past the road's end at {road.length:g} m.")
    return road.length / 2 if position is None else position


def _at_equilibrium_speed(road: Freeway, crowding: Array) -> Array:
    speeds = [each.equilibrium_speed(road.occupancy * crowding).clip(0) for each in road.classes]
    return np.stack([np.outer(road.equilibrium[::2], crowding), speeds], axis=1).reshape(-1, len(crowding))
