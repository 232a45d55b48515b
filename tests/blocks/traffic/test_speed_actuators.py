"""Connected vehicles and gantries, alone and on the nonlinear road."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwave.blocks import (
    Behaviour,
    Block,
    ConnectedVehicles,
    FixedSpeeds,
    HarmoniseController,
    NonlinearPlant,
    OpenLoop,
    Output,
    SpeedLimits,
)
from stillwave.blocks.traffic.orders import advised_type, speeds_type
from stillwave.diagrams import Checkpoint, SimulationError, WiringError
from stillwave.solvers import Freeway, InputError, sine_wave
from stillwave.solvers.traffic.signs import SignRules
from support import PAPER, chained, congested_roads

KM_H = 1 / 3.6


@attrs.frozen(eq=False)
class Wanting(Block):
    """The speed `wanted(t, x)`, for every class."""

    road: Freeway
    wanted: object
    speeds = Output(lambda self: speeds_type(self, np.linspace(0, self.road.length, 201)))

    def behaviour(self, setup):
        wire = setup.outputs["speeds"]
        return Behaviour(outputs={"speeds": lambda t, _: self.wanted(t, np.array(wire.grid)) + wire.zeros()})


def driven(plant, *laws_and_actuators):
    loop = chained(OpenLoop(), plant)
    for law, actuator in laws_and_actuators:
        loop.chain(law, actuator, plant)
    return loop


@pytest.mark.parametrize(("share", "response"), [((0.1, 0.3), 5.0), ((1.0, 0.0), 0.5)])
def test_a_uniform_road_slows_as_its_ode_says(share, response):
    """Until the ends are felt, v' = (v* - v) / tau + s (u - v) / T in the middle."""
    wanted = np.array([8.0, 4.0])
    plant = NonlinearPlant(PAPER, initial=sine_wave(0))
    vehicles = ConnectedVehicles(PAPER, share, response=response)
    state = driven(plant, (FixedSpeeds(PAPER, wanted), vehicles)).run(8)[plant.state]

    relaxing = 1 / np.array([30, 60])
    braking = np.array(share) / response
    start = PAPER.equilibrium[1::2]
    end = (relaxing * start + braking * wanted) / (relaxing + braking)
    expected = end + (start - end) * np.exp(-np.outer(state.time, relaxing + braking))
    assert state.values[:, 1::2, 100] == pytest.approx(expected, rel=2e-4)


def test_nobody_speeds_up_for_advice():
    plant = NonlinearPlant(PAPER, cells=30)
    alone = driven(plant).run(60, step=0.5)[plant.state].values
    advised = driven(plant, (FixedSpeeds(PAPER, 40), ConnectedVehicles(PAPER, 1))).run(60, step=0.5)
    assert np.array_equal(advised[plant.state].values, alone)


@pytest.mark.filterwarnings("ignore:.*left the physical range")
@settings(max_examples=8)
@given(congested_roads(), st.floats(0, 1), st.floats(0.1, 10))
def test_vehicles_are_conserved_whatever_is_asked(road, share, response):
    plant = NonlinearPlant(road, cells=20)
    erratic = Wanting(road, lambda t, x: 8 * np.sin(x / 70 + t))
    vehicles = ConnectedVehicles(road, share, period=7, response=response)
    gantries = SpeedLimits(road, lowest=10 * KM_H, period=14)
    result = driven(plant, (erratic, vehicles), (FixedSpeeds(road, 0), gantries)).run(70)
    balance = result[plant.vehicles].values - result[plant.entered].values + result[plant.exited].values
    assert balance == pytest.approx(np.broadcast_to(balance[0], balance.shape), rel=1e-12)
    assert result[plant.state].values.min() >= 0


