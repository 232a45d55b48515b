"""Sets a fitted road beside its data, and says in sentences what not to trust."""

from typing import NamedTuple

import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.calibration.choice import Choice, Task
from stillwave.solvers.traffic.calibration.evidence import Evidence
from stillwave.solvers.traffic.calibration.landmarks import landmarks_of
from stillwave.solvers.traffic.calibration.ties import LANE_CAPACITY, USUAL_WAVE, USUAL_WAVES, Band
from stillwave.solvers.traffic.records import occupancies
from stillwave.solvers.traffic.steady_traffic import equilibrium_speeds
from stillwave.solvers.traffic.table import AREA, FREE_SPEED, JAM

_AGREEMENT = 0.1  # between a model's figure and the data's
_POOR = 0.8  # of the error that the mean speed makes
_LIKELY_CAPACITY = Band(0.75 * LANE_CAPACITY, 1.3 * LANE_CAPACITY)  # of a lane
_SLOW_FOR_A_FREEWAY = 70 / 3.6  # m/s
_STRAYS = 0.005  # of the readings


class Landmark(NamedTuple):
    """One figure of a road in SI units: the model's, and the data's or None. `is_least`: the truth may be higher."""

    model: float
    data: float | None
    is_least: bool = False


def side_by_side(task: Task, table: Array, wave_speed: float) -> dict[str, Landmark]:
    """For the data's mix of classes. `wave_speed` is the model's, at its operating point."""
    evidence = task.evidence
    marks = landmarks_of(table, evidence.mix)
    free_speed = None if evidence.free_speeds is None else float(evidence.free_speeds @ evidence.mix)
    return {
        "free_speed": Landmark(float(table[FREE_SPEED] @ evidence.mix), free_speed),
        "capacity": Landmark(marks.capacity, evidence.highest_flow, is_least=not evidence.shows_capacity),
        "jam_density": Landmark(marks.jam, evidence.densest, is_least=True),
        "wave_speed": Landmark(wave_speed, evidence.wave_speed),
    }


def caveats(task: Task, choice: Choice, landmarks: dict[str, Landmark]) -> list[str]:
    found = [
        _about_free_flow(task, choice),
        _about_slow_free_flow(task.evidence, choice),
        _about_congestion(task, choice),
        _about_the_capacity(task, choice),
        _about_the_queues(task.evidence, choice),
        choice.about_relaxation,
        _about_the_jam(task, choice.fit.table),
        _about_the_error(choice),
    ]
    found += [_about_a_mismatch(name, landmarks[name]) for name in _to_compare(choice, landmarks)]
    return [sentence for sentence in found if sentence]


def _to_compare(choice: Choice, landmarks: dict[str, Landmark]) -> list[str]:
    """A curve that the readings follow may have a free speed above their median, and noise lifts their top flows."""
    if choice.is_tied:
        return list(landmarks)
    capacity = landmarks["capacity"]
    is_beyond_the_data = capacity.data is not None and capacity.model > capacity.data
    return ["capacity", "wave_speed"] if is_beyond_the_data else ["wave_speed"]


def _about_free_flow(task: Task, choice: Choice) -> str | None:
    if task.evidence.free_speeds is not None:
        return None
    speeds = " and ".join(f"{3.6 * speed:.0f}" for speed in choice.fit.table[FREE_SPEED])
    is_assumed = any(parameter.row == FREE_SPEED for parameter in choice.fit.assumed)
    source = "a usual value" if is_assumed else "an extrapolation of the law"
    return f"The data shows no free flow. The free speed, {speeds} km/h, is {source}, and the capacity rests on it."


def _about_slow_free_flow(evidence: Evidence, choice: Choice) -> str | None:
    if not choice.is_tied or evidence.free_speeds is None or evidence.free_speeds.max() >= _SLOW_FOR_A_FREEWAY:
        return None
    return (
        f"The lightest traffic in the data runs at only {3.6 * evidence.free_speeds.max():.0f} km/h. If the road was "
        "never free, or the speeds were read in the wrong unit, the free speed is too low."
    )


