"""Takes a run from instant to instant. At each, all signals settle, then are recorded, and only then do states advance.

Where the user feeds inputs, an instant waits half done: what depends at once on those is worked out, and the instant
recorded, only when the run leaves it.
"""

import copy
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from stillwave.diagrams.engine.calls import TIME, Arguments, Slots, advance, evaluate
from stillwave.diagrams.engine.checkpoint import Position
from stillwave.diagrams.engine.continuous.motion import Motion, Passenger
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.recorder import Recorder
from stillwave.diagrams.engine.states import record_classes_near, restored, with_classes
from stillwave.diagrams.engine.timeline import BETWEEN, END, FRAME, Instant, Timeline


class Scheduler:
    """The present of a run.

    slots: all its values. mask: that of the present instant.
    upcoming: while the run is halted between two instants, the one that it was heading for.
    """

    def __init__(self, program: Program, timeline: Timeline, motion: Motion | None, recorder: Recorder) -> None:
        self.slots = program.initial_slots()
        self.mask = BETWEEN
        self.upcoming: Instant | None = None
        self._program = program
        self._timeline = timeline
        self._motion = motion
        self._recorder = recorder
        self._is_supplied = program.is_supplied
        self._instants = timeline.instants()
        self._tick = 0
        # The instant before the present one, and the values from which a resumed run would go on.
        self._previous_tick = 0
        self._previous_slots: Slots | None = None
        # Each block that can take a partial step, and what its last update was given.
        self._partial = {name for name, behaviour in program.behaviours.items() if behaviour.partial}
        self._last_steps: dict[str, Arguments] = {}
        self._caught_up_at: float | None = None

    def begin(self, passenger: Passenger) -> None:
        """Go to the first instant, which is always a frame."""
        self._arrive(passenger, extra_bits=FRAME)

    def step(self, passenger: Passenger) -> None:
        """Advance the sampled states, and go to the next instant."""
        slots = self.slots
        if self._is_supplied:
            self._complete()
        updates = self._program.updates_at(self.mask)
        if updates:
            for call in updates:
                if call.name in self._partial:
                    self._last_steps[call.name] = call.arguments(slots)
            advance(updates, slots)
        self._previous_tick = self._tick
        self._previous_slots = slots.copy()
        self._arrive(passenger)

    def catch_up(self) -> None:
        """Work out the fields that no block reads, as a frame would."""
        now = self.slots[TIME]
        if not self.mask & FRAME and self._caught_up_at != now:
            self._caught_up_at = now
            evaluate(self._program.unread, self.slots)

    def ask_about(self, question: Callable[[], object], trial: Slots) -> object:
        """What `question` says while the values of a trial time stand for the present ones."""
        present_slots = self.slots
        present_mask = self.mask
        self.slots = trial
        self.mask = BETWEEN
        self._caught_up_at = None
        try:
            return question()
        finally:
            self.slots = present_slots
            self.mask = present_mask
            self._caught_up_at = None

    def position(self) -> Position | None:
        """What it takes to come to the present again; None at t = 0."""
        if self._previous_slots is None:
            return None
        values = {key: self._previous_slots[slot] for key, slot in self._program.slot.items()}
        memory = self._motion.memory() if self._motion else None
        return Position(
            instant=Fraction(self._previous_tick, self._timeline.rate),
            values=copy.deepcopy(values),
            last_steps=copy.deepcopy(self._last_steps),
            motion=memory,
            ranges=self._recorder.ranges() if memory else {},
        )

    def resume(self, position: Position) -> None:
        """Take up `position`, so that `begin` goes to the instant after it."""
        for name, (time, state, *inputs) in copy.deepcopy(position.last_steps).items():
            self._last_steps[name] = (time, self._restored_state(name, state), *inputs)
        for key, value in copy.deepcopy(position.values).items():
            is_a_state = key in self._program.behaviours
            self.slots[self._program.slot[key]] = self._restored_state(key, value) if is_a_state else value
        self.slots[TIME] = float(position.instant)
        self._tick = self._timeline.ticks(position.instant)
        self._instants = self._timeline.instants(self._tick + 1)
        self._previous_tick = self._tick
        self._previous_slots = self.slots.copy()
        self._recorder.inherit(position.ranges)
        if self._motion and position.motion:
            self._motion.resume(self.slots, position.motion)

    def _restored_state(self, name: str, stored: Any) -> Any:
        initial = self._program.behaviours[name].initial
        classes = record_classes_near(self._program.wiring.blocks[name], initial)
        return restored(with_classes(stored, classes), initial)

    def _arrive(self, passenger: Passenger, extra_bits: int = 0) -> None:
        tick, mask = self.upcoming or next(self._instants)
        self.upcoming = None
        motion = self._motion
        if motion is not None and self._previous_slots is not None:
            has_arrived = motion.advance(self.slots, self._tick, tick, passenger)
            if not motion.can_repeat:  # so a checkpoint has to start from the end of the way
                self._previous_slots = self.slots.copy()
            if not has_arrived:
                self._halt_before(Instant(tick, mask))
                return

        mask |= extra_bits
        self._tick = tick
        self.mask = mask
        self.slots[TIME] = tick / self._timeline.rate
        if mask & END:
            self._take_partial_steps()
        if motion is None:
            evaluate(self._program.outputs_at(mask, late=False), self.slots)
        else:
            motion.settle(self.slots, mask, late=False)
        if not self._is_supplied:
            self._recorder.record(self.slots, mask)
        elif mask & END:
            self._complete()

    def _halt_before(self, instant: Instant) -> None:
        self.upcoming = instant
        self.mask = BETWEEN
        if not self._is_supplied:
            self._recorder.record_event(self.slots)

    def _complete(self) -> None:
        """Finish an instant that has waited for the supplied inputs."""
        if self._motion is None:
            evaluate(self._program.outputs_at(self.mask, late=True), self.slots)
        else:
            self._motion.settle(self.slots, self.mask, late=True)
        self._recorder.record(self.slots, self.mask)

    def _take_partial_steps(self) -> None:
        """Take the blocks that are between two steps to the end, by a shorter step from their last one."""
        for name, (time, state, *inputs) in self._last_steps.items():
            partial = self._program.behaviours[name].partial
            fires_now = self.mask & self._program.clocks[name]
            if partial and not fires_now:
                update = partial(self.slots[TIME] - time)
                self.slots[self._program.slot[name]] = update(time, state, *inputs)
