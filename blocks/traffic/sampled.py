"""What the controllers that know the meter share: they predict over its delay, and hold a command for its period."""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.blocks.behaviour import Behaviour
from stillwave.blocks.block import Setup
from stillwave.blocks.hyperbolic.effort import announce_plants
from stillwave.blocks.traffic.controllers import Controller
from stillwave.blocks.traffic.loop_check import Design, check_road_loop, speeds_are_acted_on
from stillwave.blocks.traffic.meter import RampMeter
from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.sampled import SampledModel
from stillwave.solvers.hyperbolic.schemes import Discretisation


class Commands(NamedTuple):
    """A sampled controller's state: the commands that have yet to act, with the latest first, and its last plan."""

    past: Array
    plan: Array


class Law(NamedTuple):
    """How a controller decides, from what it knows: the flat waves, and then its past commands.

    plan: from what is known and the previous plan to the new one, of `moves` commands. The first is given now.
    row: the gains on what is known, while no limit binds. stabilisable: False if no such row can work.
    """

    plan: Callable[[Array, Array], Array]
    row: Array
    moves: int = 1
    stabilisable: bool = True


def linear_law(model: SampledModel, gains: Array, stabilisable: bool = True) -> Law:
    """The law that applies `gains` to the waves as they will be after the model's delay."""
    rows = model.foreseen(gains[None])
    return Law(plan=lambda known, _: rows @ known, row=rows[0], stabilisable=stabilisable)


@attrs.define(eq=False)
class _Decider:
    """A controller's output and update in one run. In one instant they share a plan, since it may be costly."""

    law: Law
    read: Callable[[Array], Array]
    low: float
    high: float
    _planned_for: tuple[Commands | None, Array | None] = (None, None)
    _plan: Array = attrs.Factory(lambda: np.zeros(0))

    def command(self, t: float, commands: Commands, waves: Array) -> float:
        return float(self._decide(commands, waves)[0])

    def update(self, t: float, commands: Commands, waves: Array) -> Commands:
        plan = self._decide(commands, waves)
        with_the_new_one = np.concatenate([plan[:1], commands.past])
        return Commands(with_the_new_one[:-1], plan)

    def _decide(self, commands: Commands, waves: Array) -> Array:
        last_commands, last_waves = self._planned_for
        if commands is not last_commands or waves is not last_waves:
            known = np.concatenate([self.read(waves), commands.past])
            self._plan = self.law.plan(known, commands.plan).clip(self.low, self.high)
            self._planned_for = (commands, waves)
        return self._plan


@attrs.frozen(eq=False)
class SampledController(Controller):
    """`meter` is the meter to design for. Its period, delay and rate range count; its rate limit and queue do not."""

    meter: RampMeter = attrs.Factory(RampMeter)

    def _law(self, setup: Setup, grid: Discretisation) -> Law:
        raise NotImplementedError

    def behaviour(self, setup: Setup) -> Behaviour:
        announce_plants(setup)
        grid = self._grid(setup.inputs["waves"])
        law = self._law(setup, grid)
        on_waves, on_past = np.split(law.row, [grid.system.size * (grid.cells + 1)])
        if law.stabilisable:
            gains = on_waves.reshape(grid.system.size, -1)
            check_road_loop(setup, Design(grid, gains, tuple(on_past.tolist()), setup.step, self.meter))
        elif not speeds_are_acted_on(setup):
            setup.warn(f"no command that is held for {setup.step:g} s can stabilise this road. Shorten the period.")
        low, high = self.meter.limits
        decider = _Decider(law, self._reader(setup.inputs["waves"]), low, high)
        return Behaviour(
            outputs={"command": decider.command},
            initial=Commands(past=np.zeros(len(on_past)), plan=np.zeros(law.moves)),
            update=decider.update,
        )
