"""What a fitted road is held to: the data's own landmarks, and usual values for those that it cannot show.

A curve through the middle of real readings has too low a capacity, since stations and moments differ; and beyond the
readings it may do anything.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.calibration.evidence import Evidence
from stillwave.solvers.traffic.calibration.landmarks import Landmarks, landmarks_of
from stillwave.solvers.traffic.steady_traffic import slowest_wave
from stillwave.solvers.traffic.table import FREE_SPEED

LANE_CAPACITY = 2000 / 3600  # veh/s
USUAL_WAVE = 18 / 3.6  # m/s
_USUAL_WAVES = (12 / 3.6, 22 / 3.6)
_CAR_SPEED = 105 / 3.6
_TRUCK_SPEED = 90 / 3.6

_LEEWAY = 1.05  # around a measured free speed
_CLOSE = 1.03  # around a measured capacity or wave speed
_STIFFNESS = 20.0  # so that a tie that is missed by 1 % weighs about as much as real readings' scatter


class Band(NamedTuple):
    low: float
    high: float = math.inf

    def excess(self, value: float) -> float:
        """How far outside the value lies, as a share of the nearer end."""
        return min(value / self.low - 1, 0) + max(value / self.high - 1, 0)


class Ties(NamedTuple):
    """`wave` is the upstream wave's speed, as a positive number.

    It is taken at the density `wave_at`; if that is None, half-way between the critical density and the jam.
    """

    mix: Array
    free_speeds: tuple[Band, ...]
    capacity: Band
    jam: Band
    wave: Band
    wave_at: float | None

    def misfit(self, table: Array) -> Array:
        marks = landmarks_of(table, self.mix)
        excesses = [
            *map(Band.excess, self.free_speeds, table[FREE_SPEED]),
            self.capacity.excess(marks.capacity),
            self.jam.excess(marks.jam),
            self._wave_excess(table, marks),
        ]
        return _STIFFNESS * np.array(excesses)

    def wave_misfit(self, table: Array) -> Array:
        """The one tie that the pressure gain bears on."""
        return _STIFFNESS * np.array([self._wave_excess(table, landmarks_of(table, self.mix))])

    def _wave_excess(self, table: Array, marks: Landmarks) -> float:
        density = self.wave_at or (marks.critical + marks.jam) / 2
        return self.wave.excess(-slowest_wave(table, density * self.mix))


def ties_to(evidence: Evidence, classes: Sequence[str], lanes: int) -> Ties:
    if evidence.free_speeds is None:
        free_speeds = [Band(speed, speed) for speed in _usual_free_speeds(evidence, classes)]
    else:
        free_speeds = [_around(speed, _LEEWAY) for speed in evidence.free_speeds]

    if evidence.queued_density is None:
        usual_capacity = max(evidence.highest_flow, lanes * LANE_CAPACITY)
        capacity = Band(usual_capacity, usual_capacity)
    elif evidence.shows_capacity:
        capacity = _around(evidence.highest_flow, _CLOSE)
    else:
        capacity = Band(evidence.highest_flow / _LEEWAY)

    wave_at = None
    if evidence.queued_density is None:
        wave = Band(USUAL_WAVE, USUAL_WAVE)
    elif evidence.wave_speed is None:
        wave = Band(*_USUAL_WAVES)
    else:
        wave = _around(-evidence.wave_speed, _CLOSE)
        wave_at = evidence.queued_density
    return Ties(evidence.mix, tuple(free_speeds), capacity, Band(_CLOSE * evidence.densest), wave, wave_at)


def is_heavy(name: str) -> bool:
    return bool(re.search(r"truck|lorr|hgv|heavy|bus", name.lower()))


def _usual_free_speeds(evidence: Evidence, classes: Sequence[str]) -> Array:
    """None is below what was driven."""
    usual = [_TRUCK_SPEED if is_heavy(name) else _CAR_SPEED for name in classes]
    return np.asarray(np.fmax(usual, _LEEWAY * evidence.fastest))


def _around(value: float, factor: float) -> Band:
    return Band(value / factor, value * factor)
