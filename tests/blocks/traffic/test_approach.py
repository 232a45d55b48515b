"""What `HarmoniseController` asks of a road that flows freely, wholly or in part."""

import numpy as np
import pytest

from stillwave.blocks import ConnectedVehicles, HarmoniseController, try_block
from stillwave.solvers import Freeway, VehicleClass

FREE_SPEED = 30.0
ROAD = Freeway(3000, 7, [VehicleClass("cars", 0.08, FREE_SPEED, 0.6, 0.3, 10, 20)])
X = np.linspace(0, 3000, 31)


def wanted(density, speed, **keys):
    law = HarmoniseController(ROAD, ConnectedVehicles(ROAD), **keys)
    state = np.array(np.broadcast_arrays(density, speed, X)[:2])
    return try_block(law, {"state": state}, grid=X).outputs["speeds"][0]


@pytest.mark.parametrize(("density", "speed"), [(0.0, 30.0), (0.02, 27.0), (0.01, 50.0)])
def test_free_flow_is_asked_nothing(density, speed):
    assert wanted(density, speed).min() > 1.2 * max(speed, FREE_SPEED)


@pytest.mark.parametrize("speed", [15.0, 20.0, 25.0])
def test_slow_traffic_that_is_not_congested_is_let_speed_up(speed):
    assert wanted(0.03, speed, slack=0.2) == pytest.approx(speed + 0.2 * (FREE_SPEED - speed))


def test_a_queue_slows_those_within_the_preview_but_never_to_a_crawl():
    in_queue = X >= 2500
    speeds = wanted(np.where(in_queue, 0.1, 0.02), np.where(in_queue, 1.0, 28.0), preview=1000, slack=0.1)
    assert speeds[X < 1500].min() > FREE_SPEED
    assert (np.diff(speeds[(X >= 1500) & (X <= 2000)]) < 0).all()
    ahead = (9 * 0.02 * 28 + 2 * 0.1 * 1) / (9 * 0.02 + 2 * 0.1)  # the eleven nodes from 1,600 m on
    assert speeds[X == 1600] == pytest.approx(ahead + 0.1 * (FREE_SPEED - ahead))
    assert speeds[in_queue] == pytest.approx(0.15 * FREE_SPEED)


def test_the_advice_falls_at_once_and_recovers_with_the_memory():
    law = HarmoniseController(ROAD, ConnectedVehicles(ROAD, period=30), memory=100, slack=0)

    def after(memory, speed):
        state = np.array(np.broadcast_arrays(0.03, speed, X)[:2])
        return try_block(law, {"state": state}, grid=X, state=memory)

    slowed = after(after(None, 25.0).update, 18.0)
    assert slowed.outputs["speeds"] == pytest.approx(18.0)
    assert after(slowed.update, 25.0).outputs["speeds"] == pytest.approx(25.0 - 7.0 * np.exp(-30 / 100))
