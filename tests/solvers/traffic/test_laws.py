"""Speed laws: their curves, and the compiled routines on them."""

import math

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwave.blocks import LinearPlant, NonlinearPlant, PlanningController, RampMeter
from stillwave.solvers import Freeway, InputError, PowerLaw, SpeedLaw, TriangularLaw, VehicleClass, dispersion
from stillwave.solvers.traffic.finite_volume import NO_BRAKING, advance, cells_of
from stillwave.solvers.traffic.inlets import RecordedInlet, inlet_of
from stillwave.solvers.traffic.outlets import MeteredOutlet, RecordedOutlet
from stillwave.solvers.traffic.planning.learning import PARAMETERS, corrected
from stillwave.solvers.traffic.planning.receding import RecedingHorizon
from stillwave.solvers.traffic.pressure import pressure_and_exponent
from stillwave.solvers.traffic.steady_traffic import equilibrium_speeds, froude
from stillwave.solvers.traffic.table import RHO, class_table
from support import MIXED_LAWS, Formula

FREE_SPEED = 30.0
WAVE_SPEED = 5.0
JAM_DENSITY = 0.14
JAM = 0.35
TRIANGULAR = TriangularLaw(WAVE_SPEED)
CORNERED = Formula(lambda s, free_speed, n: min(free_speed, WAVE_SPEED * (1 / s - 1)))


def cars(law, exponent=6, fullness=0.4):
    return VehicleClass("cars", fullness * JAM_DENSITY, FREE_SPEED, exponent, JAM, 9, relaxation=30, law=law)


def lane(law, **options):
    return Freeway(2000, 3.6, [cars(law, **options)])


def triangular(s, free_speed, n):
    return (free_speed**-n + (WAVE_SPEED * (1 / s - 1)) ** -n) ** (-1 / n)


def capacity(n):
    m = n / (n + 1)
    return JAM_DENSITY * (FREE_SPEED**-m + WAVE_SPEED**-m) ** (-1 / m)


@pytest.mark.parametrize("n", [0.5, 2, 10, 50])
def test_the_triangular_law_is_its_formula(n):
    s = np.linspace(0, 1, 20_001)[1:-1]
    vehicles = cars(TRIANGULAR, n)
    speed = vehicles.equilibrium_speed(JAM * s)
    assert speed == pytest.approx(triangular(s, FREE_SPEED, n), abs=1e-12)
    assert (JAM_DENSITY * s * speed).max() == pytest.approx(capacity(n), rel=1e-6)
    assert vehicles.equilibrium_speed([0, JAM]).tolist() == [FREE_SPEED, 0]


