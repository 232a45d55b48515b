"""Traffic is congested where the slowest wave, lambda4, runs upstream."""

import attrs
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import CenteredNorm

from stillwave.diagrams import load_scenario
from stillwave.solvers import InputError

road = load_scenario("paper").road


def slowest_wave(*densities: float) -> float:
    classes = [attrs.evolve(each, density=rho / 1000) for each, rho in zip(road.classes, densities, strict=True)]
    try:
        return 3.6 * float(attrs.evolve(road, classes=classes).speeds.min())
    except InputError:  # jammed
        return np.nan


cars, trucks = np.linspace(0.1, 550, 80), np.linspace(0.1, 140, 80)
speed = [[slowest_wave(car, truck) for car in cars] for truck in trucks]

figure, axes = plt.subplots(figsize=(7, 4.5), layout="constrained")
filled = axes.contourf(cars, trucks, speed, levels=14, cmap="RdBu", norm=CenteredNorm())
axes.clabel(axes.contour(cars, trucks, speed, levels=[0], colors="black"), fmt={0: "congestion boundary"})
axes.plot(*1000 * road.equilibrium[::2], "ko", label="the paper's road")
axes.text(380, 90, "jammed")
axes.set(xlabel="cars (veh/km)", ylabel="trucks (veh/km)")
axes.legend()
figure.colorbar(filled, label=r"$\lambda_4$ (km/h)")
figure.savefig("congestion_boundary.png")
