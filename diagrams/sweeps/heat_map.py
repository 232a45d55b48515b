"""The picture of a sweep."""

import collections
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from stillwave.diagrams.style import axis_label, new_figure, plain
from stillwave.diagrams.sweeps.display import Display
from stillwave.solvers.checks import Array, InputError, suggestion

Row = Mapping[str, Any]
_MOST_TICKS = 25
_BINS = 8
_MOST_LEVEL_LETTERS = 60  # in the ticks along the bottom; more are slanted
_LEAST_ON_A_LOG_SCALE = 1e-9


class _Axis(NamedTuple):
    """`places` has each case's tick."""

    heading: str
    ticks: list[str]
    places: list[int]


def metric_named(name: str | None, rows: Sequence[Row], keys: Sequence[str]) -> str:
    """By default the first that is a number; "" if no case gave any."""
    cells = (cell for row in rows for cell in row.items())
    numeric = dict.fromkeys(column for column, value in cells if isinstance(value, float) and column not in keys)
    if name is not None and numeric and name not in numeric:
        raise InputError(f"The sweep has no metric {name!r}. {suggestion(name, numeric)}")
    return name or next(iter(numeric), "")


def heat_map(rows: Sequence[Row], columns: Sequence[tuple[str, list[Any]]], metric: str, display: Display) -> Figure:
    """`columns` are the heading and values of the key that runs across, and of any that runs up."""
    across = _axis(*columns[0])
    up = _axis(*columns[1]) if len(columns) > 1 else _Axis("", [""], [0] * len(rows))
    cells = collections.defaultdict(list)
    for row, line, place in zip(rows, up.places, across.places, strict=True):
        cells[line, place].append(row)

    medians = np.full((len(up.ticks), len(across.ticks)), np.nan)
    for cell, cases in cells.items():
        values = [display.factor * row[metric] for row in cases if _is_finite(row.get(metric))]
        if values:
            medians[cell] = np.median(values)

    figure = new_figure(7.5, 5 if len(medians) > 1 else 2.5)
    axes = figure.subplots()
    known = medians[np.isfinite(medians)]
    if known.size:
        image = axes.imshow(medians, norm=_scale(known), cmap="cividis", origin="lower", aspect="auto")
        figure.colorbar(image, label=axis_label(display.heading, display.unit))
    if troubled := [cell for cell, cases in cells.items() if _half_went_wrong(cases)]:
        lines, places = np.transpose(troubled)
        axes.plot(places, lines, "X", color="white", markeredgecolor="black", markersize=9, label="diverged or failed")
        figure.legend(loc="outside upper right", frameon=False)
    _label(axes, across, up)
    return figure


def _is_finite(value: object) -> bool:
    """A case may lack a metric, or give a word for it."""
    return isinstance(value, numbers.Real) and math.isfinite(value)


def _half_went_wrong(cases: Sequence[Row]) -> bool:
    return 2 * sum(row["status"] != "ok" for row in cases) >= len(cases)


def _scale(values: Array) -> LogNorm | None:
    """Logarithmic over more than two decades, and cut off so that a diverged case does not take all the colours."""
    least = values.min()
    greatest = values.max()
    if least < 0 or greatest <= max(100 * least, _LEAST_ON_A_LOG_SCALE):
        return None
    ceiling = 1e6 * max(least, 1e-2)
    return LogNorm(max(least, _LEAST_ON_A_LOG_SCALE), min(greatest, ceiling), clip=True)


def _label(axes: Axes, across: _Axis, up: _Axis) -> None:
    axes.set(xlabel=plain(across.heading), xlim=(-0.5, len(across.ticks) - 0.5))
    axes.set(ylabel=plain(up.heading), ylim=(-0.5, len(up.ticks) - 0.5))
    is_crowded = sum(map(len, across.ticks)) > _MOST_LEVEL_LETTERS
    axes.set_xticks(range(len(across.ticks)), across.ticks, rotation=45 if is_crowded else 0)
    axes.set_yticks(range(len(up.ticks)), up.ticks)


def _axis(heading: str, values: list[Any]) -> _Axis:
    """Many different numbers are put into bins."""
    if not all(isinstance(value, int | float) for value in values):
        words = list(dict.fromkeys(map(str, values)))
        return _Axis(heading, list(map(plain, words)), [words.index(str(value)) for value in values])
    ticks, places = np.unique(values, return_inverse=True)
    if len(ticks) > _MOST_TICKS:
        edges = np.linspace(ticks[0], ticks[-1], _BINS + 1)
        ticks = (edges[1:] + edges[:-1]) / 2
        places = np.digitize(values, edges[1:-1])
    return _Axis(heading, [f"{tick:.4g}" for tick in ticks], places.tolist())
