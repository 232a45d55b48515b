"""The trial of a loop whose observer has a model of its own, so that its error depends on U."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stillwave.blocks.traffic.nonlinear_plant import NonlinearPlant
from stillwave.blocks.traffic.observers import InletObserver
from stillwave.blocks.traffic.sight import RoadPlant
from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.closed_loop import Advance, Feedback, doubling_time
from stillwave.solvers.hyperbolic.kernels import design_observer
from stillwave.solvers.hyperbolic.schemes import Discretisation
from stillwave.solvers.traffic.riemann import riemann_form


class _PlantModel(NamedTuple):
    """A plant's step for small waves, the way from its state to its flat waves, and that state's size."""

    advance: Advance
    waves: Callable[[Array], Array]
    size: int


def observed_doubling_time(plant: RoadPlant, observer: InletObserver, step: float, law: Feedback) -> float | None:
    """As `doubling_time`, for a `law` that acts on the estimate. The loop's state is the plant's, then the estimate."""
    true = riemann_form(plant.road)
    believed = riemann_form(observer.road)
    grid = Discretisation(believed.system, observer.cells or plant.cells, observer.scheme)
    kernels = design_observer(believed.system, "inlet", lambda _: None)  # the observer gives its own warnings
    advance_estimate = grid.observer_step(step, kernels)
    model = _plant_model(plant, step)
    to_believed_waves = believed.to_waves @ true.to_physical
    to_upstream_wave = to_believed_waves[-1:]

    def advance(state: Array, command: Array) -> Array:
        traffic = state[: model.size]
        estimate = state[model.size :]
        at_inlet = model.waves(traffic).reshape(true.system.size, -1)[:, 0]
        reading = to_upstream_wave @ at_inlet
        return np.concatenate([model.advance(traffic, command), advance_estimate(estimate, command, reading)])

    def sense(state: Array) -> Array:
        return law.on_state @ state[model.size :]

    size = model.size + believed.system.size * (grid.cells + 1)
    settling_time = max(true.system.settling_time, believed.system.settling_time)
    return doubling_time(advance, sense, size, law, step, settling_time)


def _plant_model(plant: RoadPlant, step: float) -> _PlantModel:
    if isinstance(plant, NonlinearPlant):
        from stillwave.solvers.traffic.small_waves import SmallWaves

        volumes = SmallWaves(plant.road, plant.cells, step)
        return _PlantModel(volumes.advance, volumes.waves, volumes.size)
    grid = Discretisation(riemann_form(plant.road).system, plant.cells, plant.scheme)
    return _PlantModel(grid.plant_step(step), waves=lambda state: state, size=grid.system.size * (grid.cells + 1))
