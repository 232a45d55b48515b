"""Roads, reference values and loops that several test files use."""

import json
import math
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume
from hypothesis import strategies as st
from scipy.special import hyp0f1

from stillwave.blocks import Sum
from stillwave.diagrams import Diagram, load_scenario
from stillwave.solvers import Freeway, SpeedLaw, TriangularLaw, VehicleClass, deviation

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
REFERENCE_TIMES = np.arange(10.0, 481.0, 10.0)
# These come from a function; users do not construct them.
RETURNED = {
    "Analysis",
    "Calibration",
    "Checkpoint",
    "Comparison",
    "Reconstruction",
    "Result",
    "Scenario",
    "Signal",
    "Simulation",
    "Sweep",
}

CARS = VehicleClass("cars", 0.15, 80 / 3.6, 2.5, 0.9, 10, 30)
TRUCKS = VehicleClass("trucks", 0.075, 60 / 3.6, 2.0, 0.85, 40, 60)
PAPER = Freeway(1000, 6.5, [CARS, TRUCKS])
T_F = REFERENCE["settling_time"]
LIMITS = {"meter__nominal": "900 veh/h", "meter__min_rate": "300 veh/h", "meter__max_rate": "1500 veh/h"}
ONE_CLASS = Freeway(500, 1.6, [VehicleClass("cars", 0.12, 40, 1, 1, 10, 60)])
THREE_CLASSES = Freeway(
    1000,
    6.5,
    [
        VehicleClass("cars", 0.12, 80 / 3.6, 2.5, 0.9, 10, 30),
        VehicleClass("trucks", 0.05, 60 / 3.6, 2.0, 0.85, 40, 60),
        VehicleClass("vans", 0.03, 70 / 3.6, 2.2, 0.88, 25, 45),
    ],
)


class Formula(SpeedLaw):
    """A user's law from a function of the fullness, the free speed and the exponent."""

    def __init__(self, formula):
        self.formula = formula

    def speed(self, fullness, free_speed, exponent):
        return self.formula(fullness, free_speed, exponent)


MIXED_LAWS = Freeway(
    1000,
    7.2,
    [
        VehicleClass("cars", 0.07, 30, 6, 0.35, 9, 30, law=TriangularLaw(5)),
        VehicleClass("trucks", 0.01, 24, 2, 0.34, 27, 45, law=Formula(lambda s, v, n: -v * math.expm1(0.2 - 0.2 / s))),
        VehicleClass("vans", 0.015, 26, 0.5, 0.36, 12, 35),
    ],
)


def public_data(pattern):
    folder = os.environ.get("STILLWAVE_DATA")
    if not folder:
        pytest.skip("set STILLWAVE_DATA to the folder of public traffic data")
    return sorted(Path(folder).glob(pattern))


def run_paper(until, **overrides):
    """The paper's scenario; `meter__delay` stands for the key meter.delay."""
    keys = {key.replace("__", "."): value for key, value in overrides.items()}
    return load_scenario("paper", {"run.duration": f"{until} s", **keys}).run()


def chained(*blocks):
    diagram = Diagram()
    diagram.chain(*blocks)
    return diagram


def feedback_loop(reference, *forward):
    """The blocks in a row, with the last one's output taken from the reference."""
    error = Sum("+-")
    return chained(reference, error, *forward, error)


def final_r(result, road=PAPER):
    return deviation(road, result["plant.state"])[-1]


def bessel_series(n, z):
    """F_n(z), the sum of z^k / (k! (k + n)!)."""
    return hyp0f1(n + 1, z) / math.factorial(n)


def relative_l2(values, expected):
    return np.linalg.norm(np.subtract(values, expected)) / np.linalg.norm(expected)


@st.composite
def congested_roads(draw, most_classes=4):
    count = draw(st.integers(1, most_classes))
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    shares, width = random.dirichlet([3] * count) * random.uniform(0.6, 0.72), 7.0
    classes = []
    for index, share in enumerate(shares):
        area = random.uniform(8, 40)
        parameters = random.uniform([15, 1.5, 0.82], [35, 3, 0.95])
        classes.append(VehicleClass(f"class {index}", share * width / area, *parameters, area, random.uniform(20, 80)))
    gain, inlet = draw(st.sampled_from([0.9, 1.0, 1.2])), draw(st.sampled_from(["fixed", "transparent"]))
    road = Freeway(random.uniform(300, 1500), width, classes, gain, inlet)
    assume(road.froude > 1.3 and np.all(np.diff(np.sort(road.equilibrium[1::2])) > 0.5))
    return road
