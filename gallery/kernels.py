"""The controller's and the observer's kernels, on a road where neither is zero."""

import matplotlib.pyplot as plt
import numpy as np

from stillwave.diagrams import load_scenario
from stillwave.solvers import controller_kernels, observer_kernels, riemann_form

road = load_scenario("paper", {"road.pressure_gain": 0.8}).road
system = riemann_form(road).system

# Kernels live on the triangle 0 <= xi <= x <= L.
x, share = np.meshgrid(np.linspace(0, system.length, 40), np.linspace(0, 1, 40))
xi = share * x

# With one upstream wave, the controller's kernels are one row at each point, and the observer's one column.
controller_row = controller_kernels(system)(x, xi)[..., 0, :]
observer_column = observer_kernels(system)(x, xi)[..., :, 0]
kernels = np.concatenate([controller_row, observer_column], axis=-1)
names = ["K_1", "K_2", "K_3", "L", "M_1", "M_2", "M_3", "N"]

figure, panels = plt.subplots(2, 4, figsize=(13, 5.5), sharex=True, sharey=True, layout="constrained")
for index, name in enumerate(names):
    axes = panels.flat[index]
    colours = axes.contourf(x, xi, 1000 * kernels[..., index], levels=12)
    figure.colorbar(colours)
    axes.set(title=f"${name}$ (1/km)", xlabel="x (m)", ylabel=r"$\xi$ (m)")
    axes.label_outer()
figure.savefig("kernels.png")
