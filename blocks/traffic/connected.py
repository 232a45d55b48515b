"""Connected vehicles, as an actuator."""

from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.signals import require_whole_length
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.link import Line, Link
from stillwave.blocks.traffic.orders import Order, advised_type, require_one_or_each, speeds_type
from stillwave.solvers.checks import Array, Number, Numbers, as_numbers
from stillwave.solvers.traffic.road import Freeway


@attrs.frozen(eq=False)
class ConnectedVehicles(Block):
    r"""A share of each class that is told a speed, and brakes toward it. No vehicle speeds up for it.

    The speeds of time :math:`kP` are in force from :math:`kP + D` until the next arrive; before the first, nobody is
    advised. In the models of the road, class :math:`i` then gains the acceleration

    .. math:: \frac{s_i}{T} \min\bigl(u_i(x) - v_i, 0\bigr)

    So they know only :math:`s_i / T`, and assume that the other drivers follow the connected ones. In `SumoPlant`
    single vehicles are connected, and the others may overtake them.

    Args:
        road: The road, for its classes and its length.
        share: :math:`s_i`, the share that is connected, from 0 to 1: one for all classes, or one each in their order.
        period: :math:`P`, how often the speeds are sent, in s.
        delay: :math:`D`, how late they arrive, in s.
        response: :math:`T`, the time in which a vehicle loses 63 % of its speed over the advice, in s.
        name: Its name in a diagram; by default "vehicles".

    Inputs:
        speeds: :math:`u_i(x)`, a field with "NAME.speed" in m/s for each class, on any grid from end to end of the
            road. A negative speed counts as zero.

    Outputs:
        advised: The advice in force, a field on the same grid. For each class it has "NAME.speed" in m/s,
            "NAME.share", which is zero while nobody is advised, and "NAME.response" in s. Wire it to the plant and to
            the observer. It needs `speeds` in the same instant unless there is a delay.

    Example:
        >>> import numpy as np
        >>> from stillwave.blocks import ConnectedVehicles, HarmoniseController, NonlinearPlant, OpenLoop
        >>> from stillwave.diagrams import Diagram, load_scenario
        >>> road = load_scenario("paper").road
        >>> plant, vehicles = NonlinearPlant(road, cells=20), ConnectedVehicles(road, share=0.2, delay=10)
        >>> loop = Diagram()
        >>> loop.chain(plant, HarmoniseController(road, vehicles), vehicles, plant)
        >>> loop.chain(OpenLoop(), plant)
        >>> advised = loop.run(20)[vehicles.advised]
        >>> advised.channels[:3]
        ('cars.speed', 'cars.share', 'cars.response')
        >>> advised.values[[0, -1], 1, 0].tolist()
        [0.0, 0.2]
    """

    road: Freeway
    share: tuple[float, ...] = attrs.field(
        default=0.1, converter=as_numbers, validator=Numbers(Number(at_least=0, at_most=1))
    )
    period: float = attrs.field(default=30.0, validator=Number("s", above=0))
    delay: float = attrs.field(default=0.0, validator=Number("s", at_least=0))
    response: float = attrs.field(default=5.0, validator=Number("s", above=0))

    role = "vehicles"
    _no_linear_model = (
        "its vehicles brake, but never speed up. Take it out, and drive LinearPlant.acceleration with "
        "share / response times (wanted speed - speed), which is their law wherever they brake."
    )
    speeds = Input(speeds_type)
    advised = Output(advised_type, needs=lambda self: () if self.delay else ("speeds",))

    def __attrs_post_init__(self) -> None:
        require_one_or_each(self.road, "ConnectedVehicles.share", self.share)

    @property
    def _shares(self) -> Array:
        """One for each class."""
        return np.full(len(self.road.classes), self.share, dtype=float)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_length(self.road.length, inputs["speeds"])
        return {"advised": advised_type(self, inputs["speeds"].grid)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.period, every_step=self.delay > 0, delay=self.delay)

    def behaviour(self, setup: Setup) -> Behaviour:
        shares = self._shares[:, None]

        def advice(speeds: Array) -> Array:
            return Order.of(speeds.clip(min=0), shares, self.response).field()

        if not self.delay:
            return Behaviour(outputs={"advised": lambda t, _, speeds: advice(speeds)})

        link = Link(self.period, self.delay)

        def send(t: float, line: Line, speeds: Array) -> Line:
            return link.sent(line, t, advice(speeds)) if link.is_due(line, t) else line

        free_speeds = np.array([[each.free_speed] for each in self.road.classes])
        nobody = setup.inputs["speeds"].zeros()
        return Behaviour(
            outputs={"advised": lambda t, line: link.arrived(line, t)},
            initial=Line.holding(Order.of(free_speeds, nobody, self.response).field()),
            update=send,
        )
