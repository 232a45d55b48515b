"""The linearised road."""

from collections.abc import Callable, Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.signals import FLOW_CHANGE, state_type
from stillwave.solvers.checks import Array, Number
from stillwave.solvers.hyperbolic.schemes import CELLS, SCHEMES, Discretisation
from stillwave.solvers.traffic.profiles import Profile, as_profile, sample_profile, sine_wave
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway


@attrs.frozen(eq=False)
class LinearPlant(Block):
    """The road, linearised about its equilibrium, on `cells + 1` evenly spaced nodes.

    initial: a function of (road, x), such as `sine_wave()`, or an array [channel, x] of absolute values.
    scheme: "characteristics" (second order) or "upwind" (the paper's).
    step: by default, the longest stable step that fits the diagram's periods and delays.
    """

    road: Freeway
    cells: int = attrs.field(default=200, validator=CELLS)
    initial: Profile | Array = attrs.field(factory=sine_wave, converter=as_profile)
    scheme: str = attrs.field(default="characteristics", validator=SCHEMES)
    step: float | None = attrs.field(default=None, validator=Number("s", above=0))

    role = "plant"
    outflow = Input(FLOW_CHANGE)
    state = Output(lambda self: state_type(self, self._grid.x), needs=())

    def __attrs_post_init__(self) -> None:
        sample_profile(self.initial, self.road, self._grid.x)
        if self.step is not None:
            self._grid.check_step(self.step)

    @property
    def _grid(self) -> Discretisation:
        return Discretisation(riemann_form(self.road).system, self.cells, self.scheme)

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.step, max_step=self.step or self._grid.stable_step)

    def behaviour(self, setup: Setup) -> Behaviour:
        form, grid = riemann_form(self.road), self._grid
        equilibrium = np.repeat(self.road.equilibrium[:, None], self.cells + 1, axis=1)
        in_range = True

        def state(t: float, waves: Array) -> Array:
            nonlocal in_range
            physical = form.to_physical @ waves.reshape(equilibrium.shape)
            physical += equilibrium
            if in_range and physical.min() < -1e-9:
                in_range = False
                channel, node = np.unravel_index(physical.argmin(), physical.shape)
                setup.warn(
                    f"the linear model left the physical range at t = {t:.1f} s: "
                    f"{(setup.outputs['state'].channels or ())[channel]} is negative at x = {grid.x[node]:.0f} m. "
                    "From there on the run is mathematics, not traffic; a smaller amplitude stays in range longer."
                )
            return physical

        def stepper(span: float) -> Callable[[float, Array, float], Array]:
            step = grid.plant_step(span)
            return lambda t, waves, outflow: step(waves, (outflow,))

        initial = form.to_waves @ (sample_profile(self.initial, self.road, grid.x) - equilibrium)
        return Behaviour(outputs={"state": state}, initial=initial.ravel(), update=stepper(setup.step), partial=stepper)
