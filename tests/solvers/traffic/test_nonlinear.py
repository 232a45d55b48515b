import itertools
from typing import NamedTuple

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwave.blocks import LinearPlant, Noise, NonlinearPlant, OpenLoop, Sine, Step, Sum, Table
from stillwave.diagrams import Checkpoint
from stillwave.solvers import Freeway, InputError, density_step, sine_wave, traffic_jam
from support import CARS, DATA, ONE_CLASS, PAPER, THREE_CLASSES, chained, congested_roads, final_r, run_paper

PORTS = ("state", "crossed", "vehicles", "entered", "exited")

# A road for Riemann problems: nothing relaxes, and p = 250 rho. The jump starts at its middle.
NO_RELAXATION = Freeway(2000, 1.6, [attrs.evolve(ONE_CLASS.classes[0], relaxation=1e12)])
SLOPE = 250
DURATION = 12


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


def rough_run(road, seed):
    """The states [time, channel, x] after a random start and under random commands, and a bound on each speed.

    Vehicles keep their w = v + p, except that it relaxes toward V + (1 - 1 / g) p. So no speed passes the highest w at
    the start, at the inlet, or of that target.
    """
    random = np.random.default_rng(seed)
    start = road.equilibrium[:, None] * random.choice([0, 1e-9, 0.5, 1, 1.3], (len(road.equilibrium), 30))
    result = chained(Noise(2 * road.flow, 20, seed), NonlinearPlant(road, cells=30, initial=start)).run(400)
    assert_physical_and_conserved(result)
    states = result["plant.state"].values

    def pressure(occupancy):
        return road.pressure_gain * np.array([each.pressure(occupancy) for each in road.classes])

    free_speed = np.array([each.free_speed for each in road.classes])
    at_the_start = (start[1::2] + pressure(road.coverage @ start[::2])).max(axis=1)
    fastest_entry = free_speed if road.inlet == "fixed" else road.equilibrium[1::2]
    at_the_inlet = fastest_entry + pressure(road.occupancy)
    fullest = (road.coverage @ states[:, ::2, 1:-1]).max()
    target = free_speed + max(1 - 1 / road.pressure_gain, 0) * pressure(fullest)
    return states, np.max([at_the_start, at_the_inlet, target], axis=0)


@given(congested_roads(), st.integers(0, 1000))
def test_rough_starts_and_wild_commands(road, seed):
    states, bound = rough_run(road, seed)
    density = states[:, ::2]
    speed = states[:, 1::2]
    assert ((density * speed).sum(axis=2) <= bound * density.sum(axis=2)).all()
    # A fixed inlet can shut one of several classes out. What is left of that class near it may be far too fast.
    if road.inlet == "transparent" or len(road.classes) == 1:
        assert (speed[..., 1:-1] <= 1.01 * bound[:, None]).all()


@pytest.mark.parametrize("road", [PAPER, THREE_CLASSES])
def test_rough_starts_behind_a_fixed_inlet(road):
    states, bound = rough_run(road, seed=0)
    assert (states[:, 1::2] <= bound[:, None]).all()


@pytest.mark.parametrize("inlet", ["fixed", "transparent"])
@pytest.mark.parametrize("road", [PAPER, ONE_CLASS, THREE_CLASSES, attrs.evolve(PAPER, pressure_gain=0.8)])
def test_small_waves_are_the_linear_plants(road, inlet):
    road = attrs.evolve(road, inlet=inlet)
    linear = chained(OpenLoop(), LinearPlant(road, initial=sine_wave(0.001))).run(100)
    nonlinear = open_loop(road, 100, initial=sine_wave(0.001))
    assert final_r(nonlinear, road) == pytest.approx(final_r(linear, road), rel=0.05, abs=1e-3)


def test_second_order_on_a_smooth_solution():
    def hump(road, x):
        return np.outer(road.equilibrium, 1 + 0.03 * np.exp(-(((x - 500) / 100) ** 2)))

    ends = [open_loop(PAPER, 8, cells=cells, initial=hump)["plant.state"].values[-1] for cells in (200, 400, 800, 1600)]
    gaps = [np.abs(coarse / fine[:, ::2] - 1).mean() for coarse, fine in itertools.pairwise(ends)]
    assert np.all(-np.diff(np.log2(gaps)) > 1.9)


class Side(NamedTuple):
    density: float
    speed: float

    @property
    def flow(self):
        return self.density * self.speed


