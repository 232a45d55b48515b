"""Connected vehicles as a sensor."""

from collections.abc import Iterable, Mapping

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.signals import require_whole_length
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.link import Link
from stillwave.blocks.traffic.reporting import Reporting
from stillwave.blocks.traffic.signals import OnRoad, state_type
from stillwave.solvers.checks import Array, Number
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.vehicles import state_from_probes


def probes_type(block: OnRoad, grid: Iterable[float] | None = None) -> SignalType:
    """The density and the flow of each class that its reporting vehicles stand for."""
    classes = block.road.classes
    channels = [f"{each.name}.{quantity}" for each in classes for quantity in ("density", "flow")]
    return SignalType.field(channels, "probe reports", ("veh/m", "veh/s") * len(classes), grid=grid)


@attrs.frozen(eq=False)
class ProbeSensor(Block):
    r"""Estimates the state of the whole road from the positions and speeds that connected vehicles report.

    With bars for the mean over the last `averaging` seconds and over the nodes within `reach`, class :math:`i` has

    .. math:: \hat\rho_i = \bar\rho_i, \qquad \hat v_i = \bar q_i / \bar\rho_i

    Each report stands for :math:`1 / s` vehicles, where :math:`s` is the plant's `probe_share`. So the density is right
    on average but rough: where :math:`n` vehicles reported, it errs by about :math:`1 / \sqrt n`, and where none did
    it is zero. There a class has the speed of the other classes, or else the speed is interpolated between the nearest
    reports. While nobody on the whole road reports, the reading is missing.

    Connected vehicles that obey advice are slower than the rest, and the estimate is then too low.

    Args:
        road: The road, for its classes and its length.
        period: How often it takes a reading, in s; the output holds in between.
        averaging: The span that a reading is the mean of, in s; early in a run, as much of it as has passed.
        delay: How late a reading arrives, in s. Until the first one does, the output is NaN.
        reach: How far up and down the road a report counts, in m.
        name: Its name in a diagram; by default "sensor".

    Inputs:
        probes: The field `probes` of a `SumoPlant`. It is read in the same instant unless there is a delay.

    Outputs:
        measurement: A field like a plant's `state`, on the same grid: "NAME.density" in veh/m and "NAME.speed" in m/s
            for each class. It may be missing, so put a `HoldLast` before a block that does not allow for that.

    Example:
        Cars report 10 m/s at the inlet and 20 m/s at the outlet, and none is in between.

        >>> from stillwave.blocks import ProbeSensor, try_block
        >>> from stillwave.solvers import Freeway, VehicleClass
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])
        >>> probes = [[0.1, 0.0, 0.05], [1.0, 0.0, 1.0]]  # density and flow
        >>> trial = try_block(ProbeSensor(road), {"probes": probes}, grid=[0, 250, 500])
        >>> density, speed = trial.outputs["measurement"]
        >>> speed.round(6).tolist()
        [10.0, 15.0, 20.0]
    """

    road: Freeway
    period: float = attrs.field(default=5.0, validator=Number("s", above=0))
    averaging: float = attrs.field(default=10.0, validator=Number("s", at_least=0))
    delay: float = attrs.field(default=0.0, validator=Number("s", at_least=0))
    reach: float = attrs.field(default=100.0, validator=Number("m", at_least=0))

    role = "sensor"
    probes = Input(probes_type)
    measurement = Output(state_type, needs=lambda self: () if self.delay else ("probes",))

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_length(self.road.length, inputs["probes"])
        sampling = (self.period, self.averaging, self.delay)
        return {"measurement": attrs.evolve(state_type(self, inputs["probes"].grid), gaps=True, sampling=sampling)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.period, every_step=bool(self.averaging or self.delay), delay=self.delay)

    def behaviour(self, setup: Setup) -> Behaviour:
        x = np.array(setup.inputs["probes"].grid)

        def estimate(probes: Array) -> Array:
            return state_from_probes(x, probes[::2], probes[1::2], self.reach)

        if not (self.averaging or self.delay):
            return Behaviour(outputs={"measurement": lambda t, _, probes: estimate(probes)})
        reporting = Reporting(
            probe=lambda probes: probes[None],
            report=lambda mean: estimate(mean[0]),
            shape=setup.outputs["measurement"].shape,
            state_has_gaps=False,
            link=Link(self.period, self.delay),
            averaging=self.averaging,
            noise=0.0,
            dropout=0.0,
            seed=0,
        )
        return Behaviour(
            outputs={"measurement": reporting.measurement}, initial=reporting.start(), update=reporting.update
        )
