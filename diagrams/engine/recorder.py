"""Keeps signals during a run: scalars and vectors at every instant, fields at frames."""

import math
from collections.abc import Mapping

import numpy as np

from stillwave.blocks.signals import SignalType
from stillwave.diagrams.engine.calls import TIME, Slots
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.rows import Detail, Ranges, Rows
from stillwave.diagrams.engine.timeline import MAX_INSTANTS, Timeline
from stillwave.diagrams.errors import SimulationError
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
    def __init__(self, types: Mapping[str, SignalType], program: Program, timeline: Timeline) -> None:
        slot = program.slot
        self._types = types
        self._rows = Rows(types, slot)
        self._detail = Detail(Rows(types, slot), {call.name for call in program.between})
        self._most_rows = min(MAX_INSTANTS, MAX_BYTES // self._rows.row_bytes)
        self._frames = 0
        self._frame_times = np.empty(timeline.most_frames)
        self._fields = {
            name: (slot[name], np.empty((timeline.most_frames, *each.shape)))
            for name, each in types.items()
            if each.kind == "field"
        }

    def record(self, slots: Slots, frame: int) -> None:
        self._rows.append(slots)
        if frame:
            self._write_frame(slots)
            self._frames += 1

    def record_event(self, slots: Slots) -> None:
        """A row between the instants. Of several at one time, the last stands."""
        if self._rows.count >= self._most_rows:
            raise SimulationError(
                f"At t = {slots[TIME]:.10g} s the events have filled the result's {self._most_rows:,} rows. Shorten "
                "the duration, or record fewer signals."
            )
        self._rows.drop_from(slots[TIME])
        self._rows.append(slots)

    def offer(self, slots: Slots) -> None:
        """A row that is kept only if a plot needs it."""
        self._detail.offer(slots)

    def ranges(self) -> Ranges:
        return self._detail.ranges(self._rows.columns())

    def inherit(self, ranges: Ranges) -> None:
        """Take over the ranges of the run that this one resumes, so that both keep the same rows."""
        self._detail.earlier = ranges

    def signals(self, settled: Slots | None) -> dict[str, Signal]:
        """All that is recorded so far. `settled`, the present instant, ends the fields if it is no frame."""
        columns = self._detail.woven_into(self._rows.columns())
        frames = self._frames
        spare = settled is not None and not (frames and self._frame_times[frames - 1] == settled[TIME])
        if settled is not None and spare:
            self._write_frame(settled)
        # The spare row is overwritten if the run goes on, so it must not be shared.
        frame_times = self._frame_times[: frames + spare].copy()
        fields = {name: np.array(rows[: frames + spare], copy=spare) for name, (_, rows) in self._fields.items()}
        return {
            name: Signal(name, each, frame_times, fields[name])
            if name in fields
            else Signal(name, each, columns.time, columns.values[name])
            for name, each in self._types.items()
        }

    def _write_frame(self, slots: Slots) -> None:
        self._frame_times[self._frames] = slots[TIME]
        for slot, rows in self._fields.values():
            rows[self._frames] = slots[slot]
