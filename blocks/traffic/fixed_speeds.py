"""The speed law with no feedback."""

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.traffic.orders import require_one_or_each, speeds_type
from stillwave.solvers.checks import Number, Numbers, as_numbers
from stillwave.solvers.traffic.road import Freeway


@attrs.frozen(eq=False)
class FixedSpeeds(Block):
    r"""No feedback: the same speed is wanted everywhere, all the time. It can replace a `HarmoniseController`.

    .. math:: u_i(x, t) = u_{i,0}

    Args:
        road: The road, for its classes and its length.
        speed: :math:`u_{i,0}`, in m/s: one for all classes, or one each in their order.
        name: Its name in a diagram; by default "advice".

    Inputs:
        state: Optional. Any signal; it is not read.

    Outputs:
        speeds: A field with "NAME.speed" in m/s for each class, at the road's two ends.

    Example:
        >>> from stillwave.blocks import FixedSpeeds, try_block
        >>> from stillwave.diagrams import load_scenario
        >>> try_block(FixedSpeeds(load_scenario("paper").road, [10, 5]), {}).outputs["speeds"].tolist()
        [[10.0, 10.0], [5.0, 5.0]]
    """

    road: Freeway
    speed: tuple[float, ...] = attrs.field(converter=as_numbers, validator=Numbers(Number("m/s", at_least=0)))

    role = "advice"
    state = Input(optional=True)
    speeds = Output(lambda self: speeds_type(self, (0.0, self.road.length)), needs=())

    def __attrs_post_init__(self) -> None:
        require_one_or_each(self.road, "FixedSpeeds.speed", self.speed)

    def behaviour(self, setup: Setup) -> Behaviour:
        speeds = np.array(self.speed)[:, None] * np.ones(setup.outputs["speeds"].shape)
        return Behaviour(outputs={"speeds": lambda t, _: speeds})
