"""A backstepping observer for any linear hyperbolic system."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.effort import announce_run
from stillwave.blocks.hyperbolic.ends import ObserverEnds
from stillwave.blocks.hyperbolic.signals import command_type, require_whole_length, wave_field
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.kernels import design_observer
from stillwave.solvers.hyperbolic.schemes import CELLS, SCHEMES, Discretisation
from stillwave.solvers.hyperbolic.system import ENDS, HyperbolicSystem, leaving_at


@attrs.frozen(eq=False)
class HyperbolicObserver(Block):
    r"""A backstepping observer, which rebuilds a `HyperbolicSystem`'s waves in its settling time from one end.

    For a sensor at the inlet that reads :math:`y = w^-(0)`, and with the gains P from `observer_kernels`, it runs

    .. math::
        \hat w_t + \Lambda \hat w_x = \Sigma \hat w + P(x) \big( y - \hat w^-(0) \big), \qquad
        \hat w^+(0) = Q y, \qquad \hat w^-(\ell) = R \hat w^+(\ell) + U

    It starts at zero. While a reading is missing, it runs on as a model. Wiring it to a plant that is actuated or
    measured at the other end is refused.

    Args:
        system: The model that it is designed for.
        measured: Where the sensor is, "inlet" or "outlet". At least one wave must leave there.
        actuated: Where U acts, "outlet" or "inlet".
        cells: The estimate's number of cells, from 4 to 50,000. None takes that of the field which the sensor reads.
        scheme: "characteristics", of second order, or "upwind", the paper's scheme of first order.
        name: Its name in a diagram; by default "observer".

    Inputs:
        measurement: A vector of all waves at the measured end, as a point sensor gives it. Those that leave are used.
        command: The U that was really applied, with a channel for each wave that enters at the actuated end; a scalar
            if there is one.

    Outputs:
        waves: The estimate, a field with the channels w1, w2, ...

    Example:
        After one round trip the estimate is the state, although the state has not decayed.

        >>> import numpy as np
        >>> from stillwave.blocks import Constant, HyperbolicObserver, HyperbolicPlant, InletSensor
        >>> from stillwave.diagrams import Diagram
        >>> from stillwave.solvers import HyperbolicSystem
        >>> echo = HyperbolicSystem(1.0, [1, -1], [[0, 0], [0, 0]], inlet=[[1]], outlet=[[1]])
        >>> plant = HyperbolicPlant(echo, lambda x: [np.sin(np.pi * x), np.sin(np.pi * x)], cells=20)
        >>> no_input, observer = Constant(0.0), HyperbolicObserver(echo)
        >>> diagram = Diagram()
        >>> diagram.chain(no_input, plant, InletSensor(), observer)
        >>> diagram.connect(no_input.output, observer.command)
        >>> result = diagram.run(until=echo.settling_time)
        >>> state, estimate = result[plant.waves].values[-1], result[observer.waves].values[-1]
        >>> round(float(state.max()), 9), np.allclose(estimate, state)
        (1.0, True)
    """

    system: HyperbolicSystem
    measured: str = attrs.field(default="inlet", validator=ENDS)
    actuated: str = attrs.field(default="outlet", validator=ENDS)
    cells: int | None = attrs.field(default=None, validator=CELLS)
    scheme: str = attrs.field(default="characteristics", validator=SCHEMES)

    role = "observer"
    measurement = Input(lambda self: attrs.evolve(wave_field(self.system), kind="vector"))
    command = Input(lambda self: command_type(self.system, self.actuated))
    waves = Output(needs=())

    @property
    def _ends(self) -> ObserverEnds:
        return ObserverEnds(self.actuated, self.measured)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        reading = inputs["measurement"]
        place = self.system.length if self.measured == "outlet" else 0.0
        require_whole_length(self.system.length, reading)
        for position in reading.positions or ():
            if not math.isclose(position, place, rel_tol=1e-9):
                raise InputError(f"it needs a reading at the {self.measured}, x = {place:g} m, not at {position:g} m.")
        knows_its_grid = self.cells or reading.grid
        return {"waves": wave_field(self.system, self._grid(reading).x if knows_its_grid else None)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(max_step=self._grid(inputs["measurement"]).stable_step)

    def behaviour(self, setup: Setup) -> Behaviour:
        grid = self._grid(setup.inputs["measurement"])
        announce_run(setup, self.system.size, grid.cells)
        kernels = design_observer(self.system, self.measured, setup.warn)
        shape = (self.system.size, grid.cells + 1)
        leaving = leaving_at(self.system, self.measured)
        sensor_node = -1 if self.measured == "outlet" else 0

        def stepper(span: float) -> Callable[[float, Array, Array, Any], Array]:
            step = grid.observer_step(span, kernels)

            def update(t: float, waves: Array, reading: Array, command: Any) -> Array:
                if math.isnan(reading.dot(reading)):  # a missing reading: its own estimate corrects nothing
                    reading = waves.reshape(shape)[:, sensor_node]
                return step(waves, command, reading[leaving])

            return update

        return Behaviour(
            outputs={"waves": lambda t, waves: waves.reshape(shape)},
            initial=np.zeros(grid.size),
            update=stepper(setup.step),
            partial=stepper,
        )

    def _grid(self, reading: SignalType) -> Discretisation:
        cells = self.cells or len(reading.grid or ()) - 1
        return Discretisation(self.system, cells, self.scheme, self.actuated)
