"""The parts of a time step that make it second order."""

import numpy as np
import pytest

from stillwave.solvers import HyperbolicSystem, observer_kernels
from stillwave.solvers.hyperbolic.schemes import Discretisation

SYSTEM = HyperbolicSystem(1.0, [1.5, -0.7], [[0, 2], [1, 0]], inlet=[[0.8]], outlet=[[0.5]])


def test_an_even_state_follows_the_exponential_to_second_order():
    change = 0.05 * SYSTEM.coupling
    level = np.array([1.0, -2.0])
    after = Discretisation(SYSTEM, 10).plant_step(0.05)(np.repeat(level, 11), 0.0)
    assert after.reshape(2, 11)[:, 5] == pytest.approx(level + change @ level + change @ change @ level / 2)


def test_a_curved_characteristic_is_followed_to_third_order_in_one_step():
    """At the speed 1 + x, what reaches x came from (1 + x) exp(-step) - 1."""
    grid = Discretisation(HyperbolicSystem(1.0, lambda x: [1 + x], [[0]], [], []), 10)
    step = 0.04
    feet = (1 + grid.x) * np.exp(-step) - 1
    assert (grid.transport(step) @ grid.x)[1:] == pytest.approx(feet[1:], abs=step**3)


def test_what_is_left_of_the_observers_error_is_of_second_order():
    """Around a plant at rest the estimate is the error, which in the PDE is gone after t_F, here 2.1 s."""
    kernels = observer_kernels(SYSTEM, tolerance=1e-4)

    def left(cells):
        grid = Discretisation(SYSTEM, cells)
        step = grid.observer_step(0.5 / cells, kernels)
        error = np.tile(np.sin(np.pi * grid.x) ** 4, 2)
        for _ in range(5 * cells):
            error = step(error, 0.0, np.zeros(1))
        return np.abs(error).max()

    assert np.log2(left(40) / left(80)) >= 1.8
