"""One run of a diagram. At each instant all signals settle, then are recorded, and only then do states advance."""

import contextlib
import copy
import functools
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any

import attrs
from numpy.typing import ArrayLike

from stillwave.blocks.ports import Port
from stillwave.diagrams.engine.calls import TIME, Slots, advance, evaluate
from stillwave.diagrams.engine.checkpoint import Checkpoint, Snapshot
from stillwave.diagrams.engine.continuous.fixed_step import FixedStep
from stillwave.diagrams.engine.continuous.motion import Motion, Passenger
from stillwave.diagrams.engine.plan import Plan
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.progress import progress
from stillwave.diagrams.engine.recorder import Recorder, check_size
from stillwave.diagrams.engine.second_opinion import verdict
from stillwave.diagrams.engine.states import restored
from stillwave.diagrams.engine.step_choice import misfits
from stillwave.diagrams.engine.stepping import Stepping
from stillwave.diagrams.engine.timeline import BETWEEN, END, FRAME, Timeline
from stillwave.diagrams.engine.wiring import owner
from stillwave.diagrams.errors import SimulationError, quietly
from stillwave.diagrams.results.result import Result
from stillwave.solvers.checks import Count, InputError, Number, StillwaveWarning


class Simulation:
    """A run in progress, from `Diagram.start`. `simulation[port]` is a signal's present value."""

    def __init__(
        self,
        plan: Plan,
        until: float,
        stepping: Stepping,
        record: Iterable[Port | str] | None,
        frames: int | None,
        inputs: Mapping[Port | str, ArrayLike],
        resume: Checkpoint | None,
    ) -> None:
        Number("s", at_least=resume.time if resume else 0).check("until", until)
        if frames is not None:
            Count(1, 10**9).check("frames", frames)
        snapshot = resume._snapshot if resume else None
        self._plan = plan
        self._timeline = Timeline(plan.timings, until, stepping.step, frames, stepping.controlled(plan.wiring.blocks))
        self._stepping = attrs.evolve(stepping, step=self._timeline.step)
        recorded = plan.recorded(record)
        check_size(recorded, self._timeline)

        self._warnings: list[str] = []
        # Not a method: blocks keep it, and a cycle back to this object would keep its records alive after the run.
        warn = functools.partial(_warn_once, self._warnings)
        for caveat in misfits(plan.timings, self._timeline.step):
            warn(caveat)
        with contextlib.ExitStack() as resources:
            self._program = Program(
                plan.wiring, plan.types, plan.timings, self._timeline, warn, resources, plan.supplied
            )
            self._motion = stepping.motion(self._program, plan.timings, self._timeline, warn)
            self._recorder = Recorder(recorded, self._program, self._timeline)
            self._passenger = Passenger(self._recorder.record_event, self._recorder.offer)
            self._partial = {name for name, behaviour in self._program.behaviours.items() if behaviour.partial}
            self._slots = self._program.initial_slots()
            self._last_steps: dict[str, tuple[Any, ...]] = {}
            self._previous: tuple[int, Slots] | None = None
            self._tick = 0
            self._mask = BETWEEN
            self._caught_up: float | None = None
            self._broken = False
            # A plant would change with the step, and a run that is fed or resumed cannot be told again.
            has_plant = any(timing.max_step or timing.every_step for timing in plan.timings.values())
            holds_resources = any(behaviour.close for behaviour in self._program.behaviours.values())
            self._may_be_repeated = not (has_plant or holds_resources or plan.supplied or resume)
            self._supply(inputs)
            if snapshot:
                self._restore(snapshot)
            self._instants = self._timeline.instants(self._tick + 1 if self._previous else 0)
            self._upcoming: tuple[int, int] | None = None
            self._release = weakref.finalize(self, resources.pop_all().close)
        with self._keeping_the_result():
            self._arrive(self._passenger, FRAME)

    def __enter__(self) -> "Simulation":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free what the blocks hold, such as SUMO. A run that ends or breaks off does so by itself."""
        self._release()

    @property
    def time(self) -> float:
        time: float = self._slots[TIME]
        return time

    @property
    def finished(self) -> bool:
        return bool(self._mask & END)

    @property
    def result(self) -> Result:
        """Everything up to now."""
        whole = not self._broken and (self.finished or not self._plan.supplied)
        if whole:
            self._catch_up()
        return Result(
            signals=self._recorder.signals(self._slots if whole else None),
            step=float(self._timeline.step),
            warnings=tuple(self._warnings),
            aliases=self._plan.aliases,
            blocks=self._plan.blocks,
        )

    def __getitem__(self, port: Port | str) -> Any:
        """What depends at once on a supplied input still has its value of the instant before, at first None."""
        self._catch_up()
        return self._slots[self._program.slot[self._plan.address(port)]]

    def step(self, inputs: Mapping[Port | str, ArrayLike] | None = None) -> None:
        """Go to the next instant. `inputs` act from the present one, and hold until they are given again."""
        self._require_running()
        self._supply(inputs or {})
        with self._keeping_the_result():
            self._step(self._passenger)

    def run(self, stop: "Callable[[Simulation], object] | None" = None) -> Result:
        """Go on to the end, or to the first moment at which `stop(simulation)` is true.

        Under error control that moment is located between the instants, so `stop` is also asked about trial times.
        """
        if not self.finished:
            self._require_running()
        passenger = attrs.evolve(self._passenger, stop=stop and functools.partial(self._ask, stop))
        with self._keeping_the_result(), progress(self._timeline.end / self._timeline.rate, "s simulated") as show:
            while not (self._mask & END or (stop and stop(self))):
                self._step(passenger)
                if self._upcoming:
                    break
                if show:
                    show(self.time)
        in_doubt = isinstance(self._motion, FixedStep) and self._motion.is_in_doubt()
        if in_doubt and self.finished and self._may_be_repeated:
            self._get_a_second_opinion()
        return self.result

    def checkpoint(self) -> Checkpoint:
        if self._broken:
            raise InputError("This run broke off in the middle of an instant. Resume from an earlier checkpoint.")
        for name, behaviour in self._program.behaviours.items():
            if behaviour.close:
                raise InputError(f"{name} keeps its state outside the run, so the run cannot be checkpointed.")
        instant, values, memory = None, None, None
        if self._previous:
            tick, slots = self._previous
            instant = Fraction(tick, self._timeline.rate)
            values = copy.deepcopy(({key: slots[slot] for key, slot in self._program.slot.items()}, self._last_steps))
            memory = self._motion.memory() if self._motion else None
        ranges = self._recorder.ranges() if memory else {}
        return Checkpoint(self.time, Snapshot(instant, self._stepping, self._layout(), values, memory, ranges))

    def _get_a_second_opinion(self) -> None:
        """Run again, by RK4 with half the step."""
        self._may_be_repeated = False
        result = self.result
        states = [name for name in result if self._program.behaviours[owner(name)].derivative]
        names = [name for name in states or result if result[name].type.kind != "field"]
        finer = Stepping(self._timeline.step / 2, "rk4", None)
        try:
            with quietly(), Simulation(self._plan, self.time, finer, names, 1, {}, None) as other:
                other._may_be_repeated = False
                fine = other.run()
        except (SimulationError, InputError):  # the loop itself diverges, or the finer run is too large
            return
        if caveat := verdict(result, fine, names, self._stepping.method or "rk4"):
            _warn_once(self._warnings, caveat)

    def _step(self, passenger: Passenger) -> None:
        slots = self._slots
        if self._plan.supplied:
            self._complete()
        if updates := self._program.updates_at(self._mask):
            for call in updates:
                if call.name in self._partial:
                    self._last_steps[call.name] = call.arguments(slots)
            advance(updates, slots)
        self._previous = self._tick, slots.copy()
        self._arrive(passenger)

    def _arrive(self, passenger: Passenger, extra: int = 0) -> None:
        tick, mask = self._upcoming or next(self._instants)
        self._upcoming = None
        if self._motion is not None and self._previous and not self._travel(self._motion, tick, passenger):
            self._upcoming = tick, mask
            self._halt()
            return
        self._tick = tick
        self._mask = mask | extra
        self._slots[TIME] = tick / self._timeline.rate
        if mask & END:
            self._reach_end()
        if self._motion is None:
            evaluate(self._program.outputs_at(self._mask, False), self._slots)
        else:
            self._motion.settle(self._slots, self._mask, False)
        if not self._plan.supplied:
            self._recorder.record(self._slots, self._mask & FRAME)
        elif mask & END:
            self._complete()

    def _travel(self, motion: Motion, tick: int, passenger: Passenger) -> bool:
        """Carry the continuous states to `tick`. False if the run is to stop on the way."""
        arrived = motion.advance(self._slots, self._tick, tick, passenger)
        if self._stepping.tolerance:  # the way here cannot be repeated, so a checkpoint starts from its end
            self._previous = self._tick, self._slots.copy()
        return arrived

    def _halt(self) -> None:
        self._mask = BETWEEN
        if not self._plan.supplied:
            self._recorder.record_event(self._slots)

    def _ask(self, stop: "Callable[[Simulation], object]", trial: Slots) -> object:
        """What `stop` says of the values at a trial time."""
        present = self._slots, self._mask
        self._slots, self._mask, self._caught_up = trial, BETWEEN, None
        try:
            return stop(self)
        finally:
            self._slots, self._mask = present
            self._caught_up = None

    def _complete(self) -> None:
        """Finish an instant that has waited for the supplied inputs."""
        if self._motion is None:
            evaluate(self._program.outputs_at(self._mask, True), self._slots)
        else:
            self._motion.settle(self._slots, self._mask, True)
        self._recorder.record(self._slots, self._mask & FRAME)

    def _catch_up(self) -> None:
        if not (self._mask & FRAME or self._broken or self._caught_up == self.time):
            self._caught_up = self.time
            evaluate(self._program.unread, self._slots)

    def _reach_end(self) -> None:
        """Take the blocks that are between two steps to the end, by a shorter step from their last one."""
        for name, arguments in self._last_steps.items():
            partial = self._program.behaviours[name].partial
            if partial and not self._mask & self._program.clocks[name]:
                self._slots[self._program.slot[name]] = partial(self.time - arguments[0])(*arguments)

    def _supply(self, inputs: Mapping[Port | str, ArrayLike]) -> None:
        for port, value in inputs.items():
            self._slots[self._program.slot[self._plan.supplier(port)]] = copy.deepcopy(value)

    def _layout(self) -> dict[str, str]:
        classes = {name: type(block).__name__ for name, block in self._plan.wiring.blocks.items()}
        return classes | {address: str(signal.shape) for address, signal in self._plan.types.items()}

    def _restore(self, snapshot: Snapshot) -> None:
        differences = sorted({key for key, _ in snapshot.layout.items() ^ self._layout().items()})
        if differences:
            raise InputError(f"The checkpoint comes from another diagram: they differ in {', '.join(differences)}.")
        if snapshot.instant is not None:
            values, last_steps = copy.deepcopy(snapshot.values)
            for name, (time, state, *inputs) in last_steps.items():
                self._last_steps[name] = (time, restored(state, self._program.behaviours[name].initial), *inputs)
            for key, value in values.items():
                slot = self._program.slot[key]
                self._slots[slot] = restored(value, self._slots[slot])
            self._tick, self._slots[TIME] = self._timeline.ticks(snapshot.instant), float(snapshot.instant)
            self._previous = self._tick, self._slots.copy()
            self._recorder.inherit(snapshot.ranges)
            if self._motion and snapshot.motion:
                self._motion.resume(self._slots, snapshot.motion)

    def _require_running(self) -> None:
        if not self._release.alive:
            raise InputError(
                f"This run {'broke off' if self._broken else 'ended'} at t = {self.time:g} s. Start another."
            )

    @contextlib.contextmanager
    def _keeping_the_result(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._broken = True
            if self._motion and isinstance(error, SimulationError):
                self._motion.explain_failure()
            error.__dict__["result"] = self.result
            error.add_note("The result so far is this exception's `result`; at a prompt, sys.last_value.result.")
            raise
        finally:
            if self._broken or self.finished:
                self.close()


def _warn_once(said: list[str], message: str) -> None:
    if message not in said:
        said.append(message)
        warnings.warn(message, StillwaveWarning, stacklevel=2)