@given(st.floats(0.3, 10), st.sampled_from([PowerLaw(), TRIANGULAR]))
def test_a_law_that_restates_ours_has_its_curve_also_past_the_jam(exponent, ours):
    formula = triangular if ours is TRIANGULAR else lambda s, free_speed, n: free_speed * (1 - s**n)
    exponent += 2 * (ours is TRIANGULAR)
    occupancy = JAM * np.linspace(0.01, 1.2, 500)
    own = cars(Formula(formula), exponent)
    assert own.pressure(occupancy) == pytest.approx(cars(ours, exponent).pressure(occupancy), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("law", [PowerLaw(), TRIANGULAR, CORNERED])
@pytest.mark.parametrize("exponent", [0.6, 6])
def test_the_compiled_pressure_is_the_class_s_and_its_exponent_gives_its_slope(law, exponent):
    road = attrs.evolve(lane(law, exponent=exponent), pressure_gain=0.8)
    (vehicles,) = road.classes
    occupancy = JAM * np.array([0.01, 0.1, 0.2, 0.6, 0.999, 1.001, 1.5])
    pressure, local = np.transpose([pressure_and_exponent(each, class_table(road), 0) for each in occupancy])
    rise = (vehicles.pressure(occupancy * (1 + 1e-6)) - vehicles.pressure(occupancy * (1 - 1e-6))) / 2e-6
    assert pressure == pytest.approx(0.8 * vehicles.pressure(occupancy), rel=1e-12)
    assert local * pressure == pytest.approx(0.8 * rise, rel=1e-6)
    assert (np.diff(vehicles.pressure(np.linspace(0, 3 * JAM, 5000))) >= 0).all()


def test_jams_run_at_the_wave_speed_and_light_traffic_carries_its_waves_along():
    for law in (TRIANGULAR, CORNERED):
        assert lane(law, fullness=0.8).speeds[-1] == pytest.approx(-WAVE_SPEED, rel=1e-6)
        light = lane(law, fullness=0.005)
        assert light.speeds == pytest.approx([FREE_SPEED, FREE_SPEED], rel=1e-6)
        assert dispersion(light, 100.0).real == pytest.approx([0, -1 / 30], abs=1e-10)


def test_a_table_holds_each_class_s_law():
    density = MIXED_LAWS.equilibrium[::2]
    assert equilibrium_speeds(class_table(MIXED_LAWS), density) == pytest.approx(MIXED_LAWS.equilibrium[1::2])
    assert froude(class_table(MIXED_LAWS), density) == pytest.approx(MIXED_LAWS.froude)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (Formula(lambda s, v, n: 108 * (1 - s)), "108 m/s on an empty road"),
        (Formula(lambda s, v, n: -v * math.log(s)), "on an empty road.*cap it"),
        (Formula(lambda s, v, n: v * math.exp(-s)), "at the jam"),
        (Formula(lambda s, v, n: v * (1 - s) * (1 + 2 * s)), "rises"),
        (Formula(lambda s, v, n: v * s), "rises"),
        (Formula(lambda s, v, n: v * math.sqrt(1 - s)), "finite slope"),
        (Formula(lambda s, v, n: v * (1 - s) + 0 * math.exp(100 / s)), "OverflowError"),
        (Formula(lambda s, v, n: v if s < 0.2 else 5 * (1 / s - 1)), "jumps by 10"),
        (Formula(lambda s, v, n: v * max(1 - 2 * s, 0)), "stands still from a fullness of 0.5"),
        (Formula(lambda s, v, n: v * (1 - 2 * s) ** 0.5), "gives nan"),
        (Formula(lambda s, v, n: None), "gives None"),
        (Formula(lambda s: 1 - s), "TypeError.*It is called as"),
        (SpeedLaw(), "needs this method"),
        (TriangularLaw, "not its class"),
        ("triangular", r"TriangularLaw\(wave_speed\)"),
    ],
)
def test_a_bad_law_is_refused(law, message):
    with pytest.raises(InputError, match=message):
        cars(law)


def test_a_formula_may_overflow_where_its_speed_has_levelled_off():
    """Del Castillo and Benitez's law, whose inner exponential is too large for a float on a nearly empty road."""
    law = Formula(lambda s, v, n: v * (1 - math.exp(1 - math.exp(WAVE_SPEED / v * (1 / s - 1)))))
    with pytest.raises(OverflowError):
        law.speed(1e-4, FREE_SPEED, 6)
    s = np.array([0.01, 0.1, 0.4, 0.9])
    vehicles = cars(law)
    assert vehicles.equilibrium_speed(JAM * s) == pytest.approx([law.speed(each, FREE_SPEED, 6) for each in s])
    assert vehicles.equilibrium_speed([0, 1e-5]) == pytest.approx([FREE_SPEED, FREE_SPEED])


def test_only_the_nonlinear_model_needs_a_concave_flow():
    road = lane(Formula(lambda s, v, n: v * (1 - s) ** 2), fullness=0.5)
    assert road.speeds == pytest.approx([FREE_SPEED / 4, -FREE_SPEED / 4])
    LinearPlant(road)
    for make in (NonlinearPlant, lambda road: PlanningController(road, meter=RampMeter())):
        with pytest.raises(InputError, match=r"bends upward at a fullness of 0\.6[67]"):
            make(road)


