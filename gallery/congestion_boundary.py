"""Traffic is congested where the slowest wave, lambda4, runs upstream."""

import attrs
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import CenteredNorm

from stillwave.diagrams import load_scenario
from stillwave.solvers import InputError

road = load_scenario("paper").road
cars, trucks = road.classes


def slowest_wave(cars_per_km: float, trucks_per_km: float) -> float:
    """In km/h, on the paper's road with other densities."""
    classes = [
        attrs.evolve(cars, density=cars_per_km / 1000),
        attrs.evolve(trucks, density=trucks_per_km / 1000),
    ]
    try:
        changed = attrs.evolve(road, classes=classes)
    except InputError:  # jammed; NaN leaves the picture blank there
        return np.nan
    return 3.6 * float(changed.speeds.min())


grid = np.meshgrid(np.linspace(0.1, 550, 80), np.linspace(0.1, 140, 80))
speed = np.vectorize(slowest_wave)(*grid)

figure, axes = plt.subplots(figsize=(7, 4.5), layout="constrained")
colours = axes.contourf(*grid, speed, levels=14, cmap="RdBu", norm=CenteredNorm())
boundary = axes.contour(*grid, speed, levels=[0], colors="black")
axes.clabel(boundary, fmt={0: "congestion boundary"})
axes.plot(1000 * cars.density, 1000 * trucks.density, "ko", label="the paper's road")
axes.text(380, 90, "jammed")
axes.set(xlabel="cars (veh/km)", ylabel="trucks (veh/km)")
axes.legend()
figure.colorbar(colours, label=r"$\lambda_4$ (km/h)")
figure.savefig("congestion_boundary.png")
