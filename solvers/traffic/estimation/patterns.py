"""How alike traffic is at two places and times: the covariance on which kriging rests."""

from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.estimation.series import Indices

# A level that is shared by all readings and has so large a variance is as good as unknown, as in ordinary kriging.
UNKNOWN_LEVEL = 1e4
_LEAST_NOISE = 1e-7  # of the variance; it outweighs round-off
_LAG_DECIMALS = 8  # lags that agree so far share an entry of a table


class Pattern(NamedTuple):
    """Traffic as a sum of four parts and white noise.

    A part that moves at c, fades by a factor e in T seconds at one place, and over D metres along its path, has the
    covariance `share exp(-hypot((dt - dx / c) / T, dx / D))`. So fine detail is lost sooner on the way than broad
    swings are. Speeds are magnitudes, in m/s.
    """

    wave_share: float  # stop-and-go waves, which run upstream
    wave_speed: float
    wave_memory: float
    wave_reach: float
    platoon_share: float  # what the vehicles carry downstream
    platoon_speed: float
    platoon_memory: float
    platoon_reach: float
    trend_share: float  # the slow rise and fall of a whole stretch
    trend_memory: float
    trend_reach: float
    site_share: float  # what a place always has, from its ramps, lanes and slope
    site_reach: float
    noise_share: float

    def covariance(self, dx: Array, dt: Array) -> Array:
        """Without the noise."""
        wave = _fading((dt + dx / self.wave_speed) / self.wave_memory, dx / self.wave_reach)
        platoon = _fading((dt - dx / self.platoon_speed) / self.platoon_memory, dx / self.platoon_reach)
        trend = _fading(dt / self.trend_memory, dx / self.trend_reach)
        site = np.exp(-np.abs(dx) / self.site_reach)
        moving = self.wave_share * wave + self.platoon_share * platoon
        return np.asarray(moving + self.trend_share * trend + self.site_share * site)

    @property
    def variance(self) -> float:
        return self.wave_share + self.platoon_share + self.trend_share + self.site_share + self.noise_share

    def averaged_over(self, interval: float) -> "Pattern":
        """Readings that are means over an interval change no faster than that."""
        return self._replace(
            wave_memory=float(np.hypot(self.wave_memory, interval)),
            platoon_memory=float(np.hypot(self.platoon_memory, interval)),
            trend_memory=float(np.hypot(self.trend_memory, 5 * interval)),
        )


# Round figures for speeds, chosen with the NGSIM recordings of US 101 and I-80 in view. A fit starts from them.
CONGESTED = Pattern(
    wave_share=1.0,
    wave_speed=5.5,
    wave_memory=40.0,
    wave_reach=1200.0,
    platoon_share=0.03,
    platoon_speed=15.0,
    platoon_memory=12.0,
    platoon_reach=200.0,
    trend_share=0.25,
    trend_memory=1000.0,
    trend_reach=3000.0,
    site_share=0.06,
    site_reach=500.0,
    noise_share=0.025,
)
FREE = CONGESTED._replace(
    wave_share=0.1, platoon_share=1.0, platoon_speed=25.0, platoon_reach=1000.0, site_share=0.3, noise_share=0.2
)


class Points(NamedTuple):
    """Some cells of a grid: the grid's axes, and the row and column of each cell."""

    time: Array
    x: Array
    row: Indices
    column: Indices


class Lags(NamedTuple):
    """The steps between two sets of points. Few are distinct, so a covariance is worked out once for each."""

    dx: Array
    dt: Array
    entry: Indices  # for each pair of points, where its step stands in the flat table [dx, dt]

    def table(self, pattern: Pattern) -> Array:
        return pattern.covariance(self.dx[:, None], self.dt).ravel() + UNKNOWN_LEVEL

    def matrix(self, pattern: Pattern) -> Array:
        return self.table(pattern)[self.entry]

    def cholesky_factor(self, pattern: Pattern) -> Array:
        """The lower one, of the covariance of a set of readings with itself."""
        from scipy.linalg import cholesky

        covariance = self.matrix(pattern)
        covariance[np.diag_indices_from(covariance)] += max(pattern.noise_share, _LEAST_NOISE * pattern.variance)
        return np.asarray(cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False), dtype=float)


def lags_between(one: Points, other: Points) -> Lags:
    dx, dx_entry = _distinct_steps(one.x, other.x)
    dt, dt_entry = _distinct_steps(one.time, other.time)
    entry = (dx_entry * len(dt))[one.column][:, other.column] + dt_entry[one.row][:, other.row]
    return Lags(dx, dt, entry)


def _distinct_steps(one: Array, other: Array) -> tuple[Array, Indices]:
    steps = np.subtract.outer(one, other).round(_LAG_DECIMALS)
    distinct, entry = np.unique(steps, return_inverse=True)
    return distinct, entry.reshape(steps.shape)


def _fading(across: Array, along: Array) -> Array:
    return np.asarray(np.exp(-np.sqrt(across**2 + along**2)))
