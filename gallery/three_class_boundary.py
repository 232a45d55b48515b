"""With three classes the congestion boundary is a surface. These are its cuts at a few densities of vans."""

import attrs
import matplotlib.pyplot as plt
import numpy as np

from stillwave.diagrams import load_scenario
from stillwave.solvers import InputError

road = load_scenario("three-class").road
cars, trucks, vans = road.classes


def froude(cars_per_km: float, trucks_per_km: float, vans_per_km: float) -> float:
    """The Froude number of the road with other densities. It is congested above 1."""
    classes = [
        attrs.evolve(cars, density=cars_per_km / 1000),
        attrs.evolve(trucks, density=trucks_per_km / 1000),
        attrs.evolve(vans, density=vans_per_km / 1000),
    ]
    try:
        changed = attrs.evolve(road, classes=classes)
    except InputError:  # jammed; NaN leaves the picture blank there
        return np.nan
    return changed.froude


grid = np.meshgrid(np.linspace(0.1, 400, 25), np.linspace(0.1, 90, 25))

figure, axes = plt.subplots(figsize=(7, 4.5), layout="constrained")
for vans_per_km in (1, 30, 60, 90):
    numbers = np.vectorize(froude)(*grid, vans_per_km)
    boundary = axes.contour(*grid, numbers, levels=[1], colors="#0072B2")
    axes.clabel(boundary, fmt={1: f"vans: {vans_per_km} veh/km"})
axes.plot(1000 * cars.density, 1000 * trucks.density, "ko", label="the three-class scenario (vans: 30 veh/km)")
axes.text(15, 5, "free")
axes.text(280, 55, "congested")
axes.set(xlabel="cars (veh/km)", ylabel="trucks (veh/km)")
axes.legend()
figure.savefig("three_class_boundary.png")
