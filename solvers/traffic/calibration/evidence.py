"""What data shows of a road, before any model is fitted: its free speed, capacity, queues and waves."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.calibration.coarsening import coarsened
from stillwave.solvers.traffic.records import TrafficData, by_reading

Mask = NDArray[np.bool_]

_COUNTING_TIME = 300.0  # s; flows over less scatter far above what a road can keep up
_BUSIEST = 0.99  # the quantile of flow that stands for the capacity
_DENSEST = 0.995  # the quantile of density that the jam must exceed

_LIGHT = 0.5  # of the critical density
_LIGHT_HERE = 0.65  # of one place's own
_FREEWAY_SPEED = 80 / 3.6  # m/s; traffic this fast is free, however dense
_HINDERED = 0.8  # of the speed of light traffic
_QUEUED_DENSITY = 1.3  # of the critical density
_QUEUED_SPEED = 0.7  # of the free speed
_CRAWLING = 0.6  # of the free speed; no road reaches its capacity so slowly
_FEWEST_READINGS = 3
_LEAST_LIGHT_SHARE = 0.01
_LEAST_QUEUED_SHARE = 0.002

SLOWEST_USUAL_WAVE = 12 / 3.6  # m/s
_BLOCKED = 1.4  # times the highest flow; scatter and a drop in capacity do not make queues imply so much


class Evidence(NamedTuple):
    """What the data shows. Densities and flows are totals, as if the classes always came in their mean `mix`.

    free_speeds: each class's median in uncongested readings; None if traffic was never free.
    fastest: for each class, a speed that hardly any reading exceeds.
    highest_flow: the 99th percentile of five-minute flows. It is the capacity if the data `shows_capacity`.
    densest: the 99.5th percentile of density.
    queued_density, queued_flow: the means of the congested readings; None if there are none to speak of.
    wave_speed: of stop-and-go waves, negative; None if none could be followed.
    """

    mix: Array
    free_speeds: Array | None
    fastest: Array
    highest_flow: float
    densest: float
    queued_density: float | None
    queued_flow: float | None
    wave_speed: float | None

    @property
    def shows_capacity(self) -> bool:
        """Only a road that is seen on both sides of its capacity has been seen at it."""
        return self.free_speeds is not None and self.queued_density is not None and not self.was_blocked

    @property
    def was_blocked(self) -> bool:
        """Whether the queues are too dense for the flows, as they are behind an incident in light traffic."""
        return self.implied_capacity > _BLOCKED * self.highest_flow

    @property
    def implied_capacity(self) -> float:
        """Where the free branch meets the flattest likely congested one through the queues; 0 without both."""
        if self.free_speeds is None or self.queued_density is None or self.queued_flow is None:
            return 0.0
        wave = SLOWEST_USUAL_WAVE if self.wave_speed is None else min(-self.wave_speed, SLOWEST_USUAL_WAVE)
        at_no_density = max(self.queued_flow + wave * self.queued_density, wave * self.densest)
        return at_no_density / (1 + wave / float(self.free_speeds @ self.mix))


def evidence_in(data: TrafficData, coverage: Array, wave_speed: float | None) -> Evidence:
    """`coverage` is each class's area over the road's width; it says how many cars a truck counts for."""
    mix = np.nansum(data.density, axis=(0, 2)) / np.nansum(data.density)
    equivalents = coverage / (coverage @ mix)
    densities, flows, place = _sustained(data)
    density = densities @ equivalents
    flow = flows @ equivalents
    speed = flow / density

    highest_flow = float(np.quantile(flow, _BUSIEST))
    critical = _critical_density(density, flow)
    free = _free_readings(density, speed, critical, place)
    queued = _queued_readings(density, speed, critical, highest_flow, free)
    with np.errstate(invalid="ignore"):
        speeds = flows / densities
    return Evidence(
        mix=mix,
        free_speeds=_medians(speeds[free], np.median(speed[free])) if free.any() else None,
        fastest=np.nanquantile(speeds, _BUSIEST, axis=0),
        highest_flow=highest_flow,
        densest=float(np.nanquantile(by_reading(data.density) @ equivalents, _DENSEST)),
        queued_density=float(density[queued].mean()) if queued.any() else None,
        queued_flow=float(flow[queued].mean()) if queued.any() else None,
        wave_speed=wave_speed,
    )


def _sustained(data: TrafficData) -> tuple[Array, Array, Array]:
    """Densities and flows [reading, class], as means over five minutes, where there were vehicles; and their places."""
    counts = coarsened(data, _COUNTING_TIME)
    if np.isnan(counts.density).all():  # the readings are too sparse to average
        counts = data
    densities = by_reading(counts.density)
    flows = by_reading(counts.flow)
    occupied = (densities.sum(axis=1) > 0) & ~np.isnan(flows).any(axis=1)
    place = np.tile(counts.x, len(counts.time))
    return densities[occupied], flows[occupied], place[occupied]


def _critical_density(density: Array, flow: Array) -> float:
    return float(np.median(density[flow >= np.quantile(flow, _BUSIEST)]))


def _free_readings(density: Array, speed: Array, critical: float, place: Array) -> Mask:
    """Those up to the critical density; but none unless some traffic was light, or all of them fast."""
    below_critical = density <= critical
    light = density < _LIGHT * critical
    if light.any() and np.median(speed[light]) < _FREEWAY_SPEED:
        light &= _light_for_its_place(density, speed, place)
    if _are_enough(light, _LEAST_LIGHT_SHARE):
        return below_critical & (speed >= _HINDERED * np.median(speed[light]))
    fast = below_critical & (speed >= _FREEWAY_SPEED)
    return fast & _are_enough(fast, _LEAST_LIGHT_SHARE)


def _light_for_its_place(density: Array, speed: Array, place: Array) -> Mask:
    """A queue at a narrow station, or at one that counts too few, only looks light beside the other stations."""
    light = np.zeros(len(density), dtype=bool)
    for x in np.unique(place):
        here = place == x
        light[here] = density[here] < _LIGHT_HERE * _critical_density(density[here], density[here] * speed[here])
    return light


def _queued_readings(density: Array, speed: Array, critical: float, highest_flow: float, free: Mask) -> Mask:
    """Those that are dense and slow. On a road that is never free, all."""
    if not free.any():
        return ~free
    free_speed = np.median(speed[free])
    queued = (density > _QUEUED_DENSITY * critical) & (speed < _QUEUED_SPEED * free_speed)
    if highest_flow / critical < _CRAWLING * free_speed:
        # The highest flows are themselves in a queue. So `critical` is the queue's density, and little lies past it.
        queued |= (density > highest_flow / free_speed) & (speed < _CRAWLING * free_speed)
    return queued & _are_enough(queued, _LEAST_QUEUED_SHARE)


def _are_enough(readings: Mask, share: float) -> bool:
    return bool(readings.sum() >= max(_FEWEST_READINGS, share * len(readings)))


def _medians(speeds: Array, of_all: float) -> Array:
    """For each class of [reading, class]. One that is absent takes the speed `of_all`."""
    present = [column[~np.isnan(column)] for column in speeds.T]
    return np.array([np.median(column) if len(column) else of_all for column in present])
