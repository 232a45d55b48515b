"""The picture of an analysis."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stillwave.diagrams.style import COLOURS, line_style, new_figure, plain
from stillwave.diagrams.traffic.studies.analysis import WAVELENGTHS
from stillwave.solvers.hyperbolic.laplace import frequency_response
from stillwave.solvers.hyperbolic.stability import loop_gain, poles
from stillwave.solvers.traffic.riemann import dispersion, riemann_form
from stillwave.solvers.traffic.road import Freeway

if TYPE_CHECKING:
    from stillwave.diagrams.traffic.studies.analysis import Analysis


def analysis_figure(analysis: "Analysis") -> Figure:
    road = analysis.road
    figure = new_figure(10, 7) if road.congested else new_figure(5, 3.5)
    panels = figure.subplots(*((2, 2) if road.congested else (1, 1)), squeeze=False).ravel()
    panels[0].semilogx(WAVELENGTHS, dispersion(road, WAVELENGTHS).real, color=COLOURS[0])
    verdict = "string stable" if analysis.string_stable else "not string stable"
    panels[0].set(title=f"Waves on an endless road: {verdict}", xlabel="wavelength (m)", ylabel="growth rate (1/s)")
    if road.congested:
        _poles(panels[1], analysis)
        _response(panels[2], road)
        _loop(panels[3], analysis)
    for axes in panels:
        axes.grid(alpha=0.3)
    return figure


def _poles(axes: Axes, analysis: "Analysis") -> None:
    unstable, time = analysis.unstable_poles, analysis.road.settling_time
    top = analysis.searched_up_to or max(1.3 * unstable.imag.max(initial=0), 60 / time)
    stable = poles(riemann_form(analysis.road).system, (-3 / time, -2e-6 / time, 0, top))
    axes.plot(stable.real, stable.imag, "o", color=COLOURS[0], markersize=4, label="stable")
    axes.plot(unstable.real, unstable.imag, "x", color=COLOURS[1], label="unstable")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set(title="Poles without control", xlabel="growth rate (1/s)", ylabel="frequency (rad/s)")
    axes.locator_params(axis="x", nbins=5)
    axes.legend()


def _response(axes: Axes, road: Freeway) -> None:
    form, frequencies = riemann_form(road), np.geomspace(0.3, 300, 2000) / road.settling_time
    response = np.abs(form.to_physical @ frequency_response(form.system, frequencies, road.length / 2))[:, 1::2, 0]
    for index, each in enumerate(road.classes):
        axes.loglog(frequencies, response[:, index] / 10, label=plain(each.name), linewidth=1, **line_style(index))
    axes.set(title="From U to the speed mid-way", xlabel="frequency (rad/s)", ylabel="km/h for each 100 veh/h")
    axes.legend()


def _loop(axes: Axes, analysis: "Analysis") -> None:
    road, margin = analysis.road, analysis.delay_margin or 0.0
    frequencies = np.linspace(0.3, 1800, 9000) / road.settling_time
    gain = loop_gain(riemann_form(road).system, frequencies, analysis.cancellation)
    axes.loglog(frequencies, np.abs(gain).clip(1e-3), color=COLOURS[0], linewidth=0.6)
    axes.axhline(1, color="black", linewidth=0.8)
    title = f"State feedback: delay margin {'unlimited' if margin == math.inf else f'{margin:.2f} s'}"
    axes.set(title=title, xlabel="frequency (rad/s)", ylabel="loop gain (ratio)")
