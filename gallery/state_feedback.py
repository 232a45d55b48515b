"""Wire the paper's controller by hand, and watch the waves vanish at t_F."""

from stillwave.blocks import BacksteppingController, LinearPlant, RampMeter, RiemannTransform
from stillwave.diagrams import Diagram
from stillwave.solvers import Freeway, VehicleClass, sine_wave

cars = VehicleClass(
    "cars",
    density=0.15,  # veh/m: in Python, all units are SI
    free_speed=80 / 3.6,
    exponent=2.5,
    jam_occupancy=0.9,
    area=10,
    relaxation=30,
)
trucks = VehicleClass(
    "trucks",
    density=0.075,
    free_speed=60 / 3.6,
    exponent=2,
    jam_occupancy=0.85,
    area=40,
    relaxation=60,
)
road = Freeway(length=1000, width=6.5, classes=[cars, trucks])

plant = LinearPlant(road, cells=200, initial=sine_wave(amplitude=0.05))
loop = Diagram()
loop.chain(plant, RiemannTransform(road), BacksteppingController(road), RampMeter(), plant)

result = loop.run(until=300)
figure = result[plant.state].plot(mark=road.settling_time)
figure.savefig("state_feedback.png")
