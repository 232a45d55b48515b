"""SUMO as a block."""

import math
import os
from collections.abc import Mapping
from pathlib import Path

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.ends import PlantEnds
from stillwave.blocks.hyperbolic.signals import require_whole_length
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.sumo.probes import probes_type
from stillwave.blocks.sumo.session import Rates, Session
from stillwave.blocks.sumo.settings import Settings
from stillwave.blocks.sumo.tally import TOTALS
from stillwave.blocks.timing import Timing, exact
from stillwave.blocks.traffic.orders import ORDER_PORTS, Order, advised_type, posted_type
from stillwave.blocks.traffic.signals import FLOW_CHANGE, VEHICLE_COUNT, state_type
from stillwave.solvers.checks import Array, Count, InputError, Number
from stillwave.solvers.hyperbolic.schemes import CELLS
from stillwave.solvers.traffic.road import Freeway

_MOST_FLOW = 10  # veh/s
_FLOW = Number("veh/s", at_least=0, at_most=_MOST_FLOW)
_ARRIVING = SignalType.scalar(unit="veh/s")
_LANE_WIDTH = 3.5
_LONGEST_ROAD = 1e6  # m


@attrs.frozen(eq=False)
class SumoPlant(Block):
    r"""The road in the microscopic simulator SUMO, vehicle by vehicle. It needs the extra "sumo".

    The section is straight, and an on-ramp joins just past its outlet. The ramp's signal is green whenever it has
    earned a vehicle, at the rate

    .. math:: r = \max(r_0 - U, 0)

    Vehicles arrive at random and follow the intelligent driver model: as cars of 4.5 m or, in a class of over 15 m^2,
    as trucks of 12 m. There is no initial profile; the run starts after a warm-up. Single vehicles keep `deviation`
    near 1, so judge a run by its time spent and its throughput.

    Each vehicle draws one uniform number for advice and one for limits, and obeys an order wherever on the section that
    number is below the order's share. The order's speed :math:`u` and response time :math:`T` then cap its speed:

    .. math:: v_{k+1} \le u + \max(v_k - u, 0) \, e^{-\Delta t / T}

    It brakes for this by at most 2 m/s^2. Under the cap it drives as before, and brakes as hard as safety needs. The
    arrivals and their draws depend only on the seed and the demand, so runs with different control meet the same
    vehicles, and a larger share contains a smaller.

    A run warns if the ramp is blocked: when for five minutes more than 40 vehicles queue, and fewer than 80 % of those
    commanded pass. At its end it warns of any collisions, with their number.

    One SUMO runs in a process at a time, and it cannot be checkpointed or linearised. It is closed on every way out of
    `Diagram.run`; with `Diagram.start`, use the simulation in a `with` block.

    Args:
        road: Gives the length, up to 1,000 km, the width and the classes. The main line has the mix of its
            equilibrium's flows, and the ramp only the smallest class.
            A class's area only makes it a car or a truck; its free speed and
            relaxation do not reach the drivers, who aim for `speed_limit`. Trucks go at most 25 m/s.
        cells: Those of the even grid on which `state` is given, from 4 to 50,000.
        lanes: From 1 to 12. None is the road's width over 3.5 m, rounded.
        inflow: What arrives on the main line, in veh/s, up to 10. None is the road's equilibrium flow.
        demand: What arrives at the ramp, in veh/s, up to 10.
        nominal: :math:`r_0`, the signal's rate at :math:`U = 0`, in veh/s, up to 10.
        speed_limit: That of the main line, in m/s, up to 60.
        warm_up: How long SUMO runs before t = 0, with the signal at its nominal rate, in s; up to a day.
        step: SUMO's own step, in s: a whole number of milliseconds, up to 1 s.
        seed: Decides the arrivals, the drivers, and SUMO's own random numbers.
        trajectories: A file for SUMO's floating-car data of the section after the warm-up, which `read_traffic` reads.
            It appears when the run ends. If it could not be written whole, the run warns and keeps none of it.
        probe_share: The share of vehicles that report on `probes`, above 0 and up to 1. They are those that obey advice
            of the same share.
        name: Its name in a diagram; by default "plant".

    Inputs:
        outflow: A scalar in veh/s, never missing: :math:`U`. It sets only the signal's rate; what then leaves the
            section is up to the drivers.
        advised: Optional. The advice in force, from `ConnectedVehicles`, on any grid.
        posted: Optional. The limits in force, from `SpeedLimits`, on any grid.
        ramp_inflow: Optional. What arrives at the ramp, a scalar in veh/s, up to 10. A negative value counts as zero.
            In the warm-up, unwired, or while its value is missing, the parameter `demand` holds.
        inflow: Optional. The same for the main line and the parameter `inflow`. Since that has the name, the port is
            `plant.port("inflow")`.

    Outputs:
        state: A field [channel, x] in physical coordinates, on `cells + 1` even nodes: the absolute "NAME.density" in
            veh/m and "NAME.speed" in m/s of each class in turn. Each vehicle is shared between its two nodes. Where a
            class is absent it has the speed of the others, interpolated across empty nodes, up to its free speed and
            the speed limit. Like the other outputs, it depends only on earlier inputs.
        crossed: A scalar in veh/s: the flow that left the section in the last step, less the road's equilibrium flow.
        waiting: A scalar in veh: all vehicles outside the section. They wait to enter, approach it, or are on the ramp
            or past the outlet. They count as time spent.
        probes: A field on the nodes of `state`, for a `ProbeSensor`: the "NAME.density" in veh/m and "NAME.flow" in
            veh/s of the vehicles that report, over `probe_share`.
        totals: A vector of sums since t = 0 over all vehicles, those in `waiting` too. "distance" is in m. "stops"
            counts the falls below 1 m/s after a speed above 3 m/s, and the waits of over 10 s to enter. "hard_braking"
            counts the spells of slowing in which a vehicle brakes by more than 2 m/s^2, the most that these drivers
            find comfortable. "fuel" is in kg, by SUMO's default emission classes; a vehicle that waits to enter idles.
        ramp_wait: A scalar in s: how long ago the first of the ramp's vehicles that have not merged arrived, less the
            20 s that a free ramp takes.

    Example:
        With :math:`U = r_0` the signal stays red, and the ramp fills.

        >>> from stillwave.blocks import OpenLoop, SumoPlant
        >>> from stillwave.diagrams import Diagram
        >>> from stillwave.solvers import Freeway, VehicleClass
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])
        >>> plant = SumoPlant(road, inflow=0, demand=0.25, nominal=0.25, warm_up=0)
        >>> diagram = Diagram()
        >>> diagram.chain(OpenLoop(0.25), plant)
        >>> waiting = diagram.run(600)[plant.waiting].values[-1]  # doctest: +SKIP
        >>> bool(120 < waiting < 180)  # about 0.25 * 600  # doctest: +SKIP
        True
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
    probe_share: float = attrs.field(default=0.1, validator=Number(above=0, at_most=1))

    role = "plant"
    outflow = Input(FLOW_CHANGE)
    advised = Input(advised_type, optional=True)
    posted = Input(posted_type, optional=True)
    ramp_inflow = Input(_ARRIVING, optional=True)
    state = Output(lambda self: state_type(self, self._x), needs=())
    crossed = Output(FLOW_CHANGE, needs=())
    waiting = Output(VEHICLE_COUNT, needs=())
    probes = Output(lambda self: probes_type(self, self._x), needs=())
    totals = Output(TOTALS, needs=())
    ramp_wait = Output(SignalType.scalar("wait", "s"), needs=())

    def __attrs_post_init__(self) -> None:
        milliseconds = exact(self.step) * 1000
        if milliseconds.denominator != 1:
            raise InputError(f"SumoPlant.step must be a whole number of milliseconds; got {self.step:g} s.")
        if self.road.length > _LONGEST_ROAD:
            raise InputError(
                f"SUMO takes a road of up to {_LONGEST_ROAD / 1000:,.0f} km; this one has "
                f"{self.road.length / 1000:,.0f} km. Check its length's unit."
            )

    @property
    def _ends(self) -> PlantEnds:
        return PlantEnds("outlet", "outflow", self.road.length)

    @property
    def _x(self) -> Array:
        return np.linspace(0, self.road.length, self.cells + 1)

    def _settings(self) -> Settings:
        return Settings(
            road=self.road,
            x=self._x,
            lanes=self.lanes or max(1, round(self.road.width / _LANE_WIDTH)),
            inflow=self.road.flow if self.inflow is None else self.inflow,
            demand=self.demand,
            nominal=self.nominal,
            speed_limit=self.speed_limit,
            warm_up=self.warm_up,
            step=self.step,
            seed=self.seed,
            trajectories=Path(self.trajectories) if self.trajectories else None,
            probe_share=self.probe_share,
        )

    def input_ports(self) -> Mapping[str, Input]:
        return {**super().input_ports(), "inflow": Input(_ARRIVING, optional=True)}

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        for port in inputs.keys() & ORDER_PORTS:
            require_whole_length(self.road.length, inputs[port])
        return super().output_types(inputs)

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.step, max_step=self.step)

    def behaviour(self, setup: Setup) -> Behaviour:
        settings = self._settings()
        order_grids = {port: np.array(setup.inputs[port].grid) for port in ORDER_PORTS if port in setup.inputs}
        session = Session(settings, order_grids, setup.warn)
        usual_flow = self.road.flow

        def update(
            t: float,
            _: None,
            outflow: float,
            advised: Array | None,
            posted: Array | None,
            ramp_inflow: float | None,
            inflow: float | None,
        ) -> None:
            rates = Rates(
                signal=self.nominal - outflow,
                inflow=_arriving("inflow", inflow, usual=settings.inflow),
                ramp_inflow=_arriving("ramp_inflow", ramp_inflow, usual=settings.demand),
            )
            fields = zip(ORDER_PORTS, (advised, posted), strict=True)
            session.advance(rates, {port: Order.read(port, field) for port, field in fields if field is not None})

        return Behaviour(
            outputs={
                "state": lambda t, _: session.state(),
                "crossed": lambda t, _: session.crossed / self.step - usual_flow,
                "waiting": lambda t, _: session.waiting(),
                "probes": lambda t, _: session.probes(),
                "totals": lambda t, _: np.array(session.tally.totals(), dtype=float),
                "ramp_wait": lambda t, _: session.ramp_wait(),
            },
            update=update,
            close=session.close,
        )


def _arriving(port: str, flow: float | None, usual: float) -> float:
    if flow is None or math.isnan(flow):
        return usual
    if flow > _MOST_FLOW:
        raise InputError(f"`{port}` takes up to {_MOST_FLOW} veh/s; got {flow:g}. If that is in veh/h, divide by 3600.")
    return max(flow, 0.0)
