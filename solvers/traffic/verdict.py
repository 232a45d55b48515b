"""The verdict on a run: by its growth and decay, not only by its last value."""

import enum
import math

import attrs

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.calm import calm_since, flows_at_the_end
from stillwave.solvers.traffic.metrics import RECOVERED, StateHistory, deviation, starting_size, time_to_settle
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.trend import History, Trend, trend_of
from stillwave.solvers.traffic.waviness import has_frames_throughout

SETTLED = "settled"
CALM = "calm"
DECAYING = "decaying"
NOT_STABILISED = "not stabilised"
TOO_SHORT = "too short to tell"

_ROUNDING = 1e-11  # of the equilibrium: what arithmetic alone leaves
_NEGLIGIBLE = 0.005  # of the starting disturbance
_CROSSINGS_TO_TELL = 2.1
_FRAMES_TO_TELL = 10
_CLEARLY_OFF = 2.0  # the mean distance from the equilibrium, over the motion about that mean
_REASONS = {
    Trend.GROWING: "is growing",
    Trend.SWINGING: "is not falling",
    Trend.STANDING: "the road stays away from its equilibrium",
}

# What makes a noise floor. A growth is the ratio of the last window's peak to the one before.
_LARGEST_FLOOR = 0.05  # of the equilibrium
_FORGETFUL = 0.6  # the recurrence below which a motion is put down to noise
_CROSSINGS_TO_RECUR = 5
_CROSSINGS_TO_SETTLE = 2  # those of output feedback, which are left out of the floor
_LEVEL = 2.5  # the growth, or its inverse, within which a floor stays
_CLEAR_FALL = 0.5
_CLEAR_RISE = 5.0
_FLOOR_MARGIN = 1.5  # how far a noise floor's earlier peaks may pass its later ones


class Noise(enum.StrEnum):
    ABSENT = "no noise"
    POSSIBLE = "unknown"


@attrs.frozen
class Verdict:
    """`settling_time` is NaN unless the run settled or is calm. `reason` says why a run was not stabilised."""

    outcome: str
    settling_time: float = math.nan
    reason: str = ""


def long_enough(road: Freeway, time: Array) -> bool:
    """Whether output feedback has had the time to settle, and there are frames to show it."""
    return bool(time[-1] - time[0] >= _CROSSINGS_TO_TELL * road.crossing_time) and len(time) >= _FRAMES_TO_TELL


def judge(
    road: Freeway,
    time: Array,
    state: StateHistory,
    noise: Noise | Trend,
    driven_until: float = 0.0,
    demand: float | None = None,
) -> Verdict:
    """Whether the run settled, is calm at another steady state, is on its way, or was not stabilised.

    noise: whether any stirs the loop; best of all, the trend of the run when it goes on with the noise off.
    driven_until: the last time at which an input from outside, such as the inflow, changed.
    demand: the flow that arrives at the end; by default the road's own.
    """
    r = deviation(road, state)
    start = starting_size(road, state)
    history = History.of(road, time, state.values)
    is_small = r[-1] <= RECOVERED
    recovered = Verdict(SETTLED, time_to_settle(time, r))
    # From rest, a small r is no recovery: whatever is there has grown.
    by_last_value = recovered if is_small and start > 0 else Verdict(TOO_SHORT)

    if is_small and r[-1] * (start or 1.0) <= _ROUNDING:
        return recovered
    if not long_enough(road, time):
        return by_last_value
    flows = flows_at_the_end(road, state, road.flow if demand is None else demand)
    if not is_small and flows and _rests_elsewhere(history, noise):
        if not has_frames_throughout(time):
            return Verdict(TOO_SHORT)
        since = calm_since(time, state)
        if since is not None:
            return Verdict(CALM, since)
    if noise is Trend.FALLING or (noise is Noise.POSSIBLE and _is_noise_floor(history)):
        return _on_noise_floor(history, r)
    if noise is Noise.POSSIBLE and _may_be_noise_floor(history):
        return by_last_value

    trend = noise if isinstance(noise, Trend) else trend_of(history)
    if is_small and _comes_to_rest(history, trend, start):
        return recovered
    if trend is Trend.FALLING:
        return Verdict(DECAYING)
    if is_small and driven_until > time[-1] - _CROSSINGS_TO_TELL * road.crossing_time:
        return Verdict(TOO_SHORT)  # the loop's own motion cannot be told from its answer to the input
    return Verdict(NOT_STABILISED, reason=f"r is {r[-1]:.3g} at the end, and {_REASONS[trend]}.")


def _rests_elsewhere(history: History, noise: Noise | Trend) -> bool:
    """It lies clearly off the equilibrium, and no motion is building up."""
    last = history.windows().last
    trend = noise if isinstance(noise, Trend) else trend_of(history)
    return last.offset() > _CLEARLY_OFF * last.motion() and trend is not Trend.GROWING


def _comes_to_rest(history: History, trend: Trend, start: float) -> bool:
    if trend is Trend.SWINGING:
        # What is left of a disturbance may swing a little, as a grid's own waves do. From rest, any swing has grown.
        return history.windows().last.motion() < _NEGLIGIBLE * start
    return trend is not Trend.GROWING


def _on_noise_floor(history: History, r: Array) -> Verdict:
    """For a loop that comes to rest without its noise: it has settled once r stops falling."""
    _, middle, last = history.windows()
    floor = float(r[-len(last.time) :].max())
    is_falling = last.peak() < _CLEAR_FALL * middle.peak()
    if is_falling and r[-1] > RECOVERED:
        return Verdict(DECAYING)
    band = RECOVERED if is_falling or floor <= RECOVERED else _FLOOR_MARGIN * floor
    return Verdict(SETTLED, time_to_settle(history.time, r, band))


def _is_noise_floor(history: History) -> bool:
    """A small, level motion about the equilibrium that does not repeat itself.

    Large motions are left out: the nonlinear road's own stop-and-go waves need not repeat themselves either.
    """
    if not _can_recur(history) or not 1 / _LEVEL < _growth(history) < _LEVEL:
        return False
    after_settling = history.span - _CROSSINGS_TO_SETTLE * history.crossing_time
    steady = history.last(min(after_settling, 2 * history.span / 3))
    return steady.offset() < steady.motion() < _LARGEST_FLOOR and steady.recurrence() < _FORGETFUL


def _may_be_noise_floor(history: History) -> bool:
    """No clear rise or fall, in a run too short to show whether its motion repeats itself."""
    return not _can_recur(history) and _CLEAR_FALL < _growth(history) < _CLEAR_RISE


def _can_recur(history: History) -> bool:
    return history.span >= _CROSSINGS_TO_RECUR * history.crossing_time


def _growth(history: History) -> float:
    _, middle, last = history.windows()
    return last.peak() / (middle.peak() or _ROUNDING)
