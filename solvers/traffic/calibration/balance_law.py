"""How far a recorded field is from obeying the model's balance law, for given parameters.

With `w = v + p`, each class obeys `tau (rho w)_t + tau (rho v w)_x = rho (V_e - v)`. Averaging that over smooth windows
moves the derivatives from the noisy data onto the windows.
"""

from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import trapezoid_weights
from stillwave.solvers.traffic.calibration.least_squares import Misfit
from stillwave.solvers.traffic.steady_traffic import equilibrium_speeds
from stillwave.solvers.traffic.table import FREE_SPEED, GAIN, RELAXATION

_TIME_REACH = 12  # readings on either side of a window's centre
_SPACE_REACH = 10
_REACHES_ON_A_ROAD = 5  # at most, so that on a fine grid the windows still span a shock's smear
_LEAST_NOISE = 0.005  # of the speeds' spread; shocks between the readings leave about this much
_WHOLE_FIELD = (1, 2)  # the axes of time and x in [class, time, x]


class _Windows(NamedTuple):
    """Quadrature weights [window, node] for overlapping bumps, and for their slopes."""

    bumps: Array
    slopes: Array


def imbalance(time: Array, x: Array, recorded: Array) -> Misfit:
    """The law's residual in each window, in units of its own noise. `recorded` is z without gaps.

    With signs that alternate from cell to cell, the windows cancel the signal and keep the noise. Dividing by that
    stops the fit from favouring parameters that merely quieten the noise.
    """
    in_time = _windows(time, _TIME_REACH)
    in_space = _windows(x, max(_SPACE_REACH, len(x) // _REACHES_ON_A_ROAD))
    density = np.moveaxis(recorded[:, ::2], 1, 0)
    speed = np.moveaxis(recorded[:, 1::2], 1, 0)
    scale = _over_field(density.mean(axis=_WHOLE_FIELD) * speed.std(axis=_WHOLE_FIELD) + 1e-12)
    checkerboard = (-1.0) ** np.add.outer(np.arange(len(time)), np.arange(len(x)))

    def misfit(table: Array) -> Array:
        terms = _terms(table, density, speed) / scale
        residual = _averaged(terms, in_time, in_space)
        noise = _averaged(terms * checkerboard, in_time, in_space)
        noise_level = np.sqrt(np.mean(noise**2, axis=_WHOLE_FIELD, keepdims=True) + _LEAST_NOISE**2)
        return np.ravel(residual / noise_level)

    return misfit


def _terms(table: Array, density: Array, speed: Array) -> Array:
    """The stock `tau rho w`, its flux `tau rho v w` and its source `rho (V_e - v)`, each as [class, time, x]."""
    class_last = np.moveaxis(density, 0, -1)
    wanted = np.moveaxis(equilibrium_speeds(table, class_last), -1, 0)
    pressure = _over_field(table[GAIN]) * (_over_field(table[FREE_SPEED]) - wanted)
    carried = speed + pressure
    # Vehicles are conserved, so w's mean may be taken off. That takes most of the densities' noise with it.
    carried = carried - carried.mean(axis=_WHOLE_FIELD, keepdims=True)
    stock = _over_field(table[RELAXATION]) * (density * carried)
    return np.array([stock, stock * speed, density * (wanted - speed)])


def _averaged(terms: Array, in_time: _Windows, in_space: _Windows) -> Array:
    """The integral of `phi_t stock + phi_x flux + phi source` for each window phi. By parts, the law makes it zero."""
    stock, flux, source = terms
    stored = in_time.slopes @ stock @ in_space.bumps.T
    gained = in_time.bumps @ (flux @ in_space.slopes.T + source @ in_space.bumps.T)
    return np.asarray(stored + gained)


def _windows(grid: Array, reach: int) -> _Windows:
    """Bumps `(1 - s^2)^4` for s from -1 to 1, which fit inside the grid."""
    half_width = min(reach / (len(grid) - 1), 0.5) * (grid[-1] - grid[0])
    centres = np.arange(grid[0] + half_width, grid[-1] - half_width * (1 - 1e-9), half_width / 3)
    offsets = ((grid - centres[:, None]) / half_width).clip(-1, 1)
    weights = trapezoid_weights(grid) / half_width
    bumps = weights * (1 - offsets**2) ** 4
    slopes = weights * -8 * offsets * (1 - offsets**2) ** 3 / half_width
    return _Windows(bumps, slopes)


def _over_field(by_class: Array) -> Array:
    return by_class[:, None, None]
