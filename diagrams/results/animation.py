"""A field in motion, as a GIF."""

from collections.abc import Sequence
from typing import Any, cast

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

from stillwave.diagrams.files import PathLike, writing
from stillwave.diagrams.results.plots import heat_map, require_frames, traces
from stillwave.diagrams.results.signal import Signal
from stillwave.diagrams.results.thinning import thinned
from stillwave.diagrams.style import COLOURS, axis_label, new_figure
from stillwave.solvers.checks import Count


def animate(signal: Signal, path: PathLike, channels: Sequence[str] | None, frames: int) -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    require_frames(signal)
    Count(2, 500).check("frames", frames)
    signal = thinned(signal)
    chosen = traces(signal, channels)
    figure = new_figure(9, 0.5 + 2.1 * len(chosen))
    moving = []
    for (left, right), trace in zip(figure.subplots(len(chosen), 2, squeeze=False), chosen, strict=True):
        left.plot(signal.x, np.nanmin(trace.values, axis=0), signal.x, np.nanmax(trace.values, axis=0), color="0.85")
        left.set(xlabel="position (m)", ylabel=axis_label(trace.name, trace.unit))
        heat_map(right, signal, trace, None)
        (profile,) = left.plot(signal.x, trace.values[0], color=COLOURS[0], animated=True)
        moving.append((trace, profile, right.axvline(signal.time[0], color="white", animated=True)))
    clock = figure.text(0.5, 0.99, "", ha="center", va="top", animated=True)
    figure.suptitle(" ")
    plt.close(figure)

    # Only the lines move, so the rest is drawn once.
    canvas = cast(Any, FigureCanvasAgg(figure))
    canvas.draw()
    background, images = canvas.copy_from_bbox(figure.bbox), list[Image.Image]()
    for index in np.unique(np.linspace(0, len(signal.time) - 1, frames).round().astype(int)):
        canvas.restore_region(background)
        clock.set_text(f"t = {signal.time[index]:.4g} s")
        figure.draw_artist(clock)
        for trace, profile, cursor in moving:
            profile.set_ydata(trace.values[index])
            cursor.set_xdata([signal.time[index]] * 2)
            figure.draw_artist(profile)
            figure.draw_artist(cursor)
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        images.append(image.quantize(palette=images[0] if images else None, dither=Image.Dither.NONE))
    with writing(path) as file:
        images[0].save(file, "GIF", save_all=True, append_images=images[1:], duration=80, loop=0)
