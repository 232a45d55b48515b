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
from numpy.typing import NDArray

from stillwave.diagrams.engine.continuous.system import Rates, spectral_radius
from stillwave.diagrams.errors import SimulationError
from stillwave.solvers.checks import Array

_ROUND_OFF = 1e-16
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
class Pace:
    """What the integration has learnt so far.

    peaks: the largest size of each state. step: the next one to try. unreviewed: the steps since the last review.
    coarse: whether errors as small as the largest state's round-off pass in every state.
    """

    peaks: Array
    method: str = "RK45"
    step: float = math.inf
    unreviewed: int = 0
    coarse: bool = False


@attrs.frozen(eq=False)
class Step:
    """`rows` is the number of points that it takes to draw the step."""

    start: float
    end: float
    state_at: Callable[[float], Array]
    rows: int = 0


class Evaluation(NamedTuple):
    time: float
    vector: Array
    rates: Array


class Stepper:
    """One method's steps from `start` toward `bound`, until it is `spent`.

    The solver's clock starts at zero, so that a fast transient late in a run is not lost in the rounding of time.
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
        self._tolerance = max(tolerance * self._method.margin, 3e-14)
        self._solver: Any = None
        self._elapsed = 0.0
        self._vector = vector
        self._before = 0.0, vector
        self._peaks = np.maximum(pace.peaks, np.abs(vector))
        self._proposal = pace.step
        self._unreviewed = pace.unreviewed
        self._taken = 0
        self._calls = 0
        self._strained = False

    def step(self) -> Step:
        start = self._time(self._elapsed)
        self._before = self._elapsed, self._vector
        allowed = min(self._longest, self._bound - self._origin - self._elapsed)
        if len(self._vector):
            with np.errstate(all="ignore"):
                state_at, strained = self._solver_step(allowed)
        else:
            state_at, strained = self._empty_step(allowed)
        end = self._time(self._elapsed)
        self._taken += 1
        self._strained |= strained
        self._unreviewed += strained or self._pace.method == "Radau"
        outgrown = strained and self._pace.method == "RK45"
        self.spent |= outgrown or end == self._bound or self._taken == self._method.steps
        return Step(start, end, state_at, self._method.rows if strained or self._pace.method != "RK45" else 0)

    def take_back(self, bound: float) -> None:
        """Undo the last step, and go no further than `bound` from now on."""
        self._elapsed, self._vector = self._before
        self._bound = bound
        self._solver = None
        self._taken = 0
        self.spent = False

    def pace(self) -> Pace:
        """How to go on: with the same method, or with the one that the last steps call for."""
        pace = attrs.evolve(self._pace, peaks=self._peaks, step=self._proposal, unreviewed=self._unreviewed)
        if pace.method == "RK45":
            return attrs.evolve(pace, method="DOP853") if self._strained else pace
        if pace.method == "DOP853" and not self._strained and pace.step > 8 * self._reach:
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
        return self._bound if elapsed >= self._bound - self._origin else min(self._origin + elapsed, self._bound)

    def _empty_step(self, allowed: float) -> tuple[Callable[[float], Array], bool]:
        self._elapsed = self._elapsed + allowed if allowed == self._longest else self._bound - self._origin
        return lambda _: self._vector, False

    def _solver_step(self, allowed: float) -> tuple[Callable[[float], Array], bool]:
        """The states over one step, and whether the tolerance kept it shorter than `allowed`."""
        before = self._elapsed
        self._calls = 0  # those for an interpolant do not count: a resumed run may not ask for it
        self._try_until_it_works(min(self._proposal, allowed))
        self.evaluations += self._calls
        solver = self._solver
        if solver.status == "failed":
            return self._blind_step(), True
        self._elapsed = float(solver.t)
        self._vector = vector = solver.y
        self._peaks = np.maximum(self._peaks, np.abs(vector))
        strained = self._elapsed - before < 0.99 * allowed
        cut_short = not strained and allowed < self._reach
        self._proposal = float(max(solver.h_abs, self._proposal) if cut_short else solver.h_abs)

        end = self._time(self._elapsed)
        interpolant = functools.cache(solver.dense_output)  # it costs evaluations, and is often not needed
        return lambda time: vector if time >= end else interpolant()(time - self._origin), strained

    def _try_until_it_works(self, length: float) -> None:
        """A step that is too long may try states at which a block fails. Only a failure at any length is real."""
        while True:
            try:
                self._solver = self._solver or self._new_solver(length)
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
        error = self._interpolation_error()
        fitting: float = taken * float(np.clip(0.9 * error**-0.25, 0.1, 10))
        if error > 1 and fitting >= 1000 * math.ulp(self._time(self._elapsed)):
            return fitting
        solver.h_abs = min(solver.h_abs, max(fitting, taken / 2))
        return None

    def _interpolation_error(self) -> float:
        """That of Radau's last step, over what is allowed.

        A stiff state ends a step right however long that is, so Radau's own estimate says nothing of the way there.
        The polynomial's defect d shows it: the error is `(I - c J)^-1 c d`, for a time c of a part of the step.
        """
        solver = self._solver
        length = solver.t - self._elapsed
        times = self._elapsed + length * np.array([0.39, 0.4, 0.41])  # where a cubic on Radau's nodes is furthest off
        before, middle, after = solver.dense_output()(times).T
        defect = self._evaluate(times[1], middle) - (after - before) / (0.02 * length)
        part = length / 10
        try:
            error = np.linalg.solve(np.eye(len(middle)) - part * solver.J, part * defect)
        except np.linalg.LinAlgError:
            return 1.0
        allowed = 10 * (solver.atol + self._tolerance * np.maximum(np.abs(middle), np.abs(solver.y)))
        return float(np.nan_to_num(np.abs(error) / allowed).max()) + 1e-12

    def _blind_step(self) -> Callable[[float], Array]:
        """Cross a jump that is too sharp for the solver's clock to resolve, by an Euler step of a few of its ticks."""
        length = 64 * math.ulp(self._elapsed or self._longest)
        self._elapsed += length
        self._vector = vector = self._vector + length * self._evaluate(self._elapsed, self._vector)
        self._proposal = length
        self.spent = True
        return lambda _: vector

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
            atol=self._absolute_tolerances(),
        )

    def _absolute_tolerances(self) -> Array:
        """Far below each state's peak; but one that holds only round-off must not be asked for more than that."""
        own = np.maximum(1e-3 * self._tolerance * self._peaks, 1e-30)
        noise = self._noise()
        if not self._pace.coarse and (self._tolerance * self._peaks < noise).any():
            return np.where(self._has_true_rate(), own, np.maximum(own, noise))
        return np.maximum(own, noise)

    def _noise(self) -> float:
        largest = float(self._peaks.max())
        return 100 * _ROUND_OFF * max(largest, 1.0) if self._pace.coarse else _ROUND_OFF * min(largest, 1.0)

    def _has_true_rate(self) -> NDArray[np.bool_]:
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
        scales = np.maximum(np.maximum(np.abs(self._vector), 1e-3 * self._peaks), 1e7 * self._noise() or 1.0)
        try:
            with np.errstate(all="ignore"):
                return spectral_radius(self._rates, self._time(self._elapsed), self._vector, scales)
        except SimulationError:  # the state lies at the edge of what a block accepts
            return 0.0
