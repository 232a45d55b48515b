"""Not traffic: a canal whose upstream gate feeds waves back too strongly, calmed from the gate downstream."""

import matplotlib.pyplot as plt
import numpy as np

from stillwave.blocks import Constant, HyperbolicController, HyperbolicObserver, HyperbolicPlant, OutletSensor
from stillwave.diagrams import Diagram
from stillwave.solvers import HyperbolicSystem, poles

# The Saint-Venant equations about a uniform flow, in the waves v +- sqrt(g / depth) h.
length, depth, speed, friction = 1000.0, 2.0, 1.0, 0.002
celerity = (9.81 * depth) ** 0.5
drag = friction * speed / depth * np.array([1 - speed / (2 * celerity), 1 + speed / (2 * celerity)])
canal = HyperbolicSystem(length, [speed + celerity, speed - celerity], [-drag, -drag], inlet=[[-2.4]], outlet=[[-0.9]])
print("unstable poles:", poles(canal, region=(0, 0.01, 0, 0.05)))

plant = HyperbolicPlant(canal, initial=lambda x: np.outer([0.1, -0.1], np.exp(-(((x - 500) / 100) ** 2))))
observer, controller = HyperbolicObserver(canal, measured="outlet"), HyperbolicController(canal)
left_alone, controlled = Diagram(), Diagram()
left_alone.chain(Constant(0), plant)
controlled.chain(plant, OutletSensor(), observer, controller, plant)
controlled.connect(controller.command, observer.command)

figure, panels = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
for axes, loop, title in zip(panels, [left_alone, controlled], ["left alone", "with output feedback"], strict=True):
    waves = loop.run(until=4 * canal.settling_time)[plant.waves]
    level = 100 * (waves.channel("w1") - waves.channel("w2")) * depth / (2 * celerity)
    image = axes.pcolormesh(waves.time, waves.x, level.T, cmap="RdBu", vmin=-15, vmax=15)
    axes.set(title=title, ylabel="position (m)")
panels[1].set_xlabel("time (s)")
figure.colorbar(image, ax=panels, label="water level (cm)", extend="both")
figure.savefig("canal.png")
