"""Backstepping observers for a road, with the sensor at either end."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import attrs

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Block, Setup
from stillwave.blocks.hyperbolic.ends import ObserverEnds
from stillwave.blocks.hyperbolic.observer import HyperbolicObserver
from stillwave.blocks.ports import Input, Output
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.forcing import acceleration_type, forcing_over, require_whole_road, warn_unless_told
from stillwave.blocks.traffic.orders import advised_type, posted_type
from stillwave.blocks.traffic.signals import FLOW_CHANGE, reading_type, waves_type
from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.schemes import CELLS, SCHEMES
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway

_Update = Callable[..., Array]


@attrs.frozen(eq=False)
class BoundaryObserver(Block):
    """A `HyperbolicObserver` that reads densities and speeds, at the end that a subclass names in `_end`."""

    road: Freeway
    cells: int | None = attrs.field(default=None, validator=CELLS)
    scheme: str = attrs.field(default="characteristics", validator=SCHEMES)

    _end: ClassVar[str]
    role = "observer"
    measurement = Input(reading_type)
    outflow = Input(FLOW_CHANGE)
    acceleration = Input(acceleration_type, optional=True)
    advised = Input(advised_type, optional=True)
    posted = Input(posted_type, optional=True)
    waves = Output(needs=())

    def __attrs_post_init__(self) -> None:
        riemann_form(self.road)  # refuses a road that has none

    @property
    def _general(self) -> HyperbolicObserver:
        return HyperbolicObserver(riemann_form(self.road).system, self._end, cells=self.cells, scheme=self.scheme)

    @property
    def _ends(self) -> ObserverEnds:
        return ObserverEnds("outlet", self._end)

    def output_types(self, inputs: Mapping[str, SignalType]) -> Mapping[str, SignalType]:
        require_whole_road(self.road, inputs)
        general = self._general.output_types(inputs)["waves"]
        return {"waves": waves_type(self, general.grid)}

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return self._general.timing(inputs)

    def behaviour(self, setup: Setup) -> Behaviour:
        warn_unless_told(setup)
        general = self._general.behaviour(setup)
        update_over = general.partial
        assert general.update is not None
        assert update_over is not None
        return attrs.evolve(
            general,
            update=self._on_the_road(general.update, setup.step, setup),
            partial=lambda span: self._on_the_road(update_over(span), span, setup),
        )

    def _on_the_road(self, update_from_waves: _Update, span: float, setup: Setup) -> _Update:
        """The same update over `span`, for a reading of densities and speeds, and with what acts along the road."""
        to_waves = riemann_form(self.road).to_waves
        equilibrium = self.road.equilibrium
        force = forcing_over(span, self.road, self._general._grid(setup.inputs["measurement"]), setup)

        def update(t: float, waves: Array, reading: Array, outflow: float, *along: Array | None) -> Array:
            unforced = update_from_waves(t, waves, to_waves.dot(reading - equilibrium), outflow)
            return force(waves, unforced, *along) if force else unforced

        return update


@attrs.frozen(eq=False)
class InletObserver(BoundaryObserver):
    r"""The paper's observer, which rebuilds the whole road from a sensor at the inlet.

    It copies the linear road, reflects the measured upstream wave :math:`w^-(0)` at the inlet, and injects its error
    with the gains :math:`P = (P^+, P^-_{11})` of `observer_kernels`, here for the unscaled waves:

    .. math::

        \hat w_t + \Lambda \hat w_x &= \Sigma \hat w - P(x) \bigl(\hat w^-(0) - w^-(0)\bigr) \\
        \hat w^+(0) &= Q \, w^-(0), \qquad \hat w^-(L) = R \, \hat w^+(L) + U

    It starts at the equilibrium, and on the linear road it is right after :math:`t_F`; so output feedback takes
    :math:`2 t_F`. It takes each reading for the present one, and runs on as a model while any channel is missing. For
    readings that are late, averaged or noisy, use a `KalmanObserver`.

    Args:
        road: The model that it believes, which may differ from the plant's. It must be congested.
        cells: Those of its even grid, from 4 to 50,000. With None, as many as the field that the sensor reads.
        scheme: "characteristics", of second order, or "upwind", the paper's.
        name: Its name in a diagram; by default "observer".

    Inputs:
        measurement: A vector, taken at x = 0: the absolute "NAME.density" in veh/m and "NAME.speed" in m/s of each
            class in turn, as from an `InletSensor`. It may be NaN. With no `cells`, its type must carry a `grid`.
        outflow: A scalar in veh/s, never missing: the :math:`U` that was applied. Wire it to the meter's output, and
            not to the command.
        acceleration: Optional. As for `LinearPlant`. Wire this and the next two as the plant's are, or it warns.
        advised: Optional. The advice in force, toward which it brakes its own speeds.
        posted: Optional. The limits in force, likewise.

    Outputs:
        waves: A field [wave, x] in veh/s, on `cells + 1` even nodes: the estimate of the channels "w1" to "w2n", in
            unscaled Riemann coordinates. It depends only on earlier inputs. `InverseRiemannTransform` turns it into
            densities and speeds.

    Example:
        >>> from stillwave.blocks import InletObserver, InletSensor, InverseRiemannTransform, LinearPlant, OpenLoop
        >>> from stillwave.diagrams import Diagram
        >>> from stillwave.solvers import Freeway, VehicleClass, sine_wave
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])  # t_F = 75 s
        >>> plant = LinearPlant(road, cells=20, initial=sine_wave(0.05, periods=1))
        >>> command = OpenLoop()
        >>> observer = InletObserver(road)
        >>> diagram = Diagram()
        >>> diagram.chain(command, plant, InletSensor(), observer, InverseRiemannTransform(road))
        >>> diagram.connect(command.command, observer.outflow)
        >>> result = diagram.run(90)
        >>> error = abs(result["estimate.state"].values - result["plant.state"].values)
        >>> bool(error[-1].max() < 0.01 * error[0].max())
        True
    """

    _end = "inlet"


@attrs.frozen(eq=False)
class OutletObserver(BoundaryObserver):
    r"""The backstepping observer with its sensor at the outlet, beside the meter.

    It copies the linear road, reflects the measured downstream waves :math:`w^+(L)` at the outlet, and injects their
    error with the gains :math:`P` of `observer_kernels`:

    .. math::

        \hat w_t + \Lambda \hat w_x &= \Sigma \hat w - P(x) \bigl(\hat w^+(L) - w^+(L)\bigr) \\
        \hat w^+(0) &= Q \, \hat w^-(0), \qquad \hat w^-(L) = R \, w^+(L) + U

    It starts at the equilibrium, is right after :math:`t_F` on the linear road, and runs on as a model while any
    channel is missing. But it is fragile. Where two downstream speeds are close its gains are large: on the paper's
    road the error first grows about 27 times, and against the nonlinear plant it diverges from a wave of 0.1 %. For a
    sensor at the outlet of a real road, use a `KalmanObserver`.

    Args:
        road: The model that it believes, which may differ from the plant's. It must be congested.
        cells: Those of its even grid, from 4 to 50,000. With None, as many as the field that the sensor reads.
        scheme: "characteristics", of second order, or "upwind", the paper's.
        name: Its name in a diagram; by default "observer".

    Inputs:
        measurement: A vector, taken at x = L: the absolute "NAME.density" in veh/m and "NAME.speed" in m/s of each
            class in turn, as from an `OutletSensor`. It may be NaN. With no `cells`, its type must carry a `grid`.
        outflow: A scalar in veh/s, never missing: the :math:`U` that was applied. Wire it to the meter's output, and
            not to the command.
        acceleration: Optional. As for `LinearPlant`. Wire this and the next two as the plant's are, or it warns.
        advised: Optional. The advice in force, toward which it brakes its own speeds.
        posted: Optional. The limits in force, likewise.

    Outputs:
        waves: A field [wave, x] in veh/s, on `cells + 1` even nodes: the estimate of the channels "w1" to "w2n", in
            unscaled Riemann coordinates. It depends only on earlier inputs. `InverseRiemannTransform` turns it into
            densities and speeds.

    Example:
        >>> from stillwave.blocks import InverseRiemannTransform, LinearPlant, OpenLoop, OutletObserver, OutletSensor
        >>> from stillwave.diagrams import Diagram
        >>> from stillwave.solvers import Freeway, VehicleClass, sine_wave
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])  # t_F = 75 s
        >>> plant = LinearPlant(road, cells=20, initial=sine_wave(0.05, periods=1))
        >>> command = OpenLoop()
        >>> observer = OutletObserver(road)
        >>> diagram = Diagram()
        >>> diagram.chain(command, plant, OutletSensor(), observer, InverseRiemannTransform(road))
        >>> diagram.connect(command.command, observer.outflow)
        >>> result = diagram.run(90)
        >>> error = abs(result["estimate.state"].values - result["plant.state"].values)
        >>> bool(error[-1].max() < 0.01 * error[0].max())
        True
    """

    _end = "outlet"
