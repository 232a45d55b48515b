"""Backstepping state feedback for any linear hyperbolic system."""

from collections.abc import Mapping

import attrs

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.hyperbolic.effort import announce_plants
from stillwave.blocks.hyperbolic.ends import ControllerEnds
from stillwave.blocks.hyperbolic.loop_check import check_general_loop
from stillwave.blocks.hyperbolic.signals import command_type, require_whole_length, wave_field
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.solvers.hyperbolic.kernels import CANCELLATION, design_controller
from stillwave.solvers.hyperbolic.system import ENDS, HyperbolicSystem


@attrs.frozen(eq=False)
class HyperbolicController(Block):
    """Brings `system` to rest in its settling time, from the `actuated` end.

    cancellation: the share of that end's reflection which U takes away. Below 1 the loop no longer settles in finite
    time, and may tolerate more delay.
    """

    system: HyperbolicSystem
    actuated: str = attrs.field(default="outlet", validator=ENDS)
    cancellation: float = attrs.field(default=1.0, validator=CANCELLATION)

    role = "controller"
    waves = Input(lambda self: wave_field(self.system))
    command = Output(lambda self: command_type(self.system, self.actuated))

    @property
    def _ends(self) -> ControllerEnds:
        return ControllerEnds(self.actuated)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_length(self.system.length, inputs["waves"])
        return super().output_types(inputs)

    def behaviour(self, setup: Setup) -> Behaviour:
        announce_plants(setup)
        kernels = design_controller(self.system, self.actuated, setup.warn)
        gains = kernels.feedback(setup.inputs["waves"].grid or (), self.cancellation)
        check_general_loop(setup, self.system, self.actuated, gains, self.cancellation)
        rows = gains.reshape(len(gains), -1)
        if len(rows) == 1:
            return Behaviour(outputs={"command": lambda t, _, waves: float(rows[0].dot(waves.ravel()))})
        return Behaviour(outputs={"command": lambda t, _, waves: rows.dot(waves.ravel())})
