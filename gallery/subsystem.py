"""Observer and controller as one block, with a noisy detector in front of it."""

from stillwave.blocks import InletSensor, LinearPlant, Noise, RampMeter, Sum
from stillwave.diagrams import Diagram, load_scenario, output_feedback

road = load_scenario("paper").road

# A diagram becomes a block when some of its ports are exposed.
sensor = InletSensor()
noise = Noise(0.001 * road.equilibrium, period=1, seed=1)
add = Sum()
inside = Diagram()
inside.chain(sensor, add)
inside.chain(noise, add)
detector = inside.expose(inputs={"state": sensor.state}, outputs={"measurement": add.output}, name="detector")

plant = LinearPlant(road)
compensator = output_feedback(road)  # a ready-made subsystem
meter = RampMeter()
loop = Diagram()
loop.chain(plant, detector, compensator, meter, plant)
loop.connect(meter.outflow, compensator.port("outflow"))
loop.draw().savefig("subsystem.png", dpi=150)

# The signals inside a subsystem are recorded too.
result = loop.run(until=530)
print(result["detector.noise.output"])
