"""Notices when a run stops getting anywhere, and names the cause.

It counts events and evaluations within a window of one of the diagram's steps.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from stillwave.diagrams.engine.calls import Slots
from stillwave.diagrams.engine.continuous.crossings import Crossing
from stillwave.diagrams.engine.continuous.leg import Leg
from stillwave.diagrams.engine.continuous.search import distance, find_jump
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


@attrs.define
class Tally:
    """ignored: blocks whose events are no longer located. latest: the times of each crossing's last few resets."""

    window: float = 0.0
    evaluations: int = 0
    crowds: int = 0
    events: dict[str, int] = attrs.Factory(dict)
    latest: dict[str, list[float]] = attrs.Factory(dict)
    ignored: list[str] = attrs.Factory(list)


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
        tally = self.tally
        if leg.start >= tally.window + self._step:
            tally.crowds = tally.crowds if tally.evaluations > _STRUGGLE else 0
            tally.window = leg.start
            tally.evaluations = 0
            tally.events.clear()
            tally.latest.clear()
        for crossing, number in leg.crossed:
            if crossing.remembers and crossing.continuous:
                self._refuse_a_pile(crossing, number, now)
        for crossing in dict.fromkeys(crossing for crossing, _ in leg.crossed):
            if self._chatters(crossing, now, matters(crossing)):
                return crossing.name
        before = tally.evaluations
        tally.evaluations += leg.stepper.evaluations
        return self._crowded(leg, now) if tally.evaluations // _CROWD > before // _CROWD else None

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
        count = self.tally.events[crossing.name] = self.tally.events.get(crossing.name, 0) + 1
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

    def _refuse_a_pile(self, crossing: Crossing, number: int, now: float) -> None:
        times = self.tally.latest.setdefault(f"{crossing.name}.{number}", [])
        times[:] = [*times[1 - _PILE :], now]
        if len(times) == _PILE and now - times[0] < _PILE_SHARE * self._step:
            raise SimulationError(
                f"The resets of {crossing.name} pile up at t = {now:.7g} s (Zeno behaviour), so the run cannot go "
                "past it. Give the block a state of rest, see that its reset turns the crossing back, or stop earlier."
            )

    def _crowded(self, leg: Leg, now: float) -> str | None:
        if culprit := _jumping_block(self._system, leg):
            return culprit
        tally = self.tally
        tally.crowds += 1
        if tally.crowds < _CROWDS_BEFORE_A_WARNING:
            return None
        expected = tally.evaluations * (self._until - now) / max(now - tally.window, 1e-100)
        name = self._system.owner(_busiest_entry(leg))
        cost = f"{name} changes so fast at t = {now:.7g} s that the rest of the run needs {expected:.0e} evaluations"
        if expected > _MAX_EVALUATIONS and tally.crowds >= 2 * _CROWDS_BEFORE_A_WARNING:
            raise SimulationError(f"{cost}. Shorten the run, or leave the fastest motion out of the model.")
        if not self._warned:
            self._warned = True
            self._warn(f"{cost}, at some 30,000 a second. Shorten the run, or raise the tolerance.")
        return None


def _busiest_entry(leg: Leg) -> int:
    """The state whose rate varied the most in the last evaluations, for its size."""
    latest = leg.stepper.latest
    spread = np.ptp([each.rates for each in latest], axis=0)
    sizes = np.abs([each.vector for each in latest]).max(axis=0)
    return int(np.argmax(spread / (sizes + 1e-9 * sizes.max() + 1e-100)))


def _jumping_block(system: ContinuousSystem, leg: Leg) -> str | None:
    """The block in which a jump that it did not declare arises, between two of the last evaluations."""
    entry = _busiest_entry(leg)
    low = min(leg.stepper.latest, key=lambda each: each.rates[entry])
    high = max(leg.stepper.latest, key=lambda each: each.rates[entry])

    def point(share: float) -> tuple[float, Array]:
        return low.time + share * (high.time - low.time), low.vector + share * (high.vector - low.vector)

    jump = find_jump(lambda share: leg.flow.rates(*point(share))[entry], 0.0, 1.0)
    if jump is None:
        return None
    views: Sequence[Slots] = [leg.flow.view(*point(share), system.feeding) for share in (0.0, *jump, 1.0)]
    for call in system.feeding:
        first, before, after, last = (view[call.slot] for view in views)
        if distance(before, after) > distance(first, last) / 16:
            return owner(call.name)
    return system.owner(entry)
