"""Speed harmonisation."""

from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.signals import require_whole_length
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.connected import ConnectedVehicles
from stillwave.blocks.traffic.gantries import SpeedLimits
from stillwave.blocks.traffic.orders import speeds_type
from stillwave.blocks.traffic.signals import state_type
from stillwave.solvers.checks import Array, InputError, Number
from stillwave.solvers.traffic.harmonising import Harmonising, Memory
from stillwave.solvers.traffic.road import Freeway


@attrs.frozen(eq=False)
class HarmoniseController(Block):
    r"""Slows traffic ahead of a queue, and damps the waves of a congested road. It needs no tuning.

    It wants the lower of two speeds. The first is for the approach. With :math:`m(x)` for a class's speed over the
    `preview` ahead, weighted by the total density, and :math:`V` for its free speed, that is

    .. math:: u(x) = \max\bigl(m + \varepsilon (V - m), \; 0.15 \, V\bigr)

    Here :math:`m` falls at once, but recovers only with the time constant `memory`. Where it is over
    :math:`0.87 \, V` the law asks nothing, by wanting :math:`1.5 \max(V, m)`.

    The second is for damping, and holds only while the whole road is congested or nearly so (:math:`F \ge 0.7`).
    At each of the actuator's periods it smooths each class's speed over time into :math:`\bar v(x)`, and likewise the
    mean square of :math:`v - \bar v` along the road into :math:`\sigma^2`. With :math:`\langle \cdot \rangle` for a
    mean along the road, it is

    .. math::

        u(x) = \langle \bar v \rangle - c \left[ k \sigma \left(1 - \frac{1}{F}\right) \, 2 \left(1 - \frac{x}{L}\right)
        + \langle v - \bar v \rangle \right]

    The margin fades toward the outlet and near capacity, where the Froude number :math:`F` of the usual speeds falls to
    1, since braking there costs throughput. The factor :math:`c` is 1, or less for an actuator whose :math:`s / T` is
    over 0.02 /s. A congested road that is uniform and calm is asked for the speed that it has. Once waves have lasted
    for four times `memory`, it wants half a step less of gantries, so that they round down.

    Args:
        road: The road, for its length, its free speeds and :math:`F`.
        actuator: The `ConnectedVehicles` or `SpeedLimits` that it drives, for their period and their :math:`s / T`.
        gain: :math:`k`, the margin in wave sizes, from 0 to 100.
        memory: The time constant of the smoothing and the recovery, in s. It should span a wave's period.
        floor: The least :math:`u` for damping, as a share of :math:`\langle \bar v \rangle` or, if that is higher, of
            80 % of the equilibrium's speed; from 0 to 1.
        preview: How far ahead the approach looks, in m.
        slack: :math:`\varepsilon`, from 0 to 1. With less, the approach is smoother and slower.
        name: Its name in a diagram; by default "advice".

    Inputs:
        state: :math:`z`, a field of each class's density in veh/m and speed in m/s, on any grid from end to end of the
            road, never missing. It may be a plant's, or an observer's by way of `InverseRiemannTransform`, or a
            `ProbeSensor`'s by way of `HoldLast`. The densities serve only as weights.

    Outputs:
        speeds: :math:`u`, a field with "NAME.speed" in m/s for each class, on the same grid.

    Example:
        A fifth of the vehicles calm the paper's road, with the meter at rest.

        >>> from stillwave.blocks import ConnectedVehicles, HarmoniseController, NonlinearPlant, OpenLoop
        >>> from stillwave.diagrams import Diagram, load_scenario
        >>> road = load_scenario("paper").road
        >>> plant, vehicles = NonlinearPlant(road, cells=40), ConnectedVehicles(road, share=0.2)
        >>> loop = Diagram()
        >>> loop.chain(plant, HarmoniseController(road, vehicles), vehicles, plant)
        >>> loop.chain(OpenLoop(), plant)
        >>> speed = loop.run(900)[plant.state].values[:, 1, 20]  # of the cars, half way along
        >>> bool(speed[-300:].std() < 0.1 * speed[:300].std())
        True
    """

    road: Freeway
    actuator: ConnectedVehicles | SpeedLimits
    gain: float = attrs.field(default=4.0, validator=Number(at_least=0, at_most=100))
    memory: float = attrs.field(default=150.0, validator=Number("s", above=0))
    floor: float = attrs.field(default=0.5, validator=Number(at_least=0, at_most=1))
    preview: float = attrs.field(default=700.0, validator=Number("m", at_least=0))
    slack: float = attrs.field(default=0.15, validator=Number(at_least=0, at_most=1))

    role = "advice"
    state = Input(lambda self: attrs.evolve(state_type(self), gaps=False))
    speeds = Output(speeds_type)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.actuator, ConnectedVehicles | SpeedLimits):
            raise InputError(
                "HarmoniseController.actuator must be the ConnectedVehicles or SpeedLimits that it drives; "
                f"got {self.actuator!r:.80}."
            )

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_length(self.road.length, inputs["state"])
        return {"speeds": speeds_type(self, inputs["state"].grid)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.actuator.period)

    def behaviour(self, setup: Setup) -> Behaviour:
        law = Harmonising(
            road=self.road,
            x=np.array(setup.inputs["state"].grid),
            strength=self.actuator._shares / self.actuator.response,
            period=self.actuator.period,
            step=self.actuator.step if isinstance(self.actuator, SpeedLimits) else 0.0,
            gain=self.gain,
            memory=self.memory,
            floor=self.floor,
            preview=self.preview,
            slack=self.slack,
        )

        def remember(t: float, memory: Memory | None, state: Array) -> Memory:
            physical = state.clip(min=0)  # a linear model's may be negative
            return law.remembered(memory, densities=physical[::2], speeds=physical[1::2])

        def speeds(t: float, memory: Memory | None, state: Array) -> Array:
            return law.wanted(remember(t, memory, state), speeds=state[1::2].clip(min=0))

        return Behaviour(outputs={"speeds": speeds}, update=remember)
