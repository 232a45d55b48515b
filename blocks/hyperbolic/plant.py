"""Any linear hyperbolic system as a plant."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stillwave.blocks.block import Behaviour, Block, Setup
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
    """`system` on `cells + 1` even nodes, with the `command` U added to the waves that enter at the `actuated` end.

    initial: a function from the array of positions to the waves, shaped [state, x].
    scheme: "characteristics" (second order) or "upwind".
    step: by default, the longest stable step that fits the diagram's periods and delays.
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
        start = finite_array("The initial state", self.initial(self._grid.x)) if callable(self.initial) else np.zeros(0)
        if start.shape != shape:
            raise InputError(f"initial must be a function of x that gives shape {shape}; got shape {start.shape}.")
        return start
