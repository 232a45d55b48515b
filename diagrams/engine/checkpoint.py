"""A run, frozen so that it can go on later."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import attrs

from stillwave.diagrams.engine.states import decoded, encoded
from stillwave.diagrams.engine.stepping import Stepping
from stillwave.diagrams.files import PathLike
from stillwave.diagrams.results import storage


@attrs.frozen(eq=False)
class Snapshot:
    """All values before the checkpoint's instant was worked out, since that may belong to a shortened last step.

    instant: the one before the checkpoint's. With fixed steps, the values are those just after it.
    motion: under error control, the integration's own memory; the values are then those at the checkpoint's time.
    layout: each block's class and each signal's shape, to recognise the diagram by.
    """

    instant: Fraction | None
    stepping: Stepping
    layout: Mapping[str, str]
    values: Any
    motion: Mapping[str, Any] | None
    ranges: Mapping[str, Any]


@attrs.frozen(eq=False)
class Checkpoint:
    """Pass it as `resume` to go on from `time`, with the very numbers of an unbroken run."""

    time: float
    _snapshot: Snapshot = attrs.field(repr=False)

    def save(self, path: PathLike) -> None:
        """Write one .npz file. States may be made of numbers, text, arrays, tuples (named too), lists and dicts."""
        snapshot, arrays = self._snapshot, dict[str, Any]()
        header = {
            "time": self.time,
            "instant": None if snapshot.instant is None else str(snapshot.instant),
            "step": str(snapshot.stepping.step),
            "method": snapshot.stepping.method,
            "tolerance": snapshot.stepping.tolerance,
            "layout": snapshot.layout,
            "values": encoded(snapshot.values, arrays),
            "motion": encoded(snapshot.motion, arrays),
            "ranges": encoded(snapshot.ranges, arrays),
        }
        storage.save_archive(path, "checkpoint", header, arrays)

    @classmethod
    def load(cls, path: PathLike) -> "Checkpoint":
        with storage.opened(path, "checkpoint") as (header, arrays):
            if header["format"] == 1:  # it knew only fixed steps
                header |= {"tolerance": None, "motion": None, "ranges": ["dict", []]}
            snapshot = Snapshot(
                instant=None if header["instant"] is None else Fraction(header["instant"]),
                stepping=Stepping(Fraction(header["step"]), header["method"], header["tolerance"]),
                layout=header["layout"],
                values=decoded(header["values"], arrays),
                motion=decoded(header["motion"], arrays),
                ranges=decoded(header["ranges"], arrays),
            )
            return cls(header["time"], snapshot)
