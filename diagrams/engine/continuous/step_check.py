"""Whether a fixed step suits the diagram as it is wired. It looks now and then, and changes no number."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from stillwave.blocks.standard.sources import Constant
from stillwave.blocks.timing import exact
from stillwave.diagrams.engine.calls import TIME, Slots
from stillwave.diagrams.engine.continuous.modes import Modes, mode_error, modes_along, modes_at
from stillwave.diagrams.engine.continuous.system import ContinuousSystem, Rates
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.step_choice import round_down
from stillwave.diagrams.engine.timeline import Timeline
from stillwave.diagrams.errors import SimulationError
from stillwave.solvers.checks import Array

GROSS = 0.1  # an error of this share of a signal gets a warning
GOOD = 0.01  # and the step that it names keeps below this one
_LOOKS = 24
_UNSTABLE = 2.0  # a mode's error beyond this can only come from growth
_JUST_SHORT = 1 - 1e-9  # of a step: what jumps at its end belongs to the next


class Rule(NamedTuple):
    """A quadrature rule on [0, 1]."""

    nodes: Array
    weights: Array


class Shortfall(NamedTuple):
    """For each state, a method's error in the mean rate over a step, and that rate's mean size."""

    errors: Array
    sizes: Array


def _gauss_rule(points: int) -> Rule:
    nodes, weights = legendre.leggauss(points)
    return Rule((nodes + 1) / 2, weights / 2)


_RULES = {
    "euler": Rule(np.array([0.0]), np.array([1.0])),
    "rk4": Rule(np.array([0.0, 0.5, 1.0]), np.array([1 / 6, 2 / 3, 1 / 6])),
}
_GAUSS = _gauss_rule(4)  # far better than either, and no period divides its nodes


class StepCheck:
    """A look judges the step by the poles, by what drives the states and, where poles are hidden, by a finer step.

    It warns once at most, and then looks no more.
    """

    def __init__(
        self, program: Program, system: ContinuousSystem, timeline: Timeline, method: str, warn: Callable[[str], None]
    ) -> None:
        self._system = system
        self._timeline = timeline
        self._method = method
        self._warn = warn
        self._step = timeline.longest_interval
        self._until = timeline.until

        movers = [name for name in program.movers if not isinstance(program.wiring.blocks[name], Constant)]
        varying = program.downstream(movers)
        self._calls = [call for call in system.feeding if call.name in varying]

        steps = self._until / (self._step or 1.0)
        looks = min(_LOOKS, max(2, int(steps / system.size)))  # a look costs about as much as a step for each state
        self._spacing = timeline.end // looks
        self._next_look = 0  # a tick
        self._has_warned = False
        self._sane: Slots | None = None  # the last values at which the step was still good
        self._looks = 0
        self._rough_looks = np.zeros(system.size)
        self._forcing_errors = np.zeros(system.size)
        self._forcing_sizes = np.zeros(system.size)
        self._forcing_step = self._step
        self._has_hidden_poles = program.loops_through_memory()
        self._doubt = 0.0

    @property
    def is_in_doubt(self) -> bool:
        """Whether the steps' errors could add up to a gross one, in a loop whose poles cannot be seen."""
        return self._doubt > GROSS / 2

    def is_due(self, start: int, end: int) -> bool:
        return (start >= self._next_look or end == self._timeline.end) and not self._has_warned

    def look(self, slots: Slots, start: int, end: int) -> None:
        self._next_look = start + self._spacing
        rates = functools.partial(self._system.rates, slots, calls=self._calls)
        vector = self._system.read(slots)
        # A state at which a block fails is for the run itself to report.
        with contextlib.suppress(SimulationError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            modes = modes_at(rates, slots[TIME], vector)
            if self._error(modes, self._step) > GROSS:
                # The present state may be nonsense already, so the true motion says best what is needed.
                if self._sane is None:
                    self._sane = slots.copy()
                if not self.look_ahead():
                    self._warn_of(modes)
                return
            self._sane = slots.copy()
            span = (end - start) / self._timeline.rate
            if self._has_hidden_poles:
                self._weigh_step(rates, slots[TIME], span, vector)
            self._weigh_forcing(rates, slots[TIME], span, vector)
            if self._looks >= _LOOKS / 2 or end == self._timeline.end:
                self._judge_forcing()

    def look_ahead(self) -> bool:
        """Follow the true motion from the last sound state. Returns whether the step is too long for it."""
        if self._sane is None or self._has_warned:
            return False
        rates = functools.partial(self._system.rates, self._sane, calls=self._calls)
        modes = modes_along(rates, self._sane[TIME], self._system.read(self._sane), self._until)
        if self._error(modes, self._step) <= GROSS:
            return False
        self._warn_of(modes)
        return True

    def _error(self, modes: Modes, step: float) -> float:
        return float(mode_error(modes.poles, self._method, step, self._until).max(initial=0.0))

    def _warn_of(self, modes: Modes) -> None:
        errors = mode_error(modes.poles, self._method, self._step, self._until)
        worst = int(np.argmax(np.where(errors > GROSS, np.abs(modes.poles), 0.0)))  # the fastest that errs
        pole = modes.poles[worst]
        step = self._step
        while self._error(modes, step) > GOOD and step > 1e-30 * self._step:
            step = _next_shorter(step)
        fault = "is unstable" if errors[worst] > _UNSTABLE else f"errs by about {errors[worst]:.0%}"
        place = f"{pole.real:.3g} +- {abs(pole.imag):.3g}i" if pole.imag else f"{pole.real:.3g}"
        name = self._system.owner(modes.entries[worst])
        self._say(f"{fault} for this diagram: as wired, {name} has a pole at {place} 1/s", step)

    def _weigh_step(self, rates: Rates, time: float, span: float, vector: Array) -> None:
        """One step's error, against two half steps of RK4, as if every step made it and nothing damped it."""
        halfway = _stepped(rates, "rk4", time, vector, span / 2)
        better = _stepped(rates, "rk4", time + span / 2, halfway, span / 2)
        errors = np.abs(_stepped(rates, self._method, time, vector, span) - better)
        sizes = np.maximum(np.abs(vector), np.abs(better)) + 1e-12
        added_up = float((errors / sizes).max()) * self._until / span
        self._doubt = max(self._doubt, added_up)

    def _weigh_forcing(self, rates: Rates, time: float, span: float, vector: Array) -> None:
        """How well the method's samples catch what drives the states within one step."""
        shortfall = self._shortfall(rates, time, span, vector)
        rough = shortfall.errors > GROSS * shortfall.sizes + 1e-12
        self._looks += 1
        self._rough_looks += rough
        self._forcing_errors += shortfall.errors
        self._forcing_sizes += shortfall.sizes
        if not rough.any():
            return
        # Shorten the step until it does well for the rough states, at a few places within this one.
        step = min(self._forcing_step, span)
        while step > 1e-6 * span:
            starts = time + (span - step) * _GAUSS.nodes
            errors, sizes = np.sum([self._shortfall(rates, start, step, vector) for start in starts], axis=0)
            is_good = errors <= GOOD * sizes
            if is_good[rough].all():
                return
            step = _next_shorter(step)
            self._forcing_step = step

    def _shortfall(self, rates: Rates, start: float, span: float, vector: Array) -> Shortfall:
        last = math.nextafter(start + span * _JUST_SHORT, -math.inf)

        def rates_on(rule: Rule) -> Array:
            return np.array([rates(min(start + span * node, last), vector) for node in rule.nodes.tolist()])

        rule = _RULES[self._method]
        own_mean = np.dot(rule.weights, rates_on(rule))
        fine_rates = rates_on(_GAUSS)
        true_mean = _GAUSS.weights @ fine_rates
        return Shortfall(errors=np.abs(own_mean - true_mean), sizes=_GAUSS.weights @ np.abs(fine_rates))

    def _judge_forcing(self) -> None:
        """A jump now and then is no reason to warn."""
        is_gross = self._forcing_errors > GROSS * self._forcing_sizes
        is_usual = self._rough_looks > self._looks / 2
        missed = is_gross & is_usual
        if missed.any():
            name = self._system.owner(int(missed.argmax()))
            self._say(f"is too long for what drives {name}, which changes within a step", self._forcing_step)

    def _say(self, fault: str, step: float) -> None:
        self._has_warned = True
        self._doubt = 0.0
        self._warn(advice(self._method, self._step, fault, step))


def advice(method: str, step: float, fault: str, better: float) -> str:
    return (
        f"{method} with a step of {step:g} s {fault}. A step of {better:g} s would do; or leave `step` and `method` "
        "out, for error control."
    )


def _next_shorter(step: float) -> float:
    """The next round number below."""
    return float(round_down(exact(0.99 * step)))


def _stepped(rates: Rates, method: str, time: float, vector: Array, span: float) -> Array:
    first = rates(time, vector)
    if method == "euler":
        return vector + span * first
    second = rates(time + span / 2, vector + span / 2 * first)
    third = rates(time + span / 2, vector + span / 2 * second)
    last = rates(time + span * _JUST_SHORT, vector + span * third)
    return vector + span / 6 * (first + 2 * second + 2 * third + last)
