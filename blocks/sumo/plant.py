"""The block."""

import os
from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.hyperbolic.ends import PlantEnds
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.sumo.session import Session
from stillwave.blocks.timing import Timing, exact
from stillwave.blocks.traffic.signals import FLOW_CHANGE, state_type
from stillwave.solvers.checks import Count, InputError, Number
from stillwave.solvers.hyperbolic.schemes import CELLS
from stillwave.solvers.traffic.road import Freeway

_FLOW = Number("veh/s", at_least=0, at_most=10)


@attrs.frozen(eq=False)
class SumoPlant(Block):
    """The road in SUMO, vehicle by vehicle, with an on-ramp just past the outlet whose signal passes `nominal - U`.

    `road` gives the length, the classes and their mix; a class of over 15 m^2 drives like a truck. The run starts after
    `warm_up`, with the signal at its nominal rate. `inflow` is by default the road's own flow, and `lanes` its width
    over 3.5 m. `demand` arrives at the ramp. `waiting` counts all vehicles outside the section: waiting to enter, on
    the ramp, or in the merge. `trajectories` names a file for SUMO's floating-car data of the section.
    """

    road: Freeway
    cells: int = attrs.field(default=20, validator=CELLS)
    lanes: int | None = attrs.field(default=None, validator=Count(1, 12))
    inflow: float | None = attrs.field(default=None, validator=_FLOW)
    demand: float = attrs.field(default=0.25, validator=_FLOW)
    nominal: float = attrs.field(default=0.25, validator=_FLOW)
    speed_limit: float = attrs.field(default=30.0, validator=Number("m/s", above=0, at_most=60))
    warm_up: float = attrs.field(default=300.0, validator=Number("s", at_least=0, at_most=86400))
    step: float = attrs.field(default=0.5, validator=Number("s", at_least=0.001, at_most=1))
    seed: int = attrs.field(default=0, validator=Count(0, 2**31 - 1))
    trajectories: str | os.PathLike[str] | None = None

    role = "plant"
    outflow = Input(FLOW_CHANGE)
    state = Output(lambda self: state_type(self, np.linspace(0, self.road.length, self.cells + 1)), needs=())
    crossed = Output(FLOW_CHANGE, needs=())
    waiting = Output(SignalType.scalar("vehicles", "veh"), needs=())

    def __attrs_post_init__(self) -> None:
        if (exact(self.step) * 1000).denominator != 1:
            raise InputError(f"SumoPlant.step must be a whole number of milliseconds; got {self.step:g} s.")

    @property
    def _ends(self) -> PlantEnds:
        return PlantEnds("outlet", "outflow", self.road.length)

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.step, max_step=self.step)

    def behaviour(self, setup: Setup) -> Behaviour:
        session, usual = Session(self), self.road.flow
        return Behaviour(
            outputs={
                "state": lambda t, _: session.state(),
                "crossed": lambda t, _: session.crossed / self.step - usual,
                "waiting": lambda t, _: session.waiting(),
            },
            update=lambda t, _, outflow: session.advance(self.nominal - outflow),
            close=session.close,
        )
