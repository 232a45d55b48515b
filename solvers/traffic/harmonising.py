"""Speed harmonisation: ask for less than the usual speed, by a margin that grows with the waves."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import trapezoid_weights
from stillwave.solvers.traffic.road import Freeway

_USUAL_STRENGTH = 0.1 / 5  # s / T in 1/s, of a tenth of the vehicles that respond in 5 s
_CRAWL = 0.01  # m/s, which stands in for a standstill under a division


class Memory(NamedTuple):
    """usual: the speed [class, x], smoothed over time. variance: of the speed about it, [class]."""

    usual: Array
    variance: Array


@attrs.frozen(eq=False, kw_only=True)
class Harmonising:
    """The law on the nodes `x`. `strength` is the actuator's s / T for each class, and `period` its period."""

    road: Freeway
    x: Array
    strength: Array
    period: float
    gain: float
    memory: float
    floor: float

    def remembered(self, before: Memory | None, speeds: Array) -> Memory:
        """After a look at the `speeds` [class, x]. At first the road is taken to be usually uniform, and calm."""
        if before is None:
            before = Memory(self._mean(speeds)[:, None] * np.ones_like(speeds), np.zeros(len(speeds)))
        news = -math.expm1(-self.period / self.memory)
        usual = before.usual + news * (speeds - before.usual)
        variance = before.variance + news * (self._mean((speeds - usual) ** 2) - before.variance)
        return Memory(usual, variance)

    def wanted(self, memory: Memory, speeds: Array) -> Array:
        """u [class, x].

        Advice can only brake, so it damps both halves of a wave only if it lies below the wave's troughs: that is the
        margin. It fades toward the outlet, where braking would cost throughput. The surge opposes slow swings of the
        whole road, which the usual speed would otherwise follow.
        """
        usual = self._mean(memory.usual)
        margin = self.gain * self._headroom(usual) * np.sqrt(memory.variance)
        fading = 2 * (1 - self.x / self.road.length)
        surge = self._mean(speeds) - usual
        cut = np.outer(margin, fading) + surge[:, None]

        # A stronger actuator needs a smaller cut, and with the whole of it would make waves of its own.
        restraint = _USUAL_STRENGTH / np.maximum(self.strength, _USUAL_STRENGTH)
        wanted = usual[:, None] - restraint[:, None] * cut
        return np.maximum(wanted, self.floor * usual[:, None])

    def _headroom(self, speeds: Array) -> float:
        """`1 - 1 / F`, and 0 on a road that flows freely. Near capacity, any braking costs throughput.

        The Froude number F is that of steady traffic at these speeds: each class's `gamma p / v`, with
        `p = g (V - v)`, weighted by its share of the occupancy.
        """
        road = self.road
        free_speeds = np.array([each.free_speed for each in road.classes])
        exponents = np.array([each.exponent for each in road.classes])
        shares = road.coverage * road.equilibrium[::2] / road.occupancy
        pressures = road.pressure_gain * (free_speeds - speeds)
        froude = float(shares @ (exponents * pressures / np.maximum(speeds, _CRAWL)))
        return 1 - 1 / max(froude, 1.0)

    def _mean(self, values: Array) -> Array:
        """Along the road."""
        return np.asarray(values @ trapezoid_weights(self.x) / self.road.length)
