"""Backstepping state feedback for any linear hyperbolic system."""

from collections.abc import Mapping

import attrs

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.effort import announce_plants
from stillwave.blocks.hyperbolic.ends import ControllerEnds
from stillwave.blocks.hyperbolic.loop_check import check_general_loop
from stillwave.blocks.hyperbolic.signals import command_type, require_whole_length, wave_field
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.solvers.hyperbolic.control_law import CANCELLATION
from stillwave.solvers.hyperbolic.kernels import design_controller
from stillwave.solvers.hyperbolic.system import ENDS, HyperbolicSystem


@attrs.frozen(eq=False)
class HyperbolicController(Block):
    r"""Backstepping state feedback, which brings a `HyperbolicSystem` to rest in its settling time.

    From the outlet, with K and L from `controller_kernels`, the law is

    .. math:: U = -c R w^+(\ell) + \int_0^\ell \big( K(\ell, \xi)\, w^+(\xi) + L(\ell, \xi)\, w^-(\xi) \big)\, d\xi

    From the inlet it is the mirror image. Wiring it to a plant that is actuated at the other end is refused. Before a
    run it tries itself on a `HyperbolicPlant`, through any `DeadTime`, `SampleHold` and scalar `Gain` in the loop,
    and warns if small waves grow.

    Args:
        system: The model that it is designed for.
        actuated: Where U acts, "outlet" or "inlet".
        cancellation: :math:`c`, from 0 to 1. The share of that end's reflection which U takes away. Below 1 the loop
            no longer settles in finite time, and may tolerate more delay.
        name: Its name in a diagram; by default "controller".

    Inputs:
        waves: A field with the channels w1, w2, ..., on a grid from end to end: a plant's, or an observer's estimate.

    Outputs:
        command: U, in the waves' unit, with a channel for each wave that enters at the actuated end; a scalar if there
            is one.

    Example:
        An echo that would double on each round trip is gone after the first.

        >>> import numpy as np
        >>> from stillwave.blocks import HyperbolicController, HyperbolicPlant
        >>> from stillwave.diagrams import Diagram
        >>> from stillwave.solvers import HyperbolicSystem
        >>> echo = HyperbolicSystem(1.0, [1, -1], [[0, 0], [0, 0]], inlet=[[2]], outlet=[[1]])
        >>> plant = HyperbolicPlant(echo, lambda x: [np.sin(np.pi * x), np.sin(np.pi * x)], cells=20)
        >>> loop = Diagram()
        >>> loop.chain(plant, HyperbolicController(echo), plant)
        >>> waves = loop.run(until=1.1 * echo.settling_time)[plant.waves]
        >>> round(float(np.abs(waves.values[-1]).max()), 9)
        0.0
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
            (row,) = rows
            return Behaviour(outputs={"command": lambda t, _, waves: float(row.dot(waves.ravel()))})
        return Behaviour(outputs={"command": lambda t, _, waves: rows.dot(waves.ravel())})
