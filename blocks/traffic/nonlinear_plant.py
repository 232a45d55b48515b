"""The full Aw-Rascle road."""

import math
from collections.abc import Callable, Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.hyperbolic.effort import announce_run
from stillwave.blocks.hyperbolic.ends import PlantEnds
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.signals import FLOW_CHANGE, per_class_count, reading_type, state_type
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.schemes import CELLS
from stillwave.solvers.traffic.profiles import Profile, as_profile, sample_profile, sine_wave
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.table import class_table

# The cells, the vehicles that have entered and left, and the U that crossed in the last step.
Traffic = tuple[Array, Array, float]


@attrs.frozen(eq=False)
class NonlinearPlant(Block):
    """The road with its shocks, standstills and gaps, in `cells` finite volumes; `state` is given at their edges.

    Its ends pass what is asked of them only as far as supply and demand allow. `crossed` is the U that really left
    in the last step; `vehicles`, `entered` and `exited` count each class. Wire `inflow` to vary the arriving flow.
    Wire a reading to `upstream` or `downstream` to put recorded traffic beyond that end; U then adds to what the
    traffic downstream lets out.
    """

    road: Freeway
    cells: int = attrs.field(default=200, validator=CELLS)
    initial: Profile | Array = attrs.field(factory=sine_wave, converter=as_profile)

    role = "plant"
    outflow = Input(FLOW_CHANGE)
    inflow = Input(SignalType.scalar(unit="veh/s"), optional=True)
    upstream = Input(lambda self: attrs.evolve(reading_type(self), gaps=False), optional=True)
    downstream = Input(lambda self: attrs.evolve(reading_type(self), gaps=False), optional=True)
    state = Output(lambda self: state_type(self, np.linspace(0, self.road.length, self.cells + 1)), needs=())
    crossed = Output(FLOW_CHANGE, needs=())
    vehicles = Output(per_class_count, needs=())
    entered = Output(per_class_count, needs=())
    exited = Output(per_class_count, needs=())

    def __attrs_post_init__(self) -> None:
        if self._initial_state().min() < 0:
            raise InputError("The initial state has a negative density or speed. Lower its amplitude.")

    @property
    def _ends(self) -> PlantEnds:
        return PlantEnds("outlet", "outflow", self.road.length)

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        # This sets how often the ports are read. Inside, the solver takes the shorter steps that the traffic needs.
        return Timing(max_step=self.road.length / self.cells / float(np.abs(self.road.speeds).max()))

    def behaviour(self, setup: Setup) -> Behaviour:
        from stillwave.solvers.traffic.boundaries import inlet_table
        from stillwave.solvers.traffic.finite_volume import advance, cells_of, node_state

        classes, inlet = class_table(self.road), inlet_table(self.road)
        dx, usual = self.road.length / self.cells, self.road.flow
        nothing = np.full(2 * len(self.road.classes), np.nan)
        if {"inflow", "upstream"} <= setup.inputs.keys():
            raise InputError(f"Wire {self.label}.inflow or {self.label}.upstream, not both: each sets what arrives.")

        announce_run(setup, len(nothing), self.cells)
        watch = self._occupancy_watch(setup)

        def state(t: float, traffic: Traffic) -> Array:
            nodes: Array = node_state(traffic[0], classes)
            watch(t, nodes[::2])
            return nodes

        def stepper(span: float) -> Callable[..., Traffic]:
            def step(
                t: float, traffic: Traffic, outflow: float, inflow: float | None, *recorded: Array | None
            ) -> Traffic:
                arriving = math.nan if inflow is None else max(inflow, 0.0)
                ends = np.array([nothing if each is None else each.clip(0) for each in recorded])
                cells, crossed, _ = advance(traffic[0], classes, inlet, dx, span, arriving, outflow, ends)
                watch(t + span, cells[0])
                return cells, traffic[1] + crossed, sum(crossed[1].tolist()) / span - usual

            return step

        return Behaviour(
            outputs={
                "state": state,
                "crossed": lambda t, traffic: traffic[2],
                "vehicles": lambda t, traffic: dx * traffic[0][0].sum(axis=1),
                "entered": lambda t, traffic: traffic[1][0],
                "exited": lambda t, traffic: traffic[1][1],
            },
            initial=(cells_of(self._initial_state(), classes), np.zeros((2, len(self.road.classes))), 0.0),
            update=stepper(setup.step),
            partial=stepper,
        )

    def _occupancy_watch(self, setup: Setup) -> Callable[[float, Array], None]:
        """A function of the time and the densities [class, x] that warns, once, when vehicles overlap."""
        coverage = self.road.coverage
        in_range = True

        def watch(t: float, densities: Array) -> None:
            nonlocal in_range
            if in_range and (occupancy := coverage.dot(densities)).max() > 1 + 1e-9:
                in_range = False
                x = self.road.length * occupancy.argmax() / (len(occupancy) - 1)
                setup.warn(
                    f"the model left the physical range at t = {t:.1f} s: the occupancy passes 100 % near "
                    f"x = {x:.0f} m, so vehicles overlap. Use a smaller amplitude, or limits on the meter."
                )

        return watch

    def _initial_state(self) -> Array:
        return sample_profile(self.initial, self.road, (np.arange(self.cells) + 0.5) * self.road.length / self.cells)
