"""The verdict on a run: by its growth and decay, not only by its last value."""

import enum
import math

import attrs

from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.metrics import RECOVERED, StateHistory, deviation, starting_size, time_to_settle
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.trend import History, Trend, trend_of

SETTLED = "settled"
DECAYING = "decaying"
NOT_STABILISED = "not stabilised"
TOO_SHORT = "too short to tell"

_ROUNDING = 1e-11  # of the equilibrium: what arithmetic alone leaves
_FORGETFUL = 0.6  # the recurrence below which a motion is put down to noise
_LARGEST_FLOOR = 0.05  # of the equilibrium
_NEGLIGIBLE = 0.005  # of the starting disturbance
_CROSSINGS_TO_TELL = 2.1
_CROSSINGS_TO_RECUR = 5
_REASONS = {
    Trend.GROWING: "is growing",
    Trend.SWINGING: "is not falling",
    Trend.STANDING: "the road stays away from its equilibrium",
}
_FLOOR_MARGIN = 1.5  # how far a noise floor's earlier peaks may pass its later ones


class Noise(enum.StrEnum):
    ABSENT = "no noise"
    POSSIBLE = "unknown"


@attrs.frozen
class Verdict:
    """`settling_time` is NaN unless the run settled. `reason` says why a run was not stabilised."""

    outcome: str
    settling_time: float = math.nan
    reason: str = ""


def long_enough(road: Freeway, time: Array) -> bool:
    """Whether output feedback has had the time to settle, and there are frames to show it."""
    return bool(time[-1] - time[0] >= _CROSSINGS_TO_TELL * road.crossing_time) and len(time) >= 10


def judge(road: Freeway, time: Array, state: StateHistory, noise: Noise | Trend, driven_until: float = 0.0) -> Verdict:
    """noise: whether any stirs the loop; best of all, the trend of the run when it goes on with the noise off.

    driven_until: the last time at which an input from outside, such as the inflow, changed.
    """
    r = deviation(road, state)
    start = starting_size(road, state)
    history = History.of(road, time, state.values)
    recovered = Verdict(SETTLED, time_to_settle(time, r))

    if r[-1] <= RECOVERED and r[-1] * (start or 1.0) <= _ROUNDING:
        return recovered
    if not long_enough(road, time):
        # From rest, a small r is no recovery: whatever is there has grown.
        return recovered if start and r[-1] <= RECOVERED else Verdict(TOO_SHORT)

    is_small = r[-1] <= RECOVERED
    if noise is Trend.FALLING or (noise is Noise.POSSIBLE and _is_noise_floor(history)):
        return _on_noise_floor(history, r)
    if noise is Noise.POSSIBLE and _may_be_noise_floor(history):
        return recovered if start and is_small else Verdict(TOO_SHORT)

    trend = noise if isinstance(noise, Trend) else trend_of(history)
    if trend is Trend.FALLING:
        return recovered if is_small else Verdict(DECAYING)
    if trend is not Trend.GROWING and is_small:
        # What is left of a disturbance may swing a little, as a grid's own waves do. From rest, any swing has grown.
        is_negligible = history.windows()[-1].motion() < _NEGLIGIBLE * start
        if trend is Trend.STANDING or is_negligible:
            return recovered
    if is_small and driven_until > time[-1] - _CROSSINGS_TO_TELL * road.crossing_time:
        return Verdict(TOO_SHORT)  # the loop's own motion cannot be told from its answer to the input
    return Verdict(NOT_STABILISED, reason=f"r is {r[-1]:.3g} at the end, and {_REASONS[trend]}.")


def _on_noise_floor(history: History, r: Array) -> Verdict:
    """For a loop that comes to rest without its noise: it has settled once r stops falling."""
    _, middle, last = history.windows()
    floor = float(r[-len(last.time) :].max())
    is_falling = last.peak() < 0.5 * middle.peak()
    if is_falling and r[-1] > RECOVERED:
        return Verdict(DECAYING)
    band = RECOVERED if is_falling or floor <= RECOVERED else _FLOOR_MARGIN * floor
    return Verdict(SETTLED, time_to_settle(history.time, r, band))


def _is_noise_floor(history: History) -> bool:
    """A small, level motion about the equilibrium that does not repeat itself.

    Large motions are left out: the nonlinear road's own stop-and-go waves need not repeat themselves either.
    """
    steady = history.last(min(history.span - 2 * history.crossing_time, 2 * history.span / 3))
    if history.span < _CROSSINGS_TO_RECUR * history.crossing_time or not 1 / 2.5 < _growth(history) < 2.5:
        return False
    return steady.offset() < steady.motion() < _LARGEST_FLOOR and steady.recurrence() < _FORGETFUL


def _may_be_noise_floor(history: History) -> bool:
    """No clear rise or fall, in a run too short to show whether its motion repeats itself."""
    return history.span < _CROSSINGS_TO_RECUR * history.crossing_time and 1 / 2 < _growth(history) < 5


def _growth(history: History) -> float:
    _, middle, last = history.windows()
    return last.peak() / (middle.peak() or _ROUNDING)