def _about_congestion(task: Task, choice: Choice) -> str | None:
    if task.evidence.queued_density is None:
        usual = f"usual values, for a {task.lanes}-lane road and waves of {3.6 * USUAL_WAVE:.0f} km/h"
        source = usual if choice.is_tied else "an extrapolation of the law"
        return f"The data shows no congestion. The capacity, the jam density and the wave speed are {source}."
    if task.evidence.wave_speed is None and choice.is_tied:
        slowest, fastest = USUAL_WAVES
        return (
            "No wave can be followed in the data. The wave speed and the jam density rest on the slope of the "
            f"congested readings, held to the usual {3.6 * slowest:.0f} to {3.6 * fastest:.0f} km/h."
        )
    return None


def _about_the_capacity(task: Task, choice: Choice) -> str | None:
    if not choice.is_tied:
        return None
    if task.evidence.was_blocked:
        return (
            "The queues are too dense for the flows in the data, as they are behind an incident, so the road was not "
            f"seen at its capacity. That is a usual value for a {task.lanes}-lane road, or more if the queues need it."
        )
    by_lane = task.evidence.highest_flow / task.lanes
    if task.evidence.shows_capacity and by_lane < _LIKELY_CAPACITY.low:
        return (
            f"The data's highest flows are only {3600 * by_lane:,.0f} veh/h a lane. If an incident or a bottleneck "
            "farther on made the queues, the road's own capacity is higher."
        )
    if by_lane > _LIKELY_CAPACITY.high:
        return (
            f"The data's highest flows are {3600 * by_lane:,.0f} veh/h a lane, more than a lane usually carries. Look "
            "for a station that counts too many, or has more lanes than it is taken to have."
        )
    return None


def _about_the_queues(evidence: Evidence, choice: Choice) -> str | None:
    if not (choice.is_tied and evidence.queued_density and evidence.queued_flow):
        return None
    densities = evidence.queued_density * evidence.mix
    flow = densities @ equilibrium_speeds(choice.fit.table, densities).clip(0)
    if abs(flow / evidence.queued_flow - 1) <= _AGREEMENT:
        return None
    flows = f"the model carries {3600 * flow:,.0f} veh/h, and the data {3600 * evidence.queued_flow:,.0f}"
    has_dropped = evidence.shows_capacity and flow > evidence.queued_flow
    cause = " A real road carries less once it is congested, and the model has no such drop." if has_dropped else ""
    return f"At the queues' mean density {flows}.{cause}"


def _about_the_jam(task: Task, table: Array) -> str | None:
    occupancy = occupancies(task.data, table[AREA])
    beyond = int(np.sum(occupancy > table[JAM].min()))
    if not beyond:
        return None
    readings = int(np.sum(~np.isnan(occupancy)))
    verdict = "They are taken for strays." if beyond <= max(1, _STRAYS * readings) else "The jam density is too low."
    return f"Readings above the model's jam density: {beyond:,} of {readings:,}. {verdict}"


def _about_the_error(choice: Choice) -> str | None:
    score = choice.score
    if score.error <= _POOR * score.error_of_the_mean:
        return None
    return (
        f"The model explains little of the speeds: it is off by {3.6 * score.error:.1f} km/h on readings that it did "
        f"not fit, and their mean by {3.6 * score.error_of_the_mean:.1f}."
    )


def _about_a_mismatch(name: str, landmark: Landmark) -> str | None:
    if landmark.data is None:
        return None
    excess = landmark.model / landmark.data - 1
    if abs(excess) <= _AGREEMENT or (landmark.is_least and excess > 0):
        return None
    side = "above" if excess > 0 else "below"
    return f"The model's {name.replace('_', ' ')} is {abs(100 * excess):.0f} % {side} what the data shows."
