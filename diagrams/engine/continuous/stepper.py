"""Steps under error control, by scipy's integrators.

Three take turns. RK45 is the cheapest, and serves while the longest step allowed is accurate enough. DOP853 takes over
when the tolerance sets the step, and Radau when stability does. All three are one-step methods, so they start afresh
after a jump at little cost, and a `Pace` is all that a checkpoint needs to take the same steps again.
"""

import collections
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from stillwave.diagrams.engine.continuous.accuracy import Mask, absolute_tolerances, interpolation_error, noise_level
from stillwave.diagrams.engine.continuous.memory import Pace
from stillwave.diagrams.engine.continuous.system import Rates, spectral_radius
from stillwave.diagrams.errors import SimulationError
from stillwave.solvers.checks import Array

StateAt = Callable[[float], Array]

_TIGHTEST = 3e-14  # scipy takes no smaller tolerance
_AT_EASE = 8  # DOP853 hands back to RK45 when it could take steps this many times longer than it may
_STIFF_ABOVE = 2.0  # of the step times the spectral radius
_STIFF_BELOW = 0.7


@attrs.frozen
class Method:
    """margin: the share of the run's tolerance that one step may use, since the errors of many steps add up.

    steps: how many it takes before it is reviewed. rows: how many points it takes to draw one of its steps.
    """

    margin: float
    steps: int
    rows: int


# Radau's estimate is of a much lower order than its steps, and so has a margin built in.
METHODS = {"RK45": Method(1e-3, 50, 1), "DOP853": Method(1e-3, 12, 4), "Radau": Method(3e-2, 30, 1)}


@attrs.frozen(eq=False)
class Step:
    """`rows` is the number of points that it takes to draw the step."""

    start: float
    end: float
    state_at: StateAt
    rows: int = 0


class Evaluation(NamedTuple):
    time: float
    vector: Array
    rates: Array


class Stride(NamedTuple):
    """The states over a step. `strained`: whether the tolerance kept it shorter than it was allowed to be."""

    state_at: StateAt
    strained: bool


