"""Between densities and speeds, and the waves that the designs work on."""

from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.conversions import advises_on_conversions
from stillwave.blocks.hyperbolic.signals import require_whole_length
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.traffic.signals import any_waves_type, state_type, waves_type
from stillwave.solvers.checks import Array
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway


def wave_scaling(road: Freeway, waves: SignalType) -> Array:
    """The factors that the waves on a wire carry, shaped like them: all 1 unless they are scaled."""
    if waves.coordinates == "scaled riemann":
        return riemann_form(road).scaling(waves.grid or ())
    return np.ones(waves.shape)


@attrs.frozen(eq=False)
class RiemannTransform(Block):
    """Splits the state into waves. `scaled` adds the paper's second, exponential transformation."""

    road: Freeway
    scaled: bool = False

    role = "riemann"
    state = Input(lambda self: attrs.evolve(state_type(self), gaps=False))
    waves = Output()

    def __attrs_post_init__(self) -> None:
        form = riemann_form(self.road)
        if self.scaled:
            form.scaling(self.road.length)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_length(self.road.length, inputs["state"])
        return {"waves": waves_type(self, inputs["state"].grid, scaled=self.scaled)}

    def behaviour(self, setup: Setup) -> Behaviour:
        to_waves, equilibrium = riemann_form(self.road).to_waves, self.road.equilibrium[:, None]
        scaling = wave_scaling(self.road, setup.outputs["waves"])
        return Behaviour(outputs={"waves": lambda t, _, state: scaling * (to_waves @ (state - equilibrium))})


@attrs.frozen(eq=False)
class InverseRiemannTransform(Block):
    """Turns waves, scaled or not, back into absolute densities and speeds."""

    road: Freeway

    role = "estimate"
    waves = Input(any_waves_type)
    state = Output()

    def __attrs_post_init__(self) -> None:
        riemann_form(self.road)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_length(self.road.length, inputs["waves"])
        return {"state": state_type(self, inputs["waves"].grid)}

    def behaviour(self, setup: Setup) -> Behaviour:
        waves = setup.inputs["waves"]
        to_physical, unscaling = riemann_form(self.road).to_physical, 1 / wave_scaling(self.road, waves)
        equilibrium = np.broadcast_to(self.road.equilibrium[:, None], waves.shape).copy()  # quicker to add in full
        return Behaviour(outputs={"state": lambda t, _, waves: to_physical.dot(waves * unscaling) + equilibrium})


@advises_on_conversions
def _transform_between(given: SignalType, wanted: SignalType) -> str | None:
    if given.coordinates == "physical" and wanted.quantity == "waves":
        return "That input takes waves: put a RiemannTransform(road) between them."
    if given.quantity == "waves" and wanted.coordinates == "physical":
        return "That input takes densities and speeds: put an InverseRiemannTransform(road) between them."
    return None
