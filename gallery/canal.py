"""Not traffic: a canal whose upstream gate feeds waves back too strongly, calmed from the gate downstream."""

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

from stillwave.blocks import Constant, HyperbolicController, HyperbolicObserver, HyperbolicPlant, OutletSensor
from stillwave.diagrams import Diagram
from stillwave.solvers import HyperbolicSystem, poles

# The Saint-Venant equations about a uniform flow, in the waves v +- sqrt(g / depth) h.
depth = 2.0  # m
speed = 1.0  # m/s
friction = 0.002
celerity = (9.81 * depth) ** 0.5
drag = friction * speed / depth * np.array([1 - speed / (2 * celerity), 1 + speed / (2 * celerity)])
canal = HyperbolicSystem(
    length=1000.0,
    speeds=[speed + celerity, speed - celerity],
    coupling=[-drag, -drag],
    inlet=[[-2.4]],
    outlet=[[-0.9]],
)
print("unstable poles:", poles(canal, region=(0, 0.01, 0, 0.05)))


def hump(x: NDArray[np.float64]) -> NDArray[np.float64]:
    """Both waves of a hump of water in the middle of the canal."""
    bell = np.exp(-(((x - 500) / 100) ** 2))
    return np.array([0.1 * bell, -0.1 * bell])


plant = HyperbolicPlant(canal, initial=hump)
observer = HyperbolicObserver(canal, measured="outlet")
controller = HyperbolicController(canal)

left_alone = Diagram()
left_alone.chain(Constant(0), plant)

controlled = Diagram()
controlled.chain(plant, OutletSensor(), observer, controller, plant)
controlled.connect(controller.command, observer.command)

figure, (above, below) = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
for axes, loop, title in [(above, left_alone, "left alone"), (below, controlled, "with output feedback")]:
    waves = loop.run(until=4 * canal.settling_time)[plant.waves]
    level = 100 * (waves.channel("w1") - waves.channel("w2")) * depth / (2 * celerity)
    image = axes.pcolormesh(waves.time, waves.x, level.T, cmap="RdBu", vmin=-15, vmax=15)
    axes.set(title=title, ylabel="position (m)")
below.set_xlabel("time (s)")
figure.colorbar(image, ax=[above, below], label="water level (cm)", extend="both")
figure.savefig("canal.png")
