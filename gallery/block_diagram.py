"""A sampled PI loop with a limit, a load and a delayed sensor, drawn in the symbols of Simulink."""

from stillwave.blocks import PID, DeadTime, Gain, SampleHold, Saturation, Step, Sum, TransferFunction
from stillwave.diagrams import Diagram

error = Sum("+-", name="error")
drive = Sum("++", name="drive")
plant = TransferFunction([2], [1, 3, 2], name="plant")

loop = Diagram()
loop.chain(Step(name="reference"), error, PID(kp=2, ki=1), SampleHold(0.1), Saturation(-3, 3), drive, plant)
loop.chain(Step(-0.5, at=10, name="load"), drive)
loop.chain(plant, Gain(100, name="per cent"))
loop.chain(plant, TransferFunction([1], [0.1, 1], name="sensor"), DeadTime(0.2), error)
loop.draw().savefig("block_diagram.png", dpi=150)
