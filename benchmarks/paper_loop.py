"""The 530 s output-feedback loop as a diagram, beside a hand-written numpy loop of the same scheme."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from _measure import best_times, peak_megabytes, report

from stillwave.diagrams import load_scenario
from stillwave.solvers import controller_kernels, observer_kernels, riemann_form, sine_wave
from stillwave.solvers.checks import Array
from stillwave.solvers.hyperbolic.schemes import Discretisation

warnings.simplefilter("ignore")
scenario = load_scenario("paper", {"observer.kind": "inlet"})
road = scenario.road
form = riemann_form(road)
grid = Discretisation(form.system, 200)
count = int(530 / grid.stable_step)
equilibrium = road.equilibrium[:, None]


class Design(NamedTuple):
    """The feedback gains, and the sparse matrices of one step."""

    gains: Array
    plant: Any
    observer: Any


def design() -> Design:
    return Design(
        gains=controller_kernels(form.system).feedback(grid.x).ravel(),
        plant=grid.plant_step(grid.stable_step).matrix,
        observer=grid.observer_step(grid.stable_step, observer_kernels(form.system)).matrix,
    )


def by_hand(gains: Array, plant: Array, observer: Array) -> Array:
    """Keeps U at every step, and the state and its estimate at every second one, as the diagram does."""
    waves = (form.to_waves @ (np.asarray(sine_wave()(road, grid.x)) - equilibrium)).ravel()
    estimate = np.zeros_like(waves)
    commands = np.empty(count)
    frames = np.empty((2, count // 2 + 1, 4, 201))
    measured = 3 * 201  # the upstream wave at the inlet
    for step in range(count):
        command = commands[step] = gains @ estimate
        if step % 2 == 0:
            frames[0, step // 2] = form.to_physical @ waves.reshape(4, -1) + equilibrium
            frames[1, step // 2] = form.to_physical @ estimate.reshape(4, -1) + equilibrium
        estimate = observer @ np.concatenate((estimate, (command, waves[measured])))
        waves = plant @ np.concatenate((waves, (command,)))
    return commands


parts = design()
assert np.allclose(by_hand(*parts), scenario.run()["meter.outflow"].values[:count], atol=1e-8)
instant = load_scenario("paper", {"observer.kind": "inlet", "run.duration": "0.4 s"})
whole, setting_up, hand = best_times(scenario.run, instant.run, lambda: by_hand(*parts), rounds=15)
report("diagram with its design (s)", whole, at_most=1)
report("stepping: diagram / hand-written loop", (whole - setting_up) / hand, at_most=2)
for cells, limit in ((200, 200), (2000, 500)):
    keys = {"observer.kind": "inlet", "plant.cells": cells}
    memory = peak_megabytes(f"from stillwave.diagrams import load_scenario; load_scenario('paper', {keys}).run()")
    report(f"peak memory of the process on {cells} cells (MB)", memory, at_most=limit)
