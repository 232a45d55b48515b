"""Whether a linear loop grows, found by trying it from a rough start.

The loop's matrix is too large for its eigenvalues to come cheaply, and a delay makes it larger. But a rough start holds
some of every mode, so after a few settling times the fastest-growing one is all that is left.
"""

import collections
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.schemes import Discretisation
from stillwave.solvers.hyperbolic.system import HyperbolicSystem

_SAMPLES = 16  # of the state's size, in each window
_FEWEST_WINDOWS = 5
_MOST_WINDOWS = 16
_SWELLING_WINDOWS = 2  # a stable loop may well swell in the first ones
_MOST_STEPS = 60_000  # about a second
_DECAYED = 1e-3
_EXPLODED = 1e30
_FAST_GROWTH = 2  # in each of three windows in a row
_EARLY_GROWTH = 1.05  # from the first third of the trial to the second
_LATE_GROWTH = 1.2  # from the second to the last
_ROUNDING = 1e-6  # of a step

Advance = Callable[[Array, Any], Array]  # from the state and U to the state one step later


@attrs.frozen
class Stage:
    """Between the controller and the plant: reads its input every `period`, and passes it on `delay` later."""

    period: float | None = None
    delay: float = 0.0
    gain: float = 1.0


@attrs.frozen
class Feedback:
    """`U = on_state @ w + on_past @ (its last commands, latest first)`, every `period` or else every step.

    stages: what U then passes, in order. Equal feedbacks compare equal, so that a verdict can be remembered.
    """

    on_state: Array = attrs.field(eq=lambda gains: gains.tobytes())
    on_past: tuple[float, ...] = ()
    period: float | None = None
    stages: tuple[Stage, ...] = ()

    @property
    def periods(self) -> list[float]:
        periods = [self.period] + [stage.period for stage in self.stages]
        return [period for period in periods if period]

    @property
    def delay(self) -> float:
        return sum(stage.delay for stage in self.stages)


@functools.lru_cache(maxsize=16)
def _linear_doubling_time(
    system: HyperbolicSystem, cells: int, scheme: str, end: str, step: float, law: Feedback
) -> float | None:
    advance = Discretisation(system, cells, scheme, end).plant_step(step)
    return doubling_time(advance, law.on_state.dot, law.on_state.shape[1], law, step, system.settling_time)


def linear_doubling_time(grid: Discretisation, step: float, law: Feedback) -> float | None:
    """`doubling_time` for the plant on `grid`. The cases of a sweep often share it, so it is remembered."""
    return _linear_doubling_time(grid.system, grid.cells, grid.scheme, grid.actuated, step, law)


def doubling_time(
    advance: Advance, sense: Callable[[Array], Array], states: int, law: Feedback, step: float, settling_time: float
) -> float | None:
    """The time in which the loop's deviations double; None unless they clearly and steadily grow.

    sense: the law's part `on_state @ w`, from the state as `advance` keeps it.
    """
    window = settling_time + law.delay + 2 * sum(law.periods)
    stride = math.ceil(window / step / _SAMPLES)
    window_steps = stride * _SAMPLES
    if window_steps > _MOST_STEPS:
        return None  # a verdict would take many seconds
    windows = min(_MOST_WINDOWS, max(_FEWEST_WINDOWS, _MOST_STEPS // window_steps))

    sizes = _sizes(advance, sense, states, law, step, stride)
    levels: list[float] = []  # each window's root sum of squares
    for count in range(windows):
        level = 0.0
        for sample in range(_SAMPLES):
            size = next(sizes)
            if not size < _EXPLODED:
                elapsed = (count * _SAMPLES + sample + 1) * stride * step
                return elapsed / math.log2(_EXPLODED)
            level = math.hypot(level, size)
        levels.append(level)
        if _has_decayed(levels):
            return None
        growth = _fast_growth(levels)
        if growth:
            return window_steps * step / math.log2(growth)
    growth = _slow_growth(levels)
    return window_steps * step / math.log2(growth) if growth else None


def _has_decayed(levels: Sequence[float]) -> bool:
    still_falling = len(levels) == 1 or levels[-1] <= levels[-2] / 2
    return still_falling and levels[-1] <= _DECAYED * levels[0]


def _fast_growth(levels: Sequence[float]) -> float | None:
    """The factor in one window, if each of the last three has grown clearly."""
    if len(levels) < _FEWEST_WINDOWS:
        return None
    factors = np.divide(levels[-3:], levels[-4:-1])
    return math.sqrt(levels[-1] / levels[-3]) if np.all(factors > _FAST_GROWTH) else None


def _slow_growth(levels: Sequence[float]) -> float | None:
    """The factor in one window. Slow growth is told from beats by comparing the peaks of three long spans."""
    span = (len(levels) - _SWELLING_WINDOWS) // 3
    if span < 2:
        return None
    early, middle, late = np.reshape(levels[-3 * span :], (3, span)).max(axis=1)
    if middle > _EARLY_GROWTH * early and late > _LATE_GROWTH * middle:
        return float((late / middle) ** (1 / span))
    return None


def _sizes(
    advance: Advance, sense: Callable[[Array], Array], states: int, law: Feedback, step: float, stride: int
) -> Iterator[float]:
    """The norm of the state, every `stride` steps; 1 at the start."""
    state = np.random.default_rng(0).standard_normal(states) / math.sqrt(states)
    rest = np.zeros(len(law.on_state))
    controller = _Hold(Stage(law.period), step, rest)
    links = [_Hold(stage, step, rest) for stage in law.stages if stage != Stage()]
    on_past = np.array(law.on_past)
    past = np.zeros_like(on_past)

    def decide() -> Array:
        command = sense(state)
        if len(past):
            command = command + on_past @ past
            past[1:] = past[:-1]
            past[0] = command[0]
        return command

    tick = 0
    while True:
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(stride):
                command = controller.pass_on(decide() if controller.is_due(tick) else None)
                for link in links:
                    command = link.pass_on(command if link.is_due(tick) else None)
                state = advance(state, command)
                tick += 1
            size = float(np.linalg.norm(state))
        yield size


class _Hold:
    """A stage as the plant feels it: at the first step that is not before each of its moments."""

    def __init__(self, stage: Stage, step: float, rest: Array) -> None:
        self._gain = stage.gain
        self._steps_apart = (stage.period or step) / step
        self._taken = 0
        self._held = rest
        steps_late = math.ceil(stage.delay / step - _ROUNDING)
        self._line = collections.deque([rest] * steps_late)

    def is_due(self, tick: int) -> bool:
        return tick >= self._taken * self._steps_apart - _ROUNDING

    def pass_on(self, reading: Array | None) -> Array:
        """One step's output. `reading` is None between the moments at which it is due."""
        if reading is not None:
            self._held = self._gain * reading
            self._taken += 1
        self._line.append(self._held)
        return self._line.popleft()