def test_a_class_keeps_the_curve_that_its_law_had():
    law = Formula(lambda s, v, n: v * (1 - s))
    before = cars(law)
    assert len({before, cars(Formula(law.formula))}) == 1
    law.formula = lambda s, v, n: v * (1 - s**2)
    assert cars(law) != before
    assert before.equilibrium_speed(JAM / 2) == pytest.approx(FREE_SPEED / 2)


def riemann_error(law, left, right, cells):
    """The distance in m by which the density is off after 20 s. The exact one is at an extremum of `q - rho x / t`."""
    road = lane(law, exponent=10)
    table = class_table(road)
    (vehicles,) = road.classes
    dx = road.length / cells
    x = (np.arange(cells) + 0.5) * dx - road.length / 2
    s = np.where(x < 0, left, right)
    state = np.array([JAM_DENSITY * s, vehicles.equilibrium_speed(JAM * s)])
    ends = RecordedInlet(state[:, 0].copy()), RecordedOutlet(0.0, state[:, -1].copy())
    reached = advance(cells_of(state, table), table, *ends, NO_BRAKING, dx, 20.0).cells[RHO, 0] / JAM_DENSITY

    between = np.linspace(left, right, 2001)
    relative_flow = between * vehicles.equilibrium_speed(JAM * between) - np.outer(x / 20, between)
    exact = between[(np.sign(left - right) * relative_flow).argmax(axis=1)]
    return np.abs(reached - exact).sum() * dx / abs(left - right)


@pytest.mark.parametrize("law", [TRIANGULAR, CORNERED])
@pytest.mark.parametrize(("left", "right"), [(0.1, 0.9), (0.05, 0.2), (0.95, 0.05)])
def test_shocks_and_fans_converge_to_the_exact_ones(law, left, right):
    """Four times the cells divide the error of a shock by 4, and of a front that travels with the flow by 4^(2/3)."""
    coarse, fine = (riemann_error(law, left, right, cells) for cells in (400, 1600))
    assert fine < coarse / 2
    assert fine < 4


@pytest.mark.parametrize("n", [2, 10])
def test_an_open_outlet_lets_a_queue_out_at_the_capacity(n):
    road = lane(TRIANGULAR, exponent=n, fullness=0.6)
    table = class_table(road)
    cells = cells_of(np.repeat(road.equilibrium[:, None], 400, axis=1), table)
    queue = (table, inlet_of(road), MeteredOutlet(10.0), NO_BRAKING, 5.0, 100.0)
    assert advance(advance(cells, *queue).cells, *queue).exited[0] / 100 == pytest.approx(capacity(n), rel=0.005)


@given(st.integers(0, 10**6), st.sampled_from([0.7, 1.0, 1.3]), st.sampled_from([-10.0, 0.0, 10.0]))
def test_rough_traffic_on_mixed_laws_stays_physical_and_is_conserved(seed, gain, outflow):
    road = attrs.evolve(MIXED_LAWS, pressure_gain=gain)
    table = class_table(road)
    start = cells_of(road.equilibrium[:, None] * np.random.default_rng(seed).choice([0, 0.5, 1, 2], (6, 25)), table)
    end = advance(start, table, inlet_of(road), MeteredOutlet(outflow), NO_BRAKING, 40.0, 200.0)
    assert np.isfinite(end.cells).all()
    assert end.cells[RHO].min() >= 0
    assert 40 * (end.cells - start)[RHO].sum(axis=1) == pytest.approx(end.entered - end.exited, abs=1e-9)


@pytest.mark.parametrize("law", [TRIANGULAR, Formula(lambda s, v, n: min(30, 5 * (1 / s - 1)))])
def test_the_planner_s_correction_of_the_free_speed_scales_the_whole_law(law):
    road = lane(law)
    horizon = RecedingHorizon(road, None, None, 8, np.zeros(2), 1.0, 1, effort=1, iterations=1, warn=pytest.fail)
    corrections = np.zeros((len(PARAMETERS), 1))
    corrections[PARAMETERS.index("free_speed")] = math.log(1.1)
    assert corrected(horizon._correctable_road, corrections).speeds == pytest.approx(1.1 * road.speeds)
