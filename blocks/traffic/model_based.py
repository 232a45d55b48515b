"""Controllers that know the meter: they predict over its delay, and hold their command for its period."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.blocks.block import Behaviour, Setup
from stillwave.blocks.hyperbolic.effort import announce_plants
from stillwave.blocks.signals import SignalType
from stillwave.blocks.timing import Timing
from stillwave.blocks.traffic.controllers import Controller
from stillwave.blocks.traffic.loop_check import Design, check_road_loop
from stillwave.blocks.traffic.meter import RampMeter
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

_USUAL_MOVES, _MAX_MOVES = 500, 2000


class Law(NamedTuple):
    """plan: from [waves, past commands] and the previous plan to the new one, whose first entry is the command.

    row: the command from [waves, past commands] while no limit binds. stabilisable: False if no such row can work.
    """

    plan: Callable[[Array, Array], Array]
    row: Array
    moves: int = 1
    stabilisable: bool = True


class Decision(NamedTuple):
    state: tuple[Array, Array]
    waves: Array
    plan: Array


def _linear_law(model: SampledModel, gains: Array) -> Law:
    rows = model.foreseen(gains[None])
    return Law(lambda known, _: rows @ known, rows[0])


@attrs.frozen(eq=False)
class SampledController(Controller):
    """`meter` is the meter to design for. Its period, delay and rate range count; its rate limit and queue do not."""

    meter: RampMeter = attrs.Factory(RampMeter)

    def _law(self, setup: Setup, grid: Discretisation) -> Law:
        raise NotImplementedError

    def behaviour(self, setup: Setup) -> Behaviour:
        announce_plants(setup)
        grid, read = self._reader(setup.inputs["waves"])
        law = self._law(setup, grid)
        on_waves, on_past = np.split(law.row, [grid.system.size * (grid.cells + 1)])
        if law.stabilisable:
            gains = on_waves.reshape(grid.system.size, -1)
            check_road_loop(setup, Design(grid, gains, tuple(on_past.tolist()), setup.step, self.meter))
        else:
            setup.warn(f"no command that is held for {setup.step:g} s can stabilise this road. Shorten the period.")
        low, high = self.meter.limits
        memory = len(on_past)
        last: Decision | None = None  # the output and the update of one instant share one decision

        def decide(state: tuple[Array, Array], waves: Array) -> Array:
            nonlocal last
            if last is None or last.state is not state or last.waves is not waves:
                past, previous_plan = state
                plan = law.plan(np.concatenate([read(waves).ravel(), past]), previous_plan)
                last = Decision(state, waves, plan.clip(low, high))
            return last.plan

        def update(t: float, state: tuple[Array, Array], waves: Array) -> tuple[Array, Array]:
            plan = decide(state, waves)
            return np.concatenate([plan[:1], state[0]])[:memory], plan

        return Behaviour(
            outputs={"command": lambda t, state, waves: float(decide(state, waves)[0])},
            initial=(np.zeros(memory), np.zeros(law.moves)),
            update=update,
        )


@attrs.frozen(eq=False)
class PredictorController(SampledController):
    """Backstepping on the state that the command will meet, averaged over the period for which it is held."""

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        if self.meter.period:
            return Timing(period=self.meter.period)
        return Timing(max_step=self._reader(inputs["waves"])[0].stable_step)

    def _law(self, setup: Setup, grid: Discretisation) -> Law:
        steps = (setup.step + self.meter.delay) / grid.stable_step
        if setup.surroundings and self.cells:  # its own grid may be what makes the run's steps many and slow
            steps += setup.surroundings.until / setup.step
        announce_steps(setup.warn, grid.system.size, grid.cells, steps)
        model = SampledModel(grid, setup.step, self.meter.delay)
        gains = design_controller(grid.system, "outlet", setup.warn).feedback(grid.x).ravel()
        return _linear_law(model, model.mean_law(gains))


@attrs.frozen(eq=False)
class LQRController(SampledController):
    """Minimises the integral of `mean(((z - z*) / z*)^2) + effort (U / q*)^2` for the linear model on `cells` cells.

    It acts at the meter's period, or every second if the meter has none.
    """

    effort: float = attrs.field(default=0.1, validator=Number(above=0))
    cells: int | None = attrs.field(default=100, kw_only=True, validator=CELLS)

    def timing(self, inputs: Mapping[str, SignalType]) -> Timing:
        return Timing(period=self.meter.period or 1.0)

    def _law(self, setup: Setup, grid: Discretisation) -> Law:
        model, optimal = self._design(setup, grid)
        return _linear_law(model, optimal.gains)._replace(stabilisable=optimal.found)

    def _design(self, setup: Setup, grid: Discretisation) -> tuple[SampledModel, Regulator]:
        states = grid.system.size * (grid.cells + 1)
        require_dense(states)
        seconds = regulator_seconds(grid, setup.step)
        announce(setup.warn, seconds, f"a design with {states:,} states", "Half the cells take an eighth of that.")
        return _regulator(self.road, grid.cells, setup.step, self.meter.delay, self.effort)


@attrs.frozen(eq=False)
class MPCController(LQRController):
    """Minimises the regulator's cost within the meter's range. `horizon` is by default 2 t_F, or 500 periods."""

    horizon: float | None = attrs.field(default=None, validator=Number("s", above=0))

    def _law(self, setup: Setup, grid: Discretisation) -> Law:
        moves = math.ceil((self.horizon or min(2 * self.road.settling_time, _USUAL_MOVES * setup.step)) / setup.step)
        if moves > _MAX_MOVES:
            raise InputError(f"MPC would plan {moves:,} moves; the limit is {_MAX_MOVES:,}. Shorten its horizon.")
        model, optimal = self._design(setup, grid)
        planner = Planner(model, optimal, moves, *self.meter.limits)
        return Law(planner, _linear_law(model, optimal.gains).row, moves, optimal.found)


@functools.lru_cache(maxsize=4)
def _regulator(road: Freeway, cells: int, period: float, delay: float, effort: float) -> tuple[SampledModel, Regulator]:
    form = riemann_form(road)
    grid, relative = Discretisation(form.system, cells), form.to_physical / road.equilibrium[:, None]
    model = SampledModel(grid, period, delay)
    cost = np.kron(relative.T @ relative / len(relative), np.diag(trapezoid_weights(grid.x) / road.length))
    state_cost = cost.astype(float)
    hidden_cost = diffusion_cost(grid, period / model.substeps, state_cost)
    input_cost = effort / road.flow**2
    optimal = regulator(model, state_cost, input_cost, hidden_cost)
    # At the ends of the grid that charge can be negative, and with very little effort there may then be no minimum.
    return model, optimal if optimal.found else regulator(model, state_cost, input_cost)
