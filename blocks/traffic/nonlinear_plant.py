"""The full Aw-Rascle road."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple, Self

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.effort import announce_run
from stillwave.blocks.hyperbolic.ends import PlantEnds
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.orders import Braking, advised_type, posted_type
from stillwave.blocks.traffic.signals import FLOW_CHANGE, OnRoad, per_class_count, reading_type, state_type
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.schemes import CELLS
from stillwave.solvers.traffic.likeness import nearest_in_speed
from stillwave.solvers.traffic.profiles import Profile, as_profile, sample_profile, sine_wave
from stillwave.solvers.traffic.riemann import has_riemann_form
from stillwave.solvers.traffic.road import Freeway, require_concave_flows
from stillwave.solvers.traffic.table import RHO, class_table

_FULL = 1 + 1e-9  # the occupancy past which vehicles overlap, with room for rounding


class PlantState(NamedTuple):
    """cells: the finite volumes, shaped [RHO or W, class, cell].

    entered, exited: each class's vehicles since t = 0. crossed: the U that really left in the last step.
    """

    cells: Array
    entered: Array
    exited: Array
    crossed: float

    @classmethod
    def from_unnamed(cls, stored: tuple[Array, Array, float]) -> Self:
        """Checkpoint formats 1 and 2 hold the two counts as one array."""
        cells, (entered, exited), crossed = stored
        return cls(cells, entered, exited, crossed)


class _OverlapWatch:
    """Warns, once, when vehicles overlap."""

    def __init__(self, road: Freeway, warn: Callable[[str], None]) -> None:
        self._coverage = road.coverage
        self._length = road.length
        self._warn = warn
        self._has_warned = False

    def look(self, t: float, densities: Array) -> None:
        """`densities` is shaped [class, x]."""
        if self._has_warned:
            return
        occupancy = self._coverage.dot(densities)
        fullest = occupancy.argmax()
        if occupancy[fullest] > _FULL:
            self._has_warned = True
            x = self._length * fullest / (len(occupancy) - 1)
            self._warn(
                f"the model left the physical range at t = {t:.1f} s: the occupancy passes 100 % near "
                f"x = {x:.0f} m, so vehicles overlap. Use a smaller amplitude, or limits on the meter."
            )


def _warn_of_a_plain_inlet(road: Freeway, warn: Callable[[str], None]) -> None:
    """On a straight congested branch, classes come to share a speed without anyone meaning them to."""
    pair = nearest_in_speed(road)
    if pair and pair.first._curve != pair.second._curve and road.congested and not has_riemann_form(road):
        warn(
            f"its inlet is not {road.inlet}, but feeds the equilibrium's flow and mix, since {pair.first.name!r} and "
            f"{pair.second.name!r} have the same equilibrium speed. {pair.mend}"
        )


def _whole_reading(block: OnRoad) -> SignalType:
    return attrs.evolve(reading_type(block), gaps=False)


@attrs.frozen(eq=False)
class NonlinearPlant(Block):
    r"""The road with its shocks, standstills and gaps: the multi-class Aw-Rascle model by finite volumes.

    .. math::

        \partial_t \rho_i + \partial_x (\rho_i v_i) = 0, \qquad
        (\partial_t + v_i \partial_x)(v_i + p_i) = \frac{V_{e,i} - v_i}{\tau_i} + \frac{s_i}{T} \min(u_i - v_i, 0)

    The pressure :math:`p_i` is that of `Freeway`, and :math:`V_{e,i}` and :math:`\tau_i` are those of `VehicleClass`.
    The last term is a share :math:`s_i` of the drivers braking toward a speed :math:`u_i` within the time :math:`T`.
    There is one such term for each of `advised` and `posted` that is wired.

    The scheme is of second order where the traffic is smooth. It conserves vehicles, and no density or speed falls
    below zero. Where a sharp jump in density travels with the vehicles, speeds near it overshoot, and a finer grid
    narrows that error more than it lowers it. The speed of a class that is all but absent means little, and can lie
    far above its free speed. The equations do not bound the occupancy, so the plant warns, once, when that passes
    100 %.

    The ends pass what is asked of them only as far as they can. The outlet lets out :math:`q^* + U`, but at least
    nothing and at most what the traffic there can deliver. The road's inlet lets no class in faster than a jam's
    density at the speed of the traffic ahead. A road that has no Riemann form runs too; whatever its `inlet`, it is
    then fed the equilibrium's mix. It warns where that is because unlike classes happen to have one speed.

    The ports are read at least once in the time that the equilibrium's fastest wave takes to cross a cell. The first
    run with each kind of inlet and outlet compiles for some seconds; that code is kept on disk.

    Args:
        road: The road, with its classes and its inlet. A `SpeedLaw` of your own must have a concave flow.
        cells: The number of finite volumes, from 4 to 50,000.
        initial: The state at t = 0, which may be nowhere negative; by default `sine_wave()`. It is a profile such as
            `traffic_jam()`, any function of `(road, x)`, or an array `[channel, x]`. An array with one column for
            each cell fills the cells; any other, of two or more, is spread evenly from end to end.
        name: Its name in a diagram; by default "plant".

    Inputs:
        outflow: :math:`U`, the outflow that is asked for less :math:`q^*`. A scalar in veh/s.
        inflow: Optional. The total flow that arrives, a scalar in veh/s; at a transparent inlet, the most that may
            enter. A negative value counts as zero. Unwired, or while its value is missing, the road's own inlet holds.
        upstream: Optional, in place of `inflow`. The traffic beyond the inlet: a vector of each class's density in
            veh/m and speed in m/s, with no missing values. It enters as far as the road can take it.
        downstream: Optional. The traffic beyond the outlet, as for `upstream`. Vehicles then leave at its speeds, and
            :math:`U` adds to that flow.
        advised: Optional. The advice in force, from `ConnectedVehicles`, on any grid.
        posted: Optional. The limits in force, from `SpeedLimits`, on any grid.

    Outputs:
        state: :math:`z`, a field of each class's density in veh/m and speed in m/s, at the `cells + 1` edges.
        crossed: The flow that really left in the last step, less :math:`q^*`. A scalar in veh/s.
        vehicles: A vector of each class's vehicles on the road, in veh.
        entered: The same for the vehicles that have entered since t = 0.
        exited: The same for the vehicles that have left.

    Example:
        Close the outlet of a road that holds 60 cars. It fills up to a jam, of 160 cars a kilometre.

        >>> from stillwave.blocks import NonlinearPlant, OpenLoop
        >>> from stillwave.diagrams import Diagram
        >>> from stillwave.solvers import Freeway, VehicleClass, sine_wave
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])
        >>> plant = NonlinearPlant(road, cells=20, initial=sine_wave(amplitude=0))
        >>> diagram = Diagram()
        >>> diagram.connect(OpenLoop(-road.flow).command, plant.outflow)
        >>> vehicles = diagram.run(until=200)[plant.vehicles].values
        >>> round(vehicles[0].item()), round(vehicles[-1].item())
        (60, 80)
    """

    road: Freeway
    cells: int = attrs.field(default=200, validator=CELLS)
    initial: Profile | Array = attrs.field(factory=sine_wave, converter=as_profile)

    role = "plant"
    outflow = Input(FLOW_CHANGE)
    inflow = Input(SignalType.scalar(unit="veh/s"), optional=True)
    upstream = Input(_whole_reading, optional=True)
    downstream = Input(_whole_reading, optional=True)
    advised = Input(advised_type, optional=True)
    posted = Input(posted_type, optional=True)
    state = Output(lambda self: state_type(self, np.linspace(0, self.road.length, self.cells + 1)), needs=())
    crossed = Output(FLOW_CHANGE, needs=())
    vehicles = Output(per_class_count, needs=())
    entered = Output(per_class_count, needs=())
    exited = Output(per_class_count, needs=())

    def __attrs_post_init__(self) -> None:
        require_concave_flows(self.road, "NonlinearPlant")
        if self._initial_state().min() < 0:
            raise InputError("The initial state has a negative density or speed. Lower its amplitude.")

    @property
    def _ends(self) -> PlantEnds:
        return PlantEnds("outlet", "outflow", self.road.length)

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        # This sets how often the ports are read. Inside, the solver takes the shorter steps that the traffic needs.
        fastest_wave = float(np.abs(self.road.speeds).max())
        return Timing(max_step=self.road.length / self.cells / fastest_wave)

    def behaviour(self, setup: Setup) -> Behaviour:
        from stillwave.solvers.traffic.finite_volume import cells_of, node_state

        if "inflow" in setup.inputs and "upstream" in setup.inputs:
            raise InputError(f"Wire {self.label}.inflow or {self.label}.upstream, not both: each sets what arrives.")
        announce_run(setup, len(self.road.equilibrium), self.cells)
        if "upstream" not in setup.inputs:
            _warn_of_a_plain_inlet(self.road, setup.warn)

        classes = class_table(self.road)
        dx = self.road.length / self.cells
        watch = _OverlapWatch(self.road, setup.warn)
        step_over = self._stepping(classes, dx, watch, Braking(self.road, setup.inputs, self._middles))

        def at_nodes(t: float, state: PlantState) -> Array:
            nodes = node_state(state.cells, classes)
            watch.look(t, nodes[::2])
            return nodes

        nobody = np.zeros(len(self.road.classes))
        return Behaviour(
            outputs={
                "state": at_nodes,
                "crossed": lambda t, state: state.crossed,
                "vehicles": lambda t, state: dx * np.add.reduce(state.cells[RHO], axis=1),
                "entered": lambda t, state: state.entered,
                "exited": lambda t, state: state.exited,
            },
            initial=PlantState(cells_of(self._initial_state(), classes), entered=nobody, exited=nobody, crossed=0.0),
            update=step_over(setup.step),
            partial=step_over,
        )

    def _stepping(
        self, classes: Array, dx: float, watch: _OverlapWatch, braking: Braking
    ) -> Callable[[float], Callable[..., PlantState]]:
        """From a span of time to the update over it."""
        from stillwave.solvers.traffic.finite_volume import advance
        from stillwave.solvers.traffic.inlets import inlet_given, inlet_of
        from stillwave.solvers.traffic.outlets import outlet_given

        own_inlet = inlet_of(self.road)
        usual_flow = self.road.flow

        def step(
            span: float,
            t: float,
            state: PlantState,
            outflow: float,
            inflow: float | None,
            upstream: Array | None,
            downstream: Array | None,
            advised: Array | None,
            posted: Array | None,
        ) -> PlantState:
            inlet = inlet_given(own_inlet, inflow, upstream)
            outlet = outlet_given(outflow, downstream)
            brakes = braking.of(advised, posted)
            cells, entered, exited, _ = advance(state.cells, classes, inlet, outlet, brakes, dx, span)
            watch.look(t + span, cells[RHO])
            crossed = sum(exited.tolist()) / span - usual_flow
            return PlantState(cells, state.entered + entered, state.exited + exited, crossed)

        return lambda span: functools.partial(step, span)

    @property
    def _middles(self) -> Array:
        return (np.arange(self.cells) + 0.5) * self.road.length / self.cells

    def _initial_state(self) -> Array:
        return sample_profile(self.initial, self.road, self._middles)
