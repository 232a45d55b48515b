"""Figures that set runs side by side."""

import math
from collections.abc import Mapping

from matplotlib.figure import Figure

from stillwave.diagrams.results.result import Result
from stillwave.diagrams.style import line_style, new_figure, plain
from stillwave.diagrams.traffic.scenarios.scenario import Scenario
from stillwave.solvers.traffic.metrics import deviation


def loops_figure(scenarios: Mapping[str, Scenario], runs: Mapping[str, Result]) -> Figure:
    """r(t) on a log scale, above the U(t) that was applied. The marks are those of the first scenario."""
    first = next(iter(scenarios.values()))
    road, (low, high) = first.road, first.meter.limits
    figure = new_figure(8, 6)
    above, below = figure.subplots(2, sharex=True)
    for index, (name, result) in enumerate(runs.items()):
        state, outflow = result["plant.state"], result["meter.outflow"]
        if not len(state.time):
            continue
        above.semilogy(
            state.time, deviation(scenarios[name].road, state).clip(1e-12, 1e12), label=plain(name), **line_style(index)
        )
        below.plot(outflow.time, 3600 * outflow.values.clip(-1e9, 1e9), linewidth=1, **line_style(index))
    for label, time in (("$t_F$", road.crossing_time), ("$2\\,t_F$", 2 * road.crossing_time)):
        if road.congested and time < above.get_xlim()[1]:
            above.axvline(time, color="grey", linewidth=0.8)
            above.text(time, 1.01, label, transform=above.get_xaxis_transform(), ha="center", va="bottom")
    above.set(ylabel="relative deviation, r")
    for limit in filter(math.isfinite, (low, high)):
        line = below.axhline(3600 * limit, color="0.6", linewidth=4, alpha=0.5, zorder=1)
        below.legend([line], ["the meter's limits"], loc="right")
    figure.legend(*above.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    below.set(xlabel="time (s)", ylabel="outflow change, U (veh/h)")
    for axes in (above, below):
        axes.grid(alpha=0.3)
    return figure
