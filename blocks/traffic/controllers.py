"""What all controllers share, the paper's controller, and none at all."""

from collections.abc import Callable, Mapping

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.effort import announce_plants
from stillwave.blocks.hyperbolic.ends import ControllerEnds
from stillwave.blocks.hyperbolic.signals import require_whole_length
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.traffic.loop_check import Design, check_road_loop
from stillwave.blocks.traffic.riemann import wave_scaling
from stillwave.blocks.traffic.signals import FLOW_CHANGE, any_waves_type
from stillwave.solvers.checks import Array, Number
from stillwave.solvers.hyperbolic.control_law import CANCELLATION
from stillwave.solvers.hyperbolic.grids import interpolate
from stillwave.solvers.hyperbolic.kernels import design_controller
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
        riemann_form(self.road)  # refuses a road that has none

    @property
    def _ends(self) -> ControllerEnds:
        return ControllerEnds("outlet")

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_length(self.road.length, inputs["waves"])
        return super().output_types(inputs)

    def _grid(self, wire: SignalType) -> Discretisation:
        cells = self.cells or len(wire.grid or ()) - 1
        return Discretisation(riemann_form(self.road).system, cells)

    def _reader(self, wire: SignalType) -> Callable[[Array], Array]:
        """The function that brings the wire's waves onto the controller's own grid, unscaled and flat."""
        wire_x = np.array(wire.grid)
        own_x = self._grid(wire).x
        if wire.coordinates != "scaled riemann" and np.array_equal(own_x, wire_x):
            return lambda waves: waves.ravel()
        scaling = wave_scaling(self.road, wire)
        return lambda waves: interpolate(waves / scaling, wire_x, own_x).ravel()


@attrs.frozen(eq=False)
class BacksteppingController(Controller):
    r"""The paper's state feedback, which clears the linear road in the finite time :math:`t_F`.

    .. math:: U = -c \, R \, w^+(L) + \int_0^L \bigl(K(L, \xi) \, w^+(\xi) + L_{11}(L, \xi) \, w^-(\xi)\bigr) \, d\xi

    Here :math:`w^+` are the downstream waves, :math:`w^-` is the upstream wave, :math:`R` is the outlet's reflection,
    and :math:`K` and :math:`L_{11}` are the kernels of `controller_kernels` for the unscaled waves. The paper's
    kernels, which give the same U, are those of `riemann_form(road).scaled_system()`.

    The law knows nothing of the meter. On the paper's road it tolerates a delay of only 0.7 s, and asks for more than
    a real meter can give; `PredictorController` allows for a period and a delay. Before a run it tries itself on the
    loop as wired, and warns if that is unstable.

    Args:
        road: The model that it is designed for, which may differ from the plant's. It must be congested.
        cancellation: :math:`c`, the share of the outlet's reflection that is cancelled, from 0 to 1. Below 1 the waves
            no longer vanish in finite time, and a little below 1 the loop tolerates more delay.
        cells: Those of its own even grid, from 4 to 50,000; with None, as many as the wire has.
        name: Its name in a diagram; by default "controller".

    Inputs:
        waves: A field [wave, x] in veh/s, never missing, from x = 0 to the road's length: the channels "w1" to "w2n" of
            the n classes of `road`, in Riemann coordinates, scaled or not, as from `RiemannTransform` or an observer.

    Outputs:
        command: A scalar in veh/s: :math:`U`, the change of the outflow, from the waves of the same instant.

    Example:
        >>> from stillwave.blocks import BacksteppingController, LinearPlant, RampMeter, RiemannTransform
        >>> from stillwave.diagrams import Diagram
        >>> from stillwave.solvers import Freeway, VehicleClass, deviation, sine_wave
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])  # t_F = 75 s
        >>> plant = LinearPlant(road, cells=40, initial=sine_wave(0.05))
        >>> loop = Diagram()
        >>> loop.chain(plant, RiemannTransform(road), BacksteppingController(road), RampMeter(), plant)
        >>> left = deviation(road, loop.run(90)[plant.state])[-1]
        >>> bool(left < 1e-3)
        True
    """

    cancellation: float = attrs.field(default=1.0, validator=CANCELLATION)

    def behaviour(self, setup: Setup) -> Behaviour:
        announce_plants(setup)
        grid = self._grid(setup.inputs["waves"])
        read = self._reader(setup.inputs["waves"])
        kernels = design_controller(grid.system, "outlet", setup.warn)
        (gains,) = kernels.feedback(grid.x, self.cancellation)  # a road has one input
        check_road_loop(setup, Design(grid, gains, finite_time=self.cancellation == 1))
        row = gains.ravel()
        return Behaviour(outputs={"command": lambda t, _, waves: float(row.dot(read(waves)))})


@attrs.frozen(eq=False)
class OpenLoop(Block):
    r"""No feedback: a constant command. It has a controller's ports, so that it can replace one.

    .. math:: U(t) = U_0

    Args:
        value: :math:`U_0`, in veh/s. With 0, the outflow stays at its equilibrium value.
        name: Its name in a diagram; by default "controller".

    Inputs:
        waves: Optional. Any signal; it is not read.

    Outputs:
        command: A scalar in veh/s: :math:`U`, the change of the outflow.

    Example:
        >>> from stillwave.blocks import OpenLoop, try_block
        >>> try_block(OpenLoop(0.1), {}).outputs
        {'command': 0.1}
    """

    value: float = attrs.field(default=0.0, validator=Number("veh/s"))

    role = "controller"
    waves = Input(optional=True)
    command = Output(FLOW_CHANGE, needs=())

    def behaviour(self, setup: Setup) -> Behaviour:
        return Behaviour(outputs={"command": lambda t, _: self.value})
