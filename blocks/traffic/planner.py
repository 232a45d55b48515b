"""A controller that plans the meter and the speeds together."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.signals import require_whole_length
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing, exact
from stillwave.blocks.traffic.connected import ConnectedVehicles
from stillwave.blocks.traffic.gantries import SpeedLimits
from stillwave.blocks.traffic.meter import RampMeter
from stillwave.blocks.traffic.orders import advised_type, posted_type, speeds_type
from stillwave.blocks.traffic.signals import FLOW_CHANGE, VEHICLE_COUNT, state_type
from stillwave.solvers.checks import Array, Count, InputError, Number
from stillwave.solvers.traffic.planning.levers import Advice, Gantries, Meter, Schedule, Storage
from stillwave.solvers.traffic.road import Freeway, require_concave_flows

_SHORTEST_HOLD = 5.0  # s: the model's cells are too coarse to gain from quicker moves
_USUAL_HOLD = 10.0  # s, for a meter that has no period and is planned alone
_SHORTEST_TICK = 0.1  # s
_USUAL_CELL = 33.0  # m
_USUAL_CELLS = (30, 100)
_CELLS_PER_NODE = 2  # of the advice
_SETTLING_TIMES = 1.5  # in the usual horizon
_MOST_PASSAGES = 3.0  # of the slowest class: t_F has no bound near capacity
_FEWEST_MOVES = 4
_MOST_VALUES = 500_000  # steps x cells x classes; each takes about 200 bytes


@attrs.frozen(eq=False)
class PlanningController(Block):
    r"""Plans the meter and the speeds together, within their limits, on a coarse model of the nonlinear road.

    Whenever the meter or the actuator is due, it improves its plan for the `horizon`, and sends the first moves. With
    :math:`\langle \cdot \rangle` the mean over the horizon, the road and the classes, it lowers

    .. math::

        J = \left\langle \left(\frac{v_i - \bar v_i(x)}{v_i^*}\right)^2 \right\rangle
            + \left\langle \frac{h_0^2 + h_L^2}{q^{*2}} \right\rangle
            + \epsilon \left\langle \left(\frac{b_i}{v_i^*}\right)^2 + \left(\frac{U}{q^*}\right)^2 \right\rangle

    Here :math:`\bar v_i(x)` is each place's own mean speed over the horizon, so the road may come to rest in another
    steady state than :math:`z^*`. The flows :math:`h_0` and :math:`h_L` are held up at the two ends, and :math:`b_i` is
    the speed that an order takes off. The model has the ends of `NonlinearPlant`: the road's own inlet, and an outlet
    that passes :math:`q^* + U`. It knows of no other demand. The search is local, so the plan need not be the best.

    Nothing in :math:`J` charges for time spent, or for the mix of the classes that enter. So the calm road may be
    denser and slower, above all under a meter alone, and a fixed inlet then lets in less of the slowest class.

    Before each decision it compares the road with what it foresaw, and corrects its model. While the speeds that it
    foresees stay over 20 % out, it warns and asks nothing. That is usual with `SumoPlant`, for which it is not suited.

    A move holds for the period of its block, or for as many periods as make 5 s. A meter with no period moves with the
    actuator, or alone every 10 s. The first run with each kind of inlet compiles for some seconds.

    Args:
        road: The model that it plans on, which may differ from the plant's.
        actuator: The `ConnectedVehicles` or `SpeedLimits` to plan for; usually those in the loop. All their parameters
            count. With None it plans the meter alone.
        meter: The meter to plan for. Its period, delay, range and queue count; of a rate limit it warns. With None it
            plans the speeds alone.
        floor: The lowest advice to connected vehicles, as a share of their class's mean speed, from 0 to 1. At 0 they
            may be told to stop, and fewer of them suffice.
        effort: :math:`\epsilon`, the weight of braking and metering against the waves; above 0.
        horizon: How far it plans past the longest delay, in s; at least one period. None is :math:`1.5 t_F`, but at
            most three passages of the slowest class, and at least four periods.
        cells: Those of its model, from 8 to 400. None is one for each 33 m, but from 30 to 100. The model's steps over
            the horizon, times its cells and classes, may number 500,000.
        iterations: Those of the search in each decision, from 1 to 1,000. The next decision goes on from there.
        doubt: The share by which the road's densities, free speeds and jam occupancies may be out, from 0 to 1. The
            more, the faster it corrects them, by at most about 30 %. At 0 it keeps them. All of a law's speeds follow
            its free speed.
        name: Its name in a diagram; by default "controller".

    Inputs:
        state: :math:`z`, a field of each class's density in veh/m and speed in m/s, on any grid from end to end of the
            road. Missing values are filled in from their neighbours, and impossible ones are clipped.
        outflow: Optional. The :math:`U` that is applied, a scalar in veh/s. With no `meter`, it is taken to last;
            unwired, it is zero. Like the other optional inputs, it counts from the next decision on.
        queue: Optional. The vehicles on the ramp, a scalar in veh. Unwired, they are worked out from the commands.
        advised: Optional. The advice in force. Unless that is its own, it is taken to last.
        posted: Optional. The limits in force. Unless they are its own, they are taken to last.

    Outputs:
        speeds: Only with an `actuator`. A field with the wanted "NAME.speed" in m/s for each class.
        command: Only with a `meter`. A scalar in veh/s: :math:`U`, within the meter's range.

    Example:
        A wave of 10 %, with one vehicle in twenty connected. After four minutes, little of it is left.

        >>> from stillwave.blocks import ConnectedVehicles, NonlinearPlant, PlanningController, RampMeter
        >>> from stillwave.diagrams import Diagram
        >>> from stillwave.solvers import Freeway, VehicleClass, sine_wave
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])  # t_F = 75 s
        >>> plant = NonlinearPlant(road, cells=40, initial=sine_wave(0.1, periods=1))
        >>> vehicles = ConnectedVehicles(road, share=0.05)
        >>> meter = RampMeter(nominal=0.25, min_rate=0.1, max_rate=0.4, period=30)
        >>> planner = PlanningController(road, vehicles, meter)
        >>> loop = Diagram()
        >>> loop.chain(plant, planner, vehicles, plant)
        >>> loop.chain(planner, meter, plant)
        >>> speeds = loop.run(240)[plant.state].values[:, 1]
        >>> bool(speeds[-100:].std(axis=0).mean() < 0.05 * speeds[:100].std(axis=0).mean())
        True
    """

    road: Freeway
    actuator: ConnectedVehicles | SpeedLimits | None = None
    meter: RampMeter | None = None
    floor: float = attrs.field(default=0.5, validator=Number(at_least=0, at_most=1))
    effort: float = attrs.field(default=0.01, validator=Number(above=0))
    horizon: float | None = attrs.field(default=None, validator=Number("s", above=0))
    cells: int | None = attrs.field(default=None, validator=Count(8, 400))
    iterations: int = attrs.field(default=10, validator=Count(1, 1000))
    doubt: float = attrs.field(default=0.05, validator=Number(at_least=0, at_most=1))

    role = "controller"
    state = Input(state_type)
    outflow = Input(FLOW_CHANGE, optional=True)
    queue = Input(VEHICLE_COUNT, optional=True)
    advised = Input(advised_type, optional=True)
    posted = Input(posted_type, optional=True)

    def __attrs_post_init__(self) -> None:
        self._require_blocks()
        require_concave_flows(self.road, "PlanningController")
        longest = max(each.period for each in self._schedules)
        if self.horizon is not None and self.horizon < longest:
            raise InputError(f"PlanningController.horizon is shorter than the period of {longest:g} s. Lengthen it.")
        if self._tick < _SHORTEST_TICK:
            raise InputError(
                f"PlanningController needs periods of the meter and the actuator that are multiples of one span of at "
                f"least {_SHORTEST_TICK:g} s. Round them."
            )
        values = self._steps * self._cells * len(self.road.classes)
        if values > _MOST_VALUES:
            raise InputError(
                f"PlanningController's model would have {values:,} steps x cells x classes; the limit is "
                f"{_MOST_VALUES:,}. Give it fewer cells or a shorter horizon, or shorten a long period or delay."
            )

    def _require_blocks(self) -> None:
        if not isinstance(self.actuator, ConnectedVehicles | SpeedLimits | None):
            raise InputError(
                "PlanningController.actuator must be ConnectedVehicles, SpeedLimits or None; got "
                f"{type(self.actuator).__name__}. Give a meter as meter=."
            )
        if not isinstance(self.meter, RampMeter | None):
            raise InputError(f"PlanningController.meter must be a RampMeter or None; got {type(self.meter).__name__}.")
        if self.actuator is None and self.meter is None:
            raise InputError("PlanningController has nothing to plan. Give it an actuator, a meter or both.")
        if self.actuator and _layout(self.actuator.road) != _layout(self.road):
            raise InputError(
                "PlanningController.actuator is for a road of another length or other classes. Build it on this one."
            )

    def output_ports(self) -> Mapping[str, Output]:
        ports = {}
        if self.actuator:
            ports["speeds"] = Output(speeds_type(self, self._nodes), needs="state")
        if self.meter:
            ports["command"] = Output(FLOW_CHANGE, needs="state")
        return ports

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_length(self.road.length, inputs["state"])
        return super().output_types(inputs)

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self._tick)

    def behaviour(self, setup: Setup) -> Behaviour:
        from stillwave.blocks.traffic.planner_run import PlannerRun
        from stillwave.solvers.traffic.planning.receding import RecedingHorizon

        self._warn_of_limits(setup.warn)
        horizon = RecedingHorizon(
            road=self.road,
            meter=self._metering,
            actuator=self._ordering,
            cells=self._cells,
            nodes=self._nodes,
            dt=self._model_step,
            steps=self._steps,
            effort=self.effort,
            iterations=self.iterations,
            warn=setup.warn,
        )
        run = PlannerRun(horizon, setup.inputs, self._tick, self.doubt)
        outputs = {"speeds": run.speeds, "command": run.command}
        return Behaviour(
            outputs={name: outputs[name] for name in self.output_ports()}, initial=run.initial(), update=run.update
        )

    def _warn_of_limits(self, warn: Callable[[str], None]) -> None:
        if self.meter and self.meter.rate_limit is not None:
            warn("it does not plan for the meter's rate limit, so the meter will lag behind the plan.")
        if isinstance(self._ordering, Gantries):
            middles = (np.arange(self._cells) + 0.5) * self.road.length / self._cells
            unseen = np.setdiff1d(np.arange(len(self._ordering.places)), self._ordering.governing(middles))
            if unseen.size:
                warn(f"{unseen.size} gantries lie too close to the next for its model to see them. Give it more cells.")

    @property
    def _metering(self) -> Meter | None:
        if self.meter is None:
            return None
        period = self.meter.period or (self.actuator.period if self.actuator else _USUAL_HOLD)
        low, high = self.meter.limits
        storage = None
        if self.meter.demand is not None:
            surplus = self.meter.demand - (self.meter.nominal or 0.0)
            storage = Storage(surplus, self.meter.override * (self.meter.storage or math.inf), self.meter.initial_queue)
        return Meter(_schedule(period, self.meter.delay), max(low, -self.road.flow), min(high, self.road.flow), storage)

    @property
    def _ordering(self) -> Advice | Gantries | None:
        actuator = self.actuator
        if actuator is None:
            return None
        schedule = _schedule(actuator.period, actuator.delay)
        if isinstance(actuator, ConnectedVehicles):
            return Advice(schedule, np.array(actuator.share)[:, None] / actuator.response, self.floor)
        rate = actuator.compliance / actuator.response
        return Gantries(schedule, np.array(actuator._places), actuator._rules, actuator.step, rate)

    @property
    def _schedules(self) -> list[Schedule]:
        return [lever.schedule for lever in (self._metering, self._ordering) if lever]

    @property
    def _tick(self) -> float:
        """The longest span of which both periods are multiples."""
        periods = [exact(each.period) for each in self._schedules]
        numerator = math.gcd(*(period.numerator for period in periods))
        return float(Fraction(numerator, math.lcm(*(period.denominator for period in periods))))

    @property
    def _cells(self) -> int:
        return self.cells or int(np.clip(round(self.road.length / _USUAL_CELL), *_USUAL_CELLS))

    @property
    def _nodes(self) -> Array:
        if isinstance(self.actuator, SpeedLimits):
            return self.actuator._nodes
        return np.linspace(0, self.road.length, self._cells // _CELLS_PER_NODE + 1)

    @property
    def _model_step(self) -> float:
        """The time in which the quickest vehicles, and the pressure that spreads against them, cross a cell."""
        road = self.road
        spreading = road.equilibrium[::2] @ np.diag(road.pressure_slopes)
        fastest = max(road.equilibrium[1::2].max() + spreading, *(each.free_speed for each in road.classes))
        longest = min(road.length / self._cells / fastest, *(each.relaxation / 2 for each in road.classes))
        shortest_hold = min(each.period for each in self._schedules)
        return float(shortest_hold / math.ceil(shortest_hold / longest))

    @property
    def _steps(self) -> int:
        passage = self.road.length / self.road.equilibrium[1::2].min()
        usual = min(_SETTLING_TIMES * self.road.crossing_time, _MOST_PASSAGES * passage)
        period = max(each.period for each in self._schedules)
        horizon = self.horizon or period * max(round(usual / period), _FEWEST_MOVES)
        delay = max(each.delay for each in self._schedules)
        return round((delay + horizon) / self._model_step)


def _schedule(period: float, delay: float) -> Schedule:
    return Schedule(float(exact(period) * math.ceil(_SHORTEST_HOLD / period)), delay)


def _layout(road: Freeway) -> tuple[float, list[str]]:
    return road.length, [each.name for each in road.classes]
