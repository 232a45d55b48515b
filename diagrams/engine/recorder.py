"""Keeps signals during a run: scalars and vectors at every instant, fields at frames."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.signals import SignalType
from stillwave.diagrams.engine.calls import TIME, Slots
from stillwave.diagrams.engine.program import Program
from stillwave.diagrams.engine.rows import FLOAT_BYTES, Columns, Detail, Ranges, Rows
from stillwave.diagrams.engine.timeline import FRAME, MAX_INSTANTS, Timeline
from stillwave.diagrams.errors import SimulationError
from stillwave.diagrams.results.signal import Signal
from stillwave.diagrams.results.storage import MAX_BYTES
from stillwave.solvers.checks import Array, InputError


def check_size(types: Mapping[str, SignalType], timeline: Timeline) -> None:
    numbers = timeline.most_instants  # the times
    for signal in types.values():
        rows = timeline.most_frames if signal.kind == "field" else timeline.most_instants
        numbers += rows * math.prod(signal.shape)
    size = FLOAT_BYTES * numbers
    if size > MAX_BYTES:
        raise InputError(
            f"The result would take {size / 1e9:.1f} GB; the limit is {MAX_BYTES / 1e9:g} GB. Use fewer cells or "
            "frames, shorten the duration, or record fewer signals."
        )


@attrs.frozen(eq=False)
class _Field:
    slot: int
    frames: Array


class Frames:
    """Fields over time, in arrays that are made beforehand."""

    def __init__(self, types: Mapping[str, SignalType], slot: Mapping[str, int], most: int) -> None:
        self._count = 0
        self._times = np.empty(most)
        self._fields = {}
        for name, signal in types.items():
            if signal.kind == "field":
                self._fields[name] = _Field(slot[name], np.empty((most, *signal.shape)))

    def append(self, slots: Slots) -> None:
        self._write_next(slots)
        self._count += 1

    def columns(self, settled: Slots | None) -> Columns:
        """`settled`, the present instant, comes last if it is no frame itself."""
        count = self._count
        if settled is not None and not self._ends_at(settled[TIME]):
            self._write_next(settled)
            count += 1
        # That spare row is overwritten if the run goes on, so it must not be shared.
        has_spare = count > self._count
        values = {name: np.array(field.frames[:count], copy=has_spare) for name, field in self._fields.items()}
        return Columns(self._times[:count].copy(), values)

    def _ends_at(self, time: float) -> bool:
        return self._count > 0 and bool(self._times[self._count - 1] == time)

    def _write_next(self, slots: Slots) -> None:
        self._times[self._count] = slots[TIME]
        for field in self._fields.values():
            field.frames[self._count] = slots[field.slot]


class Recorder:
    def __init__(self, types: Mapping[str, SignalType], program: Program, timeline: Timeline) -> None:
        self._types = types
        self._rows = Rows(types, program.slot)
        self._detail = Detail(Rows(types, program.slot), moving={call.name for call in program.between})
        self._frames = Frames(types, program.slot, timeline.most_frames)
        self._most_rows = min(MAX_INSTANTS, MAX_BYTES // self._rows.row_bytes)

    def record(self, slots: Slots, mask: int) -> None:
        self._rows.append(slots)
        if mask & FRAME:
            self._frames.append(slots)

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
        rows = self._detail.woven_into(self._rows.columns())
        frames = self._frames.columns(settled)
        signals = {}
        for name, signal in self._types.items():
            columns = frames if signal.kind == "field" else rows
            signals[name] = Signal(name, signal, columns.time, columns.values[name])
        return signals
