"""How a run is to be integrated: what the user asked for, checked, and the motion that does it."""

from collections.abc import Callable, Mapping
from fractions import Fraction

import attrs

from stillwave.blocks.block import Block
from stillwave.blocks.standard.continuous import PID
from stillwave.blocks.standard.linear import LinearSystem
from stillwave.blocks.timing import Timing, exact
from stillwave.diagrams.engine.continuous.controlled import ControlledMotion
from stillwave.diagrams.engine.continuous.fixed_step import FixedStep
from stillwave.diagrams.engine.continuous.motion import Motion
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.timeline import ALWAYS, Timeline
from stillwave.solvers.checks import Choice, InputError, Number

METHODS = Choice(("rk4", "euler"))
TOLERANCE = Number(at_least=1e-12, at_most=0.1)
DEFAULT_TOLERANCE = 1e-6


@attrs.frozen
class Stepping:
    """Either a `method` with fixed steps, or error control to a `tolerance`. With no `step`, the timeline picks one."""

    step: Fraction | None
    method: str | None
    tolerance: float | None

    @classmethod
    def asked(
        cls, step: float | None, method: str | None, tolerance: float | None, resumed: "Stepping | None"
    ) -> "Stepping":
        """From the arguments of a run, with defaults for those left out. `resumed` is that of its checkpoint."""
        if step is not None:
            Number("s", above=0).check("step", step)
        if tolerance is not None:
            TOLERANCE.check("tolerance", tolerance)
        given = cls(None if step is None else exact(step), method, tolerance)
        if resumed:
            given._require_part_of(resumed)
            return resumed
        if method is not None:
            METHODS.check("method", method)
            if tolerance is not None:
                raise InputError(f"The method {method!r} takes fixed steps and has no tolerance. Leave one out.")
            return given
        if tolerance is not None:
            return given
        if step is not None:
            return attrs.evolve(given, method="rk4")
        return attrs.evolve(given, tolerance=DEFAULT_TOLERANCE)

    def _require_part_of(self, resumed: "Stepping") -> None:
        for given, stored in zip(attrs.astuple(self), attrs.astuple(resumed), strict=True):
            if given is not None and given != stored:
                how = f"method {resumed.method!r}" if resumed.method else f"tolerance {resumed.tolerance:g}"
                step = float(resumed.step or 0)
                raise InputError(f"The checkpoint was made with step {step:g} and {how}. Leave both out to resume it.")

    def controlled(self, blocks: Mapping[str, Block]) -> set[str]:
        """The blocks whose time scale is that of a continuous state, and so can be left to error control."""
        if self.tolerance is None:
            return set()
        return {name for name, block in blocks.items() if isinstance(block, LinearSystem | PID)}

    def motion(
        self, program: Program, timings: Mapping[str, Timing], timeline: Timeline, warn: Callable[[str], None]
    ) -> Motion | None:
        """None where nothing happens between the instants."""
        behaviours = program.behaviours
        has_states = any(each.derivative or each.follow for each in behaviours.values())
        has_resets = any(each.reset and each.initial is not None for each in behaviours.values())
        if self.tolerance is None:
            if has_states or has_resets:
                return FixedStep(program, timings, timeline, self.method or "rk4", warn)
            return None
        has_events = any(each.crossings and program.moves(name) for name, each in behaviours.items())
        # With no clock at all, the signals are functions of time on which a stop can be located.
        is_unclocked = all(clock == ALWAYS for clock in program.clocks.values())
        if has_states or has_resets or has_events or is_unclocked:
            return ControlledMotion(program, timings, timeline, self.tolerance, warn)
        return None
