"""A block of your own: a leaking tank, filled by a PI controller with a pump that has limits."""

import math

import attrs

from stillwave.blocks import PID, Behaviour, Block, Input, Output, Setup, SignalType, Step, Sum
from stillwave.diagrams import Diagram


@attrs.frozen
class Tank(Block):
    leak: float

    inflow = Input(SignalType.scalar(unit="m/s"))
    level = Output(SignalType.scalar(unit="m"), needs=())

    def behaviour(self, setup: Setup) -> Behaviour:
        return Behaviour(
            initial=0.0,
            outputs={"level": lambda t, level: level},
            derivative=lambda t, level, inflow: inflow - self.leak * math.sqrt(max(level, 0)),
        )


error, tank, loop = Sum("+-"), Tank(leak=0.1), Diagram()
loop.chain(Step(2, at=5), error, PID(kp=0.3, ki=0.06, low=0, high=0.25), tank, error)
loop.run(until=60)[tank.level].plot().savefig("custom_block.png")