@pytest.mark.parametrize("delay", [0, 4, 25])
def test_advice_is_taken_each_period_and_arrives_after_the_delay(delay):
    vehicles = ConnectedVehicles(PAPER, 0.2, period=10, delay=delay)
    advised = chained(Wanting(PAPER, lambda t, x: t), vehicles).run(60, step=1)[vehicles.advised]
    has_arrived = advised.time >= delay
    assert advised.channel("trucks.share")[:, 0].tolist() == (0.2 * has_arrived).tolist()
    sent_at = 10 * ((advised.time - delay) // 10)
    assert advised.channel("cars.speed")[has_arrived, 0].tolist() == sent_at[has_arrived].tolist()


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3), st.integers(1, 8))
def test_signs_keep_every_rule(seed, change, difference, count):
    rules = SignRules(lowest=3, highest=12, change=change, difference=difference)
    shown = np.full(count, 12.0)
    for wanted in np.random.default_rng(seed).uniform(-2, 16, (12, count)):
        following = rules.allowed(wanted, shown)
        assert set(following) <= set(range(3, 13))
        assert np.abs(following - shown).max() <= change
        assert np.abs(np.diff(following)).max(initial=0) <= difference
        shown = following


@pytest.mark.parametrize("delay", [0, 30])
def test_gantries_funnel_down_to_a_queue(delay):
    gantries = SpeedLimits(PAPER, [100, 300, 500, 700], highest=100 * KM_H, compliance=0.6, delay=delay)
    queue_at_the_end = Wanting(PAPER, lambda t, x: np.where(x < 690, 40.0, 2.0))
    result = chained(queue_at_the_end, gantries).run(180 + delay, step=10)
    limits = result[gantries.limits]
    each_minute = limits.values[(limits.time % 60 == delay)] / KM_H
    expected = [[100, 100, 100, 80], [100, 100, 80, 60], [100, 80, 60, 40], [90, 70, 50, 30]]
    assert each_minute == pytest.approx(np.array(expected))

    posted = result[gantries.posted]
    places = [50, 299, 300, 1000]
    assert np.interp(places, posted.x, posted.channel("cars.speed")[-1]) / KM_H == pytest.approx([100, 90, 70, 30])
    assert np.interp(places, posted.x, posted.channel("trucks.share")[-1]).tolist() == [0, 0.6, 0.6, 0.6]
    assert posted.channel("cars.share")[0, posted.x < 700].max() == 0  # dark signs ask nothing


def test_a_loop_with_both_actuators_resumes_from_a_file(tmp_path):
    plant = NonlinearPlant(PAPER, cells=20)
    actuators = [ConnectedVehicles(PAPER, delay=45), SpeedLimits(PAPER, period=30, delay=15)]
    loop = driven(plant)
    for actuator in actuators:
        loop.chain(plant, HarmoniseController(PAPER, actuator), actuator, plant)
    with loop.start(70, step=0.5) as first_part:
        first_part.run()
        first_part.checkpoint().save(tmp_path / "part.npz")
    resumed = loop.run(150, step=0.5, resume=Checkpoint.load(tmp_path / "part.npz"))
    assert np.array_equal(resumed[plant.state].values[-1], loop.run(150, step=0.5)[plant.state].values[-1])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ConnectedVehicles(PAPER, 10), "share must be at most 1"),
        (lambda: ConnectedVehicles(PAPER, [0.1] * 3), "one for each class"),
        (lambda: SpeedLimits(PAPER, [500, 200]), "must ascend"),
        (lambda: SpeedLimits(PAPER, [0, 1000]), "before the road's end"),
        (lambda: SpeedLimits(PAPER, lowest=40), "in m/s"),
        (lambda: SpeedLimits(PAPER, max_change=5 * KM_H), "less than the step"),
        (lambda: HarmoniseController(PAPER, 0.1), "actuator must be"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_orders_that_do_not_fit_are_refused():
    @attrs.frozen(eq=False)
    class InPercent(Block):
        road: Freeway
        advised = Output(lambda self: advised_type(self, (0, 1000)))

        def behaviour(self, setup):
            return Behaviour(outputs={"advised": lambda t, _: np.full((6, 2), 10.0)})

    plant = NonlinearPlant(PAPER, cells=10)
    loop = driven(plant)
    with pytest.raises(WiringError, match="one length"):
        loop.chain(FixedSpeeds(attrs.evolve(PAPER, length=500), 5), ConnectedVehicles(PAPER))
    loop = driven(plant)
    loop.chain(InPercent(PAPER), plant)
    with pytest.raises(SimulationError, match="shares from 0 to 1"):
        loop.run(1)