class Jump(NamedTuple):
    """A shock or a fan leads to the left's w at the right's speed, and a contact at that speed to the right's state."""

    left: Side
    right: Side

    @property
    def carried(self):
        return self.left.speed + SLOPE * self.left.density

    @property
    def middle(self):
        return Side((self.carried - self.right.speed) / SLOPE, self.right.speed)

    @property
    def shock_speed(self):
        return (self.middle.flow - self.left.flow) / (self.middle.density - self.left.density)

    def exact(self, rays):
        """[density or speed, ray], where a ray is x / t."""
        if self.middle.density > self.left.density:
            density = np.where(rays < self.shock_speed, self.left.density, self.middle.density)
        else:
            density = np.clip((self.carried - rays) / (2 * SLOPE), self.middle.density, self.left.density)
        behind_the_contact = np.array([density, self.carried - SLOPE * density])
        return np.where(rays < self.right.speed, behind_the_contact, np.array(self.right)[:, None])

    def solved(self, cells):
        """The rays that the road's ends have not reached, and the scheme's density and speed on them."""
        start = np.repeat(np.transpose(self), cells // 2, axis=1)
        command = self.right.flow - NO_RELAXATION.flow
        state = open_loop(NO_RELAXATION, DURATION, command, cells=cells, initial=start)["plant.state"]
        inside = abs(state.x - 1000) < 400
        return (state.x[inside] - 1000) / DURATION, *state.values[-1][:, inside]


FORWARD_SHOCK = Jump(Side(0.02, 33), Side(0.1, 12))
BACKWARD_SHOCK = Jump(Side(0.08, 22), Side(0.13, 6))
INTO_A_JAM = Jump(Side(0.1, 15), Side(0.16, 0))
FAN = Jump(Side(0.12, 8), Side(0.04, 18))
SHARP_CONTACT = Jump(Side(0.14, 5), Side(0.02, 5))


@pytest.mark.parametrize("jump", [BACKWARD_SHOCK, FORWARD_SHOCK, INTO_A_JAM])
def test_the_exact_riemann_solution(jump):
    left, right = jump
    middle = jump.middle
    rays, density, speed = jump.solved(cells=800)
    three_metres = 3 / DURATION
    assert rays[np.argmax(density > (left.density + middle.density) / 2)] == pytest.approx(
        jump.shock_speed, abs=three_metres
    )
    assert rays[np.argmax(speed < (left.speed + middle.speed) / 2)] == pytest.approx(jump.shock_speed, abs=three_metres)

    plateaus = np.array([jump.shock_speed - 5, (jump.shock_speed + right.speed) / 2, right.speed + 5])
    exact_density, exact_speed = jump.exact(plateaus)
    assert np.interp(plateaus, rays, density) == pytest.approx(exact_density, rel=2e-4)
    assert np.interp(plateaus, rays, speed) == pytest.approx(exact_speed, abs=0.01)
    assert right.speed - 0.01 * left.speed <= speed.min() <= speed.max() <= 1.01 * left.speed

    if right != pytest.approx(middle):
        is_past_half = (density - middle.density) / (right.density - middle.density) > 0.5
        contact = rays[np.argmax(is_past_half & (rays > plateaus[1]))]
        assert contact == pytest.approx(right.speed, abs=5 / DURATION)  # two cells


@pytest.mark.parametrize(("jump", "order"), [(FORWARD_SHOCK, 0.9), (FAN, 2 / 3), (SHARP_CONTACT, 0.6)])
def test_riemann_solutions_converge(jump, order):
    """In L1, a second-order scheme reaches order 1 at a shock, and tends to 2/3 at a contact.

    Cells that mix the two sides of a contact are too fast, but their w stays between those of the sides.
    """
    lowest, highest = sorted(side.speed + SLOPE * side.density for side in jump)
    errors = []
    for cells in (200, 800):
        rays, density, speed = jump.solved(cells)
        errors.append(np.abs([density, speed] - jump.exact(rays)).mean(axis=1))
        carried = speed + SLOPE * density
        assert lowest - 1e-6 <= carried.min() <= carried.max() <= highest + 1e-6
    coarse, fine = errors
    assert (fine < coarse / 4**order).all()


@pytest.mark.parametrize("gain", [0.8, 1])
def test_each_class_relaxes_in_its_own_time(gain):
    road = attrs.evolve(PAPER, pressure_gain=gain)
    start = np.outer(road.equilibrium + np.array([0, 1, 0, 1]), np.ones(2))
    mid_road = open_loop(road, 3, cells=100, initial=start)["plant.state"].values[-1, :, 50]
    assert mid_road - road.equilibrium == pytest.approx([0, np.exp(-3 / 30), 0, np.exp(-3 / 60)])


def test_a_straight_profile_is_exact_out_to_the_ends():
    def ramp(road, x):
        return np.outer(road.equilibrium, 0.9 + 0.2 * x / road.length)

    state = open_loop(PAPER, 0.1, cells=5, initial=ramp)["plant.state"]
    assert state.values[0] == pytest.approx(ramp(PAPER, state.x))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_checkpoints_resume(version):
    """Each was saved at t = 7 s, between two steps."""
    diagram = chained(OpenLoop(0.05), NonlinearPlant(PAPER, cells=4, initial=sine_wave(0.1, periods=1)))
    checkpoint = Checkpoint.load(DATA / f"checkpoint_format_{version}_nonlinear_plant.npz")
    resumed = diagram.run(12, step=2, resume=checkpoint)
    unbroken = diagram.run(12, step=2)
    for port in PORTS:
        expected = unbroken[f"plant.{port}"].values[-3:]
        assert resumed[f"plant.{port}"].values[-3:] == pytest.approx(expected, rel=1e-12)  # machines differ in exp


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
    plant = NonlinearPlant(PAPER, initial=sine_wave(0))
    total = Sum()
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
