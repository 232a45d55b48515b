"""200 cases of the paper's output-feedback loop on one worker and on two, start-up included; and memory."""

import subprocess
import sys

from _measure import best_times, peak_megabytes, report

CODE = """
import tempfile
from stillwave.diagrams import load_scenario, sweep
scenario = load_scenario("paper", {{"observer.kind": "inlet", "plant.cells": {cells}}})
with tempfile.TemporaryDirectory() as out:
    sweep(scenario, random={{"road.pressure_gain": (0.9, 1.1)}}, samples={cases}, workers={workers}, out=out)
"""


def run(workers: int) -> None:
    subprocess.run([sys.executable, "-c", CODE.format(cells=200, cases=200, workers=workers)], check=True)


one, two = best_times(lambda: run(1), lambda: run(2), rounds=2)
report("200 cases: two workers / one", two / one, at_most=0.6)
few = peak_megabytes(CODE.format(cells=40, cases=100, workers=1))
many = peak_megabytes(CODE.format(cells=40, cases=1000, workers=1))
report("peak memory: 1,000 cases / 100 cases", many / few, at_most=1.05)
