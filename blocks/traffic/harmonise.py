"""Speed harmonisation."""

from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.signals import require_whole_length
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.orders import speeds_type
from stillwave.blocks.traffic.signals import state_type
from stillwave.solvers.checks import Array, Number
from stillwave.solvers.hyperbolic.grids import trapezoid_weights
from stillwave.solvers.traffic.road import Freeway


@attrs.frozen(eq=False)
class HarmoniseController(Block):
    """Asks each class to drive a little below its mean speed."""

    road: Freeway
    margin: float = attrs.field(default=0.05, validator=Number(at_least=0, at_most=1))
    period: float | None = attrs.field(default=None, validator=Number("s", above=0))

    role = "advice"
    state = Input(lambda self: attrs.evolve(state_type(self), gaps=False))
    speeds = Output(speeds_type)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_length(self.road.length, inputs["state"])
        return {"speeds": speeds_type(self, inputs["state"].grid)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.period)

    def behaviour(self, setup: Setup) -> Behaviour:
        x = np.array(setup.inputs["state"].grid)
        weights = trapezoid_weights(x) / self.road.length

        def speeds(t: float, _: None, state: Array) -> Array:
            mean = state[1::2] @ weights
            return np.outer((1 - self.margin) * mean, np.ones(len(x)))

        return Behaviour(outputs={"speeds": speeds})
