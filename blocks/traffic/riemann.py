"""Between densities and speeds, and the waves that the designs work on."""

from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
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
    r"""Splits densities and speeds into the waves that the controllers work on.

    .. math:: w(x) = V^{-1} \bigl(z(x) - z^*\bigr)

    The columns of :math:`V` are the eigenvectors of the linearised road, and :math:`V^{-1}` is
    `riemann_form(road).to_waves`. These are the paper's :math:`\bar w`, in another order and size: the upstream wave
    is sized by the flow that it carries, so that :math:`U` adds to it at the outlet as it is.

    Waves belong to the road that defined them. Between the blocks of two different roads, go by way of an
    `InverseRiemannTransform` and a `RiemannTransform`.

    Args:
        road: Gives the equilibrium :math:`z^*` and :math:`V`. It must be congested, and its classes' equilibrium speeds
            must differ.
        scaled: Whether to add the paper's second transformation, which multiplies wave i by
            :math:`\exp(-\Sigma_{ii} x / \lambda_i)`. Controllers give the same command either way. It is refused on a
            road where an exponent would pass 300.
        name: Its name in a diagram; by default "riemann".

    Inputs:
        state: A field [channel, x] in physical coordinates, never missing, from x = 0 to the road's length: the
            absolute "NAME.density" in veh/m and "NAME.speed" in m/s of each class in turn.

    Outputs:
        waves: A field [wave, x] of the quantity "waves", in veh/s, on the input's grid and in the same instant. For n
            classes its channels are "w1" to "w2n": the downstream waves from slow to fast, and last the one upstream
            wave. Its coordinates are "riemann" or "scaled riemann". All are zero at the equilibrium.

    Example:
        Traffic that is denser by 0.01 veh/m and slower by 2.5 m/s is an upstream wave alone, which carries
        `10 * 0.01 - 0.12 * 2.5` veh/s.

        >>> from stillwave.blocks import RiemannTransform, try_block
        >>> from stillwave.solvers import Freeway, VehicleClass
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])
        >>> state = [[0.13, 0.13], [7.5, 7.5]]  # the equilibrium is 0.12 veh/m at 10 m/s
        >>> trial = try_block(RiemannTransform(road), {"state": state}, grid=[0, 500])
        >>> downstream, upstream = trial.outputs["waves"]
        >>> abs(downstream).round(6).tolist(), upstream.round(6).tolist()
        ([0.0, 0.0], [-0.2, -0.2])
    """

    road: Freeway
    scaled: bool = False

    role = "riemann"
    state = Input(lambda self: attrs.evolve(state_type(self), gaps=False))
    waves = Output()

    def __attrs_post_init__(self) -> None:
        form = riemann_form(self.road)
        if self.scaled:
            form.scaling(self.road.length)  # refuses factors that would overflow

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_length(self.road.length, inputs["state"])
        return {"waves": waves_type(self, inputs["state"].grid, scaled=self.scaled)}

    def behaviour(self, setup: Setup) -> Behaviour:
        to_waves = riemann_form(self.road).to_waves
        equilibrium = self.road.equilibrium[:, None]
        scaling = wave_scaling(self.road, setup.outputs["waves"])
        return Behaviour(outputs={"waves": lambda t, _, state: scaling * (to_waves @ (state - equilibrium))})


@attrs.frozen(eq=False)
class InverseRiemannTransform(Block):
    r"""Turns waves, such as an observer's estimate, back into absolute densities and speeds.

    .. math:: z(x) = z^* + V w(x)

    :math:`V` is `riemann_form(road).to_physical`. Scaled waves are first divided by their factors.

    Args:
        road: The road that defined the waves. It must be congested.
        name: Its name in a diagram; by default "estimate".

    Inputs:
        waves: A field [wave, x] in veh/s, never missing, from x = 0 to the road's length: the channels "w1" to "w2n" of
            the n classes of `road`, in Riemann coordinates, scaled or not, as from `RiemannTransform` or an observer.

    Outputs:
        state: A field [channel, x] in physical coordinates, on the input's grid and in the same instant: the absolute
            "NAME.density" in veh/m and "NAME.speed" in m/s of each class in turn.

    Example:
        With no waves, the road is at its equilibrium.

        >>> from stillwave.blocks import InverseRiemannTransform, try_block
        >>> from stillwave.solvers import Freeway, VehicleClass
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])
        >>> trial = try_block(InverseRiemannTransform(road), {"waves": [[0, 0], [0, 0]]}, grid=[0, 500])
        >>> trial.outputs["state"].round(6).tolist()
        [[0.12, 0.12], [10.0, 10.0]]
    """

    road: Freeway

    role = "estimate"
    waves = Input(any_waves_type)
    state = Output()

    def __attrs_post_init__(self) -> None:
        riemann_form(self.road)  # refuses a road that has none

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_length(self.road.length, inputs["waves"])
        return {"state": state_type(self, inputs["waves"].grid)}

    def behaviour(self, setup: Setup) -> Behaviour:
        wire = setup.inputs["waves"]
        to_physical = riemann_form(self.road).to_physical
        unscaling = 1 / wave_scaling(self.road, wire)
        equilibrium = np.broadcast_to(self.road.equilibrium[:, None], wire.shape).copy()  # quicker to add in full
        return Behaviour(outputs={"state": lambda t, _, waves: to_physical.dot(waves * unscaling) + equilibrium})


@advises_on_conversions
def _transform_between(given: SignalType, wanted: SignalType) -> str | None:
    if given.coordinates == "physical" and wanted.quantity == "waves":
        return "That input takes waves: put a RiemannTransform(road) between them."
    if given.quantity == "waves" and wanted.coordinates == "physical":
        return "That input takes densities and speeds: put an InverseRiemannTransform(road) between them."
    return None
