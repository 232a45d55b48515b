"""A sweep's table."""

import collections
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from stillwave.blocks.block import Block
from stillwave.blocks.parameters import described
from stillwave.diagrams.files import PathLike, write_csv
from stillwave.diagrams.sweeps.display import Display
from stillwave.diagrams.units import split_quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen(eq=False)
class Sweep:
    """The table that `sweep` gives.

    Attributes:
        keys: The swept keys.
        rows: A dict for each case: the swept keys, "status" ("ok", "diverged" or "failed"), "reason", and the metrics.

    Example:
        >>> from stillwave.diagrams import sweep
        >>> grid = {"road.length": ["500 m", "800 m"], "plant.cells": [10], "run.duration": ["10 s"]}
        >>> table = sweep("one-class", grid, workers=1)
        >>> table.column("road.length")
        ('road.length (m)', [500.0, 800.0])
        >>> [row["status"] for row in table.rows]
        ['ok', 'ok']
    """

    keys: tuple[str, ...]
    rows: Sequence[Mapping[str, Any]] = attrs.field(repr=False)
    _displays: Mapping[str, Display] = attrs.field(factory=dict, repr=False)

    def column(self, name: str) -> tuple[str, list[Any]]:
        """A column's heading and values. Quantities that share a unit become numbers, with the unit in the heading.

        Args:
            name: A swept key, "status", "reason" or a metric. A row that lacks it gives None.
        """
        values = [row.get(name) for row in self.rows]
        quantities = [quantity for quantity in map(split_quantity, values) if quantity]
        units = {unit for _, unit in quantities}
        share_a_unit = len(quantities) == len(values) and len(units) == 1 and "" not in units
        if name in self.keys and share_a_unit:
            return f"{name} ({units.pop()})", [number for number, _ in quantities]
        return name, values

    def to_csv(self, path: PathLike) -> None:
        """Write the table, with the metrics in SI units. Swept blocks and functions are written by name.

        Args:
            path: The file; it is replaced whole or not at all.
        """
        names = dict.fromkeys(name for row in self.rows for name in row)
        headings, columns = zip(*map(self._legible_column, names), strict=True)
        write_csv(path, [headings, *zip(*columns, strict=True)])

    def plot(self, metric: str | None = None) -> "Figure":
        """A heat map over the first two keys, of the median over any others. Crosses mark cases that went wrong.

        Args:
            metric: The one to show; by default the first that is a number.
        """
        from stillwave.diagrams.sweeps.heat_map import heat_map, metric_named

        metric = metric_named(metric, self.rows, self.keys)
        columns = [self._legible_column(key) for key in self.keys[:2]]
        return heat_map(self.rows, columns, metric, self._displays.get(metric, Display(metric)))

    def _legible_column(self, name: str) -> tuple[str, list[Any]]:
        heading, values = self.column(name)
        names = _names_of_code(values)
        return heading, [names.get(id(value), value) for value in values]


def _names_of_code(values: list[Any]) -> dict[int, str]:
    """A short name for each block or function, by its id. Those that would read alike are numbered."""
    names = {id(value): described(value) for value in values if isinstance(value, Block) or callable(value)}
    totals = collections.Counter(names.values())
    counts: collections.Counter[str] = collections.Counter()
    for identity, name in names.items():
        counts[name] += 1
        if totals[name] > 1:
            names[identity] = f"{name} {counts[name]}"
    return names
