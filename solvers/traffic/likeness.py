"""The two classes whose equilibrium speeds lie nearest. At equal speeds their waves cannot be told apart."""

import itertools
from typing import NamedTuple

from stillwave.solvers.traffic.laws import PowerLaw
from stillwave.solvers.traffic.road import Freeway, VehicleClass


class Pair(NamedTuple):
    """gap: between their speeds, as a share of the higher."""

    first: VehicleClass
    second: VehicleClass
    gap: float

    @property
    def mend(self) -> str:
        if isinstance(self.first.law, PowerLaw) or isinstance(self.second.law, PowerLaw):
            return "Merge them into one class, or change a free_speed."
        return (
            "Merge them into one class, or change a jam_occupancy or a law's wave_speed: in congestion, the "
            "free_speed may hardly count."
        )


def nearest_in_speed(road: Freeway) -> Pair | None:
    """None on a road with one class."""
    pairs = []
    for first, second in itertools.combinations(road.classes, 2):
        slower, faster = sorted(float(each.equilibrium_speed(road.occupancy)) for each in (first, second))
        pairs.append(Pair(first, second, gap=(faster - slower) / faster))
    return min(pairs, key=lambda pair: pair.gap, default=None)
