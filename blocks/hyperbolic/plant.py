"""Any linear hyperbolic system as a plant."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
from numpy.typing import ArrayLike

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.effort import announce_run
from stillwave.blocks.hyperbolic.ends import PlantEnds
from stillwave.blocks.hyperbolic.signals import command_type, wave_field
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.solvers.checks import Array, InputError, Number, finite_array
from stillwave.solvers.hyperbolic.schemes import CELLS, SCHEMES, Discretisation
from stillwave.solvers.hyperbolic.system import ENDS, HyperbolicSystem


@attrs.frozen(eq=False)
class HyperbolicPlant(Block):
    r"""Any `HyperbolicSystem` on an even grid, with an input at one end.

    .. math:: w_t + \Lambda w_x = \Sigma w, \qquad w^+(0) = Q w^-(0), \qquad w^-(\ell) = R w^+(\ell) + U

    If it is actuated at the inlet, U adds to :math:`w^+(0)` instead. Each step sets that end from the present U and
    then advances, so a loop around it holds no hidden delay. The point sensors can read it.

    Args:
        system: The equations.
        initial: A function from the array of positions, in m, to the waves at t = 0, shaped [state, x].
        cells: The number of cells, from 4 to 50,000. There is one node more.
        scheme: "characteristics", of second order, or "upwind", the paper's scheme of first order.
        step: The time step, in s. It may be at most a cell's width over the fastest speed, and at most the coupling's
            shortest time scale. None takes the longest such step that fits the diagram's periods and delays.
        actuated: Where U acts, "outlet" or "inlet". At least one wave must enter there.
        name: Its name in a diagram; by default "plant".

    Inputs:
        command: U, in the waves' unit, with a channel for each wave that enters at the actuated end; a scalar if there
            is one.

    Outputs:
        waves: A field with the channels w1, w2, ..., one for each state.

    Example:
        A step of U travels upstream at 1 m/s, and after half a second has filled half of the pipe.

        >>> from stillwave.blocks import Constant, HyperbolicPlant
        >>> from stillwave.diagrams import Diagram
        >>> from stillwave.solvers import HyperbolicSystem
        >>> pipe = HyperbolicSystem(1.0, [-1], [[0]], inlet=[], outlet=[])
        >>> plant = HyperbolicPlant(pipe, initial=lambda x: [0 * x], cells=4)
        >>> diagram = Diagram()
        >>> diagram.chain(Constant(3.0), plant)
        >>> diagram.run(until=0.5)[plant.waves].values[-1].tolist()
        [[0.0, 0.0, 3.0, 3.0, 3.0]]
    """

    system: HyperbolicSystem
    initial: Callable[[Array], ArrayLike]
    cells: int = attrs.field(default=200, validator=CELLS)
    scheme: str = attrs.field(default="characteristics", validator=SCHEMES)
    step: float | None = attrs.field(default=None, validator=Number("s", above=0))
    actuated: str = attrs.field(default="outlet", validator=ENDS)

    role = "plant"
    command = Input(lambda self: command_type(self.system, self.actuated))
    waves = Output(lambda self: wave_field(self.system, self._grid.x), needs=())

    def __attrs_post_init__(self) -> None:
        # Both refuse what does not fit, now and not at the first run.
        command_type(self.system, self.actuated)
        self._start()
        if self.step is not None:
            self._grid.check_step(self.step)

    @property
    def _grid(self) -> Discretisation:
        return Discretisation(self.system, self.cells, self.scheme, self.actuated)

    @property
    def _ends(self) -> PlantEnds:
        return PlantEnds(self.actuated, "command", self.system.length)

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.step, max_step=self.step or self._grid.stable_step)

    def behaviour(self, setup: Setup) -> Behaviour:
        announce_run(setup, self.system.size, self.cells)
        start = self._start()

        def stepper(span: float) -> Callable[[float, Array, Any], Array]:
            step = self._grid.plant_step(span)
            return lambda t, waves, command: step(waves, command)

        return Behaviour(
            outputs={"waves": lambda t, waves: waves.reshape(start.shape)},
            initial=start.ravel(),
            update=stepper(setup.step),
            partial=stepper,
        )

    def _start(self) -> Array:
        shape = (self.system.size, self.cells + 1)
        demand = f"initial must be a function of x that gives shape {shape}"
        if not callable(self.initial):
            raise InputError(f"{demand}; got {self.initial!r:.80}.")
        start = finite_array("The initial state", self.initial(self._grid.x))
        if start.shape != shape:
            raise InputError(f"{demand}; got shape {start.shape}.")
        return start
