"""A picture of traffic data in which a misreading shows: its speeds in time and space, and flow against density."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from stillwave.diagrams.style import BLUE, COLOURS, VERMILION, new_figure, plain
from stillwave.diagrams.traffic.reports.data_summary import short_name, time_unit
from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.screening.drift import CONGESTED, USUAL_WAVE
from stillwave.solvers.traffic.screening.findings import KM_H, PER_HOUR, PER_KM, Finding
from stillwave.solvers.traffic.totals import Totals, block_means, block_starts, percentile, totals

_MOST_TIMES = 1000  # that are drawn; more are averaged
_MOST_PLACES = 500
_MOST_POINTS = 20_000
_FEW_POINTS = 300
_FEW_LOOK: dict[str, Any] = {"markersize": 6, "alpha": 0.8, "clip_on": False}
_MANY_LOOK: dict[str, Any] = {"markersize": 2.5, "alpha": 0.3}
_MOST_CLASSES = 4  # that have a row of their own
_GAP = 1.5  # usual steps
_NO_VALUE = "0.85"  # a grey
_TITLE_LETTERS = 130
_USUAL_LANE = ((0, 20, 140), (0, 2100, 0))  # veh/km and veh/h


class _Cells(NamedTuple):
    """Along one axis: a field's means over cells, and their edges. A gap is a cell with no value."""

    means: Array
    edges: Array


def data_figure(data: TrafficData, found: Sequence[Finding]) -> Figure:
    """A row for all vehicles, and one for each of the commonest classes. What the check found stands above."""
    rows = {"all vehicles": totals(data), **_classes(data)}
    figure = new_figure(12, 1.6 + 2.8 * len(rows))
    panels = figure.subplots(len(rows), 2, squeeze=False, width_ratios=(3, 2))
    top_speed = KM_H * np.fmax.reduce([percentile(fields.speed, 99.9) for fields in rows.values()])
    for index, (name, fields) in enumerate(rows.items()):
        left, right = panels[index]
        left.set_title(plain(f"Speed of {name}"))
        if np.isnan(fields.speed).all():
            _say(left, "no speed is known")
        elif len(data.x) == 1:
            _draw_series(left, data.time, KM_H * fields.speed[:, 0])
        else:
            _draw_field(left, data, KM_H * fields.speed, top_speed)
        if np.isnan(fields.flow).all():
            _draw_histogram(right, fields)
        else:
            _draw_flows(right, fields, data.lanes, COLOURS[index], with_usual_lane=index == 0)
    if found:
        verdict = "The check failed." if any(finding.impossible for finding in found) else "Doubtful."
        title = " ".join([verdict, *(finding.seen for finding in found)])
        figure.suptitle(plain(textwrap.fill(title, _TITLE_LETTERS)), color=VERMILION)
    return figure


def _classes(data: TrafficData) -> dict[str, Totals]:
    if len(data.classes) == 1:
        return {}
    commonest = np.argsort(-np.nansum(data.density, axis=(0, 2)), kind="stable")[:_MOST_CLASSES]
    flow = data.flow
    return {
        f"the class {short_name(data.classes[index])}": Totals(
            data.density[:, index], data.speed[:, index], flow[:, index]
        )
        for index in commonest
    }


def _cells(field: Array, axis: Array, most: int, *, with_gaps: bool) -> _Cells:
    """Along the first axis of the field."""
    usual = float(np.median(np.diff(axis))) if len(axis) > 1 else 1.0
    size = usual * np.ceil((np.ptp(axis) + usual) / usual / most)
    starts = block_starts(axis, size * (1 - 1e-9)) if size > usual else np.arange(len(axis))
    centres = block_means(axis, starts)
    means = block_means(field, starts)
    middles = (centres[1:] + centres[:-1]) / 2
    edges = np.concatenate([centres[:1] - size / 2, middles, centres[-1:] + size / 2])
    if not with_gaps:
        return _Cells(means, edges)
    after_gap = 1 + np.flatnonzero(np.diff(centres) > (_GAP + (size > usual)) * size)
    edges[after_gap] = centres[after_gap] - size / 2
    edges = np.insert(edges, after_gap, centres[after_gap - 1] + size / 2)
    return _Cells(np.insert(means, after_gap, np.nan, axis=0), edges)