class Stepper:
    """One method's steps from `start` toward `bound`, until it is `spent`.

    The solver's clock starts at zero, so that a fast transient late in a run is not lost in the rounding of time.

    evaluations: how often it has needed the rates. latest: the last few of those.
    """

    def __init__(
        self, rates: Rates, start: float, vector: Array, bound: float, longest: float, tolerance: float, pace: Pace
    ) -> None:
        self.evaluations = 0
        self.latest: collections.deque[Evaluation] = collections.deque(maxlen=32)
        self.spent = False
        self._rates = rates
        self._origin = start
        self._bound = bound
        self._longest = longest
        self._pace = pace
        self._method = METHODS[pace.method]
        self._tolerance = max(tolerance * self._method.margin, _TIGHTEST)
        self._solver: Any = None
        self._elapsed = 0.0
        self._vector = vector
        self._elapsed_before = 0.0  # the last step's start, for `take_back`
        self._vector_before = vector
        self._peaks = np.maximum(pace.peaks, np.abs(vector))
        self._proposal = pace.step
        self._unreviewed = pace.unreviewed
        self._taken = 0
        self._calls = 0
        self._strained = False

    def step(self) -> Step:
        start = self._time(self._elapsed)
        self._elapsed_before = self._elapsed
        self._vector_before = self._vector
        allowed = min(self._longest, self._bound - self._origin - self._elapsed)
        if len(self._vector):
            with np.errstate(all="ignore"):
                stride = self._solver_step(allowed)
        else:
            stride = self._empty_step(allowed)
        end = self._time(self._elapsed)

        self._taken += 1
        if stride.strained:
            self._strained = True
        if stride.strained or self._pace.method == "Radau":
            self._unreviewed += 1
        is_rk45 = self._pace.method == "RK45"
        is_outgrown = is_rk45 and stride.strained
        if is_outgrown or end == self._bound or self._taken == self._method.steps:
            self.spent = True
        needs_no_rows = is_rk45 and not stride.strained
        return Step(start, end, stride.state_at, rows=0 if needs_no_rows else self._method.rows)

    def take_back(self, bound: float) -> None:
        """Undo the last step, and go no further than `bound` from now on."""
        self._elapsed = self._elapsed_before
        self._vector = self._vector_before
        self._bound = bound
        self._solver = None
        self._taken = 0
        self.spent = False

    def pace(self) -> Pace:
        """How to go on: with the same method, or with the one that the last steps call for."""
        pace = attrs.evolve(self._pace, peaks=self._peaks, step=self._proposal, unreviewed=self._unreviewed)
        if pace.method == "RK45":
            return attrs.evolve(pace, method="DOP853") if self._strained else pace
        if pace.method == "DOP853" and not self._strained and pace.step > _AT_EASE * self._reach:
            return attrs.evolve(pace, method="RK45")
        if pace.unreviewed < self._method.steps:
            return pace
        threshold = _STIFF_BELOW if pace.method == "Radau" else _STIFF_ABOVE
        stiff = min(pace.step, self._longest) * self._fastest_rate() > threshold
        return attrs.evolve(pace, method="Radau" if stiff else "DOP853", unreviewed=0)

    @property
    def _reach(self) -> float:
        return min(self._longest, self._bound - self._origin)

    def _time(self, elapsed: float) -> float:
        """From the solver's clock to the run's, so that the bound is met exactly."""
        if elapsed >= self._bound - self._origin:
            return self._bound
        return min(self._origin + elapsed, self._bound)

    def _empty_step(self, allowed: float) -> Stride:
        """With no state, only the time moves."""
        if allowed == self._longest:
            self._elapsed += allowed
        else:
            self._elapsed = self._bound - self._origin
        return Stride(lambda _: self._vector, strained=False)

    def _solver_step(self, allowed: float) -> Stride:
        before = self._elapsed
        self._calls = 0  # those for an interpolant do not count: a resumed run may not ask for it
        self._try_until_it_works(min(self._proposal, allowed))
        self.evaluations += self._calls
        solver = self._solver
        if solver.status == "failed":
            return self._blind_step()
        self._elapsed = float(solver.t)
        vector: Array = solver.y
        self._vector = vector
        self._peaks = np.maximum(self._peaks, np.abs(vector))
        strained = self._elapsed - before < 0.99 * allowed
        cut_short = not strained and allowed < self._reach  # by the bound, which says nothing of the next step
        self._proposal = float(max(solver.h_abs, self._proposal) if cut_short else solver.h_abs)

        end = self._time(self._elapsed)
        interpolant = functools.cache(solver.dense_output)  # it costs evaluations, and is often not needed

        def state_at(time: float) -> Array:
            return vector if time >= end else interpolant()(time - self._origin)

        return Stride(state_at, strained)

    def _try_until_it_works(self, length: float) -> None:
        """A step that is too long may try states at which a block fails. Only a failure at any length is real."""
        while True:
            try:
                if self._solver is None:
                    self._solver = self._new_solver(length)
                self._solver.step()
                shorter = self._length_to_retry()
                if shorter is None:
                    return
                length = shorter
            except SimulationError:
                length /= 4
                if length < max(math.ulp(self._time(self._elapsed)), 1e-30 * self._longest):
                    raise
            self._solver = None

    def _length_to_retry(self) -> float | None:
        """None if the last step stands. Radau's must also be right between its ends, and so must its next one."""
        solver = self._solver
        if self._pace.method != "Radau" or solver.status == "failed":
            return None
        taken = solver.t - self._elapsed
        error = interpolation_error(solver, self._evaluate, self._elapsed, self._tolerance)
        # A cubic's error goes with the fourth power of the step.
        fitting: float = taken * float(np.clip(0.9 * error**-0.25, 0.1, 10))
        if error > 1 and fitting >= 1000 * math.ulp(self._time(self._elapsed)):
            return fitting
        solver.h_abs = min(solver.h_abs, max(fitting, taken / 2))
        return None

    def _blind_step(self) -> Stride:
        """Cross a jump that is too sharp for the solver's clock to resolve, by an Euler step of a few of its ticks."""
        length = 64 * math.ulp(self._elapsed or self._longest)
        self._elapsed += length
        vector = self._vector + length * self._evaluate(self._elapsed, self._vector)
        self._vector = vector
        self._proposal = length
        self.spent = True
        return Stride(lambda _: vector, strained=True)

    def _new_solver(self, first_step: float) -> Any:
        from scipy import integrate

        span = self._bound - self._origin
        return getattr(integrate, self._pace.method)(
            self._evaluate,
            self._elapsed,
            self._vector,
            span,
            first_step=min(first_step, span - self._elapsed),
            max_step=self._longest,
            rtol=self._tolerance,
            atol=absolute_tolerances(self._peaks, self._tolerance, self._pace.coarse, self._has_true_rate),
        )

    def _has_true_rate(self) -> Mask:
        """A rate that is only round-off changes wholly with the last digits of the time and the states."""
        shake = 1e-13 * np.cos(np.arange(len(self._vector)))
        rates = self._evaluate(self._elapsed, self._vector)
        shaken = self._evaluate(self._elapsed + 1e-13 * self._time(self._elapsed), self._vector * (1 + shake))
        return np.abs(shaken - rates) < 1e-6 * np.abs(rates)

    def _evaluate(self, elapsed: float, vector: Array) -> Array:
        time = self._origin + float(elapsed)
        self._calls += 1
        rates = self._rates(time, vector)
        self.latest.append(Evaluation(time, vector.copy(), rates))
        return rates

    def _fastest_rate(self) -> float:
        sizes = np.maximum(np.abs(self._vector), 1e-3 * self._peaks)
        above_the_noise = 1e7 * noise_level(self._peaks, self._pace.coarse) or 1.0
        scales = np.maximum(sizes, above_the_noise)
        try:
            with np.errstate(all="ignore"):
                return spectral_radius(self._rates, self._time(self._elapsed), self._vector, scales)
        except SimulationError:  # the state lies at the edge of what a block accepts
            return 0.0
