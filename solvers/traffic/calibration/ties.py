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
from stillwave.solvers.traffic.calibration.evidence import SLOWEST_USUAL_WAVE, Evidence
from stillwave.solvers.traffic.calibration.landmarks import landmarks_of
from stillwave.solvers.traffic.steady_traffic import equilibrium_speeds, slowest_wave
from stillwave.solvers.traffic.table import FREE_SPEED

LANE_CAPACITY = 2000 / 3600  # veh/s
USUAL_WAVE = 18 / 3.6  # m/s
USUAL_WAVES = (SLOWEST_USUAL_WAVE, 22 / 3.6)
_CAR_SPEED = 105 / 3.6
_TRUCK_SPEED = 90 / 3.6

_LEEWAY = 1.05  # around a measured free speed
_CLOSE = 1.03  # around a measured flow or wave speed
_STIFFNESS = 20.0  # so that a tie that is missed by 1 % weighs about as much as real readings' scatter


class Band(NamedTuple):
    low: float
    high: float = math.inf

    def excess(self, value: float) -> float:
        """How far outside the value lies, as a share of the nearer end."""
        return min(value / self.low - 1, 0) + max(value / self.high - 1, 0)


class Ties(NamedTuple):
    """`wave` is the upstream wave's speed, as a positive number. It and `flow` hold at the density `taken_at`.

    If that is None, they hold half-way between the critical density and the jam.
    """

    mix: Array
    free_speeds: tuple[Band, ...]
    capacity: Band
    jam: Band
    wave: Band
    flow: Band | None
    taken_at: float | None

    def misfit(self, table: Array) -> Array:
        marks = landmarks_of(table, self.mix)
        densities = self.mix * (self.taken_at or marks.mid_queue)
        excesses = [
            *map(Band.excess, self.free_speeds, table[FREE_SPEED]),
            self.capacity.excess(marks.capacity),
            self.jam.excess(marks.jam),
            self.wave.excess(-slowest_wave(table, densities)),
        ]
        if self.flow:
            excesses.append(self.flow.excess(float(densities @ equilibrium_speeds(table, densities))))
        return np.multiply(_STIFFNESS, excesses)

    def has_its_wave_at(self, table: Array, density: float) -> bool:
        return abs(self.wave.excess(-slowest_wave(table, self.mix * density))) < _CLOSE - 1


def ties_to(evidence: Evidence, classes: Sequence[str], lanes: int) -> Ties:
    # A road that is never free has no capacity to go by, so its mean flow says how high the curve runs.
    mean_flow = evidence.queued_flow if evidence.free_speeds is None else None
    return Ties(
        mix=evidence.mix,
        free_speeds=_free_speeds(evidence, classes),
        capacity=_capacity(evidence, lanes),
        jam=Band(_CLOSE * evidence.densest),
        wave=_wave(evidence),
        flow=_around(mean_flow, _CLOSE) if mean_flow else None,
        taken_at=evidence.queued_density if mean_flow or evidence.wave_speed else None,
    )


def is_heavy(name: str) -> bool:
    return bool(re.search(r"truck|lorr|hgv|heavy|bus", name.lower()))


def _free_speeds(evidence: Evidence, classes: Sequence[str]) -> tuple[Band, ...]:
    if evidence.free_speeds is not None:
        return tuple(_around(speed, _LEEWAY) for speed in evidence.free_speeds)
    usual = [_TRUCK_SPEED if is_heavy(name) else _CAR_SPEED for name in classes]
    return tuple(Band(speed, speed) for speed in np.fmax(usual, _LEEWAY * evidence.fastest))


def _capacity(evidence: Evidence, lanes: int) -> Band:
    if evidence.shows_capacity:
        return _around(evidence.highest_flow, _CLOSE)
    if evidence.queued_density is None or evidence.was_blocked:
        usual = max(evidence.highest_flow, evidence.implied_capacity, lanes * LANE_CAPACITY)
        return Band(usual, usual)
    return Band(evidence.highest_flow / _LEEWAY)


def _wave(evidence: Evidence) -> Band:
    if evidence.queued_density is None:
        return Band(USUAL_WAVE, USUAL_WAVE)
    if evidence.wave_speed is None:
        return Band(*USUAL_WAVES)
    return _around(-evidence.wave_speed, _CLOSE)


def _around(value: float, factor: float) -> Band:
    return Band(value / factor, value * factor)
