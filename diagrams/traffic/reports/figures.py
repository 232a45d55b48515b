"""Figures that set runs side by side."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stillwave.diagrams.style import line_style, new_figure, plain
from stillwave.diagrams.traffic.reports.runs import Run
from stillwave.solvers.traffic.calm import swing
from stillwave.solvers.traffic.metrics import deviation
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.waviness import has_frames_throughout

_PER_HOUR = 3600
_KM_H = 3.6
_LEGEND_LETTERS = 100  # that fit across the figure
_SAMPLE_LETTERS = 8  # that a line's sample is as wide as
_LARGEST_DRAWN = 1e12


def loops_figure(runs: Sequence[Run]) -> Figure:
    """r(t) on a log scale, above the U(t) that was applied. The marks are those of the first scenario."""
    shows_waves = any(run.acts_on_speeds for run in runs)  # such a road may be calm far from its equilibrium
    figure = new_figure(8, 8 if shows_waves else 6)
    above, *between, below = figure.subplots(3 if shows_waves else 2, sharex=True)
    for axes in between:
        _draw_swings(axes, runs)
    for index, run in enumerate(runs):
        state = run.result["plant.state"]
        if not len(state.time):
            continue
        # Clipped, since the axes cannot span a run that has diverged or come exactly to rest.
        distance = deviation(run.scenario.road, state).clip(1e-12, 1e12)
        above.semilogy(state.time, distance, label=plain(run.name), **line_style(index))
        outflow = run.result["meter.outflow"]
        below.plot(outflow.time, _PER_HOUR * outflow.values.clip(-1e9, 1e9), linewidth=1, **line_style(index))
    _mark_crossings(above, runs[0].scenario.road)
    _mark_limits(below, runs[0].scenario._meter_limits)

    longest_name = max(len(run.name) for run in runs)
    columns = int(np.clip(_LEGEND_LETTERS // (longest_name + _SAMPLE_LETTERS), 1, 4))
    figure.legend(*above.get_legend_handles_labels(), loc="outside lower center", ncols=columns, frameon=False)
    above.set(ylabel="relative deviation, r")
    below.set(xlabel="time (s)", ylabel="outflow change, U (veh/h)")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure


def _draw_swings(axes: Axes, runs: Sequence[Run]) -> None:
    for index, run in enumerate(runs):
        state = run.result["plant.state"]
        if has_frames_throughout(state.time) and np.abs(state.values).max() < _LARGEST_DRAWN:
            axes.plot(state.time, _KM_H * swing(state.time, state), **line_style(index))
    axes.set(ylabel="swing of speeds in 5 min (km/h)", ylim=(0, None))


def _mark_crossings(axes: Axes, road: Freeway) -> None:
    for label, time in (("$t_F$", road.crossing_time), ("$2\\,t_F$", 2 * road.crossing_time)):
        _, end = axes.get_xlim()
        if road.congested and time < end:
            axes.axvline(time, color="grey", linewidth=0.8)
            axes.text(time, 1.01, label, transform=axes.get_xaxis_transform(), ha="center", va="bottom")


def _mark_limits(axes: Axes, limits: tuple[float, float]) -> None:
    for limit in filter(math.isfinite, limits):
        line = axes.axhline(_PER_HOUR * limit, color="0.6", linewidth=4, alpha=0.5, zorder=1)
        axes.legend([line], ["the meter's limits"], loc="right")
