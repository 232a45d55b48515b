"""What was asked of the drivers, beside the speeds that they drove."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from stillwave.blocks.traffic.orders import Order
from stillwave.diagrams.results.plots import edges
from stillwave.diagrams.results.signal import Signal
from stillwave.diagrams.results.thinning import MOST_FRAMES, MOST_POINTS, thinned
from stillwave.diagrams.style import new_figure, plain
from stillwave.diagrams.traffic.reports.runs import Run
from stillwave.solvers.checks import Array

_KM_H = 3.6
_TITLES = {"plant.advised": "advice", "plant.posted": "speed limit"}
_NOTHING_ASKED = "0.85"  # light grey
_OUTLIERS = 0.5  # % of the speeds at either end, that the colour scale leaves out


def speeds_figure(run: Run) -> Figure:
    """A row for each class, with one colour scale: its speed, then the advice and the limit in force."""
    state = thinned(run.result["plant.state"])
    orders = {title: run.result[address] for address, title in _TITLES.items() if address in run.result}
    classes = run.scenario.road.classes
    figure = new_figure(min(5.5 * (1 + len(orders)), 13), 2.7 * len(classes))
    rows = figure.subplots(len(classes), 1 + len(orders), sharex=True, sharey=True, squeeze=False)
    colours = colormaps["viridis"].with_extremes(bad=_NOTHING_ASKED)

    for number, (each, row) in enumerate(zip(classes, rows, strict=True)):
        maps = {"speed": (state.time, state.x, _KM_H * state.values[:, 2 * number + 1])}
        maps |= {title: _asked(signal, number) for title, signal in orders.items()}
        scale = _scale([speeds for _, _, speeds in maps.values()])
        for axes, (title, (time, x, speeds)) in zip(row, maps.items(), strict=True):
            image = axes.pcolorfast(edges(time), edges(x), speeds.T, cmap=colours, norm=scale)
            hint = " (grey: none)" if np.isnan(speeds).any() else ""
            axes.set(title=plain(f"{each.name}: {title}{hint}"), xlabel="time (s)", ylabel="position (m)")
            axes.label_outer()
        figure.colorbar(image, ax=list(row), label="km/h", extend="both")
    return figure


def _asked(signal: Signal, number: int) -> tuple[Array, Array, Array]:
    """The times, the places, and one class's speed in km/h there. It is NaN where nobody is asked anything."""
    frames = slice(None, None, len(signal.time) // MOST_FRAMES + 1)
    points = slice(None, None, len(signal.x) // (2 * MOST_POINTS) + 1)
    order = Order.split(signal.values[frames, :, points].swapaxes(0, 1))
    speeds = np.where(order.share[number] > 0, _KM_H * order.speed[number], np.nan)
    return signal.time[frames], signal.x[points], speeds


def _scale(maps: list[Array]) -> Normalize:
    """It reaches down to the lowest order, but up only to the speeds driven: a higher order has no effect."""
    driven, *asked = maps
    low, high = np.percentile(driven, [_OUTLIERS, 100 - _OUTLIERS])
    for speeds in asked:
        low = np.nanmin(speeds, initial=low)
    return Normalize(low, high)
