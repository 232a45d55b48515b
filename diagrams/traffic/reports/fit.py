"""The picture of a calibration."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from stillwave.diagrams.style import SKY_BLUE, VERMILION, new_figure, plain
from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.records import TrafficData, occupancies
from stillwave.solvers.traffic.road import Freeway

_MOST_DOTS = 20_000
_MOST_COLUMNS = 3
_DATA_COLOUR = SKY_BLUE
_FIT_COLOUR = VERMILION


class _Points(NamedTuple):
    x: ArrayLike
    y: ArrayLike


def fit_figure(road: Freeway, data: TrafficData) -> Figure:
    """Each class's speed against the occupancy; and the total flow against the total density, at the road's mix."""
    count = len(road.classes) + 1
    columns = min(count, _MOST_COLUMNS)
    rows = math.ceil(count / columns)
    figure = new_figure(4.5 * columns, 3.8 * rows)
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]

    first_jam = min(vehicles.jam_occupancy for vehicles in road.classes)
    occupancy = np.linspace(0, first_jam, 200)
    for kind, axes in enumerate(panels[:-1]):
        _draw_speed(axes, road, data, kind, occupancy)
    _draw_flow(panels[-1], road, data, occupancy)
    panels[0].legend(loc="upper right")
    return figure


def _draw_speed(axes: Axes, road: Freeway, data: TrafficData, kind: int, occupancy: Array) -> None:
    vehicles = road.classes[kind]
    _draw(
        axes,
        dots=_Points(100 * _thinned(occupancies(data, road.coverage)), 3.6 * _thinned(data.speed[:, kind])),
        curve=_Points(100 * occupancy, 3.6 * vehicles.equilibrium_speed(occupancy)),
        operating_point=_Points(100 * road.occupancy, 3.6 * vehicles.equilibrium_speed(road.occupancy)),
    )
    axes.set(title=plain(vehicles.name), xlabel="area occupancy (%)", ylabel="speed (km/h)")


def _draw_flow(axes: Axes, road: Freeway, data: TrafficData, occupancy: Array) -> None:
    mix = road.equilibrium[::2]
    densities = np.outer(mix, occupancy / road.occupancy)
    speeds = np.array([vehicles.equilibrium_speed(occupancy) for vehicles in road.classes])
    _draw(
        axes,
        dots=_Points(1000 * _thinned(data.density.sum(axis=1)), 3600 * _thinned(data.flow.sum(axis=1))),
        curve=_Points(1000 * densities.sum(axis=0), 3600 * (densities * speeds).sum(axis=0)),
        operating_point=_Points(1000 * mix.sum(), 3600 * road.flow),
    )
    axes.set(title="all vehicles", xlabel="density (veh/km)", ylabel="flow (veh/h)")


def _draw(axes: Axes, dots: _Points, curve: _Points, operating_point: _Points) -> None:
    axes.plot(*dots, ".", color=_DATA_COLOUR, markersize=2, alpha=0.4, label="data", rasterized=True)
    axes.plot(*curve, color=_FIT_COLOUR, linewidth=2, label="fit")
    axes.plot(*operating_point, "ko", label="operating point")
    axes.set(xlim=(0, None), ylim=(0, None))


def _thinned(field: Array) -> Array:
    return field.ravel()[:: field.size // _MOST_DOTS + 1]
