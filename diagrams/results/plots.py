"""Pictures of one signal."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from stillwave.diagrams.results.signal import Signal
from stillwave.diagrams.results.thinning import thinned
from stillwave.diagrams.style import COLOURS, axis_label, display_units, line_style, new_figure, plain
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.grids import interpolate


class Trace(NamedTuple):
    """One channel, in display units."""

    name: str
    unit: str
    values: Array


def traces(signal: Signal, channels: Sequence[str] | None) -> list[Trace]:
    units = display_units(signal.type.units)
    if signal.type.kind == "scalar":
        return [Trace(signal.name, units[0][0], signal.values * units[0][1])]
    chosen = []
    for name in [channels] if isinstance(channels, str) else channels or signal.channels:
        values = signal.channel(name)
        unit, factor = units[signal.channels.index(name)]
        chosen.append(Trace(name, unit, values * factor))
    return chosen


def plot_signal(signal: Signal, channels: Sequence[str] | None, surface: bool, mark: float | None) -> Figure:
    signal = thinned(signal)
    chosen = traces(signal, channels)
    if signal.type.kind != "field":
        if surface:
            raise InputError(f"{signal.name} is {signal.type}; only a field can be drawn as a surface.")
        return _lines(signal, chosen, mark)
    require_frames(signal)
    columns = min(2, len(chosen))
    rows = math.ceil(len(chosen) / columns)
    figure = new_figure(5.5 * columns, (4.3 if surface else 2.9) * rows)
    for index, trace in enumerate(chosen):
        axes = figure.add_subplot(rows, columns, index + 1, projection="3d" if surface else None)
        (_surface if surface else heat_map)(axes, signal, trace, mark)
        axes.set_title(plain(trace.name))
    if surface:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def require_frames(signal: Signal) -> None:
    if signal.type.kind != "field" or len(signal.time) < 2:
        raise InputError(f"This takes a field with at least two frames, but got {signal!r}.")


def _lines(signal: Signal, chosen: list[Trace], mark: float | None) -> Figure:
    units = list(dict.fromkeys(trace.unit for trace in chosen))
    figure = new_figure(7, 1 + 2.2 * len(units))
    for axes, unit in zip(figure.subplots(len(units), sharex=True, squeeze=False).flat, units, strict=True):
        for index, trace in enumerate(each for each in chosen if each.unit == unit):
            axes.plot(signal.time, trace.values, label=plain(trace.name), **line_style(index))
        axes.set_ylabel(axis_label(signal.name, unit))
        axes.grid(alpha=0.3)
        if mark is not None:
            axes.axvline(mark, color="grey", linestyle=":")
        if signal.channels:
            axes.legend()
    figure.axes[-1].set_xlabel("time (s)")
    return figure


def heat_map(axes: Any, signal: Signal, trace: Trace, mark: float | None) -> None:
    image = axes.pcolorfast(_edges(signal.time), _edges(signal.x), trace.values.T, cmap="viridis")
    axes.figure.colorbar(image, label=plain(trace.unit))
    axes.set(xlabel="time (s)", ylabel="position (m)")
    if mark is not None and mark <= signal.time[-1]:
        axes.axvline(mark, color="white", linestyle="--")


def _edges(centres: Array) -> Array:
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def _surface(axes: Any, signal: Signal, trace: Trace, mark: float | None) -> None:
    time, x, values = signal.time, signal.x, trace.values
    axes.computed_zorder = False
    axes.plot_surface(
        *np.meshgrid(x, time),
        values,
        rcount=120,
        ccount=40,
        cmap="Greys_r",
        vmin=2 * np.nanmin(values) - np.nanmax(values),
        edgecolor="0.3",
        linewidth=0.2,
    )
    axes.plot(x, np.full_like(x, time[0]), values[0], color=COLOURS[0], linewidth=2, label="initial profile")
    axes.plot(np.full_like(time, x[-1]), time, values[:, -1], color=COLOURS[1], linewidth=1.5, label="at the outlet")
    if mark is not None and mark <= time[-1]:
        profile = interpolate(values.T, time, mark)
        axes.plot(x, np.full_like(x, mark), profile, "--", color=COLOURS[2], linewidth=2.5, label=f"t = {mark:.0f} s")
    axes.set(xlabel="position (m)", ylabel="time (s)")
    axes.set_zlabel(plain(trace.unit), rotation=90, labelpad=6)
    axes.zaxis.set_rotate_label(False)
    axes.view_init(elev=28, azim=-50)
    axes.set_box_aspect((4, 5, 2.6), zoom=0.92)
