"""Scalars and vectors over time: the rows that a run must keep, and those that only a plot may need."""

import array
import math
import operator
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stillwave.blocks.signals import SignalType
from stillwave.diagrams.engine.calls import TIME, Slots
from stillwave.solvers.checks import Array

MAX_DETAIL_ROWS = 200_000
MAX_DETAIL_BYTES = 100_000_000
_VISIBLE = 0.005  # the share of a signal's range by which a plot's straight line may miss it

Ranges = Mapping[str, Array]
"""Each signal's least and greatest values, as two rows."""


class Columns(NamedTuple):
    time: Array
    values: dict[str, Array]


class Rows:
    def __init__(self, types: Mapping[str, SignalType], slot: Mapping[str, int]) -> None:
        self.count = 0
        self._scalar_names = [name for name, each in types.items() if each.kind == "scalar"]
        scalar_slots = [slot[name] for name in self._scalar_names]
        self._read_scalars = operator.itemgetter(TIME, *scalar_slots) if scalar_slots else operator.itemgetter(slice(1))
        self._width = len(scalar_slots) + 1
        self._scalars = array.array("d")
        self._sizes = {name: each.shape[0] for name, each in types.items() if each.kind == "vector"}
        self._vectors = {name: (slot[name], bytearray()) for name in self._sizes}
        self.row_bytes = 8 * (self._width + sum(self._sizes.values()))

    def append(self, slots: Slots) -> None:
        # The count rises last, so an interrupt half-way leaves no half-written row in a result.
        self._scalars.extend(self._read_scalars(slots))
        for slot, rows in self._vectors.values():
            rows += slots[slot].tobytes()
        self.count += 1

    def drop_from(self, time: float) -> None:
        while self.count and self._scalars[(self.count - 1) * self._width] >= time:
            self.count -= 1
        del self._scalars[self.count * self._width :]
        for name, (_, rows) in self._vectors.items():
            del rows[8 * self._sizes[name] * self.count :]

    def halve(self) -> None:
        """Keep every second row."""
        columns = self.columns()
        table = np.column_stack([columns.time, *(columns.values[name] for name in self._scalar_names)])
        self.count = math.ceil(self.count / 2)
        self._scalars = array.array("d", table[::2].tobytes())
        for name, (_, rows) in self._vectors.items():
            rows[:] = columns.values[name][::2].tobytes()

    def columns(self) -> Columns:
        table = np.frombuffer(self._scalars[: self.count * self._width]).reshape(-1, self._width)
        values = dict(zip(self._scalar_names, table.T[1:], strict=True))
        for name, (_, rows) in self._vectors.items():
            size = self._sizes[name]
            values[name] = np.frombuffer(rows[: 8 * size * self.count]).reshape(-1, size)
        return Columns(table[:, 0], values)


class Detail:
    """Rows between the instants. A gap between two instants keeps them only where a straight line would mislead.

    So a run that its step resolves stays evenly spaced. When they fill their share of memory, every second one goes.
    """

    def __init__(self, rows: Rows, moving: Collection[str]) -> None:
        """`moving` are the signals that do not just hold between the instants."""
        self._moving = moving
        self.earlier: Ranges = {}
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
        detail = self._rows.columns()
        ranges = {}
        for name, values in firm.values.items():
            every = np.concatenate([values, detail.values[name], self.earlier.get(name, values[:0])])
            if len(every) and name in self._moving:
                ranges[name] = np.array([np.fmin.reduce(every), np.fmax.reduce(every)])
        return ranges

    def woven_into(self, firm: Columns) -> Columns:
        if not (self._rows.count and len(firm.time)):
            return firm
        detail = self._rows.columns()
        after = np.searchsorted(firm.time, detail.time)
        # Rows past the last instant, which a run that broke off leaves, show how it did.
        beyond = after == len(firm.time)
        after[beyond] -= 1
        inside = (after > 0) & (detail.time < firm.time[after])
        visible = self._off_the_line(firm, detail, after) & inside
        kept = beyond | (inside & np.isin(after, after[visible]))

        time = np.concatenate([firm.time, detail.time[kept]])
        order = np.argsort(time, kind="stable")
        values = {name: np.concatenate([own, detail.values[name][kept]])[order] for name, own in firm.values.items()}
        return Columns(time[order], values)

    def _off_the_line(self, firm: Columns, detail: Columns, after: NDArray[np.intp]) -> NDArray[np.bool_]:
        """For each row, whether a signal lies visibly off the line between the instants around it."""
        off = np.zeros(len(after), dtype=bool)
        with np.errstate(all="ignore"):
            share = (detail.time - firm.time[after - 1]) / (firm.time[after] - firm.time[after - 1])
            for name, (low, high) in self.ranges(firm).items():
                first, last = firm.values[name][after - 1], firm.values[name][after]
                line = first + (share * (last - first).T).T
                allowed = _VISIBLE * (high - low) + 1e-9 * np.maximum(np.abs(low), np.abs(high))
                off |= (np.abs(detail.values[name] - line) > allowed).reshape(len(after), -1).any(axis=1)
        return off
