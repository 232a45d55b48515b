"""The model behind the design: three waves run downstream, one runs upstream, and U acts on that one."""

import attrs
import matplotlib.pyplot as plt
import numpy as np

from stillwave.diagrams import load_scenario
from stillwave.solvers import riemann_form

# A pressure gain below 1 brings in the couplings that happen to vanish on the paper's own road.
system = riemann_form(attrs.evolve(load_scenario("paper").road, pressure_gain=0.8)).system
heights = [3, 2, 1, -0.5]
figure, axes = plt.subplots(figsize=(9, 4), layout="constrained")


def arrow(start: tuple[float, float], end: tuple[float, float], colour: str = "black", bend: float = 0) -> None:
    style = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.5, "connectionstyle": f"arc3,rad={bend}"}
    axes.annotate("", end, start, arrowprops=style)


for index, (speed, height) in enumerate(zip(system.speeds_at(0.0), heights, strict=True)):
    arrow((0 if speed > 0 else 1000, height), (1000 if speed > 0 else 0, height))
    axes.text(30, height + 0.12, f"$w_{index + 1}$: {3.6 * speed:+.0f} km/h")
    if speed > 0:
        arrow((0, heights[-1]), (0, height), "grey", bend=-0.4)
        arrow((1000, height), (1000, heights[-1]), "grey", bend=-0.4)
couplings = np.argwhere(system.coupling_at(0.0) * (1 - np.eye(4)))
for x, (driven, driver) in zip(np.linspace(300, 900, len(couplings)), couplings, strict=True):
    arrow((x, heights[driver]), (x, heights[driven]), "#0072B2")
arrow((1180, heights[-1] - 0.3), (1000, heights[-1]), "#D55E00")
axes.text(1190, heights[-1] - 0.4, "$U(t)$", color="#D55E00")
axes.text(-180, 1.2, "inlet\n$Q$", ha="right")
axes.text(1180, 1.2, "outlet\n$R$")
axes.text(600, 3.2, r"couplings $\Sigma$", color="#0072B2", ha="center")
axes.set(xlim=(-280, 1300), ylim=(-1.2, 3.6), xticks=[0, 500, 1000], yticks=[], xlabel="position (m)")
axes.spines[["left", "right", "top"]].set_visible(False)
figure.savefig("design_model.png")
