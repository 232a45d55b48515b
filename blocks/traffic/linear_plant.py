"""The linearised road."""

from collections.abc import Callable, Mapping

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.effort import announce_run
from stillwave.blocks.hyperbolic.ends import PlantEnds
from stillwave.blocks.hyperbolic.plant import HyperbolicPlant
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.forcing import acceleration_type, forcing_over, require_whole_road
from stillwave.blocks.traffic.orders import advised_type, posted_type
from stillwave.blocks.traffic.signals import FLOW_CHANGE, state_type
from stillwave.solvers.checks import Array, Number
from stillwave.solvers.hyperbolic.schemes import CELLS, SCHEMES, Discretisation
from stillwave.solvers.traffic.profiles import Profile, as_profile, sample_profile, sine_wave
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway

_ROUND_OFF = 1e-9


@attrs.frozen(eq=False)
class LinearPlant(Block):
    r"""The road, linearised about its equilibrium.

    It steps the waves of `riemann_form(road)`, and gives them out as densities and speeds:

    .. math::

        w_t + \Lambda w_x &= \Sigma w + V^{-1} f, \qquad z = z^* + V w \\
        w^+(0) &= Q \, w^-(0), \qquad w^-(L) = R \, w^+(L) + U

    So the linearised flow at the outlet is :math:`q^* + U`, whatever is asked; the road's `inlet` decides :math:`Q`.
    The term :math:`f` adds to the rate of each class's :math:`v_i + p_i`, and so to that of its speed:

    .. math:: f_i = a_i(x) + \frac{s_i}{T} \min(u_i - v_i, 0)

    The acceleration :math:`a_i` keeps the plant linear, so it is the input to design with. The brake is that of
    `NonlinearPlant`, once for each of `advised` and `posted`. All three are read at the plant's nodes and held over its
    step, so a feature that is narrower than a cell can be missed. To stay stable, the plant cuts :math:`s_i / T` to
    what its grid resolves, the upstream wave's speed over the length of two cells, and warns if it has to.

    Nothing keeps large waves physical. The plant warns once when a density or a speed turns negative, and runs on.

    Args:
        road: It must be congested, and its classes' equilibrium speeds must differ.
        cells: Those of its even grid, from 4 to 50,000.
        initial: The state at t = 0: `sine_wave()`, which is the default, `traffic_jam()`, `density_step()`, a function
            of `(road, x)`, or an array [channel, x] of absolute values, whose columns are spread from end to end.
        scheme: "characteristics", of second order, or "upwind", the paper's, of first order.
        step: Its own time step, in s; one that is not stable is refused. With None, it is the longest stable step that
            fits the diagram's periods and delays.
        name: Its name in a diagram; by default "plant".

    Inputs:
        outflow: A scalar in veh/s, never missing: :math:`U`, the total flow at the outlet less its equilibrium value.
        acceleration: Optional. :math:`a_i(x)`, a field in m/s^2 with a channel "NAME.speed" for each class, on any grid
            from end to end of the road. As an input of `Diagram.linearise` it is on the plant's own nodes.
        advised: Optional. The advice in force, from `ConnectedVehicles`, on any grid.
        posted: Optional. The limits in force, from `SpeedLimits`, on any grid.

    Outputs:
        state: A field [channel, x] of the quantity "traffic state", in physical coordinates, on `cells + 1` even nodes
            from x = 0 to the road's length. For each class in turn it has "NAME.density" in veh/m, over all lanes, and
            "NAME.speed" in m/s, as absolute values. It depends only on earlier inputs, so it may close a loop.

    Example:
        Letting out 0.05 veh/s more for 20 s takes one of the road's 60 vehicles off it.

        >>> import numpy as np
        >>> from stillwave.blocks import LinearPlant, OpenLoop
        >>> from stillwave.diagrams import Diagram
        >>> from stillwave.solvers import Freeway, VehicleClass, sine_wave
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])  # t_F = 75 s
        >>> plant = LinearPlant(road, cells=100, initial=sine_wave(amplitude=0))
        >>> diagram = Diagram()
        >>> diagram.chain(OpenLoop(0.05), plant)
        >>> state = diagram.run(20)[plant.state]
        >>> density, speed = state.values[-1]
        >>> round(float(np.trapezoid(density, state.x)), 1)
        59.0
    """

    road: Freeway
    cells: int = attrs.field(default=200, validator=CELLS)
    initial: Profile | Array = attrs.field(factory=sine_wave, converter=as_profile)
    scheme: str = attrs.field(default="characteristics", validator=SCHEMES)
    step: float | None = attrs.field(default=None, validator=Number("s", above=0))

    role = "plant"
    outflow = Input(FLOW_CHANGE)
    acceleration = Input(acceleration_type, optional=True)
    advised = Input(advised_type, optional=True)
    posted = Input(posted_type, optional=True)
    state = Output(lambda self: state_type(self, np.linspace(0, self.road.length, self.cells + 1)), needs=())

    def __attrs_post_init__(self) -> None:
        self.timing({})  # builds the general plant, which checks the road, the initial state and the step

    @property
    def _general(self) -> HyperbolicPlant:
        form = riemann_form(self.road)

        def waves(x: Array) -> Array:
            state = sample_profile(self.initial, self.road, x)
            return form.to_waves @ (state - self.road.equilibrium[:, None])

        return HyperbolicPlant(form.system, waves, self.cells, self.scheme, self.step)

    @property
    def _ends(self) -> PlantEnds:
        return PlantEnds("outlet", "outflow", self.road.length)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_road(self.road, inputs)
        return super().output_types(inputs)

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return self._general.timing(inputs)

    def behaviour(self, setup: Setup) -> Behaviour:
        announce_run(setup, len(self.road.equilibrium), self.cells)
        to_physical = riemann_form(self.road).to_physical
        equilibrium = np.repeat(self.road.equilibrium[:, None], self.cells + 1, axis=1)
        in_range = True

        def state(t: float, waves: Array) -> Array:
            nonlocal in_range
            physical: Array = to_physical.dot(waves.reshape(equilibrium.shape))
            physical += equilibrium
            if in_range and physical.min() < -_ROUND_OFF:
                in_range = False
                setup.warn(_out_of_range(t, physical, setup.outputs["state"]))
            return physical

        return Behaviour(
            outputs={"state": state},
            initial=self._general._start().ravel(),
            update=self._update_over(setup.step, setup),
            partial=lambda span: self._update_over(span, setup),
        )

    def _update_over(self, span: float, setup: Setup) -> Callable[..., Array]:
        grid = Discretisation(riemann_form(self.road).system, self.cells, self.scheme)
        step = grid.plant_step(span)
        force = forcing_over(span, self.road, grid, setup)
        if force is None:
            return lambda t, waves, outflow, *unwired: step(waves, outflow)
        return lambda t, waves, outflow, *along_the_road: force(waves, step(waves, outflow), *along_the_road)


def _out_of_range(t: float, state: Array, wire: SignalType) -> str:
    assert wire.channels is not None
    assert wire.grid is not None
    channel, node = np.unravel_index(state.argmin(), state.shape)
    return (
        f"the linear model left the physical range at t = {t:.1f} s: {wire.channels[channel]} is negative at "
        f"x = {wire.grid[node]:.0f} m. From there on the run is mathematics, not traffic; use a smaller amplitude or "
        "the nonlinear plant."
    )
