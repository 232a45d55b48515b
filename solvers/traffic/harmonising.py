"""Speed harmonisation: slow down ahead of a queue, and damp the waves of a road that is congested throughout."""

import functools
import math
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.grids import trapezoid_weights
from stillwave.solvers.traffic.curves import KNOT_FULLNESS, Pressure
from stillwave.solvers.traffic.road import Freeway

_USUAL_STRENGTH = 0.1 / 5  # s / T in 1/s, of a tenth of the vehicles that respond in 5 s
_CRAWL = 0.01  # m/s, which stands in for a standstill under a division
_NOBODY = 1e-9  # veh/m, likewise for an empty road
_FREE_FROUDE = 0.7  # well under 1, so that the waves of a congested road do not pass for free flow
_LOWEST_USUAL = 0.8  # of the equilibrium's speed; the floor follows the usual speed no further down
_WAVY = 0.03  # of the usual speed
_PATIENCE = 4.0  # memories, within which a road may calm itself
# As shares of the free speed:
_FLOWING = 0.87  # traffic ahead that is faster gives no cause to slow down
_SLOWEST_APPROACH = 0.15  # a queue that is asked for less discharges more slowly
_UNBOUND = 1.5  # this asks nothing, even of single drivers who are faster than their class


class Memory(NamedTuple):
    """usual: the speed [class, x], smoothed over time. variance: of the speed about it, [class].

    ahead: the speed within the preview [class, x]. It falls at once, and recovers slowly.
    wavy_for: how long there have been waves since the road last flowed freely, in s.
    """

    usual: Array
    variance: Array
    ahead: Array
    wavy_for: float


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Harmonising:
    """The law on the nodes `x`. Of the actuator, it knows s / T for each class, the period, and its speeds' step."""

    road: Freeway
    x: Array
    strength: Array
    period: float
    step: float
    gain: float
    memory: float
    floor: float
    preview: float
    slack: float

    def remembered(self, before: Memory | None, densities: Array, speeds: Array) -> Memory:
        """After a look at the road [class, x]. At first it is taken to be usually uniform, and calm."""
        vehicles = densities.sum(axis=0) + _NOBODY
        now_ahead = self._sum_ahead(vehicles * speeds) / self._sum_ahead(vehicles)
        if before is None:
            uniform = self._mean(speeds)[:, None] * np.ones_like(speeds)
            before = Memory(usual=uniform, variance=np.zeros(len(speeds)), ahead=now_ahead, wavy_for=0.0)

        news = -math.expm1(-self.period / self.memory)
        usual = before.usual + news * (speeds - before.usual)
        swing = self._mean((speeds - usual) ** 2)
        variance = before.variance + news * (swing - before.variance)
        is_wavy = bool((np.sqrt(swing) > _WAVY * self._mean(usual)).any())
        wavy_for = 0.0 if self._flows_freely(usual) else before.wavy_for + is_wavy * self.period

        # A lull between two waves is no reason to rush at the next.
        recovering = before.ahead + news * (now_ahead - before.ahead)
        return Memory(usual, variance, ahead=np.minimum(now_ahead, recovering), wavy_for=wavy_for)

    def wanted(self, memory: Memory, speeds: Array) -> Array:
        """u [class, x].

        The damping is left out while any part of the road flows freely. A mean along the road then says little, and to
        hold single vehicles to it would slow them, and so the mean, without end.
        """
        approach = self._approach(memory.ahead)
        if self._flows_freely(memory.usual):
            return approach
        return np.minimum(approach, self._damping(memory, speeds))

    def _approach(self, ahead: Array) -> Array:
        """A little more than the speed of the vehicles ahead, so that those who obey reach a queue late and slowly."""
        free = self._free_speeds[:, None]
        eased = np.maximum(ahead + self.slack * (free - ahead), _SLOWEST_APPROACH * free)
        return np.where(ahead < _FLOWING * free, eased, _UNBOUND * np.maximum(free, ahead))

    def _damping(self, memory: Memory, speeds: Array) -> Array:
        """Less than the usual speed, by a margin that grows with the waves.

        Advice can only brake, so it damps both halves of a wave only if it lies below the wave's troughs: that is the
        margin. It fades toward the outlet, where braking would cost throughput. The surge opposes slow swings of the
        whole road, which the usual speed would otherwise follow.
        """
        usual = self._mean(memory.usual)
        headroom = 1 - 1 / max(self._froude(usual), 1.0)  # near capacity, any braking costs throughput
        margin = self.gain * headroom * np.sqrt(memory.variance)
        fading = 2 * (1 - self.x / self.road.length)
        surge = self._mean(speeds) - usual
        cut = np.outer(margin, fading) + surge[:, None]

        # A stronger actuator needs a smaller cut, and with the whole of it would make waves of its own.
        restraint = _USUAL_STRENGTH / np.maximum(self.strength, _USUAL_STRENGTH)
        wanted = usual[:, None] - restraint[:, None] * cut

        # The nearest step of a sign may lie above the waves' troughs. The next one down costs throughput, so it waits.
        if memory.wavy_for >= _PATIENCE * self.memory:
            wanted -= self.step / 2

        # Single vehicles do slow to what they are asked, so a floor that followed the usual speed down would not hold.
        least = self.floor * np.maximum(usual, _LOWEST_USUAL * self.road.equilibrium[1::2])
        return np.maximum(wanted, least[:, None])

    def _flows_freely(self, usual: Array) -> bool:
        """Anywhere."""
        return self._froude(usual.max(axis=1)) < _FREE_FROUDE

    def _froude(self, speeds: Array) -> float:
        """That of steady traffic at these speeds.

        It is each class's `gamma p / v`, with `p = g (V - v)`, weighted by its share of the occupancy. The exponent
        gamma is that which the class's law has at that speed.
        """
        road = self.road
        slowing = zip(self._free_speeds - speeds, self._laws, strict=True)
        exponents = np.array([np.interp(pressure, law.value, law.exponent) for pressure, law in slowing])
        shares = road.coverage * road.equilibrium[::2] / road.occupancy
        pressures = road.pressure_gain * (self._free_speeds - speeds)
        return float(shares @ (exponents * pressures / np.maximum(speeds, _CRAWL)))

    @functools.cached_property
    def _laws(self) -> list[Pressure]:
        """Each class's, from an empty road to its jam."""
        return [each._curve.at(KNOT_FULLNESS) for each in self.road.classes]

    @property
    def _free_speeds(self) -> Array:
        return np.array([each.free_speed for each in self.road.classes])

    def _sum_ahead(self, values: Array) -> Array:
        """The integral over the preview from each node on, as far as that lies on the road."""
        so_far = np.insert(np.cumsum(values * trapezoid_weights(self.x), axis=-1), 0, 0.0, axis=-1)
        ends = np.searchsorted(self.x, self.x + self.preview, side="right")
        return np.asarray(so_far[..., ends] - so_far[..., :-1])

    def _mean(self, values: Array) -> Array:
        """Along the road."""
        return np.asarray(values @ trapezoid_weights(self.x) / self.road.length)
