"""One run of a diagram, as its user sees it."""

import contextlib
import copy
import functools
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import attrs
from numpy.typing import ArrayLike

from stillwave.blocks.ports import Port
from stillwave.blocks.signals import SignalType
from stillwave.diagrams.engine.calls import TIME
from stillwave.diagrams.engine.checkpoint import Checkpoint, Snapshot
from stillwave.diagrams.engine.continuous.fixed_step import FixedStep
from stillwave.diagrams.engine.continuous.motion import Passenger
from stillwave.diagrams.engine.plan import Plan
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.progress import progress
from stillwave.diagrams.engine.recorder import Recorder, check_size
from stillwave.diagrams.engine.scheduler import Scheduler
from stillwave.diagrams.engine.second_opinion import telling_signals, verdict
from stillwave.diagrams.engine.step_choice import has_stepped_blocks, misfits
from stillwave.diagrams.engine.stepping import Stepping
from stillwave.diagrams.engine.timeline import END, Timeline
from stillwave.diagrams.errors import SimulationError, quietly
from stillwave.diagrams.results.result import Result
from stillwave.solvers.checks import Count, InputError, Number, StillwaveWarning


class Simulation:
    """A run in progress, from `Diagram.start`.

    It stands at one moment, at which `simulation[port]` is a signal's value. `step` takes it to the next instant, and
    `run` to the end or to a condition. Use it in a `with` statement if it may be left unfinished while a block holds
    something outside the run, such as another process.

    Example:
        Be the controller yourself. Each step of 0.1 s takes a fifth off the level:

        >>> from stillwave.blocks import Integrator
        >>> from stillwave.diagrams import Diagram
        >>> level = Integrator(1.0)
        >>> diagram = Diagram()
        >>> diagram.add(level)
        >>> simulation = diagram.start(until=0.3, step=0.1, inputs={level.input: 0.0})
        >>> while not simulation.finished:
        ...     simulation.step({level.input: -2 * simulation[level.output]})
        >>> simulation.result[level.output].values.round(6).tolist()
        [1.0, 0.8, 0.64, 0.512]
    """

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
        timeline = Timeline(plan.timings, until, stepping.step, frames, stepping.controlled(plan.wiring.blocks))
        recorded = plan.recorded(record)
        check_size(recorded, timeline)
        self._plan = plan
        self._timeline = timeline
        self._stepping = attrs.evolve(stepping, step=timeline.step)
        self._warnings: list[str] = []
        self._broken = False

        with contextlib.ExitStack() as resources:
            self._assemble(recorded, resources)
            self._supply(inputs)
            if resume:
                self._resume(resume._snapshot)
            self._release = weakref.finalize(self, resources.pop_all().close)
        # A plant would change with the step, and a run that is fed or resumed cannot be told again.
        is_unique = has_stepped_blocks(plan.timings) or self._blocks_with_resources() or plan.supplied or resume
        self._may_be_repeated = not is_unique
        with self._keeping_the_result():
            self._scheduler.begin(self._passenger)

    def __enter__(self) -> "Simulation":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getitem__(self, port: Port | str) -> Any:
        """A signal's present value: a float, or an array that cannot be changed.

        What depends at once on a supplied input still has its value of the instant before, at first None.

        Args:
            port: Any port, recorded or not, or its name, such as "plant.state". An input gives what drives it.
        """
        if not self._broken:
            self._scheduler.catch_up()
        return self._scheduler.slots[self._program.slot[self._plan.address(port)]]

    @property
    def time(self) -> float:
        """The present time, in s."""
        time: float = self._scheduler.slots[TIME]
        return time

    @property
    def finished(self) -> bool:
        """Whether the run has reached its end time."""
        return bool(self._scheduler.mask & END)

    @property
    def result(self) -> Result:
        """Everything up to now. In a run that you feed, the present instant joins it once you step on."""
        waits_for_inputs = self._program.is_supplied and not self.finished
        settled = None
        if not self._broken and not waits_for_inputs:
            self._scheduler.catch_up()
            settled = self._scheduler.slots
        return Result(
            signals=self._recorder.signals(settled),
            step=float(self._timeline.step),
            warnings=tuple(self._warnings),
            aliases=self._plan.aliases,
            blocks=self._plan.blocks,
        )

    def step(self, inputs: Mapping[Port | str, ArrayLike] | None = None) -> None:
        """Go to the next instant: a step, a block's tick, a source's event or the end, whichever comes first.

        Args:
            inputs: New values for inputs that were named in `Diagram.start`. They act from the present instant, and
                hold until they are given again.

        Raises:
            InputError: If the run has ended, broken off or been closed.
            SimulationError: If a block fails.
        """
        self._require_running()
        self._supply(inputs or {})
        with self._keeping_the_result():
            self._scheduler.step(self._passenger)

    def run(self, stop: "Callable[[Simulation], object] | None" = None) -> Result:
        """Go on to the end, or to the first moment at which a condition holds. A stopped run can go on again.

        Args:
            stop: A function of this simulation that says whether to stop. Under error control the moment is located
                between the instants, so it is also asked about trial times, and should keep no count of its calls.

        Returns:
            Everything from the start of the run up to that moment.

        Raises:
            SimulationError: If a block fails. Its `result` holds the run so far, as does that of a KeyboardInterrupt.
        """
        if not self.finished:
            self._require_running()
        scheduler = self._scheduler
        passenger = self._passenger
        if stop:
            passenger = attrs.evolve(passenger, stop=functools.partial(scheduler.ask_about, lambda: stop(self)))
        with self._keeping_the_result(), progress(self._timeline.until, "s simulated") as show:
            while not scheduler.mask & END:
                if stop and stop(self):
                    break
                scheduler.step(passenger)
                if scheduler.upcoming:  # it has stopped on the way
                    break
                if show:
                    show(self.time)
        is_in_doubt = isinstance(self._motion, FixedStep) and self._motion.is_in_doubt()
        if is_in_doubt and self.finished and self._may_be_repeated:
            self._get_a_second_opinion()
        return self.result

    def checkpoint(self) -> Checkpoint:
        """Freeze the run at the present moment, which may be its end. The run itself can go on.

        Returns:
            What to pass as `resume` to `Diagram.run` or `Diagram.start`. It holds none of the result so far.

        Raises:
            InputError: If the run has broken off, or a block keeps its state outside the run.
        """
        if self._broken:
            raise InputError("This run broke off in the middle of an instant. Resume from an earlier checkpoint.")
        if names := self._blocks_with_resources():
            raise InputError(f"{names[0]} keeps its state outside the run, so the run cannot be checkpointed.")
        return Checkpoint(self.time, Snapshot(self._stepping, self._plan.layout(), self._scheduler.position()))

    def close(self) -> None:
        """Free what the blocks hold, such as another process. A run that ends or breaks off does so by itself."""
        self._release()

    def _assemble(self, recorded: Mapping[str, SignalType], resources: contextlib.ExitStack) -> None:
        # Not a method: blocks keep it, and a cycle back to this object would keep its records alive after the run.
        warn = functools.partial(_warn_once, self._warnings)
        for caveat in misfits(self._plan.timings, self._timeline.step):
            warn(caveat)
        self._program = Program(self._plan, self._timeline, warn, resources)
        self._motion = self._stepping.motion(self._program, self._plan.timings, self._timeline, warn)
        self._recorder = Recorder(recorded, self._program, self._timeline)
        self._passenger = Passenger(self._recorder.record_event, self._recorder.offer)
        self._scheduler = Scheduler(self._program, self._timeline, self._motion, self._recorder)

    def _supply(self, inputs: Mapping[Port | str, ArrayLike]) -> None:
        for port, value in inputs.items():
            slot = self._program.slot[self._plan.supplier(port)]
            self._scheduler.slots[slot] = copy.deepcopy(value)

    def _resume(self, snapshot: Snapshot) -> None:
        snapshot.require_layout(self._plan.layout())
        if snapshot.position:
            self._scheduler.resume(snapshot.position)

    def _blocks_with_resources(self) -> list[str]:
        return [name for name, behaviour in self._program.behaviours.items() if behaviour.close]

    def _get_a_second_opinion(self) -> None:
        """Run again, by RK4 with half the step."""
        self._may_be_repeated = False
        result = self.result
        names = telling_signals(result, self._program.behaviours)
        finer = Stepping(self._timeline.step / 2, "rk4", tolerance=None)
        try:
            with quietly(), Simulation(self._plan, self.time, finer, names, frames=1, inputs={}, resume=None) as other:
                other._may_be_repeated = False
                fine = other.run()
        except (SimulationError, InputError):  # the loop itself diverges, or the finer run is too large
            return
        if caveat := verdict(result, fine, names, self._stepping.method or "rk4"):
            _warn_once(self._warnings, caveat)

    def _require_running(self) -> None:
        if not self._release.alive:
            how = "broke off" if self._broken else "ended"
            raise InputError(f"This run {how} at t = {self.time:g} s. Start another.")

    @contextlib.contextmanager
    def _keeping_the_result(self) -> Iterator[None]:
        """Hang the result so far on any exception, and close a run that is over."""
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
