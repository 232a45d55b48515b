"""With three classes the congestion boundary is a surface. These are its cuts at a few densities of vans."""

import attrs
import matplotlib.pyplot as plt
import numpy as np

from stillwave.diagrams import load_scenario
from stillwave.solvers import InputError

road = load_scenario("three-class").road


def froude(*densities: float) -> float:
    classes = [attrs.evolve(each, density=rho / 1000) for each, rho in zip(road.classes, densities, strict=True)]
    try:
        return attrs.evolve(road, classes=classes).froude
    except InputError:  # jammed
        return np.nan


cars, trucks = np.linspace(0.1, 400, 25), np.linspace(0.1, 90, 25)
figure, axes = plt.subplots(figsize=(7, 4.5), layout="constrained")
for vans in (1, 30, 60, 90):
    numbers = [[froude(car, truck, vans) for car in cars] for truck in trucks]
    axes.clabel(axes.contour(cars, trucks, numbers, levels=[1], colors="#0072B2"), fmt={1: f"vans: {vans} veh/km"})
axes.plot(*1000 * road.equilibrium[[0, 2]], "ko", label="the three-class scenario (vans: 30 veh/km)")
axes.text(15, 5, "free")
axes.text(280, 55, "congested")
axes.set(xlabel="cars (veh/km)", ylabel="trucks (veh/km)")
axes.legend()
figure.savefig("three_class_boundary.png")
