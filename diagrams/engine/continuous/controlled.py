"""Integration under error control, with located events.

The motion is a row of legs. Each starts from settled values, and ends at a jump that the timeline or a dead time
foresees, at a zero crossing, or when its integrator is due for review. Instants at which nothing jumps do not
interrupt a leg: their values are read off its steps.
"""

import copy
import math
from collections.abc import Callable, Mapping
from fractions import Fraction

import attrs
import numpy as np

from stillwave.blocks.timing import Timing
from stillwave.diagrams.engine.calls import TIME, Slots, evaluate
from stillwave.diagrams.engine.continuous.crossings import Crossing, apply_resets, crossings_of
from stillwave.diagrams.engine.continuous.delays import Delays
from stillwave.diagrams.engine.continuous.fixed_step import FixedStep
from stillwave.diagrams.engine.continuous.flow import PlainFlow, Stretch
from stillwave.diagrams.engine.continuous.leg import Leg
from stillwave.diagrams.engine.continuous.memory import LegStart, Memory, Pace
from stillwave.diagrams.engine.continuous.motion import Passenger
from stillwave.diagrams.engine.continuous.search import first_true
from stillwave.diagrams.engine.continuous.sliding import SlidingFlow, with_slides
from stillwave.diagrams.engine.continuous.stepper import Step, Stepper
from stillwave.diagrams.engine.continuous.system import ContinuousSystem
from stillwave.diagrams.engine.continuous.watchdog import Watchdog
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.timeline import BETWEEN, Timeline
from stillwave.diagrams.engine.wiring import owner

# Of the diagram's step. The integrators sample a step at least every half, so no pulse as long as one slips through.
_LONGEST_STEP = 2
_LONGEST_KNOWN_STEP = 8  # where every block declares its events
_NUDGE = 1e-6
_STOP_RESOLUTION = 1e-12
_CHATTER_STEPS = 10  # fixed steps from one instant to the next, once a block chatters


