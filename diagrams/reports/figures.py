"""Figures that set runs side by side."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from stillwave.diagrams.results.result import Result
from stillwave.diagrams.style import line_style, new_figure, plain
from stillwave.solvers.traffic.metrics import deviation
from stillwave.solvers.traffic.road import Freeway


def loops_figure(road: Freeway, runs: Mapping[str, Result]) -> Figure:
    """r(t) on a log scale, above the U(t) that was applied."""
    figure = new_figure(8, 6)
    above, below = figure.subplots(2, sharex=True)
    for index, (name, result) in enumerate(runs.items()):
        state, outflow = result["plant.state"], result["meter.outflow"]
        above.semilogy(state.time, deviation(road, state).clip(1e-12), label=plain(name), **line_style(index))
        below.plot(outflow.time, 3600 * outflow.values, **line_style(index))
    for label, time in (("$t_F$", road.settling_time), ("$2\\,t_F$", 2 * road.settling_time)):
        if time < above.get_xlim()[1]:
            above.axvline(time, color="grey", linewidth=0.8)
            above.text(time, 1.01, label, transform=above.get_xaxis_transform(), ha="center", va="bottom")
    above.set(ylabel="relative deviation, r")
    above.legend()
    below.set(xlabel="time (s)", ylabel="outflow change, U (veh/h)")
    for axes in (above, below):
        axes.grid(alpha=0.3)
    return figure
