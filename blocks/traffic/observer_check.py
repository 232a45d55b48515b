"""The trial of a loop whose observer has a model of its own, so that its error depends on U."""

from collections.abc import Callable

import numpy as np

from stillwave.blocks.traffic.linear_plant import LinearPlant
from stillwave.blocks.traffic.nonlinear_plant import NonlinearPlant
from stillwave.blocks.traffic.observers import InletObserver
from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.closed_loop import Advance, Feedback, doubling_time
from stillwave.solvers.hyperbolic.kernels import design_observer
from stillwave.solvers.hyperbolic.schemes import Discretisation
from stillwave.solvers.traffic.riemann import riemann_form


def observed_doubling_time(
    plant: LinearPlant | NonlinearPlant, observer: InletObserver, step: float, law: Feedback
) -> float | None:
    """As `doubling_time`, for a `law` that acts on the estimate."""
    true, believed = riemann_form(plant.road), riemann_form(observer.road)
    grid = Discretisation(believed.system, observer.cells or plant.cells, observer.scheme)
    advance_estimate = grid.observer_step(step, design_observer(believed.system, "inlet", lambda _: None))
    advance_plant, waves_of, size = _plant_model(plant, step)
    to_reading = (believed.to_waves @ true.to_physical)[-1:]  # the upstream wave

    def advance(state: Array, command: Array) -> Array:
        own, estimate = state[:size], state[size:]
        reading = to_reading @ waves_of(own).reshape(true.system.size, -1)[:, 0]
        return np.concatenate([advance_plant(own, command), advance_estimate(estimate, command, reading)])

    def sense(state: Array) -> Array:
        return law.on_state @ state[size:]

    settling_time = max(true.system.settling_time, believed.system.settling_time)
    return doubling_time(advance, sense, size + law.on_state.shape[1], law, step, settling_time)


def _plant_model(plant: LinearPlant | NonlinearPlant, step: float) -> tuple[Advance, Callable[[Array], Array], int]:
    """Its step, the way from its state to its waves, and that state's size."""
    if isinstance(plant, NonlinearPlant):
        from stillwave.solvers.traffic.small_waves import SmallWaves

        model = SmallWaves(plant.road, plant.cells, step)
        return model.advance, model.waves, model.size
    grid = Discretisation(riemann_form(plant.road).system, plant.cells, plant.scheme)
    return grid.plant_step(step), lambda waves: waves, grid.system.size * (plant.cells + 1)
