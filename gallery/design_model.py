"""The model behind the design: three waves run downstream, one runs upstream, and U acts on that one."""

import matplotlib.pyplot as plt
import numpy as np

from stillwave.diagrams import load_scenario
from stillwave.solvers import riemann_form

BLUE = "#0072B2"
RED = "#D55E00"

# A pressure gain below 1 brings in the couplings that happen to vanish on the paper's own road.
road = load_scenario("paper", {"road.pressure_gain": 0.8}).road
system = riemann_form(road).system
inlet = 0
outlet = road.length
upstream_height = -0.5
heights = [3, 2, 1, upstream_height]  # at which the waves are drawn

figure, axes = plt.subplots(figsize=(9, 4), layout="constrained")


def arrow(start: tuple[float, float], end: tuple[float, float], colour: str = "black", bend: float = 0) -> None:
    style = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.5, "connectionstyle": f"arc3,rad={bend}"}
    axes.annotate("", end, start, arrowprops=style)


# The waves. Each downstream one is fed by the upstream one at the inlet, and feeds it at the outlet.
for wave, speed in enumerate(system.speeds_at(0.0)):
    height = heights[wave]
    axes.text(30, height + 0.12, f"$w_{wave + 1}$: {3.6 * speed:+.0f} km/h")
    if speed > 0:
        arrow((inlet, height), (outlet, height))
        arrow((inlet, upstream_height), (inlet, height), "grey", bend=-0.4)
        arrow((outlet, height), (outlet, upstream_height), "grey", bend=-0.4)
    else:
        arrow((outlet, height), (inlet, height))
axes.text(-180, 1.2, "inlet\n$Q$", ha="right")
axes.text(1180, 1.2, "outlet\n$R$")

# The couplings between different waves, along the road.
couplings = [(driven, driver) for driven, driver in np.argwhere(system.coupling_at(0.0)) if driven != driver]
places = np.linspace(300, 900, len(couplings))
for x, (driven, driver) in zip(places, couplings, strict=True):
    arrow((x, heights[driver]), (x, heights[driven]), BLUE)
axes.text(600, 3.2, r"couplings $\Sigma$", color=BLUE, ha="center")

# The command.
arrow((1180, upstream_height - 0.3), (outlet, upstream_height), RED)
axes.text(1190, upstream_height - 0.4, "$U(t)$", color=RED)

axes.set(xlim=(-280, 1300), ylim=(-1.2, 3.6), xticks=[0, 500, 1000], yticks=[], xlabel="position (m)")
axes.spines[["left", "right", "top"]].set_visible(False)
figure.savefig("design_model.png")
