"""The inputs along the road that the linear plant and the observers share."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from stillwave.blocks.block import Setup
from stillwave.blocks.hyperbolic.ends import plants_seen_from
from stillwave.blocks.hyperbolic.signals import require_whole_length
from stillwave.blocks.signals import SignalType
from stillwave.blocks.traffic.orders import ORDER_PORTS, Braking
from stillwave.blocks.traffic.signals import OnRoad
from stillwave.solvers.checks import Array, InputError
from stillwave.solvers.hyperbolic.grids import interpolate
from stillwave.solvers.hyperbolic.schemes import Discretisation
from stillwave.solvers.traffic.forcing import Forcing, strongest_brake, weakened
from stillwave.solvers.traffic.road import Freeway
from stillwave.solvers.traffic.table import RATE

FORCING_PORTS = ("acceleration", *ORDER_PORTS)
_ROUND_OFF = 1e-9


def acceleration_type(block: OnRoad) -> SignalType:
    """Each channel is named after the speed that it changes, so that a `Gain` can turn speeds into it."""
    channels = [f"{each.name}.speed" for each in block.road.classes]
    return attrs.evolve(SignalType.field(channels, "acceleration", "m/s^2"), gaps=False)


def require_whole_road(road: Freeway, inputs: Mapping[str, SignalType]) -> None:
    for port in FORCING_PORTS:
        try:
            require_whole_length(road.length, inputs.get(port, SignalType()))
        except InputError as error:
            raise InputError(f"`{port}` does not cover the road: {error}") from None


class Forces:
    """Brings what is wired to `FORCING_PORTS` onto `grid`, and adds it to steps of the length `span`."""

    def __init__(self, road: Freeway, grid: Discretisation, span: float, setup: Setup) -> None:
        self._forcing = Forcing(road, grid, span)
        self._braking = Braking(road, setup.inputs, grid.x)
        self._nodes = grid.x
        self._given_at = np.array(setup.inputs.get("acceleration", SignalType()).grid or ())
        self._strongest = strongest_brake(grid)
        self._warn = setup.warn
        self._has_warned = False

    def __call__(self, before: Array, unforced: Array, acceleration: Array | None, *orders: Array | None) -> Array:
        """The flat waves after a step that would have led from `before` to `unforced`."""
        if acceleration is not None and not np.array_equal(self._given_at, self._nodes):
            acceleration = interpolate(acceleration, self._given_at, self._nodes)
        return self._forcing(before, unforced, acceleration, self._resolved(self._braking.of(*orders)))

    def _resolved(self, braking: Array) -> Array:
        asked = braking[:, RATE].sum(axis=0).max()
        if asked <= self._strongest * (1 + _ROUND_OFF):
            return braking
        if not self._has_warned:
            self._has_warned = True
            cells = len(self._nodes) - 1
            self._warn(
                f"the drivers brake with share / response = {asked:.3g} /s, but {cells:,} cells resolve only "
                f"{self._strongest:.3g} /s, so it brakes with that. Use {math.ceil(cells * asked / self._strongest):,} "
                "cells or more, or a longer response."
            )
        return weakened(braking, self._strongest)


def forcing_over(span: float, road: Freeway, grid: Discretisation, setup: Setup) -> Forces | None:
    """None if nothing is wired."""
    return None if setup.inputs.keys().isdisjoint(FORCING_PORTS) else Forces(road, grid, span, setup)


def warn_unless_told(setup: Setup) -> None:
    """An observer that misses what acts on its plant's speeds is wrong for as long as that acts."""
    if setup.surroundings is None:
        return
    observer = setup.surroundings.place
    for plant in dict.fromkeys(plants_seen_from(observer)):
        for port in FORCING_PORTS:
            applied = plant.driver(port)
            told = observer.driver(port)
            if applied and applied != told:
                source = f"{applied.place.name}.{applied.port}"
                setup.warn(
                    f"it is not told the `{port}` that {plant.name} gets, so its estimate will be off. "
                    f"Wire {source} to {observer.name}.{port} too."
                )
            elif told and not applied:
                setup.warn(
                    f"it is told of `{port}`, but {plant.name} gets none, so its estimate will be off. "
                    "Wire both, or neither."
                )
