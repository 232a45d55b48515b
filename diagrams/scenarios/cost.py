"""What a scenario's grid will cost, told before the wait."""

import warnings

import numpy as np

from stillwave.blocks import Block, LinearPlant, NonlinearPlant
from stillwave.solvers.checks import StillwaveWarning

_LONG = 120.0  # seconds
# Seconds for one value over one step, on one core of an ordinary machine.
_LINEAR_PACE = 12e-9
_NONLINEAR_PACE = 70e-9


def warn_of_cost(plant: Block, duration: float, step: float | None, prefix: str = "") -> None:
    if not isinstance(plant, LinearPlant | NonlinearPlant):
        return
    road = plant.road
    stable_step = road.length / plant.cells / np.abs(road.speeds).max()
    steps = duration / (step or getattr(plant, "step", None) or stable_step)
    pace = _LINEAR_PACE if isinstance(plant, LinearPlant) else _NONLINEAR_PACE
    seconds = steps * plant.cells * len(road.equilibrium) * pace
    if seconds > _LONG:
        message = (
            f"{prefix}plant: {plant.cells:,} cells take about {float(f'{steps:.2g}'):,.0f} steps, so expect roughly "
            f"{float(f'{seconds / 60:.1g}'):,.0f} minutes. Half as many plant.cells take a quarter of the time."
        )
        warnings.warn(message, StillwaveWarning, stacklevel=3)
