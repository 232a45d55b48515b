"""Pictures of one signal."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from stillwave.diagrams.results.recording import Recording
from stillwave.diagrams.results.thinning import thinned
from stillwave.diagrams.style import (
    BLUE,
    GREEN,
    VERMILION,
    axis_label,
    display_units,
    line_style,
    new_figure,
    plain,
)
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.grids import interpolate


class Trace(NamedTuple):
    """One channel, in display units."""

    name: str
    unit: str
    values: Array


def traces(signal: Recording, channels: Sequence[str] | None) -> list[Trace]:
    """The named channels, by default all. A scalar is its own one trace."""
    shown_in = display_units(signal.type.units)
    if signal.type.kind == "scalar":
        (display,) = shown_in
        return [Trace(signal.name, display.unit, signal.values * display.factor)]
    if isinstance(channels, str):
        channels = [channels]
    chosen = []
    for name in channels or signal.channels:
        values = signal.channel(name)
        display = shown_in[signal.channels.index(name)]
        chosen.append(Trace(name, display.unit, values * display.factor))
    return chosen


def plot_signal(signal: Recording, channels: Sequence[str] | None, surface: bool, mark: float | None) -> Figure:
    signal = thinned(signal)
    chosen = traces(signal, channels)
    if signal.type.kind != "field":
        if surface:
            raise InputError(f"{signal.name} is {signal.type}; only a field can be drawn as a surface.")
        return _lines(signal, chosen, mark)
    require_frames(signal)
    if surface:
        return _surfaces(signal, chosen, mark)
    return _heat_maps(signal, chosen, mark)


def require_frames(signal: Recording) -> None:
    if signal.type.kind != "field" or len(signal.time) < 2:
        raise InputError(f"This takes a field with at least two frames, but got {signal!r}.")


def _lines(signal: Recording, chosen: list[Trace], mark: float | None) -> Figure:
    """A panel for each unit."""
    units = list(dict.fromkeys(trace.unit for trace in chosen))
    figure = new_figure(7, 1 + 2.2 * len(units))
    panels = figure.subplots(len(units), sharex=True, squeeze=False).flat
    for axes, unit in zip(panels, units, strict=True):
        in_this_unit = [trace for trace in chosen if trace.unit == unit]
        for index, trace in enumerate(in_this_unit):
            axes.plot(signal.time, trace.values, label=plain(trace.name), **line_style(index))
        axes.set_ylabel(axis_label(signal.name, unit))
        axes.grid(alpha=0.3)
        if mark is not None:
            axes.axvline(mark, color="grey", linestyle=":")
        if signal.channels:
            axes.legend()
    figure.axes[-1].set_xlabel("time (s)")
    return figure


def _heat_maps(signal: Recording, chosen: list[Trace], mark: float | None) -> Figure:
    return _panels(chosen, lambda axes, trace: heat_map(axes, signal, trace, mark), height=2.9)


def _surfaces(signal: Recording, chosen: list[Trace], mark: float | None) -> Figure:
    figure = _panels(chosen, lambda axes, trace: _surface(axes, signal, trace, mark), height=4.3, projection="3d")
    lines, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(lines, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _panels(
    chosen: list[Trace], draw: Callable[[Any, Trace], None], height: float, projection: str | None = None
) -> Figure:
    """A panel for each trace, two abreast. `height` is that of one, in inches."""
    columns = min(2, len(chosen))
    rows = math.ceil(len(chosen) / columns)
    figure = new_figure(5.5 * columns, height * rows)
    for number, trace in enumerate(chosen, start=1):
        axes = figure.add_subplot(rows, columns, number, projection=projection)
        draw(axes, trace)
        axes.set_title(plain(trace.name))
    return figure


def heat_map(axes: Any, signal: Recording, trace: Trace, mark: float | None) -> None:
    image = axes.pcolorfast(edges(signal.time), edges(signal.x), trace.values.T, cmap="viridis")
    axes.figure.colorbar(image, label=plain(trace.unit))
    axes.set(xlabel="time (s)", ylabel="position (m)")
    if mark is not None and mark <= signal.time[-1]:
        axes.axvline(mark, color="white", linestyle="--")


def edges(centres: Array) -> Array:
    midpoints = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([centres[:1], midpoints, centres[-1:]])


def _surface(axes: Any, signal: Recording, trace: Trace, mark: float | None) -> None:
    axes.computed_zorder = False  # so that the lines stay in front
    # The scale starts a whole range below the lowest value, so that no part of the surface is dark.
    black = 2 * np.nanmin(trace.values) - np.nanmax(trace.values)
    x, time = np.meshgrid(signal.x, signal.time)
    axes.plot_surface(
        x, time, trace.values, rcount=120, ccount=40, cmap="Greys_r", vmin=black, edgecolor="0.3", linewidth=0.2
    )
    _lines_on_surface(axes, signal.time, signal.x, trace.values, mark)
    axes.set(xlabel="position (m)", ylabel="time (s)")
    axes.set_zlabel(plain(trace.unit), rotation=90, labelpad=6)
    axes.zaxis.set_rotate_label(False)
    axes.view_init(elev=28, azim=-50)
    axes.set_box_aspect((4, 5, 2.6), zoom=0.92)


def _lines_on_surface(axes: Any, time: Array, x: Array, values: Array, mark: float | None) -> None:
    axes.plot(x, np.full_like(x, time[0]), values[0], color=BLUE, linewidth=2, label="initial profile")
    axes.plot(np.full_like(time, x[-1]), time, values[:, -1], color=VERMILION, linewidth=1.5, label="at the outlet")
    if mark is not None and mark <= time[-1]:
        profile = interpolate(values.T, time, mark)
        axes.plot(x, np.full_like(x, mark), profile, "--", color=GREEN, linewidth=2.5, label=f"t = {mark:.0f} s")
