"""Three laws with one free speed, jam density and wave speed. Only the triangular one has a real lane's capacity."""

import math

import matplotlib.pyplot as plt
import numpy as np

from stillwave.solvers import PowerLaw, SpeedLaw, TriangularLaw, VehicleClass

FREE_SPEED = 110 / 3.6  # m/s
WAVE_SPEED = 18 / 3.6  # m/s
JAM_DENSITY = 0.14  # veh/m
COVERAGE = 9 / 3.6  # m/veh: a car's area over the lane's width


class Exponential(SpeedLaw):
    """A law of your own."""

    def speed(self, fullness: float, free_speed: float, exponent: float) -> float:
        return free_speed * (1 - math.exp(WAVE_SPEED / free_speed * (1 - 1 / fullness)))


laws = {
    "triangular": (TriangularLaw(WAVE_SPEED), 6, "-"),
    "exponential, your own": (Exponential(), 2, "--"),
    "power": (PowerLaw(), WAVE_SPEED / FREE_SPEED, ":"),
}

plt.style.use("tableau-colorblind10")
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
density = JAM_DENSITY * np.linspace(0, 1, 300) ** 2
for name, (law, exponent, dashes) in laws.items():
    cars = VehicleClass("cars", 0.05, FREE_SPEED, exponent, COVERAGE * JAM_DENSITY, area=9, relaxation=30, law=law)
    speed = cars.equilibrium_speed(COVERAGE * density)
    left.plot(1000 * density, 3.6 * speed, dashes, linewidth=2, label=name)
    right.plot(1000 * density, 3600 * density * speed, dashes, linewidth=2)

left.set(xlabel="density in a lane (veh/km)", ylabel="equilibrium speed (km/h)")
right.set(xlabel="density in a lane (veh/km)", ylabel="flow in a lane (veh/h)")
left.legend()
figure.savefig("speed_laws.png")
