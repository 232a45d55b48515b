"""The planner's model, its gradient and its learning. All roads here have the fixed inlet, which is compiled once."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from stillwave.solvers import Freeway, TriangularLaw, VehicleClass, sine_wave
from stillwave.solvers.traffic.planning.decision import Given
from stillwave.solvers.traffic.planning.forecast import FLOW, INLET, MOST_ON_A_FACE, OUTLET, V, on_face
from stillwave.solvers.traffic.planning.learning import PARAMETERS, corrected, learnt
from stillwave.solvers.traffic.planning.levers import Advice, Gantries, Meter, Schedule, Storage
from stillwave.solvers.traffic.planning.receding import RecedingHorizon
from stillwave.solvers.traffic.signs import SignRules
from stillwave.solvers.traffic.table import RHO
from support import MIXED_LAWS, ONE_CLASS, PAPER, THREE_CLASSES

CELLS = 12
STEPS = 100
TRIANGULAR = Freeway(1000, 3.6, [VehicleClass("cars", 0.056, 30, 6, 0.35, 9, 30, law=TriangularLaw(5))])


def horizon_of(road):
    """The periods differ, both levers are late, and the ramp is nearly full."""
    meter = Meter(Schedule(10, 4), -0.2, 0.2, Storage(surplus=0.05, longest=5, initial=4))
    advice = Advice(Schedule(15, 20), rates=np.full((len(road.classes), 1), 0.03), floor=0.5)
    nodes = np.linspace(0, road.length, 5)
    return RecedingHorizon(road, meter, advice, CELLS, nodes, 0.5, STEPS, effort=0.1, iterations=5, warn=pytest.fail)


def wave(road):
    return np.asarray(sine_wave(0.15, periods=1)(road, (np.arange(CELLS) + 0.5) * road.length / CELLS))


def into_a_jam(road):
    """Light traffic runs at full speed into a queue that all but stands still."""
    (cars,) = road.classes
    occupancy = cars.jam_occupancy * np.repeat([0.05, 0.98], CELLS // 2)
    return np.array([occupancy / road.coverage, cars.equilibrium_speed(occupancy)])


def others(road):
    """Some other actuator holds the fastest vehicles back."""
    braking = np.full((1, 2, len(road.classes), CELLS), 0.02)
    braking[0, 0] = road.equilibrium[1]
    return Given(outflow=0.0, braking=braking, queue=4.0)


def uncorrected(road):
    return np.zeros((len(PARAMETERS), len(road.classes)))


def some_plan(road, start=wave):
    horizon = horizon_of(road)
    random = np.random.default_rng(1)
    moves = horizon.idle()
    moves.commands[:] = random.uniform(-0.1, 0.1, moves.commands.shape)
    moves.orders[:] = road.equilibrium[1::2, None] * random.uniform(0.7, 1.1, moves.orders.shape)
    return horizon.decision(0.0, start(road), others(road), uncorrected(road), span=50, steps=STEPS), moves


@pytest.mark.parametrize(
    ("road", "start"),
    [
        (ONE_CLASS, wave),
        (attrs.evolve(PAPER, pressure_gain=0.8), wave),
        (THREE_CLASSES, wave),
        (MIXED_LAWS, wave),
        (TRIANGULAR, into_a_jam),
    ],
)
@pytest.mark.parametrize("lever", ["commands", "orders"])
def test_the_gradient_is_that_of_finite_differences(road, start, lever):
    decision, moves = some_plan(road, start)
    values = getattr(moves, lever)
    direction = np.random.default_rng(2).normal(size=values.shape)
    step = 1e-6
    above, below = (
        decision.cost_and_slopes(moves._replace(**{lever: values + h * direction}))[0] for h in (step, -step)
    )
    _, slopes = decision.cost_and_slopes(moves)
    assert np.sum(getattr(slopes, lever) * direction) == pytest.approx((above - below) / (2 * step), rel=1e-4)


def test_full_speed_into_a_jam_neither_empties_a_cell_nor_overfills_one():
    decision, moves = some_plan(TRIANGULAR, into_a_jam)
    stages = decision.tried(moves).forecast.stages[:, :, 0]
    fullness = stages[:, RHO] * TRIANGULAR.coverage / TRIANGULAR.classes[0].jam_occupancy
    assert fullness.min() > 0
    assert fullness.max() < 1.02

    # Both caps are at work here, so the test of the gradient covers them.
    for cells in (stages[:, RHO].T, stages[:, V].T[::-1]):
        assert (on_face.py_func(cells[:-2], cells[1:-1], cells[2:]) > MOST_ON_A_FACE * cells[1:-1]).any()


def test_the_model_conserves_vehicles():
    decision, moves = some_plan(PAPER)
    stages, _, ends = decision.tried(moves).forecast
    model = decision.outlook.model
    gained = model.dx * (stages[-1, RHO] - stages[0, RHO]).sum(axis=1)
    assert gained == pytest.approx(model.dt * (ends[:, INLET, FLOW] - ends[:, OUTLET, FLOW]).sum(axis=0), abs=1e-10)


def test_a_wrong_density_is_learnt():
    truth = uncorrected(PAPER)
    truth[PARAMETERS.index("density")] = [-0.08, 0.05]
    model = horizon_of(PAPER)
    plant = horizon_of(corrected(PAPER, truth))
    known = (wave(PAPER), model.idle(), others(PAPER))
    later = plant.foreseen(0.0, *known, uncorrected(PAPER))[0]
    corrections = uncorrected(PAPER)
    for _ in range(12):
        corrections = learnt(PAPER, corrections, 0.0, model.foreseen(0.0, *known, corrections), later, 0.2).corrections
    assert corrections == pytest.approx(truth, abs=2e-3)


def test_a_move_acts_from_its_delay_until_the_next_arrives():
    schedule = Schedule(period=30, delay=45)
    # At t = 60 the moves of 0 s and 30 s were sent. They arrive at 45 s and 75 s, and that of 60 s at 105 s.
    rows = schedule.in_force(60, np.array([61, 74, 76, 104, 106]), rows=9)
    assert (rows - schedule.sent).tolist() == [-2, -2, -1, -1, 0]


@given(arrays(float, (4, 3), elements=st.integers(0, 14)))
def test_planned_limits_obey_the_rules(wanted):
    rules = SignRules(lowest=3, highest=12, change=2, difference=1)
    gantries = Gantries(Schedule(60, 0), np.array([0.0, 300, 600]), rules, step=1.0, rate=0.1)
    shown = np.array([7.0, 8, 9])
    limits = gantries.nearest_allowed(wanted, shown)
    assert rules.lowest <= limits.min() <= limits.max() <= rules.highest
    assert np.abs(np.diff([shown, *limits], axis=0)).max() <= rules.change
    assert np.abs(np.diff(limits, axis=1)).max() <= rules.difference
