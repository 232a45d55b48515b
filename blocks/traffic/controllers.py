"""What all controllers share, the paper's controller, and none at all."""

from collections.abc import Callable, Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.hyperbolic.effort import announce_plants
from stillwave.blocks.hyperbolic.ends import ControllerEnds
from stillwave.blocks.hyperbolic.signals import require_whole_length
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.traffic.loop_check import Design, check_road_loop
from stillwave.blocks.traffic.riemann import wave_scaling
from stillwave.blocks.traffic.signals import FLOW_CHANGE, any_waves_type
from stillwave.solvers.checks import Array, Number
from stillwave.solvers.hyperbolic.grids import interpolate
from stillwave.solvers.hyperbolic.kernels import CANCELLATION, design_controller
from stillwave.solvers.hyperbolic.schemes import CELLS, Discretisation
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway


@attrs.frozen(eq=False)
class Controller(Block):
    """The ports of every controller, so that one replaces another. `cells` gives it a grid other than the wire's."""

    road: Freeway
    cells: int | None = attrs.field(default=None, kw_only=True, validator=CELLS)

    role = "controller"
    waves = Input(any_waves_type)
    command = Output(FLOW_CHANGE)

    def __attrs_post_init__(self) -> None:
        riemann_form(self.road)

    @property
    def _ends(self) -> ControllerEnds:
        return ControllerEnds("outlet")

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_length(self.road.length, inputs["waves"])
        return super().output_types(inputs)

    def _reader(self, wire: SignalType) -> tuple[Discretisation, Callable[[Array], Array]]:
        """The controller's own grid, and the function that brings the wire's waves onto it, unscaled."""
        x, scaling = np.array(wire.grid), wave_scaling(self.road, wire)
        grid = Discretisation(riemann_form(self.road).system, self.cells or len(x) - 1)
        if wire.coordinates != "scaled riemann" and np.array_equal(grid.x, x):
            return grid, lambda waves: waves
        own = grid.x
        return grid, lambda waves: interpolate(waves / scaling, x, own)


@attrs.frozen(eq=False)
class BacksteppingController(Controller):
    """The paper's law, `U = -cancellation R w+(L) + int_0^L (K w+ + L w-) dxi`.

    With full cancellation of the outlet's reflection it clears the linear road in t_F.
    """

    cancellation: float = attrs.field(default=1.0, validator=CANCELLATION)

    def behaviour(self, setup: Setup) -> Behaviour:
        announce_plants(setup)
        grid, read = self._reader(setup.inputs["waves"])
        gains = design_controller(grid.system, "outlet", setup.warn).feedback(grid.x, self.cancellation)[0]
        check_road_loop(setup, Design(grid, gains, finite_time=self.cancellation == 1))
        row = gains.ravel()
        return Behaviour(outputs={"command": lambda t, _, waves: float(row.dot(read(waves).ravel()))})


@attrs.frozen(eq=False)
class OpenLoop(Block):
    """No feedback: a constant command U. It has a controller's ports, and its input may stay unwired."""

    value: float = attrs.field(default=0.0, validator=Number("veh/s"))

    role = "controller"
    waves = Input(optional=True)
    command = Output(FLOW_CHANGE, needs=())

    def behaviour(self, setup: Setup) -> Behaviour:
        return Behaviour(outputs={"command": lambda t, _: self.value})
