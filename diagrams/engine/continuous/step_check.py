"""Whether a fixed step suits the diagram as it is wired. It looks now and then, and changes no number."""

import contextlib
import functools
import math
from collections.abc import Callable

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
# Each method as a quadrature rule on [0, 1], and a far better rule whose nodes no period divides.
_RULES = {"euler": ([0.0], [1.0]), "rk4": ([0.0, 0.5, 1.0], [1 / 6, 2 / 3, 1 / 6])}
_GAUSS = ((legendre.leggauss(4)[0] + 1) / 2, legendre.leggauss(4)[1] / 2)


class StepCheck:
    def __init__(
        self, program: Program, system: ContinuousSystem, timeline: Timeline, method: str, warn: Callable[[str], None]
    ) -> None:
        self._system = system
        self._timeline = timeline
        self._method = method
        self._warn = warn
        self._step = timeline.longest_interval
        self._until = timeline.end / timeline.rate

        movers = [name for name in program.movers if not isinstance(program.wiring.blocks[name], Constant)]
        varying = program.downstream(movers)
        self._calls = [call for call in system.feeding if call.name in varying]

        steps = self._until / (self._step or 1.0)
        looks = min(_LOOKS, max(2, int(steps / system.size)))  # a look costs about as much as a step for each state
        self._spacing = timeline.end // looks
        self._due: float = 0
        self._sane: Slots | None = None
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
        return start >= self._due or (end == self._timeline.end and self._due < math.inf)

    def look(self, slots: Slots, start: int, end: int) -> None:
        self._due = start + self._spacing
        rates = functools.partial(self._system.rates, slots, calls=self._calls)
        vector = self._system.read(slots)
        # A state at which a block fails is for the run itself to report.
        with contextlib.suppress(SimulationError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            modes = modes_at(rates, slots[TIME], vector)
            if self._error(modes, self._step) > GROSS:
                # The present state may be nonsense already, so the true motion says best what is needed.
                self._sane = self._sane or slots.copy()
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
        if self._sane is None or self._due == math.inf:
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
        worst = int(np.argmax(np.abs(modes.poles) * (errors > GROSS)))
        pole = modes.poles[worst]
        step = self._step
        while self._error(modes, step) > GOOD and step > 1e-30 * self._step:
            step = float(round_down(exact(0.99 * step)))
        fault = "is unstable" if errors[worst] > 2 else f"errs by about {errors[worst]:.0%}"
        place = f"{pole.real:.3g} +- {abs(pole.imag):.3g}i" if pole.imag else f"{pole.real:.3g}"
        name = self._system.owner(modes.entries[worst])
        self._say(f"{fault} for this diagram: as wired, {name} has a pole at {place} 1/s", step)

    def _weigh_step(self, rates: Rates, time: float, span: float, vector: Array) -> None:
        """One step's error, against two half steps of RK4, as if every step made it and nothing damped it."""
        halfway = _stepped(rates, "rk4", time, vector, span / 2)
        better = _stepped(rates, "rk4", time + span / 2, halfway, span / 2)
        errors = np.abs(_stepped(rates, self._method, time, vector, span) - better)
        sizes = np.maximum(np.abs(vector), np.abs(better)) + 1e-12
        self._doubt = max(self._doubt, float((errors / sizes).max()) * self._until / span)

    def _weigh_forcing(self, rates: Rates, time: float, span: float, vector: Array) -> None:
        """How well the method's samples catch what drives the states within one step."""
        errors, sizes = self._quadrature(rates, time, span, vector)
        rough = errors > GROSS * sizes + 1e-12
        self._looks += 1
        self._rough_looks += rough
        self._forcing_errors += errors
        self._forcing_sizes += sizes
        step = min(self._forcing_step, span)
        while rough.any() and step > 1e-6 * span:
            trials = [self._quadrature(rates, start, step, vector) for start in time + (span - step) * _GAUSS[0]]
            errors, sizes = np.sum(trials, axis=0)
            if (errors <= GOOD * sizes)[rough].all():
                break
            step = self._forcing_step = float(round_down(exact(0.99 * step)))

    def _quadrature(self, rates: Rates, start: float, span: float, vector: Array) -> tuple[Array, Array]:
        """The method's error in the mean rate over a step, and that rate's mean size."""
        last = math.nextafter(start + span * (1 - 1e-9), -math.inf)
        own, exact_ones = (
            np.array([rates(min(start + span * node, last), vector) for node in nodes])
            for nodes in (_RULES[self._method][0], _GAUSS[0])
        )
        error = np.dot(_RULES[self._method][1], own) - _GAUSS[1] @ exact_ones
        return np.abs(error), _GAUSS[1] @ np.abs(exact_ones)

    def _judge_forcing(self) -> None:
        """A jump now and then is no reason to warn."""
        missed = (self._forcing_errors > GROSS * self._forcing_sizes) & (self._rough_looks > self._looks / 2)
        if missed.any():
            name = self._system.owner(int(missed.argmax()))
            self._say(f"is too long for what drives {name}, which changes within a step", self._forcing_step)

    def _say(self, fault: str, step: float) -> None:
        self._due = math.inf
        self._doubt = 0.0
        self._warn(advice(self._method, self._step, fault, step))


def advice(method: str, step: float, fault: str, better: float) -> str:
    return (
        f"{method} with a step of {step:g} s {fault}. A step of {better:g} s would do; or leave `step` and `method` "
        "out, for error control."
    )


def _stepped(rates: Rates, method: str, time: float, vector: Array, span: float) -> Array:
    first = rates(time, vector)
    if method == "euler":
        return vector + span * first
    second = rates(time + span / 2, vector + span / 2 * first)
    third = rates(time + span / 2, vector + span / 2 * second)
    last = rates(time + span * (1 - 1e-9), vector + span * third)
    return vector + span / 6 * (first + 2 * second + 2 * third + last)