def _draw_field(axes: Axes, data: TrafficData, speed: Array, top_speed: float) -> None:
    unit, seconds = time_unit(np.ptp(data.time))
    length_unit = "km" if np.ptp(data.x) >= 2000 else "m"
    metres = 1000.0 if length_unit == "km" else 1.0
    in_time = _cells(speed, data.time, _MOST_TIMES, with_gaps=True)
    in_space = _cells(in_time.means.T, data.x, _MOST_PLACES, with_gaps=False)
    colours = colormaps["viridis"].with_extremes(bad=_NO_VALUE)
    time = in_time.edges / seconds
    x = in_space.edges / metres
    mesh = axes.pcolormesh(time, x, in_space.means, cmap=colours, vmin=0, vmax=top_speed or 1, rasterized=True)
    has_gaps = np.isnan(in_space.means).any()
    axes.figure.colorbar(mesh, label="speed (km/h); grey is no value" if has_gaps else "speed (km/h)")
    axes.set(xlabel=f"time ({unit})", ylabel=f"position ({length_unit}); traffic drives upward")
    if len(data.time) > 1 and (speed < KM_H * CONGESTED).any():
        _draw_usual_wave(axes, time, x, slope=-USUAL_WAVE * seconds / metres)


def _draw_usual_wave(axes: Axes, time: Array, x: Array, slope: float) -> None:
    """Jams that lean the other way, or far more or less, betray the axes."""
    outline = [patheffects.withStroke(linewidth=3, foreground="black")]
    middle = (time[[0, -1]].mean(), x[[0, -1]].mean())
    label = f"a usual wave, {KM_H * USUAL_WAVE:.0f} km/h upstream"
    axes.axline(middle, slope=slope, color="white", linewidth=1.2, path_effects=outline, label=label)
    axes.legend(loc="upper right", fontsize="small")


def _draw_series(axes: Axes, time: Array, speed: Array) -> None:
    """Every reading of a short series. Of a long one, a sample and the means."""
    unit, seconds = time_unit(np.ptp(time))
    cells = _cells(speed, time, _MOST_TIMES // 3, with_gaps=True)
    is_long = len(cells.means) < len(time)
    shown = _sample(len(time))
    _scatter(axes, time[shown] / seconds, speed[shown], BLUE, "readings")
    centres = (cells.edges[1:] + cells.edges[:-1]) / 2
    axes.plot(centres / seconds, cells.means, color="black" if is_long else BLUE, linewidth=1, label="their mean")
    axes.set(xlabel=f"time ({unit})", ylabel="speed (km/h)")
    if is_long:
        axes.legend(loc="lower right", fontsize="small", markerscale=3)


def _draw_flows(axes: Axes, fields: Totals, lanes: Array | None, colour: str, *, with_usual_lane: bool) -> None:
    shared_by = 1.0 if lanes is None else lanes
    known = ~np.isnan(fields.flow)
    density = (PER_KM * fields.density / shared_by)[known]
    flow = (PER_HOUR * fields.flow / shared_by)[known]
    if with_usual_lane:
        axes.plot(*_USUAL_LANE, color="black", linestyle="--", linewidth=1, label="one usual lane")
        axes.legend(loc="upper right", fontsize="small")
    shown = _sample(len(flow))
    _scatter(axes, density[shown], flow[shown], colour, None)
    axes.set_xlim(left=0)
    title = "Over all lanes" if lanes is None else "For one lane"
    axes.set(title=title, xlabel="density (veh/km)", ylabel="flow (veh/h)")


def _draw_histogram(axes: Axes, fields: Totals) -> None:
    """In place of flow against density, whichever of speed and density there is."""
    for label, values in (("speed (km/h)", KM_H * fields.speed), ("density (veh/km)", PER_KM * fields.density)):
        known = values[~np.isnan(values)]
        if known.size:
            axes.hist(known, bins=40, range=(min(0, known.min()), 1.05 * abs(known.max()) or 1), color=BLUE)
            axes.set(title="No flow is known", xlabel=label, ylabel="readings")
            return
    _say(axes, "no flow is known")


def _sample(count: int) -> NDArray[np.int64]:
    return np.random.default_rng(0).choice(count, min(count, _MOST_POINTS), replace=False)


def _scatter(axes: Axes, x: Array, y: Array, colour: str, label: str | None) -> None:
    look = _FEW_LOOK if len(x) <= _FEW_POINTS else _MANY_LOOK
    axes.plot(x, y, "o", color=colour, markeredgewidth=0, rasterized=True, label=label, zorder=1.5, **look)
    axes.update_datalim([(0, 0)], updatex=False)
    axes.autoscale_view()
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center")
    axes.set(xticks=[], yticks=[])
