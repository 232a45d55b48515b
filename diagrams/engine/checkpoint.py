"""A run, frozen so that it can go on later."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import attrs

from stillwave.diagrams.engine.calls import Arguments
from stillwave.diagrams.engine.continuous.memory import Memory
from stillwave.diagrams.engine.rows import Ranges
from stillwave.diagrams.engine.states import decoded, encoded
from stillwave.diagrams.engine.stepping import Stepping
from stillwave.diagrams.files import PathLike
from stillwave.diagrams.results import storage
from stillwave.solvers.checks import InputError, Number

# Format 1 knew only fixed steps.
_NEW_IN_FORMAT_2 = {"tolerance": None, "motion": None, "ranges": ["dict", []]}


@attrs.frozen(eq=False)
class Position:
    """How far a run has come, before its present instant is worked out: that may belong to a shortened last step.

    instant: the one before the present, in seconds.
    values: each block's state by its name, and each output by its address. With fixed steps they are those just after
        `instant`, and under error control those at the present time.
    last_steps: for each block that can take a partial step, what its last update was given.
    motion: under error control, the integration's own memory.
    ranges: under error control, each signal's range so far.
    """

    instant: Fraction
    values: dict[str, Any]
    last_steps: dict[str, Arguments]
    motion: Memory | None
    ranges: Ranges


@attrs.frozen(eq=False)
class Snapshot:
    """layout: that of the run's plan, to recognise the diagram by. position: None at t = 0."""

    stepping: Stepping
    layout: Mapping[str, str]
    position: Position | None

    def require_layout(self, layout: Mapping[str, str]) -> None:
        keys = {*self.layout, *layout}
        differences = sorted(key for key in keys if self.layout.get(key) != layout.get(key))
        if differences:
            raise InputError(f"The checkpoint comes from another diagram: they differ in {', '.join(differences)}.")


@attrs.frozen(eq=False)
class Checkpoint:
    """A run, frozen by `Simulation.checkpoint`. Pass it as `resume` to go on with the very numbers of an unbroken run.

    It holds the blocks' states and how they are integrated, but neither the diagram nor the result so far. It resumes
    any diagram with the same names, classes and shapes, as often as you like, so parameters may differ. The resumed run
    keeps the step and the method or tolerance, and its result starts at `time`.

    Attributes:
        time: The moment at which it was made, in s.

    Example:
        >>> from stillwave.blocks import Constant, Integrator
        >>> from stillwave.diagrams import Checkpoint, Diagram
        >>> total = Integrator()
        >>> diagram = Diagram()
        >>> diagram.chain(Constant(2), total)
        >>> simulation = diagram.start(until=1, step=0.5)
        >>> early = simulation.run()
        >>> simulation.checkpoint().save("pause.npz")
        >>> rest = diagram.run(until=2, resume=Checkpoint.load("pause.npz"))[total.output]
        >>> rest.time.tolist(), rest.values.tolist()
        ([1.0, 1.5, 2.0], [2.0, 3.0, 4.0])
    """

    time: float
    _snapshot: Snapshot = attrs.field(repr=False)

    def save(self, path: PathLike) -> None:
        """Write one .npz file, whole or not at all.

        States may be made of None, numbers, text, arrays, tuples, named tuples, lists, deques and dicts. The file holds
        no code. A named tuple gets its class back if the block's initial state has one of that class in the same place,
        or if the class is defined in or imported into the block's module. Any other keeps only its fields.

        Args:
            path: Where to write it. Missing folders are made.

        Raises:
            InputError: If a state holds anything else, or the file cannot be written.
        """
        stepping = self._snapshot.stepping
        arrays: dict[str, Any] = {}
        header = {
            "time": self.time,
            "step": str(stepping.step),
            "method": stepping.method,
            "tolerance": stepping.tolerance,
            "layout": self._snapshot.layout,
            **_position_entries(self._snapshot.position, arrays),
        }
        storage.save_archive(path, "checkpoint", header, arrays)

    @classmethod
    def load(cls, path: PathLike) -> "Checkpoint":
        """Read a file that this or an earlier release has saved. Nothing in it is unpickled, imported or run.

        Args:
            path: The .npz file.

        Returns:
            The checkpoint.

        Raises:
            InputError: If the file is missing, damaged, no checkpoint, or from a later release.
        """
        with storage.opened(path, "checkpoint") as (header, arrays):
            if header["format"] == 1:
                header |= _NEW_IN_FORMAT_2
            try:
                Number("s", at_least=0).check("its time", header["time"])
                snapshot = Snapshot(_read_stepping(header), dict(header["layout"]), _read_position(header, arrays))
            except (InputError, ArithmeticError, RecursionError) as error:
                raise ValueError(error) from None  # which is put down to the file
            return cls(header["time"], snapshot)


def _position_entries(position: Position | None, arrays: dict[str, Any]) -> dict[str, Any]:
    if position is None:
        return {"instant": None, "values": None, "motion": None, "ranges": encoded({}, arrays)}
    return {
        "instant": str(position.instant),
        "values": encoded((position.values, position.last_steps), arrays),
        "motion": encoded(position.motion.as_data(), arrays) if position.motion else None,
        "ranges": encoded(position.ranges, arrays),
    }


def _read_stepping(header: Mapping[str, Any]) -> Stepping:
    step = Fraction(header["step"])
    checked = Stepping.asked(float(step), header["method"], header["tolerance"], resumed=None)
    return attrs.evolve(checked, step=step)


def _read_position(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> Position | None:
    if header["instant"] is None:
        return None
    values, last_steps = decoded(header["values"], arrays)
    motion = decoded(header["motion"], arrays)
    position = Position(
        instant=Fraction(header["instant"]),
        values=dict(values),
        last_steps=dict(last_steps),
        motion=None if motion is None else Memory.from_data(motion),
        ranges=dict(decoded(header["ranges"], arrays)),
    )
    if set(position.values) != set(header["layout"]) or not set(position.last_steps) <= set(position.values):
        raise ValueError("its values do not match its layout")
    return position
