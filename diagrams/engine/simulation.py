"""One run of a diagram. At each instant all signals settle, then are recorded, and only then do states advance."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

from stillwave.blocks.timing import exact
from stillwave.diagrams.engine.program import TIME, Call, Program, advance, evaluate
from stillwave.diagrams.engine.recorder import Recorder, check_size
from stillwave.diagrams.engine.timeline import END, FRAME, Timeline
from stillwave.diagrams.engine.wiring import Wiring
from stillwave.diagrams.errors import SimulationError
from stillwave.diagrams.results.result import Result
from stillwave.solvers.checks import Count, Number, StillwaveWarning


class Simulation:
    def __init__(
        self, wiring: Wiring, until: float, step: float | None, record: Sequence[str] | None, frames: int | None
    ) -> None:
        Number("s", at_least=0).check("until", until)
        if step is not None:
            Number("s", above=0).check("step", step)
        if frames is not None:
            Count(1, 10**9).check("frames", frames)
        types = wiring.resolved_types()
        timings = {name: block.timing(wiring.input_types(name, types)) for name, block in wiring.blocks.items()}
        self._timeline = Timeline(timings, until, None if step is None else exact(step), frames)
        recorded = {address: types[address] for address in (types if record is None else record)}
        check_size(recorded, self._timeline)

        self._warnings: list[str] = []
        for caveat in self._timeline.caveats:
            self._warn(caveat)
        self._program = Program(wiring, types, timings, self._timeline, self._warn)
        self._recorder = Recorder(recorded, self._program.slot, self._timeline)
        self._slots = self._program.initial_slots()
        self._last_steps: dict[str, tuple[Any, ...]] = {}
        self._partial = [name for name, behaviour in self._program.behaviours.items() if behaviour.partial]

    def run(self) -> Result:
        from tqdm import tqdm

        program, slots, rate = self._program, self._slots, self._timeline.rate
        shown = sys.stderr is not None and sys.stderr.isatty()
        layout = "{percentage:3.0f}%|{bar}| {n:.0f} of {total:.0f} s simulated, {remaining} left"
        try:
            with tqdm(
                total=self._timeline.end / rate, disable=not shown, delay=1, leave=False, bar_format=layout
            ) as bar:
                for tick, mask in self._timeline.instants():
                    slots[TIME] = tick / rate
                    if mask & END:
                        self._reach_end(mask)
                    evaluate(program.outputs_at(mask), slots)
                    self._recorder.record(slots, mask & FRAME)
                    if not mask & END:
                        self._update(program.updates_at(mask))
                    if shown:
                        bar.update(slots[TIME] - bar.n)
        except SimulationError as error:
            error.result = self._result()
            raise
        return self._result()

    def _update(self, calls: Sequence[Call]) -> None:
        for call in calls:
            if call.name in self._partial:
                self._last_steps[call.name] = call.arguments(self._slots)
        advance(calls, self._slots)

    def _reach_end(self, mask: int) -> None:
        """Take the blocks that are between two steps to the end, by a shorter step from their last one."""
        for name, arguments in self._last_steps.items():
            partial = self._program.behaviours[name].partial
            if partial and not mask & self._program.clocks[name]:
                self._slots[self._program.slot[name]] = partial(self._slots[TIME] - arguments[0])(*arguments)

    def _result(self) -> Result:
        wiring = self._program.wiring
        return Result(
            signals=self._recorder.signals(None),
            step=float(self._timeline.step),
            warnings=tuple(self._warnings),
            aliases=dict(wiring.drivers),
            blocks=dict(wiring.blocks),
        )

    def _warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.append(message)
            warnings.warn(message, StillwaveWarning, stacklevel=2)
