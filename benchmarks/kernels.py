"""Kernels to a relative error of 1e-8, as seconds and beside one dense solve of 1,000 unknowns."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np
from _measure import best_times, report

from stillwave.diagrams import load_scenario
from stillwave.solvers import HyperbolicSystem, VehicleClass, controller_kernels, observer_kernels, riemann_form

three = load_scenario("three-class", {"road.pressure_gain": 0.9}).road
more = [VehicleClass("buses", 0.005, 18.3, 2.1, 0.86, 35, 50), VehicleClass("bikes", 0.02, 26.4, 2.7, 0.95, 3, 20)]
five = riemann_form(attrs.evolve(three, classes=[*three.classes, *more])).system
paper = riemann_form(load_scenario("paper").road).system
two_by_two = HyperbolicSystem(length=1.0, speeds=[1.5, -0.7], coupling=[[0, 2], [1, 0]], inlet=[[0.8]], outlet=[[0]])
matrix = np.random.default_rng(0).normal(size=(1000, 1000))

designs: list[tuple[str, Callable[[], Any], float | None]] = [
    ("2 x 2", partial(controller_kernels, two_by_two), 0.3),
    ("the paper's controller", partial(controller_kernels, paper), 0.3),
    ("five classes", partial(controller_kernels, five), 1.0),
    ("the paper's outlet observer", partial(observer_kernels, paper, end="outlet"), None),
]
for name, design, target in designs:
    assert design().error <= 1e-8
    seconds, yardstick = best_times(design, partial(np.linalg.solve, matrix, matrix[0]), rounds=3)
    report(f"{name} (s); {seconds / yardstick:.2g} dense solves", seconds, at_most=target)
