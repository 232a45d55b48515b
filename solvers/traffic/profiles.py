"""Initial states. A profile is a function of (road, x) that gives z, shaped [channel, x]."""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, InputError, Number, finite_array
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


def sample_profile(profile: Profile, road: Freeway, x: Array) -> Array:
    if not callable(profile):
        raise InputError(f"initial must be a function of (road, x), such as sine_wave(); got {profile!r}.")
    state = finite_array("The initial state", profile(road, x))
    shape = (2 * len(road.classes), len(x))
    if state.shape != shape:
        raise InputError(
            f"The initial state must have shape {shape}: density and speed of each class at each x; got {state.shape}."
        )
    return state
