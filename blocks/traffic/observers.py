"""The paper's observer."""

import math
from collections.abc import Callable, Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.signals import FLOW_CHANGE, reading_type, require_whole_road, waves_type
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.kernels import design_observer
from stillwave.solvers.hyperbolic.schemes import CELLS, SCHEMES, Discretisation
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway


@attrs.frozen(eq=False)
class InletObserver(Block):
    """Rebuilds the waves from a reading at the inlet, within t_F. It starts at the equilibrium.

    Wire `outflow` to the meter's output, the flow that was applied, and not to the command.
    While a reading is missing, the observer runs on as a model.
    cells: by default, as many as the field that the sensor reads.
    """

    road: Freeway
    cells: int | None = attrs.field(default=None, validator=CELLS)
    scheme: str = attrs.field(default="characteristics", validator=SCHEMES)

    role = "observer"
    measurement = Input(reading_type)
    outflow = Input(FLOW_CHANGE)
    waves = Output(needs=())

    def __attrs_post_init__(self) -> None:
        riemann_form(self.road)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        measurement = inputs["measurement"]
        require_whole_road(self.road, measurement)
        if measurement.positions and any(measurement.positions):
            raise InputError(
                f"it needs a reading at the inlet, not at x = {max(measurement.positions):g} m. Use InletSensor."
            )
        known = self.cells or measurement.grid
        return {"waves": waves_type(self, self._grid(measurement).x if known else None)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(max_step=self._grid(inputs["measurement"]).stable_step)

    def behaviour(self, setup: Setup) -> Behaviour:
        form, grid, shape = (
            riemann_form(self.road),
            self._grid(setup.inputs["measurement"]),
            setup.outputs["waves"].shape,
        )
        kernels = design_observer(form.system, setup.warn)
        upstream_wave = form.to_waves[-1]
        at_rest = float(upstream_wave @ self.road.equilibrium)

        def stepper(span: float) -> Callable[[float, Array, Array, float], Array]:
            step = grid.observer_step(span, kernels)

            def update(t: float, waves: Array, measurement: Array, outflow: float) -> Array:
                measured = upstream_wave.dot(measurement) - at_rest
                return step(waves, (outflow, waves[-shape[1]] if math.isnan(measured) else measured))

            return update

        return Behaviour(
            outputs={"waves": lambda t, waves: waves.reshape(shape)},
            initial=np.zeros(shape).ravel(),
            update=stepper(setup.step),
            partial=stepper,
        )

    def _grid(self, measurement: SignalType) -> Discretisation:
        cells = self.cells or len(measurement.grid or ()) - 1
        return Discretisation(riemann_form(self.road).system, cells, self.scheme)
