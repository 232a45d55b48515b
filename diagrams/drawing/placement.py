"""Gives the blocks of one row their heights, and the wires that pass its columns theirs.

Whatever should be level goes in as one rigid piece: a chain of blocks, a long wire, or a feedback wire with the blocks
on it. Each piece takes the free height nearest to the one that it wants, so no wire can run through a block.
Gap i lies to the left of column i.
"""

import collections
import itertools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from stillwave.diagrams.drawing.circuit import End
from stillwave.diagrams.drawing.columns import Columns, column_indices
from stillwave.diagrams.drawing.geometry import GRID
from stillwave.diagrams.drawing.scene import Scene

_UP = -1
_DOWN = 1
_EITHER_WAY = 0


class Run(NamedTuple):
    """A level stretch of a net across some columns."""

    net: End
    columns: range
    y: float


class _Wish(NamedTuple):
    """The height that a piece wants, and the way to look for room if that is taken."""

    y: float
    way: int


class _Link(NamedTuple):
    source: End
    target: End


_Chain = dict[str, float]
"""Blocks that are level with each other's pins, each with its height in the piece."""


class Placement:
    """The heights in a row.

    column: of each block. heights: of each block's origin. ends: each net's ports in the row.
    roots: for each net with a port in the row, the gap from which it spreads.
    runs: the wires across columns.
    """

    def __init__(self, scene: Scene, columns: Columns, from_above: set[End]) -> None:
        """`from_above` holds the nets that are driven in an earlier row."""
        self._scene = scene
        self.column = column_indices(columns)
        self._taken: dict[int, set[float]] = collections.defaultdict(set)
        self.heights: dict[str, float] = {}
        self.runs: list[Run] = []
        self.ends = self._ends_by_net()
        self.roots = {net: self._root(net, net in from_above) for net in self.ends}

        self._place_forward_blocks()
        self._place_forward_wires()
        self._place_feedback()

    def gap(self, end: End) -> int:
        column = self.column[end.block]
        return column + 1 if self._scene.is_on_the_right(end) else column

    def y(self, end: End) -> float:
        return self.heights[end.block] + self._offset(end)

    def _y_so_far(self, end: End) -> float:
        """A block that faces left gets its height last, and counts as at zero until then."""
        return self.heights.get(end.block, 0) + self._offset(end)

    def _offset(self, end: End) -> float:
        return self._scene.pin(end).entry.y

    def _ends_by_net(self) -> dict[End, list[End]]:
        found = {}
        for net, targets in self._scene.circuit.nets.items():
            ends = [end for end in (net, *targets) if end.block in self.column]
            if ends:
                found[net] = ends
        return found

    def _root(self, net: End, is_from_above: bool) -> int:
        if net.block in self.column:
            return self.gap(net)
        gaps = [self.gap(end) for end in self.ends[net]]
        return min(gaps) if is_from_above else max(gaps)

    def _place_forward_blocks(self) -> None:
        """The longest chain first; then, chain by chain, what hangs on the blocks that have their place."""
        turned = self._scene.flow.turned
        waiting = [name for name in self.column if name not in turned]
        waiting.sort(key=lambda name: -self.column[name])
        while waiting:
            last = self._next_driver() or waiting[0]
            chain = self._chain_to(last)
            wish = self._wish(chain)
            self._put(chain, self._nearest_free(self._lines(chain), wish))
            waiting = [name for name in waiting if name not in chain]

    def _forward_wires(self, name: str) -> list[_Link]:
        """The forward wires to a block from within the row, those nearest its middle first."""
        wires = []
        for port, source in self._scene.circuit.wires_into(name).items():
            if source.block in self.column and End(name, port) not in self._scene.flow.feedback:
                wires.append(_Link(source, End(name, port)))
        return sorted(wires, key=lambda wire: abs(self._offset(wire.target)))

    def _next_driver(self) -> str | None:
        """A block without a place that drives one with a place. Going from left to right keeps branches apart."""
        for name in sorted(self.heights, key=self.column.__getitem__):
            for source, _ in self._forward_wires(name):
                if source.block not in self.heights:
                    return source.block
        return None

    def _chain_to(self, last: str) -> _Chain:
        """From a block back along its main inputs, for as long as they come from the column before."""
        chain = {last: 0.0}
        name = last
        while True:
            links = [
                link
                for link in self._forward_wires(name)
                if link.source.block not in self.heights and self.gap(link.source) == self.gap(link.target)
            ]
            if not links:
                return chain
            source, target = max(links, key=lambda link: self._scene.flow.depth[link.source.block])
            chain[source.block] = chain[name] + self._offset(target) - self._offset(source)
            name = source.block

    def _wish(self, chain: _Chain) -> _Wish:
        """Level with a block that the chain drives, or else with one that drives it."""
        for reader in self.heights:
            wires = self._forward_wires(reader)
            for source, target in wires:
                if source.block in chain:
                    y = self.y(target) - self._offset(source) - chain[source.block]
                    return _Wish(y, self._side_of(target, wires))
        for name in reversed(chain):
            for source, target in self._forward_wires(name):
                if source.block in self.heights:
                    return _Wish(self.y(source) - self._offset(target) - chain[name], _EITHER_WAY)
        return _Wish(0, _DOWN)

    def _side_of(self, target: End, wires: list[_Link]) -> int:
        """Whether an input lies above or below those of its block that are served already."""
        served = [self._offset(other) for source, other in wires if source.block in self.heights]
        middle = sum(served) / len(served) if served else 0
        return _UP if self._offset(target) < middle else _DOWN

    def _place_forward_wires(self) -> None:
        spans = {net: range(self.roots[net], max(map(self.gap, ends))) for net, ends in self.ends.items()}
        for net in sorted(spans, key=lambda net: len(spans[net])):
            if not spans[net]:
                continue
            lines = {column: [0.0] for column in spans[net]}
            first = min(self.ends[net], key=self.gap)
            last = max(self.ends[net], key=self.gap)
            y = self._y_so_far(first)
            if not self._is_free(lines, y):
                y = self._nearest_free(lines, _Wish(self._y_so_far(last), _EITHER_WAY))
            self._put_run(Run(net, spans[net], y))

    def _place_feedback(self) -> None:
        """Beneath all else, the short loops first so that the long ones enclose them."""
        riders = self._riders()
        spans = {net: range(min(map(self.gap, ends)), self.roots[net]) for net, ends in self.ends.items()}
        for net in sorted(spans, key=lambda net: len(spans[net]) + len(riders.get(net, ()))):
            chain = riders.get(net, {})
            lines = self._lines(chain) | {column: [0.0] for column in spans[net]}
            if not lines:
                continue
            y = max(max(self._taken[column], default=0) - min(own) for column, own in lines.items()) + GRID
            self._put(chain, y)
            if spans[net]:
                self._put_run(Run(net, spans[net], y))

    def _riders(self) -> dict[End, _Chain]:
        """The row's blocks that face left, by the net that leaves the last of each line of them."""
        riders = {}
        for path in self._scene.flow.returns:
            outputs = [End(name, self._scene.circuit.parts[name].outputs[0]) for name in path.blocks]
            outputs = [output for output in outputs if output.block in self.column]
            if outputs:
                riders[outputs[-1]] = {output.block: -self._offset(output) for output in outputs}
        return riders

    def _lines(self, chain: _Chain) -> dict[int, list[float]]:
        """The grid lines that a chain covers in each of its columns."""
        lines = {}
        for name, y in chain.items():
            footprint = self._scene.shapes[name].footprint
            covered = range(int(footprint.top), int(footprint.bottom) + 2 * GRID, GRID)
            lines[self.column[name]] = [y + line for line in covered]
        return lines

    def _is_free(self, lines: Mapping[int, Iterable[float]], y: float) -> bool:
        return not any(y + line in self._taken[column] for column, own in lines.items() for line in own)

    def _nearest_free(self, lines: Mapping[int, Iterable[float]], wish: _Wish) -> float:
        ways = [_DOWN, _UP] if wish.way == _EITHER_WAY else [wish.way]
        heights = (wish.y + way * distance for distance in itertools.count(0, GRID) for way in ways)
        return next(y for y in heights if self._is_free(lines, y))

    def _put(self, chain: _Chain, y: float) -> None:
        for column, own in self._lines(chain).items():
            self._taken[column].update(y + line for line in own)
        self.heights.update({name: y + offset for name, offset in chain.items()})

    def _put_run(self, run: Run) -> None:
        for column in run.columns:
            self._taken[column].add(run.y)
        self.runs.append(run)
