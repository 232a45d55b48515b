"""Recorded traffic as a source."""

import bisect
from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.ports import Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing, exact
from stillwave.blocks.traffic.signals import FLOW_CHANGE, state_type
from stillwave.solvers.checks import InputError
from stillwave.solvers.traffic.records import TrafficData, held
from stillwave.solvers.traffic.road import Freeway


@attrs.frozen(eq=False)
class Replay(Block):
    """Plays `data` as a plant of `road` would: its first time is t = 0, and its first place is x = 0.

    Each reading holds until the next. `outflow` is the flow at the last place less the road's equilibrium flow, and
    keeps its last value through a gap.
    """

    data: TrafficData
    road: Freeway

    state = Output(lambda self: self._state_type())
    outflow = Output(FLOW_CHANGE)

    def __attrs_post_init__(self) -> None:
        names = tuple(each.name for each in self.road.classes)
        if len(names) != len(self.data.classes) or (len(names) > 1 and names != self.data.classes):
            raise InputError(
                f"The data has the classes {self.data.classes}, and the road {names}. See TrafficData.merged."
            )

    def _state_type(self) -> SignalType:
        return attrs.evolve(
            state_type(self, self.data.x - self.data.x[0]), gaps=bool(np.isnan(self.data.values).any()) or None
        )

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(events=tuple((self.data.time - self.data.time[0]).round(6).tolist()))

    def behaviour(self, setup: Setup) -> Behaviour:
        times = [float(exact(time)) for time in self.timing({}).events]
        outflows = held(self.data.flow[..., -1].sum(axis=1) - self.road.flow, 0.0).tolist()
        return Behaviour(
            outputs={
                "state": lambda t, _: self.data.values[bisect.bisect_right(times, t) - 1],
                "outflow": lambda t, _: outflows[bisect.bisect_right(times, t)],
            }
        )
