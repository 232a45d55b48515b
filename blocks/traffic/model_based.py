"""Controllers that are designed for a meter's period, delay and range."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.blocks.block import Setup
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.sampled import Law, SampledController, linear_law
from stillwave.solvers.checks import Array, InputError, Number
from stillwave.solvers.hyperbolic.diffusion import diffusion_cost
from stillwave.solvers.hyperbolic.effort import announce, announce_steps
from stillwave.solvers.hyperbolic.grids import trapezoid_weights
from stillwave.solvers.hyperbolic.kernels import design_controller
from stillwave.solvers.hyperbolic.planning import Planner
from stillwave.solvers.hyperbolic.sampled import Regulator, SampledModel, regulator, regulator_seconds, require_dense
from stillwave.solvers.hyperbolic.schemes import CELLS, Discretisation
from stillwave.solvers.traffic.riemann import riemann_form
from stillwave.solvers.traffic.road import Freeway

_USUAL_PERIOD = 1.0
_USUAL_MOVES = 500
_MAX_MOVES = 2000


class _Optimum(NamedTuple):
    """A sampled model, and the regulator that is optimal for it."""

    model: SampledModel
    regulator: Regulator


@attrs.frozen(eq=False)
class PredictorController(SampledController):
    r"""Backstepping for a meter with a delay and a period.

    From the waves and the commands that are still on their way, the linear model predicts the waves :math:`\hat w` that
    this command will meet after the delay :math:`D`. The command is the mean, over the period :math:`T` for which it is
    held, of what the law :math:`\mathcal K` of `BacksteppingController` would do from there:

    .. math:: U_k = \frac{1}{T} \int_{t_k + D}^{t_k + D + T} \mathcal K \hat w(t) \, dt

    It is then clipped to the meter's range. A period that is long against the unstable waves fails: on the paper's
    road, 4 s holds and 15 s does not. Before a run it tries itself on the loop as wired, and warns if that is unstable.

    Args:
        road: The model that it is designed for, which may differ from the plant's. It must be congested.
        meter: The meter to design for; usually the one in the loop. Its period, delay and range count, but not its rate
            limit or queue. By default it is ideal. With no period, the controller acts at every step.
        cells: Those of its own even grid, from 4 to 50,000; with None, as many as the wire has. The period and the
            delay together may span 200,000 steps of that grid.
        name: Its name in a diagram; by default "controller".

    Inputs:
        waves: A field [wave, x] in veh/s, never missing, from x = 0 to the road's length: the channels "w1" to "w2n" of
            the n classes of `road`, in Riemann coordinates, scaled or not, as from `RiemannTransform` or an observer.

    Outputs:
        command: A scalar in veh/s: :math:`U`, the change of the outflow. It answers the waves of the same instant, and
            holds for the period. The delay is left to the meter.

    Example:
        A delay of 10 s only puts off the finite time by as much.

        >>> from stillwave.blocks import LinearPlant, PredictorController, RampMeter, RiemannTransform
        >>> from stillwave.diagrams import Diagram
        >>> from stillwave.solvers import Freeway, VehicleClass, deviation, sine_wave
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])  # t_F = 75 s
        >>> plant = LinearPlant(road, cells=20, initial=sine_wave(0.05))
        >>> meter = RampMeter(delay=10)
        >>> loop = Diagram()
        >>> loop.chain(plant, RiemannTransform(road), PredictorController(road, meter), meter, plant)
        >>> left = deviation(road, loop.run(100)[plant.state])[-1]
        >>> bool(left < 0.01)
        True
    """

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        if self.meter.period:
            return Timing(period=self.meter.period)
        return Timing(max_step=self._grid(inputs["waves"]).stable_step)

    def _law(self, setup: Setup, grid: Discretisation) -> Law:
        self._announce_effort(setup, grid)
        model = SampledModel(grid, setup.step, self.meter.delay)
        kernels = design_controller(grid.system, "outlet", setup.warn)
        gains = kernels.feedback(grid.x).ravel()
        return linear_law(model, model.mean_law(gains))

    def _announce_effort(self, setup: Setup, grid: Discretisation) -> None:
        steps = (setup.step + self.meter.delay) / grid.stable_step
        if setup.surroundings and self.cells:  # its own grid may be what makes the run's steps many and slow
            steps += setup.surroundings.until / setup.step
        announce_steps(setup.warn, grid.system.size, grid.cells, steps)


@attrs.frozen(eq=False)
class LQRController(SampledController):
    r"""The linear-quadratic regulator for a meter's period and delay.

    For the linear model on `cells` cells, with :math:`n` classes and the equilibrium flow :math:`q^*`, it minimises

    .. math::

        J = \int_0^\infty \left[ \frac{1}{2nL} \int_0^L \sum_j \left(\frac{z_j - z_j^*}{z_j^*}\right)^2 dx
            + \epsilon \left(\frac{U}{q^*}\right)^2 \right] dt

    It is also charged for what the scheme smears, so that the gains hold on grids other than its own. They act on the
    waves as predicted over the delay, and the command is clipped to the meter's range. It warns before the run if no
    command that is held so long can stabilise the road, or if the loop as wired is unstable.

    Args:
        road: The model that it is designed for, which may differ from the plant's. It must be congested.
        meter: The meter to design for; usually the one in the loop. Its period, delay and range count, but not its rate
            limit or queue. By default it is ideal. With no period, the controller acts every second.
        effort: :math:`\epsilon`, the weight of the command against the deviation; above 0.
        cells: Those of its own even grid, at least 4; with None, as many as the wire has. The design has
            `2 n (cells + 1)` states, at most 2,000, and its time grows with their cube.
        name: Its name in a diagram; by default "controller".

    Inputs:
        waves: A field [wave, x] in veh/s, never missing, from x = 0 to the road's length: the channels "w1" to "w2n" of
            the n classes of `road`, in Riemann coordinates, scaled or not, as from `RiemannTransform` or an observer.

    Outputs:
        command: A scalar in veh/s: :math:`U`, the change of the outflow. It answers the waves of the same instant, and
            holds for the period. The delay is left to the meter.

    Example:
        >>> from stillwave.blocks import LinearPlant, LQRController, RampMeter, RiemannTransform
        >>> from stillwave.diagrams import Diagram
        >>> from stillwave.solvers import Freeway, VehicleClass, deviation, sine_wave
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])  # t_F = 75 s
        >>> plant = LinearPlant(road, cells=20, initial=sine_wave(0.05))
        >>> meter = RampMeter(period=5)
        >>> loop = Diagram()
        >>> loop.chain(plant, RiemannTransform(road), LQRController(road, meter, cells=20), meter, plant)
        >>> left = deviation(road, loop.run(225)[plant.state])[-1]
        >>> bool(left < 0.01)
        True
    """

    effort: float = attrs.field(default=0.1, validator=Number(above=0))
    cells: int | None = attrs.field(default=100, kw_only=True, validator=CELLS)

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.meter.period or _USUAL_PERIOD)

    def _law(self, setup: Setup, grid: Discretisation) -> Law:
        model, optimal = self._design(setup, grid)
        return linear_law(model, optimal.gains, stabilisable=optimal.found)

    def _design(self, setup: Setup, grid: Discretisation) -> _Optimum:
        states = grid.system.size * (grid.cells + 1)
        require_dense(states)
        seconds = regulator_seconds(grid, setup.step)
        announce(setup.warn, seconds, f"a design with {states:,} states", "Half the cells take an eighth of that.")
        return _optimum(self.road, grid.cells, setup.step, self.meter.delay, self.effort)


@attrs.frozen(eq=False)
class MPCController(LQRController):
    r"""Model predictive control: the cost of `LQRController`, minimised within the meter's range.

    In each period it plans the :math:`N` commands of its horizon, gives the first, and plans again:

    .. math:: \min_{U_0, \dots, U_{N-1}} J \quad \text{subject to} \quad U_{\min} \le U_k \le U_{\max}

    Beyond the horizon it counts on the regulator, so while no limit binds the two give the same command. The work on
    one plan is capped: a long plan may end short of the minimum, and is improved in the next period.

    Args:
        road: The model that it is designed for, which may differ from the plant's. It must be congested.
        meter: The meter to design for; usually the one in the loop. Its period, delay and range count, but not its rate
            limit or queue. By default it is ideal. With no period, the controller acts every second.
        effort: The weight of :math:`(U / q^*)^2` against the mean square relative deviation; above 0.
        horizon: How far it plans, in s, up to 2,000 periods. None is :math:`2 t_F`, but at most 500 periods.
        cells: Those of its own even grid, at least 4; with None, as many as the wire has. With n classes the design has
            `2 n (cells + 1)` states, at most 2,000, and its time grows with their cube.
        name: Its name in a diagram; by default "controller".

    Inputs:
        waves: A field [wave, x] in veh/s, never missing, from x = 0 to the road's length: the channels "w1" to "w2n" of
            the n classes of `road`, in Riemann coordinates, scaled or not, as from `RiemannTransform` or an observer.

    Outputs:
        command: A scalar in veh/s: :math:`U`, the change of the outflow, within the meter's range. It answers the waves
            of the same instant, and holds for the period. The delay is left to the meter.

    Example:
        The meter leaves U only 0.02 veh/s each way. The plan uses all of that, and no more.

        >>> from stillwave.blocks import LinearPlant, MPCController, RampMeter, RiemannTransform
        >>> from stillwave.diagrams import Diagram
        >>> from stillwave.solvers import Freeway, VehicleClass, sine_wave
        >>> road = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])  # t_F = 75 s
        >>> plant = LinearPlant(road, cells=20, initial=sine_wave(0.05))
        >>> meter = RampMeter(nominal=0.25, min_rate=0.23, max_rate=0.27, period=5)
        >>> loop = Diagram()
        >>> loop.chain(plant, RiemannTransform(road), MPCController(road, meter, cells=20), meter, plant)
        >>> command = loop.run(75)["controller.command"].values
        >>> round(float(abs(command).max()), 6)
        0.02
    """

    horizon: float | None = attrs.field(default=None, validator=Number("s", above=0))

    def _law(self, setup: Setup, grid: Discretisation) -> Law:
        moves = self._moves(setup.step)
        model, optimal = self._design(setup, grid)
        low, high = self.meter.limits
        unlimited = linear_law(model, optimal.gains)
        return Law(Planner(model, optimal, moves, low, high), unlimited.row, moves, stabilisable=optimal.found)

    def _moves(self, period: float) -> int:
        usual_horizon = min(2 * self.road.settling_time, _USUAL_MOVES * period)
        moves = math.ceil((self.horizon or usual_horizon) / period)
        if moves > _MAX_MOVES:
            raise InputError(f"MPC would plan {moves:,} moves; the limit is {_MAX_MOVES:,}. Shorten its horizon.")
        return moves


@functools.lru_cache(maxsize=4)
def _optimum(road: Freeway, cells: int, period: float, delay: float, effort: float) -> _Optimum:
    grid = Discretisation(riemann_form(road).system, cells)
    model = SampledModel(grid, period, delay)
    state_cost = _state_cost(road, grid.x)
    input_cost = effort / road.flow**2
    smearing_cost = diffusion_cost(grid, period / model.substeps, state_cost)
    optimal = regulator(model, state_cost, input_cost, smearing_cost)
    if not optimal.found:
        # At the ends of the grid that charge can be negative, and with very little effort there may be no minimum.
        optimal = regulator(model, state_cost, input_cost)
    return _Optimum(model, optimal)


def _state_cost(road: Freeway, x: Array) -> Array:
    """The mean of `((z - z*) / z*)^2` over the channels and the road, as a quadratic form in the flat waves."""
    to_relative = riemann_form(road).to_physical / road.equilibrium[:, None]
    over_channels = to_relative.T @ to_relative / len(to_relative)
    over_the_road = np.diag(trapezoid_weights(x) / road.length)
    return np.kron(over_channels, over_the_road).astype(float)
