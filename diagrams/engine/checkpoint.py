"""A run, frozen so that it can go on later."""

import collections
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from stillwave.diagrams.engine.stepping import Stepping
from stillwave.diagrams.files import PathLike
from stillwave.diagrams.results import storage
from stillwave.solvers.checks import InputError

_SEQUENCES: dict[str, Any] = {"tuple": tuple, "list": list, "deque": collections.deque}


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
        """Write one .npz file. States may be made of numbers, text, arrays, tuples, lists, deques and dicts."""
        snapshot, arrays = self._snapshot, dict[str, Any]()
        header = {
            "time": self.time,
            "instant": None if snapshot.instant is None else str(snapshot.instant),
            "step": str(snapshot.stepping.step),
            "method": snapshot.stepping.method,
            "tolerance": snapshot.stepping.tolerance,
            "layout": snapshot.layout,
            "values": _encode(snapshot.values, arrays),
            "motion": _encode(snapshot.motion, arrays),
            "ranges": _encode(snapshot.ranges, arrays),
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
                values=_decode(header["values"], arrays),
                motion=_decode(header["motion"], arrays),
                ranges=_decode(header["ranges"], arrays),
            )
            return cls(header["time"], snapshot)


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.dtype != object:
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return ["array", name]
    if type(value) is dict:
        return ["dict", [_encode(item, arrays) for item in value.items()]]
    if type(value) in _SEQUENCES.values() and getattr(value, "maxlen", None) is None:
        return [type(value).__name__, [_encode(item, arrays) for item in value]]
    raise InputError(
        f"A block's state holds a {type(value).__name__}, which cannot go into a file. Build the state from numbers, "
        "arrays, tuples, lists and dicts, or resume without saving."
    )


def _decode(value: Any, arrays: Mapping[str, Any]) -> Any:
    if not isinstance(value, list):
        return value
    kind, content = value
    if kind == "array":
        return arrays[content]
    return {**_SEQUENCES, "dict": dict}[kind](_decode(item, arrays) for item in content)
