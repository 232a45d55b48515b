"""The parts of a calibration, each against an exact solution."""

import attrs
import numpy as np
import pytest

from stillwave.solvers.traffic.calibration.balance_law import imbalance
from stillwave.solvers.traffic.calibration.curve_fit import _band_weights
from stillwave.solvers.traffic.calibration.least_squares import Parameter, minimise
from stillwave.solvers.traffic.steady_traffic import froude, slowest_wave
from stillwave.solvers.traffic.table import FREE_SPEED, GAIN, RELAXATION, class_table
from support import ONE_CLASS, PAPER

# On this road V_e = 40 - 250 rho, p = 0.8 * 250 rho, and tau = 60 s.
TABLE = class_table(attrs.evolve(ONE_CLASS, pressure_gain=0.8))


def test_a_table_has_the_waves_of_its_road():
    road = attrs.evolve(PAPER, pressure_gain=0.8)
    density = road.equilibrium[::2]
    assert slowest_wave(class_table(road), density) == pytest.approx(road.speeds[-1])
    assert froude(class_table(road), density) == pytest.approx(road.froude)


def relaxing():
    """Uniform traffic, whose speed relaxes to V_e."""
    time = np.linspace(0, 120, 41)
    x = np.linspace(0, 500, 31)
    recorded = np.full((len(time), 2, len(x)), 0.12)
    recorded[:, 1] = 10 + 5 * np.exp(-time[:, None] / 60)
    return time, x, recorded


def steady():
    """A flow of 1.2 veh/s, so that V_e = 40 - 300 / v and w = v + 240 / v. Then `tau v w_x = V_e - v` gives x(v)."""
    speed = np.linspace(20, 28, 2001)
    dx_dv = 60 * speed * (1 - 240 / speed**2) / (40 - 300 / speed - speed)
    place = np.append(0, np.cumsum((dx_dv[1:] + dx_dv[:-1]) / 2 * np.diff(speed)))
    time = np.linspace(0, 120, 41)
    x = np.linspace(0, place[-1], 31)
    recorded = np.empty((len(time), 2, len(x)))
    recorded[:, 1] = np.interp(x, place, speed)
    recorded[:, 0] = 1.2 / recorded[:, 1]
    return time, x, recorded


@pytest.mark.parametrize(("solution", "row"), [(relaxing, RELAXATION), (steady, RELAXATION), (steady, GAIN)])
def test_an_exact_solution_balances_at_its_own_parameters_only(solution, row):
    misfit = imbalance(*solution())
    wrong = TABLE.copy()
    wrong[row] *= 1.2
    assert np.abs(misfit(TABLE)).max() < 0.05 * np.abs(misfit(wrong)).max()


@pytest.mark.parametrize(
    ("centre", "scatter", "is_unsure"), [(20, 0.45, False), (20, 0.55, True), (49.5, 0.01, True), (48, 0.01, False)]
)
def test_a_parameter_is_open_past_a_standard_error_of_a_tenth_or_at_a_bound(centre, scatter, is_unsure):
    """The mean of 25 independent logarithms has a fifth of their scatter as its error. Free speeds end at 50 m/s."""
    logs = np.log(centre) + scatter * np.resize([1, -1], 100)
    free_speed = Parameter(FREE_SPEED, 0)
    fit = minimise(lambda table: np.log(table[free_speed]) - logs, TABLE, [free_speed], independent=25)
    assert fit.table[free_speed] == pytest.approx(centre, rel=0.01)
    assert fit.unexplained == pytest.approx(scatter, rel=0.01)
    assert (free_speed in fit.unsure) == is_unsure


def test_a_few_jams_are_not_drowned_by_many_empty_nights():
    """A band of n out of N readings weighs `n / (n + N / 100)` in all, so hardly more than any other band."""
    occupancy = np.repeat([0.01, 0.5], [950, 50])
    squares = _band_weights(occupancy) ** 2
    assert squares[:950].sum() / squares[950:].sum() == pytest.approx((950 / 960) / (50 / 60))
    assert squares.mean() == pytest.approx(1)
