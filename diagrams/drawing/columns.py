"""Puts the blocks into columns, and folds the columns into rows."""

import collections
import functools
import itertools
from collections.abc import Mapping
from typing import NamedTuple

from stillwave.diagrams.drawing.circuit import Circuit
from stillwave.diagrams.drawing.flow import Flow
from stillwave.diagrams.drawing.geometry import GRID
from stillwave.diagrams.drawing.shape import Shape

_USUAL_GAP = 3 * GRID
_UNEVENNESS = 25.0  # A row that is a fifth off the mean width costs as much as one wire that is cut.

Columns = list[list[str]]


class _Breaks(NamedTuple):
    """One way to fold: its cost, and the column at which each row starts."""

    cost: float
    starts: list[int]


def columns_of(flow: Flow, shapes: Mapping[str, Shape], tallest: float) -> Columns:
    """The blocks column by column. Those that would make a column higher than `tallest` spill into the next."""
    heights = {name: shape.footprint.height + GRID for name, shape in shapes.items()}
    columns: Columns = []
    for group in flow.groups:
        index_of = _indices(flow, group, heights, tallest)
        for index in sorted(set(index_of.values())):
            columns.append([name for name in group if index_of[name] == index])

    index_of = column_indices(columns)
    for path in flow.returns:
        for steps_back, name in enumerate(path.blocks):
            columns[index_of[path.origin] - steps_back].append(name)
    return columns


def column_indices(columns: Columns) -> dict[str, int]:
    return {name: index for index, names in enumerate(columns) for name in names}


def _indices(flow: Flow, group: list[str], heights: Mapping[str, float], tallest: float) -> dict[str, int]:
    """Each block as early as its drivers allow; then as near to its readers as it can get, which shortens wires."""
    index_of: dict[str, int] = {}
    filled: dict[int, float] = collections.defaultdict(float)

    def has_room(index: int, name: str) -> bool:
        return not filled[index] or filled[index] + heights[name] <= tallest

    in_order = sorted(group, key=flow.depth.__getitem__)
    for name in in_order:
        earliest = max((index_of[driver] + 1 for driver in flow.forward.predecessors(name)), default=0)
        index_of[name] = next(index for index in itertools.count(earliest) if has_room(index, name))
        filled[index_of[name]] += heights[name]

    for name in reversed(in_order):
        present = index_of[name]
        latest = min((index_of[reader] - 1 for reader in flow.forward.successors(name)), default=present)
        filled[present] -= heights[name]
        index_of[name] = next((index for index in range(latest, present, -1) if has_room(index, name)), present)
        filled[index_of[name]] += heights[name]
    return index_of


def column_widths(columns: Columns, shapes: Mapping[str, Shape]) -> list[float]:
    """About how much of a row each column takes."""
    return [max(shapes[name].footprint.width for name in names) + _USUAL_GAP for names in columns]


def folded(columns: Columns, count: int, circuit: Circuit, shapes: Mapping[str, Shape]) -> list[Columns]:
    """`count` rows of much the same width, broken where few wires pass."""
    edges = [0.0, *itertools.accumulate(column_widths(columns, shapes))]
    mean_width = edges[-1] / count
    passing = _nets_passing(columns, circuit)

    def row_cost(start: int, end: int) -> float:
        excess = (edges[end] - edges[start]) / mean_width - 1
        return _UNEVENNESS * excess**2 + passing[start]

    @functools.cache
    def best_breaks(rows: int, end: int) -> _Breaks:
        """The cheapest way to fold the columns before `end` into so many rows."""
        if rows == 1:
            return _Breaks(row_cost(0, end), [0])
        start = min(range(rows - 1, end), key=lambda start: best_breaks(rows - 1, start).cost + row_cost(start, end))
        before = best_breaks(rows - 1, start)
        return _Breaks(before.cost + row_cost(start, end), [*before.starts, start])

    starts = best_breaks(count, len(columns)).starts
    return [columns[start:end] for start, end in itertools.pairwise([*starts, len(columns)])]


def with_returns_at_home(rows: list[Columns], flow: Flow) -> list[Columns]:
    """Blocks that feed back to an earlier row move there, next to the block that they feed, if they fit."""
    rows = [[list(names) for names in columns] for columns in rows]
    for path in flow.returns:
        home = next(columns for columns in rows if path.destination in column_indices(columns))
        index_of = column_indices(home)
        first = min(index_of[path.destination] + len(path.blocks), len(home) - 1)
        if path.origin in index_of or first + 1 - len(path.blocks) < index_of[path.destination]:
            continue
        for names in itertools.chain.from_iterable(rows):
            names[:] = [name for name in names if name not in path.blocks]
        for steps_back, name in enumerate(path.blocks):
            home[first - steps_back].append(name)
    return rows


def _nets_passing(columns: Columns, circuit: Circuit) -> collections.Counter[int]:
    """How many nets a break before each column would cut."""
    index_of = column_indices(columns)
    passing: collections.Counter[int] = collections.Counter()
    for source, targets in circuit.nets.items():
        indices = [index_of[end.block] for end in (source, *targets)]
        passing.update(range(min(indices) + 1, max(indices) + 1))
    return passing
