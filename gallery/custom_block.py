"""A block of your own: a leaking tank, filled by a PI controller with a pump that has limits."""

import math

import attrs

from stillwave.blocks import PID, Behaviour, Block, Input, Output, Setup, SignalType, Step, Sum
from stillwave.diagrams import Diagram


@attrs.frozen
class Tank(Block):
    """A block holds only parameters. The state, here the level, belongs to each run."""

    leak: float

    inflow = Input(SignalType.scalar(unit="m/s"))
    level = Output(SignalType.scalar(unit="m"), needs=())  # it needs no input at once, so it may close a loop

    def behaviour(self, setup: Setup) -> Behaviour:
        def rise(t: float, level: float, inflow: float) -> float:
            outflow = self.leak * math.sqrt(max(level, 0))
            return inflow - outflow

        return Behaviour(initial=0.0, outputs={"level": lambda t, level: level}, derivative=rise)


wanted_level = Step(2, at=5)
error = Sum("+-")
pump = PID(kp=0.3, ki=0.06, low=0, high=0.25)
tank = Tank(leak=0.1)

loop = Diagram()
loop.chain(wanted_level, error, pump, tank, error)

result = loop.run(until=60)
result[tank.level].plot().savefig("custom_block.png")
