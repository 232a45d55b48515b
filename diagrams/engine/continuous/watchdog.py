"""Notices when a run stops getting anywhere, and names the cause.

It counts events and evaluations within a window of one of the diagram's steps.
"""

from collections.abc import Callable

import numpy as np

from stillwave.diagrams.engine.continuous.crossings import Crossing, Trigger
from stillwave.diagrams.engine.continuous.leg import Leg
from stillwave.diagrams.engine.continuous.memory import Tally
from stillwave.diagrams.engine.continuous.search import JUMP_SHARE, distance, find_jump
from stillwave.diagrams.engine.continuous.system import ContinuousSystem
from stillwave.diagrams.engine.wiring import owner
from stillwave.diagrams.errors import SimulationError
from stillwave.solvers.checks import Array

# Events of one block in a window.
_HARMLESS_EVENTS = 10
_SWITCHINGS = 50
_RESETS = 1000
# So many resets by one crossing within such a share of a window are piling up.
_PILE = 6
_PILE_SHARE = 1e-4
# Evaluations of the rates in a window.
_STRUGGLE = 5000
_CROWD = 20_000
_CROWDS_BEFORE_A_WARNING = 5
_MAX_EVALUATIONS = 1e10
_ENDLESS = 1e250  # short of where the integrators themselves overflow


class Watchdog:
    def __init__(self, system: ContinuousSystem, step: float, until: float, warn: Callable[[str], None]) -> None:
        self.tally = Tally()
        self._system = system
        self._step = step
        self._until = until
        self._warn = warn
        self._warned = False

    @property
    def struggling(self) -> bool:
        return self.tally.evaluations > _STRUGGLE

    def chatterer(self, leg: Leg, now: float, matters: Callable[[Crossing], bool]) -> str | None:
        """Count a finished leg. Returns the block that switches too fast to follow, if one does.

        matters: whether the integration depends on a block's events being located.
        """
        self._refuse_overflow(leg.state_at(now), now)
        if leg.start >= self.tally.window + self._step:
            self._open_a_window(leg.start)
        for trigger in leg.crossed:
            if trigger.crossing.remembers and trigger.crossing.continuous:
                self._refuse_a_pile(trigger, now)
        for crossing in dict.fromkeys(trigger.crossing for trigger in leg.crossed):
            if self._chatters(crossing, now, matters(crossing)):
                return crossing.name
        crowds_before = self.tally.evaluations // _CROWD
        self.tally.evaluations += leg.stepper.evaluations
        if self.tally.evaluations // _CROWD == crowds_before:
            return None
        culprit = _jumping_block(self._system, leg)
        if culprit is None:
            self._weigh_the_cost(leg, now)
        return culprit

    def _open_a_window(self, start: float) -> None:
        tally = self.tally
        if not self.struggling:
            tally.crowds = 0
        tally.window = start
        tally.evaluations = 0
        tally.events.clear()
        tally.latest.clear()

    def _refuse_overflow(self, vector: Array, now: float) -> None:
        sizes = np.abs(vector)
        if sizes.max(initial=0.0) > _ENDLESS:
            error = SimulationError(
                f"{self._system.owner(int(sizes.argmax()))} failed at t = {now:.10g} s: its state is as good as "
                "infinite. If the loop should be stable, check its signs and gains."
            )
            error.diverged = True
            raise error

    def _chatters(self, crossing: Crossing, now: float, matters: bool) -> bool:
        count = self.tally.events.get(crossing.name, 0) + 1
        self.tally.events[crossing.name] = count
        if not matters:
            if count > _HARMLESS_EVENTS:
                self.tally.ignored.append(crossing.name)
            return False
        if not crossing.continuous:
            return count > _SWITCHINGS
        if count > _RESETS + 2 * self._system.size:
            raise SimulationError(
                f"{crossing.name} has reset {count:,} times within {self._step:g} s at t = {now:.10g} s. Give it a "
                "state of rest, or, if that many are meant, run with a shorter `step` beside a `tolerance`."
            )
        return False

    def _refuse_a_pile(self, trigger: Trigger, now: float) -> None:
        name = trigger.crossing.name
        times = self.tally.latest.setdefault(f"{name}.{trigger.number}", [])
        times.append(now)
        del times[:-_PILE]
        if len(times) == _PILE and now - times[0] < _PILE_SHARE * self._step:
            raise SimulationError(
                f"The resets of {name} pile up at t = {now:.7g} s (Zeno behaviour), so the run cannot go "
                "past it. Give the block a state of rest, see that its reset turns the crossing back, or stop earlier."
            )

    def _weigh_the_cost(self, leg: Leg, now: float) -> None:
        """Warn of a motion that keeps needing crowds of evaluations, and refuse one that would never end."""
        tally = self.tally
        tally.crowds += 1
        if tally.crowds < _CROWDS_BEFORE_A_WARNING:
            return
        expected = tally.evaluations * (self._until - now) / max(now - tally.window, 1e-100)
        name = self._system.owner(_busiest_entry(leg))
        cost = f"{name} changes so fast at t = {now:.7g} s that the rest of the run needs {expected:.0e} evaluations"
        if expected > _MAX_EVALUATIONS and tally.crowds >= 2 * _CROWDS_BEFORE_A_WARNING:
            raise SimulationError(f"{cost}. Shorten the run, or leave the fastest motion out of the model.")
        if not self._warned:
            self._warned = True
            self._warn(f"{cost}, at some 30,000 a second. Shorten the run, or raise the tolerance.")


def _busiest_entry(leg: Leg) -> int:
    """The state whose rate varied the most in the last evaluations, for its size."""
    latest = leg.stepper.latest
    spread = np.ptp([each.rates for each in latest], axis=0)
    sizes = np.abs([each.vector for each in latest]).max(axis=0)
    never_zero = sizes + 1e-9 * sizes.max() + 1e-100
    return int(np.argmax(spread / never_zero))


def _jumping_block(system: ContinuousSystem, leg: Leg) -> str | None:
    """The block in which a jump that it did not declare arises, between two of the last evaluations."""
    entry = _busiest_entry(leg)
    low = min(leg.stepper.latest, key=lambda each: each.rates[entry])
    high = max(leg.stepper.latest, key=lambda each: each.rates[entry])

    def point(share: float) -> tuple[float, Array]:
        time = low.time + share * (high.time - low.time)
        vector = low.vector + share * (high.vector - low.vector)
        return time, vector

    jump = find_jump(lambda share: leg.flow.rates(*point(share))[entry], 0.0, 1.0)
    if jump is None:
        return None
    views = [leg.flow.view(*point(share), system.feeding) for share in (0.0, jump.before, jump.after, 1.0)]
    for call in system.feeding:
        first, before, after, last = (view[call.slot] for view in views)
        if distance(before, after) > JUMP_SHARE * distance(first, last):
            return owner(call.name)
    return system.owner(entry)
