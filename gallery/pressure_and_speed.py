"""As the road fills, pressure rises and the speed that drivers aim for falls."""

import matplotlib.pyplot as plt
import numpy as np

from stillwave.diagrams import load_scenario

road = load_scenario("paper").road

plt.style.use("tableau-colorblind10")
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for vehicles, dashes in zip(road.classes, ["-", "--"], strict=True):
    occupancy = np.linspace(0, vehicles.jam_occupancy, 100)
    left.plot(100 * occupancy, 3.6 * vehicles.pressure(occupancy), dashes, label=vehicles.name)
    right.plot(100 * occupancy, 3.6 * vehicles.equilibrium_speed(occupancy), dashes)

speeds = [3.6 * vehicles.equilibrium_speed(road.occupancy) for vehicles in road.classes]
right.plot([100 * road.occupancy] * len(speeds), speeds, "ko", label="operating point")
left.set(xlabel="area occupancy (%)", ylabel="pressure (km/h)")
right.set(xlabel="area occupancy (%)", ylabel="equilibrium speed (km/h)")
left.legend()
right.legend()
figure.savefig("pressure_and_speed.png")
