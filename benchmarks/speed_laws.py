"""What each speed law costs in the compiled plant, beside the power law."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np
from _measure import best_times, report

from stillwave.diagrams import load_scenario
from stillwave.solvers import PowerLaw, SpeedLaw, TriangularLaw, sine_wave
from stillwave.solvers.traffic.finite_volume import NO_BRAKING, Advanced, advance, cells_of
from stillwave.solvers.traffic.inlets import inlet_of
from stillwave.solvers.traffic.outlets import MeteredOutlet
from stillwave.solvers.traffic.table import class_table

CELLS = 1000
SPAN = 10.0  # s
paper = load_scenario("paper").road


class Restated(PowerLaw):
    """As a subclass, it is tabulated like any law of a user's."""


def run_with(law: SpeedLaw) -> Callable[[], Advanced]:
    road = attrs.evolve(paper, classes=[attrs.evolve(each, law=law) for each in paper.classes])
    classes = class_table(road)
    dx = road.length / CELLS
    start = cells_of(np.asarray(sine_wave(0.05)(road, (np.arange(CELLS) + 0.5) * dx)), classes)
    return partial(advance, start, classes, inlet_of(road), MeteredOutlet(0.0), NO_BRAKING, dx, SPAN)


runs = [run_with(law) for law in (PowerLaw(), TriangularLaw(5), Restated())]
power, triangular, tabulated = (
    time / run().steps for time, run in zip(best_times(*runs, rounds=30), runs, strict=True)
)
report("a step on the triangular law / on the power law", triangular / power)
report("a step on a user's law / on the power law", tabulated / power)
