"""The linearised road."""

from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.hyperbolic.ends import PlantEnds
from stillwave.blocks.hyperbolic.plant import HyperbolicPlant
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.signals import FLOW_CHANGE, state_type
from stillwave.solvers.checks import Array, Number
from stillwave.solvers.hyperbolic.schemes import CELLS, SCHEMES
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
    state = Output(lambda self: state_type(self, np.linspace(0, self.road.length, self.cells + 1)), needs=())

    def __attrs_post_init__(self) -> None:
        self.timing({})  # builds the general plant, which checks the road, the initial state and the step

    @property
    def _general(self) -> HyperbolicPlant:
        form = riemann_form(self.road)

        def waves(x: Array) -> Array:
            return form.to_waves @ (sample_profile(self.initial, self.road, x) - self.road.equilibrium[:, None])

        return HyperbolicPlant(form.system, waves, self.cells, self.scheme, self.step)

    @property
    def _ends(self) -> PlantEnds:
        return PlantEnds("outlet", "outflow", self.road.length)

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return self._general.timing(inputs)

    def behaviour(self, setup: Setup) -> Behaviour:
        to_physical, signal = riemann_form(self.road).to_physical, setup.outputs["state"]
        equilibrium = np.repeat(self.road.equilibrium[:, None], self.cells + 1, axis=1)
        in_range = True

        def state(t: float, waves: Array) -> Array:
            nonlocal in_range
            physical: Array = to_physical.dot(waves.reshape(equilibrium.shape))
            physical += equilibrium
            if in_range and physical.min() < -1e-9:
                in_range = False
                channel, node = np.unravel_index(physical.argmin(), physical.shape)
                setup.warn(
                    f"the linear model left the physical range at t = {t:.1f} s: {(signal.channels or ())[channel]} "
                    f"is negative at x = {(signal.grid or ())[node]:.0f} m. From there on the run is mathematics, not "
                    "traffic; use a smaller amplitude or the nonlinear plant."
                )
            return physical

        return attrs.evolve(self._general.behaviour(setup), outputs={"state": state})