class ControlledMotion:
    can_repeat = False

    def __init__(
        self,
        program: Program,
        timings: Mapping[str, Timing],
        timeline: Timeline,
        tolerance: float,
        warn: Callable[[str], None],
    ) -> None:
        self._program = program
        self._timeline = timeline
        self._tolerance = tolerance
        self._warn = warn
        self._step = float(timeline.step)
        self._system = ContinuousSystem(program)
        self._delays = Delays(program, timings, timeline, tolerance)
        self._for_followers = program.feeding(follower.name for follower in self._delays.followers)
        self._crossings = crossings_of(program)
        self._watchdog = Watchdog(self._system, self._step, timeline.until, warn)
        self._fixed = FixedStep(program, timings, timeline, "rk4")
        self._integrated = {owner(call.name) for call in (*self._system.feeding, *self._for_followers)}
        self._watch()
        longest = _LONGEST_STEP if program.may_hide_pulses or self._delays.slews else _LONGEST_KNOWN_STEP
        self._longest = longest * float(max(timeline.resolution, timeline.step))
        self._warned_of_sliding: set[str] = set()

        self._pace = Pace(np.zeros(self._system.size))
        self._now = 0.0
        self._leg: Leg | None = None
        self._chattering = False
        every_instant = program.is_supplied or self._delays.needs_every_instant
        self._breaks = timeline.jumps(program.clocks.values(), every_instant)
        self._next_break = 0.0

    def settle(self, slots: Slots, mask: int, late: bool) -> None:
        if self._chattering:
            self._fixed.settle(slots, mask, late)
            return
        if self._leg is None:
            self._settle_for_a_new_leg(slots, mask, late)
        else:
            evaluate(self._program.outputs_at(mask, late), slots)
        if self._leg is not None and isinstance(self._leg.flow, SlidingFlow):
            self._show(self._leg, slots)

    def advance(self, slots: Slots, start: int, end: int, passenger: Passenger) -> bool:
        target = end / self._timeline.rate
        while not self._chattering:
            if self._leg is None:
                if self._now == target:
                    return True
                self._settle_between(slots)
            leg = self._leg
            assert leg is not None
            time = min(leg.reach_after(self._now), target)
            if self._halts(leg, time, target, slots, passenger):
                return False
            # An instant and an event get their rows by themselves.
            if self._now < time < target and leg.is_row(time) and not leg.is_event(time):
                passenger.offer(leg.view(time, self._program.between))
            self._now = time
            if time >= leg.end:
                is_an_event = self._finish(leg, slots)
                if is_an_event and time < target:
                    self._settle_between(slots)
                    passenger.record(slots)
            elif time == target:
                self._move(leg, slots)
                return True
        self._chatter_on(slots, end)
        return True

    def memory(self) -> Memory:
        under_way = None
        if self._leg is not None and self._leg.start < self._now:
            under_way = LegStart(self._leg.start, self._leg.vector)
        memory = Memory(self._now, under_way, self._chattering, self._pace, self._delays.heard, self._watchdog.tally)
        return copy.deepcopy(memory)

    def resume(self, slots: Slots, memory: Memory) -> None:
        """Take up the leg that was under way from its start, so that it takes the same steps again."""
        memory = copy.deepcopy(memory)
        slots[TIME] = memory.now
        self._now = memory.now
        self._chattering = memory.chattering
        self._pace = memory.pace
        self._delays.heard = memory.heard
        self._watchdog.tally = memory.tally
        self._watch()
        if memory.leg:
            at_its_start = self._system.view(slots, memory.leg.time, memory.leg.vector, self._program.between)
            self._leg = self._leg_from(at_its_start)
            self._leg.reach_after(math.nextafter(self._now, -math.inf))

    def explain_failure(self) -> None:
        pass

    def _watch(self) -> None:
        """Choose the crossings to look out for. One whose inputs only ever change at instants needs no watching."""
        ignored = self._watchdog.tally.ignored
        self._watched = [
            crossing
            for crossing in self._crossings
            if crossing.remembers or (self._program.moves(crossing.name) and crossing.name not in ignored)
        ]
        self._for_watched = self._program.feeding(crossing.name for crossing in self._watched)

    def _matters(self, crossing: Crossing) -> bool:
        """Whether the integration depends on the block's events being located."""
        return crossing.remembers or (crossing.picks_branch and crossing.name in self._integrated)

    def _settle_for_a_new_leg(self, slots: Slots, mask: int, late: bool) -> None:
        """Let every block pick its branch afresh and apply the resets; then, if the instant is complete, set out."""
        program = self._program
        self._free_branches(slots)
        evaluate(program.outputs_at(mask, late), slots)
        ready = [crossing for crossing in self._crossings if late or not program.waits(crossing.name)]
        apply_resets(ready, program.outputs_until(mask, late), slots)
        if late or not program.is_supplied:
            self._hold_branches(slots)
            self._leg = self._leg_from(slots)

    def _free_branches(self, slots: Slots) -> None:
        for crossing in self._crossings:
            if crossing.picks_branch:
                slots[crossing.slot] = None

    def _hold_branches(self, slots: Slots) -> None:
        for crossing in self._watched:
            if crossing.picks_branch:
                slots[crossing.slot] = crossing.state_after(slots)

    def _settle_between(self, slots: Slots) -> None:
        self.settle(slots, BETWEEN, late=False)
        if self._program.is_supplied:
            self.settle(slots, BETWEEN, late=True)

    def _move(self, leg: Leg, slots: Slots) -> None:
        """Write the present time and states into `slots`."""
        slots[:] = self._system.view(slots, self._now, leg.state_at(self._now), ())

    def _show(self, leg: Leg, slots: Slots) -> None:
        """Write the present signals into `slots`, as the leg's flow has them."""
        view = leg.view(self._now, self._program.between)
        for call in self._program.between:
            slots[call.slot] = view[call.slot]

    def _leg_from(self, slots: Slots) -> Leg:
        start = slots[TIME]
        while self._next_break <= start:
            self._next_break = next(self._breaks, start + self._step)
        bound = min(self._next_break, self._delays.horizon(start))
        stretch = Stretch(self._system, self._watched, self._for_watched, bound, _NUDGE * self._step)
        plain = PlainFlow(stretch, slots)
        flow = with_slides(plain)
        if isinstance(flow, SlidingFlow):
            self._warn_of_observers(flow, start)
        stepper = Stepper(flow.rates, start, plain.vector, bound, self._longest, self._tolerance, self._pace)
        return Leg(
            flow,
            stepper,
            start,
            plain.vector,
            row_spacing=self._step,
            shorten=self._exact_end if self._delays.slews else None,
            keeps_steps=bool(self._delays.followers),
        )

    def _warn_of_observers(self, flow: SlidingFlow, time: float) -> None:
        for name in sorted({crossing.name for crossing in flow.sliding} - self._warned_of_sliding):
            self._warned_of_sliding.add(name)
            if observers := self._program.observers_of(name):
                self._warn(
                    f"{name} slides from t = {time:.7g} s, switching endlessly fast, and {observers[0]} cannot take "
                    "that in: a dead time or a rate limit gets the mean, and a sampled block one of the branches. "
                    "Put a lag between them, or use a Relay with hysteresis."
                )

    def _exact_end(self, leg: Leg, step: Step) -> float:
        return self._delays.exact_until(lambda time: leg.view(time, self._for_followers), step.start, step.end)

    def _halts(self, leg: Leg, time: float, target: float, slots: Slots, passenger: Passenger) -> bool:
        """Move to the first moment up to `time` at which the run should stop, if there is one before the instant."""
        stop = passenger.stop
        last = min(time, math.nextafter(target, -math.inf))
        if stop is None or last <= self._now:
            return False

        def holds(moment: float) -> object:
            return stop(leg.view(moment, self._program.between))

        if not holds(last):
            return False
        self._now = first_true(holds, self._now, last, resolution=_STOP_RESOLUTION * self._step)
        self._move(leg, slots)
        self._show(leg, slots)
        if self._program.is_supplied:  # the next values that are supplied act from here
            self._finish(leg, slots)
        return True

    def _finish(self, leg: Leg, slots: Slots) -> bool:
        """End the leg at the present time. Returns whether an event lies there."""
        now = self._now
        if now < leg.end:
            leg.crossed = []
        self._move(leg, slots)
        if now > leg.start:
            self._delays.tell(slots, lambda time: leg.view(time, self._for_followers), leg.times_until(now))
        self._leg = None
        self._consult_the_watchdog(leg, slots)
        self._pace = leg.stepper.pace()
        if self._watchdog.struggling:
            self._pace = attrs.evolve(self._pace, coarse=True)
        has_an_echo = self._delays.pop_echo(now)
        return has_an_echo or bool(leg.crossed)

    def _consult_the_watchdog(self, leg: Leg, slots: Slots) -> None:
        ignored_before = len(self._watchdog.tally.ignored)
        if chatterer := self._watchdog.chatterer(leg, self._now, self._matters):
            self._give_up_on(chatterer, slots)
        if len(self._watchdog.tally.ignored) > ignored_before:
            self._watch()

    def _give_up_on(self, chatterer: str, slots: Slots) -> None:
        self._chattering = True
        self._free_branches(slots)
        self._warn(
            f"{chatterer} chatters at t = {self._now:.7g} s: it switches too fast to follow. From there on the run "
            f"takes fixed steps of {self._step / _CHATTER_STEPS:g} s with no error control, and is only approximate. "
            "Use a Switch or a Relay with hysteresis, or a smooth law; or, if that much switching is meant, run with "
            "a shorter `step` beside a `tolerance`."
        )

    def _chatter_on(self, slots: Slots, end: int) -> None:
        """Go to the tick `end` by short fixed steps."""
        rate = self._timeline.rate
        if self._now < end / rate:
            start = Fraction(self._now) * rate
            length = (end - start) / _CHATTER_STEPS
            for count in range(_CHATTER_STEPS):
                tick = start + count * length
                slots[TIME] = float(tick / rate)
                self._settle_between(slots)
                self._fixed.step(slots, tick, tick + length)
        self._now = end / rate
