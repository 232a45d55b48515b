"""A backstepping observer for any linear hyperbolic system."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.hyperbolic.effort import announce_run
from stillwave.blocks.hyperbolic.ends import ObserverEnds
from stillwave.blocks.hyperbolic.signals import command_type, require_whole_length, wave_field
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.kernels import design_observer
from stillwave.solvers.hyperbolic.schemes import CELLS, SCHEMES, Discretisation
from stillwave.solvers.hyperbolic.system import ENDS, HyperbolicSystem


@attrs.frozen(eq=False)
class HyperbolicObserver(Block):
    """Rebuilds the waves, within the system's settling time, from a sensor at the `measured` end. It starts at zero.

    Wire `command` to the input that was really applied. While a reading is missing, the observer runs on as a model.
    cells: by default, as many as the field that the sensor reads.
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
        reading, place = inputs["measurement"], self.system.length if self.measured == "outlet" else 0.0
        require_whole_length(self.system.length, reading)
        for position in reading.positions or ():
            if not math.isclose(position, place, rel_tol=1e-9):
                raise InputError(f"it needs a reading at the {self.measured}, x = {place:g} m, not at {position:g} m.")
        return {"waves": wave_field(self.system, self._grid(reading).x if self.cells or reading.grid else None)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(max_step=self._grid(inputs["measurement"]).stable_step)

    def behaviour(self, setup: Setup) -> Behaviour:
        grid, n = self._grid(setup.inputs["measurement"]), self.system.downstream
        announce_run(setup, self.system.size, grid.cells)
        kernels, shape = design_observer(self.system, self.measured, setup.warn), (self.system.size, grid.cells + 1)
        leaving, node = (slice(n), -1) if self.measured == "outlet" else (slice(n, None), 0)

        def stepper(span: float) -> Callable[[float, Array, Array, Any], Array]:
            step = grid.observer_step(span, kernels)

            def update(t: float, waves: Array, reading: Array, command: Any) -> Array:
                missing = math.isnan(reading.dot(reading))
                return step(waves, command, waves.reshape(shape)[leaving, node] if missing else reading[leaving])

            return update

        return Behaviour(
            outputs={"waves": lambda t, waves: waves.reshape(shape)},
            initial=np.zeros(shape).ravel(),
            update=stepper(setup.step),
            partial=stepper,
        )

    def _grid(self, reading: SignalType) -> Discretisation:
        return Discretisation(self.system, self.cells or len(reading.grid or ()) - 1, self.scheme, self.actuated)
