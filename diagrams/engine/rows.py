"""Scalars and vectors over time: the rows that a run must keep, and those that only a plot may need."""

import array
import math
import operator
from collections.abc import Collection, Mapping
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from stillwave.blocks.signals import SignalType
from stillwave.diagrams.engine.calls import TIME, Slots
from stillwave.solvers.checks import Array

FLOAT_BYTES = 8
MAX_DETAIL_ROWS = 200_000
MAX_DETAIL_BYTES = 100_000_000
_VISIBLE = 0.005  # the share of a signal's range by which a plot's straight line may miss it
_ROUND_OFF = 1e-9  # of a signal's size

Ranges = Mapping[str, Array]
"""Each signal's least and greatest values, as two rows."""


class Columns(NamedTuple):
    time: Array
    values: dict[str, Array]


@attrs.define
class _Vector:
    slot: int
    size: int
    rows: bytearray


class Rows:
    """A table that grows. The time and the scalars share one buffer, row after row; each vector has its own."""

    def __init__(self, types: Mapping[str, SignalType], slot: Mapping[str, int]) -> None:
        self.count = 0
        self._scalar_names = [name for name, signal in types.items() if signal.kind == "scalar"]
        scalar_slots = [slot[name] for name in self._scalar_names]
        time_alone = operator.itemgetter(slice(TIME, TIME + 1))  # with a single index it would give no sequence
        self._read_scalars = operator.itemgetter(TIME, *scalar_slots) if scalar_slots else time_alone
        self._width = len(scalar_slots) + 1
        self._scalars = array.array("d")
        self._vectors = {}
        for name, signal in types.items():
            if signal.kind == "vector":
                self._vectors[name] = _Vector(slot[name], signal.shape[0], bytearray())
        self.row_bytes = FLOAT_BYTES * (self._width + sum(vector.size for vector in self._vectors.values()))

    def append(self, slots: Slots) -> None:
        # The count rises last, so an interrupt half-way leaves no half-written row in a result.
        self._scalars.extend(self._read_scalars(slots))
        for vector in self._vectors.values():
            vector.rows += slots[vector.slot].tobytes()
        self.count += 1

    def drop_from(self, time: float) -> None:
        """Forget the rows at this time and later."""
        while self.count and self._scalars[(self.count - 1) * self._width] >= time:
            self.count -= 1
        del self._scalars[self.count * self._width :]
        for vector in self._vectors.values():
            del vector.rows[FLOAT_BYTES * vector.size * self.count :]

    def halve(self) -> None:
        """Keep every second row."""
        columns = self.columns()
        table = np.column_stack([columns.time, *(columns.values[name] for name in self._scalar_names)])
        self.count = math.ceil(self.count / 2)
        self._scalars = array.array("d", table[::2].tobytes())
        for name, vector in self._vectors.items():
            vector.rows[:] = columns.values[name][::2].tobytes()

    def columns(self) -> Columns:
        table = np.frombuffer(self._scalars[: self.count * self._width]).reshape(-1, self._width)
        values = dict(zip(self._scalar_names, table.T[1:], strict=True))
        for name, vector in self._vectors.items():
            whole_rows = vector.rows[: FLOAT_BYTES * vector.size * self.count]
            values[name] = np.frombuffer(whole_rows).reshape(-1, vector.size)
        return Columns(table[:, 0], values)


class Detail:
    """Rows between the instants. A gap between two instants keeps them only where a straight line would mislead.

    So a run that its step resolves stays evenly spaced. When they fill their share of memory, every second one goes.
    """

    def __init__(self, rows: Rows, moving: Collection[str]) -> None:
        """`moving` are the signals that do not just hold between the instants."""
        self._moving = moving
        self.earlier: Ranges = {}  # those of the run that this one resumes
        self._rows = rows
        self._most = max(2, min(MAX_DETAIL_ROWS, MAX_DETAIL_BYTES // rows.row_bytes))
        self._offered = 0
        self._stride = 1

    def offer(self, slots: Slots) -> None:
        if self._offered % self._stride == 0:
            self._rows.append(slots)
            if self._rows.count >= self._most:
                self._rows.halve()
                self._stride *= 2
        self._offered += 1

    def ranges(self, firm: Columns) -> Ranges:
        """Of the moving signals, over these rows and the `firm` ones, which are those at the instants."""
        detail = self._rows.columns()
        ranges = {}
        for name, values in firm.values.items():
            earlier = self.earlier.get(name, values[:0])
            every = np.concatenate([values, detail.values[name], earlier])
            if len(every) and name in self._moving:
                ranges[name] = np.array([np.fmin.reduce(every), np.fmax.reduce(every)])
        return ranges

    def woven_into(self, firm: Columns) -> Columns:
        """The `firm` rows, and all rows of each gap between them in which one is visibly off the straight line."""
        if not (self._rows.count and len(firm.time)):
            return firm
        detail = self._rows.columns()
        after = np.searchsorted(firm.time, detail.time)  # for each row, the firm one that ends its gap
        # Rows past the last instant, which a run that broke off leaves, show how it did.
        beyond = after == len(firm.time)
        after[beyond] -= 1
        inside = (after > 0) & (detail.time < firm.time[after])
        visible = self._off_the_line(firm, detail, after) & inside
        kept = beyond | (inside & np.isin(after, after[visible]))

        time = np.concatenate([firm.time, detail.time[kept]])
        order = np.argsort(time, kind="stable")
        values = {}
        for name, firm_values in firm.values.items():
            values[name] = np.concatenate([firm_values, detail.values[name][kept]])[order]
        return Columns(time[order], values)

    def _off_the_line(self, firm: Columns, detail: Columns, after: NDArray[np.intp]) -> NDArray[np.bool_]:
        """For each row, whether a signal lies visibly off the line between the instants around it."""
        off = np.zeros(len(after), dtype=bool)
        with np.errstate(all="ignore"):
            share = (detail.time - firm.time[after - 1]) / (firm.time[after] - firm.time[after - 1])
            for name, (low, high) in self.ranges(firm).items():
                first = firm.values[name][after - 1]
                last = firm.values[name][after]
                line = first + (share * (last - first).T).T
                allowed = _VISIBLE * (high - low) + _ROUND_OFF * np.maximum(np.abs(low), np.abs(high))
                is_missed = np.abs(detail.values[name] - line) > allowed
                off |= is_missed.reshape(len(after), -1).any(axis=1)
        return off
