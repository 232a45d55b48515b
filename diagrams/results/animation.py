"""A field in motion, as a GIF."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from PIL import Image

from stillwave.diagrams.files import PathLike, writing
from stillwave.diagrams.results.plots import Trace, heat_map, require_frames, traces
from stillwave.diagrams.results.recording import Recording
from stillwave.diagrams.results.thinning import thinned
from stillwave.diagrams.style import BLUE, axis_label, new_figure
from stillwave.solvers.checks import Array, Count

_MILLISECONDS_A_FRAME = 80


class _Row(NamedTuple):
    """What moves for one channel: its profile on the left, and the line across its heat map on the right."""

    trace: Trace
    profile: Line2D
    cursor: Line2D


class _Scene(NamedTuple):
    figure: Figure
    clock: Text
    rows: list[_Row]


def animate(signal: Recording, path: PathLike, channels: Sequence[str] | None, frames: int) -> None:
    require_frames(signal)
    Count(2, 500).check("frames", frames)
    signal = thinned(signal)
    scene = _scene(signal, traces(signal, channels))
    first, *rest = _in_one_palette(_pictures(scene, signal.time, frames))
    with writing(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=_MILLISECONDS_A_FRAME, loop=0)


def _scene(signal: Recording, chosen: list[Trace]) -> _Scene:
    figure = new_figure(9, 0.5 + 2.1 * len(chosen))
    grid = figure.subplots(len(chosen), 2, squeeze=False)
    rows = [_row(left, right, signal, trace) for (left, right), trace in zip(grid, chosen, strict=True)]
    clock = figure.text(0.5, 0.99, "", ha="center", va="top", animated=True)
    figure.suptitle(" ")  # keeps room for the clock
    plt.close(figure)  # so that no window or notebook shows it
    return _Scene(figure, clock, rows)


def _row(left: Any, right: Any, signal: Recording, trace: Trace) -> _Row:
    lowest = np.nanmin(trace.values, axis=0)
    highest = np.nanmax(trace.values, axis=0)
    left.plot(signal.x, lowest, signal.x, highest, color="0.85")
    left.set(xlabel="position (m)", ylabel=axis_label(trace.name, trace.unit))
    heat_map(right, signal, trace, None)
    (profile,) = left.plot(signal.x, trace.values[0], color=BLUE, animated=True)
    cursor = right.axvline(signal.time[0], color="white", animated=True)
    return _Row(trace, profile, cursor)


def _pictures(scene: _Scene, times: Array, most: int) -> Iterator[Image.Image]:
    """The scene at evenly spread frames. Only the lines move, so the rest is drawn once."""
    canvas: Any = FigureCanvasAgg(scene.figure)
    canvas.draw()
    background = canvas.copy_from_bbox(scene.figure.bbox)
    evenly_spread = np.linspace(0, len(times) - 1, most).round().astype(int)
    for frame in np.unique(evenly_spread).tolist():
        canvas.restore_region(background)
        _draw_what_moves(scene, frame, times[frame])
        pixels = np.asarray(canvas.buffer_rgba())
        yield Image.fromarray(pixels).convert("RGB")


def _draw_what_moves(scene: _Scene, frame: int, time: float) -> None:
    scene.clock.set_text(f"t = {time:.4g} s")
    scene.figure.draw_artist(scene.clock)
    for row in scene.rows:
        row.profile.set_ydata(row.trace.values[frame])
        row.cursor.set_xdata([time, time])
        scene.figure.draw_artist(row.profile)
        scene.figure.draw_artist(row.cursor)


def _in_one_palette(pictures: Iterator[Image.Image]) -> Iterator[Image.Image]:
    """All take the colours of the first, so that the background does not flicker."""
    first = next(pictures).quantize(dither=Image.Dither.NONE)
    yield first
    for picture in pictures:
        yield picture.quantize(palette=first, dither=Image.Dither.NONE)
