"""The picture of an analysis."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stillwave.diagrams.style import BLUE, VERMILION, line_style, new_figure, plain
from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.laplace import Complex, frequency_response
from stillwave.solvers.hyperbolic.stability import loop_gain, poles
from stillwave.solvers.traffic.riemann import dispersion, riemann_form
from stillwave.solvers.traffic.road import Freeway


def free_road_figure(road: Freeway, wavelengths: Array, string_stable: bool) -> Figure:
    figure = new_figure(5, 3.5)
    _draw_dispersion(figure.subplots(), road, wavelengths, string_stable)
    return figure


def congested_road_figure(
    road: Freeway,
    wavelengths: Array,
    string_stable: bool,
    *,
    unstable_poles: Complex,
    searched_up_to: float | None,
    cancellation: float,
    delay_margin: float,
) -> Figure:
    figure = new_figure(10, 7)
    (top_left, top_right), (bottom_left, bottom_right) = figure.subplots(2, 2)
    _draw_dispersion(top_left, road, wavelengths, string_stable)
    _draw_poles(top_right, road, unstable_poles, searched_up_to)
    _draw_response(bottom_left, road)
    _draw_loop_gain(bottom_right, road, cancellation, delay_margin)
    return figure


def _draw_dispersion(axes: Axes, road: Freeway, wavelengths: Array, string_stable: bool) -> None:
    axes.semilogx(wavelengths, dispersion(road, wavelengths).real, color=BLUE)
    verdict = "string stable" if string_stable else "not string stable"
    _label(axes, f"Waves on an endless road: {verdict}", x="wavelength (m)", y="growth rate (1/s)")


def _draw_poles(axes: Axes, road: Freeway, unstable: Complex, searched_up_to: float | None) -> None:
    """The unstable ones, and beside them those that decay by less than e^3 in t_F."""
    time = road.settling_time
    highest = searched_up_to or max(1.3 * unstable.imag.max(initial=0), 60 / time)
    stable = poles(riemann_form(road).system, region=(-3 / time, -2e-6 / time, 0, highest))
    axes.plot(stable.real, stable.imag, "o", color=BLUE, markersize=4, label="stable")
    axes.plot(unstable.real, unstable.imag, "x", color=VERMILION, label="unstable")
    axes.axvline(0, color="black", linewidth=0.8)
    _label(axes, "Poles without control", x="growth rate (1/s)", y="frequency (rad/s)")
    axes.locator_params(axis="x", nbins=5)
    axes.legend()


def _draw_response(axes: Axes, road: Freeway) -> None:
    form = riemann_form(road)
    frequencies = np.geomspace(0.3, 300, 2000) / road.settling_time
    state = form.to_physical @ frequency_response(form.system, frequencies, road.length / 2)
    speeds = np.abs(state)[:, 1::2, 0] / 10  # 1 m/s for each veh/s is 0.1 km/h for each 100 veh/h
    for kind, vehicles in enumerate(road.classes):
        axes.loglog(frequencies, speeds[:, kind], label=plain(vehicles.name), linewidth=1, **line_style(kind))
    _label(axes, "From U to the speed mid-way", x="frequency (rad/s)", y="km/h for each 100 veh/h")
    axes.legend()


def _draw_loop_gain(axes: Axes, road: Freeway, cancellation: float, delay_margin: float) -> None:
    frequencies = np.linspace(0.3, 1800, 9000) / road.settling_time
    gain = loop_gain(riemann_form(road).system, frequencies, cancellation)
    axes.loglog(frequencies, np.abs(gain).clip(1e-3), color=BLUE, linewidth=0.6)
    axes.axhline(1, color="black", linewidth=0.8)
    margin = "unlimited" if delay_margin == math.inf else f"{delay_margin:.2f} s"
    _label(axes, f"State feedback: delay margin {margin}", x="frequency (rad/s)", y="loop gain (ratio)")


def _label(axes: Axes, title: str, *, x: str, y: str) -> None:
    axes.set(title=title, xlabel=x, ylabel=y)
    axes.grid(alpha=0.3)
