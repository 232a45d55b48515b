"""Chooses the densities that a fitted road is linearised at. The designs need them congested."""

import math
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.calibration.evidence import Evidence
from stillwave.solvers.traffic.calibration.landmarks import landmarks_of
from stillwave.solvers.traffic.records import TrafficData, by_reading
from stillwave.solvers.traffic.steady_traffic import froude
from stillwave.solvers.traffic.table import AREA, JAM

_FEWEST_CONGESTED = 10
# Froude numbers.
_CLEARLY_CONGESTED = 1.1
_CHOSEN_FROUDE = 1.5


class OperatingPoint(NamedTuple):
    """`source` says in words which readings the densities come from; it is None if they come from none."""

    densities: Array
    source: str | None


def operating_point(data: TrafficData, table: Array, tied_to: Evidence | None) -> OperatingPoint:
    """The mean densities if they are congested; else those of the congested readings; else a denser mix that is.

    A curve that is `tied_to` evidence of queues has its wave speed from them, so they come first. Without
    queues, the point lies where the curve was tied to the usual wave speed.
    """
    if tied_to and tied_to.queued_density is None:
        return OperatingPoint(landmarks_of(table, tied_to.mix).mid_queue * tied_to.mix, None)
    if tied_to and tied_to.free_speeds is not None and tied_to.queued_density:
        queued = tied_to.queued_density * tied_to.mix
        if _is_clearly_congested(table, queued):
            return OperatingPoint(queued, "the mean in the queues")

    density = by_reading(data.density)
    density = density[density.sum(axis=1) > 0]  # a gap in any class makes the sum NaN, and drops the reading too
    mean = density.mean(axis=0)
    if _is_clearly_congested(table, mean):
        return OperatingPoint(mean, "the data's mean")

    froudes = froude(table, density)
    congested = density[(froudes > 1) & np.isfinite(froudes)]
    if len(congested) >= _FEWEST_CONGESTED and _is_clearly_congested(table, congested.mean(axis=0)):
        return OperatingPoint(congested.mean(axis=0), f"the mean of the {len(congested):,} congested readings")
    return OperatingPoint(_congested_with_mix_of(table, mean), None)


def _is_clearly_congested(table: Array, density: Array) -> bool:
    return bool(_CLEARLY_CONGESTED < froude(table, density) < math.inf)


def _congested_with_mix_of(table: Array, density: Array) -> Array:
    """The multiple of these densities that has the chosen Froude number."""
    jammed = density * table[JAM].min() / (density @ table[AREA])
    candidates = np.outer(np.linspace(0.01, 1, 2000), jammed)
    nearest = np.abs(froude(table, candidates) - _CHOSEN_FROUDE).argmin()
    return np.asarray(candidates[nearest])
