import itertools

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwave.blocks import LinearPlant, Noise, NonlinearPlant, OpenLoop, Sine, Step, Sum, Table
from stillwave.solvers import Freeway, InputError, density_step, sine_wave, traffic_jam
from support import CARS, ONE_CLASS, PAPER, THREE_CLASSES, chained, congested_roads, final_r, run_paper


def open_loop(road, until, command=0.0, **options):
    return chained(OpenLoop(command), NonlinearPlant(road, **options)).run(until)


def assert_physical_and_conserved(result):
    assert result["plant.state"].values.min() >= 0
    held, entered, exited = (result[f"plant.{port}"].values for port in ("vehicles", "entered", "exited"))
    assert min(np.diff(entered, axis=0).min(), np.diff(exited, axis=0).min()) >= 0
    assert (np.abs(held - held[0] - entered + exited) <= 1e-12 * held.max(axis=0)).all()


def test_half_an_hour_of_stop_and_go():
    result = run_paper(1800, plant__kind="nonlinear", controller__kind="none")
    assert_physical_and_conserved(result)
    assert result["plant.state"].channel("trucks.speed").min() == 0


@given(congested_roads(), st.integers(0, 1000))
def test_rough_starts_and_wild_commands(road, seed):
    random = np.random.default_rng(seed)
    start = road.equilibrium[:, None] * random.choice([0, 1e-9, 0.5, 1, 1.3], (len(road.equilibrium), 30))
    result = chained(Noise(2 * road.flow, 20, seed), NonlinearPlant(road, cells=30, initial=start)).run(400)
    assert_physical_and_conserved(result)
    assert result["plant.state"].values[:, 1::2].max() < 3 * max(each.free_speed for each in road.classes)


@pytest.mark.parametrize("inlet", ["fixed", "transparent"])
@pytest.mark.parametrize("road", [PAPER, ONE_CLASS, THREE_CLASSES, attrs.evolve(PAPER, pressure_gain=0.8)])
def test_small_waves_are_the_linear_plants(road, inlet):
    road = attrs.evolve(road, inlet=inlet)
    linear, nonlinear = (
        final_r(chained(OpenLoop(), plant(road, initial=sine_wave(0.001))).run(100), road)
        for plant in (LinearPlant, NonlinearPlant)
    )
    assert nonlinear == pytest.approx(linear, rel=0.05, abs=1e-3)


def test_second_order_on_a_smooth_solution():
    def hump(road, x):
        return np.outer(road.equilibrium, 1 + 0.03 * np.exp(-(((x - 500) / 100) ** 2)))

    ends = [open_loop(PAPER, 8, cells=cells, initial=hump)["plant.state"].values[-1] for cells in (200, 400, 800, 1600)]
    gaps = [np.abs(coarse / fine[:, ::2] - 1).mean() for coarse, fine in itertools.pairwise(ends)]
    assert np.all(-np.diff(np.log2(gaps)) > 1.9)


@pytest.mark.parametrize(("left", "right"), [((0.08, 22), (0.13, 6)), ((0.02, 33), (0.1, 12)), ((0.1, 15), (0.16, 0))])
def test_the_exact_riemann_solution(left, right):
    """A shock to the state with the left's w and the right's speed, then a contact at that speed; p = 250 rho."""
    road = Freeway(2000, 1.6, [attrs.evolve(ONE_CLASS.classes[0], relaxation=1e12)])
    middle = (left[1] + 250 * left[0] - right[1]) / 250
    shock = (middle * right[1] - left[0] * left[1]) / (middle - left[0])
    start = np.repeat(np.transpose([left, right]), 400, axis=1)
    state = open_loop(road, 12, right[0] * right[1] - road.flow, cells=800, initial=start)["plant.state"]
    inside = (state.x > 600) & (state.x < 1400)
    x, density = state.x[inside], state.values[-1, 0, inside]
    assert x[np.argmax(density > (left[0] + middle) / 2)] == pytest.approx(1000 + 12 * shock, abs=3)
    assert np.interp(1000 + 6 * (shock + right[1]), x, density) == pytest.approx(middle, rel=2e-3)


def test_the_outlet_passes_no_more_than_capacity_and_reports_it():
    """Greenshields: 40 m/s and 160 veh/km carry at most 1.6 veh/s."""
    crossed = open_loop(ONE_CLASS, 20, 5.0, initial=sine_wave(0))["plant.crossed"].values[1:]
    assert ONE_CLASS.flow + crossed == pytest.approx(1.6, rel=2e-3)


def test_a_closed_outlet_jams_the_road_and_shuts_the_inlet():
    result = open_loop(ONE_CLASS, 600, -5.0, cells=50, initial=sine_wave(0))
    assert not result["plant.exited"].values.any()
    assert result["plant.state"].values[-1] == pytest.approx(np.outer([0.16, 0], np.ones(51)), abs=2e-3)


def test_the_road_empties_and_fills_again():
    plant = NonlinearPlant(PAPER, cells=50, initial=traffic_jam(0.2))
    diagram = chained(Step(-0.5, at=900), plant)
    diagram.connect(Table([0, 600], [0, PAPER.flow], hold=True).output, plant.inflow)
    result = diagram.run(1800)
    vehicles = result[plant.vehicles]
    assert vehicles.values[vehicles.time == 600].sum() < 1e-3
    assert vehicles.values[-1].sum() > 200
    assert_physical_and_conserved(result)


def test_a_varying_inflow_enters_in_full():
    plant, total = NonlinearPlant(PAPER, initial=sine_wave(0)), Sum()
    diagram = chained(OpenLoop(), plant)
    diagram.chain(Step(PAPER.flow), total)
    diagram.chain(Sine(0.02, frequency=0.01), total)
    diagram.connect(total.output, plant.inflow)
    extra = diagram.run(50)[plant.entered].values[-1].sum() - 50 * PAPER.flow
    assert extra == pytest.approx(0.02 * 100 / np.pi, rel=1e-3)


@pytest.mark.parametrize(
    "road", [attrs.evolve(PAPER, width=20), Freeway(1e3, 4.5, [CARS, attrs.evolve(CARS, name="taxis")])]
)
def test_roads_with_no_riemann_form_keep_their_equilibrium(road):
    state = open_loop(road, 100, cells=20, initial=density_step(0))["plant.state"]
    assert pytest.approx(np.tile(road.equilibrium, (21, 1)), rel=1e-10) == state.values[-1].T


def test_a_negative_start_is_refused():
    with pytest.raises(InputError, match="negative"):
        NonlinearPlant(PAPER, initial=-np.ones((4, 2)))
