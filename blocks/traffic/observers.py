"""Backstepping observers for a road, with the sensor at either end."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import attrs

from stillwave.blocks.block import Behaviour, Block, Setup
from stillwave.blocks.hyperbolic.ends import ObserverEnds
from stillwave.blocks.hyperbolic.observer import HyperbolicObserver
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.signals import FLOW_CHANGE, reading_type, waves_type
from stillwave.solvers.hyperbolic.schemes import CELLS, SCHEMES
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway


@attrs.frozen(eq=False)
class BoundaryObserver(Block):
    """A `HyperbolicObserver` that reads densities and speeds. It starts at the equilibrium, and is right after t_F.

    Wire `outflow` to the meter's output, the flow that was applied, and not to the command.
    """

    road: Freeway
    cells: int | None = attrs.field(default=None, validator=CELLS)
    scheme: str = attrs.field(default="characteristics", validator=SCHEMES)

    _end: ClassVar[str]
    role = "observer"
    measurement = Input(reading_type)
    outflow = Input(FLOW_CHANGE)
    waves = Output(needs=())

    def __attrs_post_init__(self) -> None:
        riemann_form(self.road)

    @property
    def _general(self) -> HyperbolicObserver:
        return HyperbolicObserver(riemann_form(self.road).system, self._end, cells=self.cells, scheme=self.scheme)

    @property
    def _ends(self) -> ObserverEnds:
        return ObserverEnds("outlet", self._end)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        return {"waves": waves_type(self, self._general.output_types(inputs)["waves"].grid)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return self._general.timing(inputs)

    def behaviour(self, setup: Setup) -> Behaviour:
        general, to_waves, equilibrium = (
            self._general.behaviour(setup),
            riemann_form(self.road).to_waves,
            self.road.equilibrium,
        )
        update, partial = general.update, general.partial
        assert update is not None
        assert partial is not None

        def physical(step: Callable[..., Any]) -> Callable[..., Any]:
            return lambda t, waves, reading, outflow: step(t, waves, to_waves.dot(reading - equilibrium), outflow)

        return attrs.evolve(general, update=physical(update), partial=lambda span: physical(partial(span)))


@attrs.frozen(eq=False)
class InletObserver(BoundaryObserver):
    """The paper's observer, with its sensor at the inlet. Wire `outflow` to the flow that the meter applied."""

    _end = "inlet"


@attrs.frozen(eq=False)
class OutletObserver(BoundaryObserver):
    """The observer with its sensor at the outlet, beside the meter. Wire `outflow` to the flow that was applied."""

    _end = "outlet"
