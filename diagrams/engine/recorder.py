"""Keeps signals during a run: scalars and vectors at every instant, fields at frames."""

import array
import math
import operator
from collections.abc import Mapping

import numpy as np

from stillwave.blocks.signals import SignalType
from stillwave.diagrams.engine.calls import TIME, Slots
from stillwave.diagrams.engine.timeline import Timeline
from stillwave.diagrams.results.signal import Signal
from stillwave.diagrams.results.storage import MAX_BYTES
from stillwave.solvers.checks import InputError


def check_size(types: Mapping[str, SignalType], timeline: Timeline) -> None:
    rows = {
        name: timeline.most_frames if each.kind == "field" else timeline.most_instants for name, each in types.items()
    }
    size = 8 * (timeline.most_instants + sum(rows[name] * math.prod(each.shape) for name, each in types.items()))
    if size > MAX_BYTES:
        raise InputError(
            f"The result would take {size / 1e9:.1f} GB; the limit is {MAX_BYTES / 1e9:g} GB. Use fewer cells or "
            "frames, shorten the duration, or record fewer signals."
        )


class Recorder:
    def __init__(self, types: Mapping[str, SignalType], slot: Mapping[str, int], timeline: Timeline) -> None:
        self._types, self._instants, self._frames = types, 0, 0
        self._scalar_names = [name for name, each in types.items() if each.kind == "scalar"]
        scalar_slots = [slot[name] for name in self._scalar_names]
        self._read_scalars = operator.itemgetter(TIME, *scalar_slots) if scalar_slots else operator.itemgetter(slice(1))
        self._scalars = array.array("d")
        self._vectors = {name: (slot[name], bytearray()) for name, each in types.items() if each.kind == "vector"}
        self._frame_times = np.empty(timeline.most_frames)
        self._fields = {
            name: (slot[name], np.empty((timeline.most_frames, *each.shape)))
            for name, each in types.items()
            if each.kind == "field"
        }

    def record(self, slots: Slots, frame: int) -> None:
        # The counts rise last, so an interrupt half-way leaves no half-written row in a result.
        self._scalars.extend(self._read_scalars(slots))
        for slot, rows in self._vectors.values():
            rows += slots[slot].tobytes()
        self._instants += 1
        if frame:
            self._write_frame(slots)
            self._frames += 1

    def signals(self, settled: Slots | None) -> dict[str, Signal]:
        """All that is recorded so far. `settled`, the present instant, ends the fields if it is no frame."""
        width, frames = len(self._scalar_names) + 1, self._frames
        table = np.frombuffer(self._scalars[: self._instants * width]).reshape(-1, width)
        columns = dict(zip(self._scalar_names, table.T[1:], strict=True))
        for name, (_, rows) in self._vectors.items():
            size = self._types[name].shape[0]
            columns[name] = np.frombuffer(rows[: 8 * size * self._instants]).reshape(-1, size)

        spare = settled is not None and not (frames and self._frame_times[frames - 1] == settled[TIME])
        if settled is not None and spare:
            self._write_frame(settled)
        # The spare row is overwritten if the run goes on, so it must not be shared.
        frame_times = self._frame_times[: frames + spare].copy()
        fields = {name: np.array(rows[: frames + spare], copy=spare) for name, (_, rows) in self._fields.items()}
        time = table[:, 0]
        return {
            name: Signal(name, each, frame_times, fields[name])
            if name in fields
            else Signal(name, each, time, columns[name])
            for name, each in self._types.items()
        }

    def _write_frame(self, slots: Slots) -> None:
        self._frame_times[self._frames] = slots[TIME]
        for slot, rows in self._fields.values():
            rows[self._frames] = slots[slot]
