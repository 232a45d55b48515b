"""Recorded traffic as a source."""

import bisect
from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.ports import Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing, exact
from stillwave.blocks.traffic.signals import FLOW_CHANGE, state_type
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.traffic.records import TrafficData, held
from stillwave.solvers.traffic.road import Freeway

_TIME_DECIMALS = 6  # the difference of two large time stamps is no finer


@attrs.frozen(eq=False)
class Replay(Block):
    r"""Plays recorded traffic as a plant would give it, so that sensors and observers can be wired to it.

    The data's first time is t = 0, and its first place is x = 0. Each reading holds until the next, and the last one
    for ever. The outflow is that at the last place, less the road's equilibrium flow:

    .. math:: U(t) = \sum_i \rho_i(L, t) \, v_i(L, t) - q^*

    Args:
        data: The record, such as `read_traffic` gives.
        road: Gives :math:`q^*` and the channels' names. It must have the data's classes in their order, but a single
            class may have any name. `TrafficData.merged` makes one class of several.
        name: Its name in a diagram; by default "replay".

    Outputs:
        state: A field [channel, x] in physical coordinates, at the data's places: the absolute "NAME.density" in veh/m
            and "NAME.speed" in m/s of each class in turn. It is NaN where the data has gaps, and its type then says so.
        outflow: A scalar in veh/s, never missing: :math:`U`, for an observer's `outflow`. It keeps its last value
            through a gap, and is 0 until the first is known.

    Example:
        >>> from stillwave.blocks import Replay, try_block
        >>> from stillwave.solvers import Freeway, TrafficData, VehicleClass
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])  # it carries 1.2 veh/s
        >>> first = [[0.12, 0.12], [10, 10]]  # density and speed at both ends
        >>> second = [[0.12, 0.10], [10, 15]]
        >>> data = TrafficData(time=[0, 30], x=[0, 500], classes=["cars"], values=[first, second])
        >>> round(try_block(Replay(data, road), {}, t=45).outputs["outflow"], 6)
        0.3
    """

    data: TrafficData
    road: Freeway

    state = Output(lambda self: self._state_type())
    outflow = Output(FLOW_CHANGE)

    def __attrs_post_init__(self) -> None:
        names = tuple(each.name for each in self.road.classes)
        both_have_one = len(names) == len(self.data.classes) == 1
        if not (both_have_one or names == self.data.classes):
            raise InputError(
                f"The data has the classes {self.data.classes}, and the road {names}. See TrafficData.merged."
            )

    def _state_type(self) -> SignalType:
        x = self.data.x - self.data.x[0]
        has_gaps = np.isnan(self.data.values).any()
        return attrs.evolve(state_type(self, x), gaps=True if has_gaps else None)

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        times = self.data.time - self.data.time[0]
        return Timing(events=tuple(times.round(_TIME_DECIMALS).tolist()))

    def behaviour(self, setup: Setup) -> Behaviour:
        times = [float(exact(time)) for time in self.timing({}).events]
        leaving = self.data.flow[..., -1].sum(axis=1)
        outflows: list[float] = held(leaving - self.road.flow, start=0.0).tolist()  # the start, then one a reading

        def state(t: float, _: None) -> Array:
            readings_so_far = bisect.bisect_right(times, t)
            latest: Array = self.data.values[readings_so_far - 1]
            return latest

        def outflow(t: float, _: None) -> float:
            readings_so_far = bisect.bisect_right(times, t)
            return outflows[readings_so_far]

        return Behaviour(outputs={"state": state, "outflow": outflow})
