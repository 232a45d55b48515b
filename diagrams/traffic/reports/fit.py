"""The picture of a calibration."""

import numpy as np
from matplotlib.figure import Figure

from stillwave.diagrams.style import COLOURS, new_figure, plain
from stillwave.solvers.traffic.records import TrafficData
from stillwave.solvers.traffic.road import Freeway

_MOST_DOTS = 20_000


def fit_figure(road: Freeway, data: TrafficData) -> Figure:
    """Each class's speed against the occupancy; and the total flow against the total density, at the road's mix."""
    columns = min(len(road.classes) + 1, 3)
    rows = len(road.classes) // columns + 1
    figure = new_figure(4.5 * columns, 3.8 * rows)
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(len(road.classes) + 1)]
    every = slice(None, None, data.density[:, 0].size // _MOST_DOTS + 1)
    occupancy = (np.moveaxis(data.density, 1, 2) @ road.coverage).ravel()[every]
    curve = np.linspace(0, min(each.jam_occupancy for each in road.classes), 200)
    speeds = np.array([each.equilibrium_speed(curve) for each in road.classes])
    densities = np.outer(road.equilibrium[::2], curve / road.occupancy)

    def draw(index: int, dots: tuple[object, object], line: tuple[object, object], point: tuple[float, float]) -> None:
        axes = panels[index]
        axes.plot(*np.array(dots), ".", color=COLOURS[5], markersize=2, alpha=0.4, label="data", rasterized=True)
        axes.plot(*np.array(line), color=COLOURS[1], linewidth=2, label="fit")
        axes.plot(*point, "ko", label="operating point")
        axes.set(xlim=(0, None), ylim=(0, None))

    for i, each in enumerate(road.classes):
        dots = 100 * occupancy, 3.6 * data.speed[:, i].ravel()[every]
        draw(i, dots, (100 * curve, 3.6 * speeds[i]), (100 * road.occupancy, 3.6 * road.equilibrium[2 * i + 1]))
        panels[i].set(title=plain(each.name), xlabel="area occupancy (%)", ylabel="speed (km/h)")
    dots = 1000 * data.density.sum(axis=1).ravel()[every], 3600 * data.flow.sum(axis=1).ravel()[every]
    line = 1000 * densities.sum(axis=0), 3600 * (densities * speeds).sum(axis=0)
    draw(-1, dots, line, (1000 * road.equilibrium[::2].sum(), 3600 * road.flow))
    panels[-1].set(title="all vehicles", xlabel="density (veh/km)", ylabel="flow (veh/h)")
    panels[0].legend(loc="upper right")
    return figure
