"""A tenth of the vehicles, told a speed every 30 s, calm a wave that is far too large for the meter to undo."""

import matplotlib.pyplot as plt

from stillwave.blocks import ConnectedVehicles, FixedSpeeds, HarmoniseController, NonlinearPlant, OpenLoop
from stillwave.diagrams import Diagram, load_scenario

road = load_scenario("paper").road
plant = NonlinearPlant(road, cells=100)
vehicles = ConnectedVehicles(road, share=0.1, period=30)
law = HarmoniseController(road, vehicles)

loop = Diagram()
loop.chain(plant, law, vehicles, plant)
loop.chain(OpenLoop(), plant)  # the meter stands still

advised = loop.run(900)
unadvised = loop.replace(law, FixedSpeeds(road, speed=50)).run(900)  # nobody drives so fast, so nobody brakes

maps = {
    "cars' speed with no advice": unadvised[plant.state],
    "cars' speed with 10 % advised": advised[plant.state],
    "their advice": advised[vehicles.advised],
}
figure, panels = plt.subplots(3, sharex=True, figsize=(7, 6), layout="constrained")
for axes, (title, signal) in zip(panels, maps.items(), strict=True):
    image = axes.pcolormesh(signal.time, signal.x, 3.6 * signal.channel("cars.speed").T, vmin=10, vmax=65)
    axes.set(title=title, ylabel="position (m)")
panels[-1].set_xlabel("time (s)")
figure.colorbar(image, ax=panels, label="km/h")
figure.savefig("speed_advice.png")
