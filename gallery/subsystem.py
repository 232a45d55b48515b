"""Observer and controller as one block, with a noisy detector in front of it."""

from stillwave.blocks import InletSensor, LinearPlant, Noise, RampMeter, Sum
from stillwave.diagrams import Diagram, load_scenario, output_feedback

road = load_scenario("paper").road

sensor, add, inside = InletSensor(), Sum(), Diagram()
inside.chain(sensor, add)
inside.chain(Noise(0.001 * road.equilibrium, period=1, seed=1), add)
detector = inside.expose({"state": sensor.state}, {"measurement": add.output}, name="detector")

plant, compensator, meter, loop = LinearPlant(road), output_feedback(road), RampMeter(), Diagram()
loop.chain(plant, detector, compensator, meter, plant)
loop.connect(meter.outflow, compensator.port("outflow"))
loop.draw().savefig("subsystem.png", dpi=150)
print(loop.run(until=530)["detector.noise.output"])
