"""The picture of a sweep."""

import collections
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from stillwave.diagrams.style import axis_label, new_figure, plain
from stillwave.diagrams.traffic.studies.metrics import SHOWN
from stillwave.solvers.checks import InputError, suggestion

if TYPE_CHECKING:
    from stillwave.diagrams.sweeps.sweep import Sweep

_MOST_TICKS, _BINS = 25, 8


def sweep_figure(sweep: "Sweep", metric: str | None) -> Figure:
    numeric = list(
        dict.fromkeys(
            name
            for row in sweep.rows
            for name, value in row.items()
            if isinstance(value, float) and name not in sweep.keys
        )
    )
    if metric is not None and numeric and metric not in numeric:
        raise InputError(f"The sweep has no metric {metric!r}. {suggestion(metric, numeric)}")
    metric = metric or next(iter(numeric), "")
    heading, unit, factor = SHOWN.get(metric, (metric, "", 1.0))
    across, up = (*(_axis(*sweep.column(key)) for key in sweep.keys[:2]), ("", [""], [0] * len(sweep.rows)))[:2]

    groups = collections.defaultdict(list)
    for row, *cell in zip(sweep.rows, up[2], across[2], strict=True):
        groups[tuple(cell)].append(row)
    table, troubled = np.full((len(up[1]), len(across[1])), np.nan), []
    for (line, place), rows in groups.items():
        values = [factor * row[metric] for row in rows if np.isfinite(row.get(metric, np.nan))]
        table[line, place] = np.median(values) if values else np.nan
        if 2 * sum(row["status"] != "ok" for row in rows) >= len(rows):
            troubled.append((place, line))

    figure = new_figure(7.5, 5 if len(table) > 1 else 2.5)
    axes, known = figure.subplots(), table[np.isfinite(table)]
    if known.size:
        wide = known.min() >= 0 and known.max() > 100 * known.min() and known.max() > 1e-9
        norm = (
            LogNorm(max(known.min(), 1e-9), min(known.max(), 1e6 * max(known.min(), 1e-2)), clip=True) if wide else None
        )
        image = axes.imshow(table, norm=norm, cmap="cividis", origin="lower", aspect="auto")
        figure.colorbar(image, label=axis_label(heading, unit))
    if troubled:
        axes.plot(
            *np.transpose(troubled),
            "X",
            color="white",
            markeredgecolor="black",
            markersize=9,
            label="diverged or failed",
        )
        figure.legend(loc="outside upper right", frameon=False)
    axes.set(
        xlabel=plain(across[0]), ylabel=plain(up[0]), xlim=(-0.5, len(across[1]) - 0.5), ylim=(-0.5, len(up[1]) - 0.5)
    )
    axes.set_xticks(range(len(across[1])), across[1], rotation=45 if sum(map(len, across[1])) > 60 else 0)
    axes.set_yticks(range(len(up[1])), up[1])
    return figure


def _axis(heading: str, values: list[Any]) -> tuple[str, list[str], list[int]]:
    """The heading, the ticks, and each case's tick. Many different numbers are put into bins."""
    if not all(isinstance(value, int | float) for value in values):
        ticks = list(dict.fromkeys(map(str, values)))
        return heading, list(map(plain, ticks)), [ticks.index(str(value)) for value in values]
    distinct, places = np.unique(values, return_inverse=True)
    if len(distinct) > _MOST_TICKS:
        edges = np.linspace(distinct[0], distinct[-1], _BINS + 1)
        distinct, places = (edges[1:] + edges[:-1]) / 2, np.digitize(values, edges[1:-1])
    return heading, [f"{tick:.4g}" for tick in distinct], places.tolist()
