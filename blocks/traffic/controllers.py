"""What all controllers share, the paper's controller, and none at all."""

from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.traffic.riemann import wave_scaling
from stillwave.blocks.traffic.signals import FLOW_CHANGE, any_waves_type, require_whole_road
from stillwave.solvers.checks import Number
from stillwave.solvers.hyperbolic.kernels import design_controller
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway


@attrs.frozen(eq=False)
class Controller(Block):
    """The ports of every controller, so that one replaces another."""

    road: Freeway

    role = "controller"
    waves = Input(any_waves_type)
    command = Output(FLOW_CHANGE)

    def __attrs_post_init__(self) -> None:
        riemann_form(self.road)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_road(self.road, inputs["waves"])
        return super().output_types(inputs)


@attrs.frozen(eq=False)
class BacksteppingController(Controller):
    """The paper's law, `U = -R w+(L) + int_0^L (K w+ + L w-) dxi`. It clears the linear road in t_F."""

    def behaviour(self, setup: Setup) -> Behaviour:
        waves = setup.inputs["waves"]
        kernels = design_controller(riemann_form(self.road).system, setup.warn)
        gains = kernels.feedback(waves.grid or ())[0] / wave_scaling(self.road, waves)
        return Behaviour(outputs={"command": lambda t, _, waves: float(np.vdot(gains, waves))})


@attrs.frozen(eq=False)
class OpenLoop(Block):
    """No feedback: a constant command U. It has a controller's ports, and its input may stay unwired."""

    value: float = attrs.field(default=0.0, validator=Number("veh/s"))

    role = "controller"
    waves = Input(optional=True)
    command = Output(FLOW_CHANGE, needs=())

    def behaviour(self, setup: Setup) -> Behaviour:
        return Behaviour(outputs={"command": lambda t, _: self.value})
