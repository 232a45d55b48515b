"""Trajectories whose cells can be worked out by hand."""

import numpy as np
import pytest

from stillwave.solvers.traffic.trajectories.edie import Samples, bin_trajectories

# One vehicle drives 300 m in 20 s, and another stands half-way. A path is a list of (time, position).
DRIVING = [(0, 1000), (4, 1060), (20, 1300)]
STANDING = [(0, 1150), (20, 1150)]


def binned(*paths):
    """Into cells of 10 s by 100 m."""
    vehicle = np.repeat(range(len(paths)), [len(path) for path in paths])
    time, x = np.concatenate(paths, dtype=float).T
    samples = Samples(vehicle, time, x, kind=np.zeros(len(time), dtype=np.int16))
    return bin_trajectories(samples, ["all"], interval=10, spacing=100)


def test_each_cell_has_the_time_spent_and_the_distance_covered_in_it():
    data = binned(DRIVING, STANDING)
    area = 10 * 100
    seconds = np.array([[100 / 15, 50 / 15 + 10, 0], [0, 50 / 15 + 10, 100 / 15]])
    metres = np.array([[100, 50, 0], [0, 50, 100]])
    assert data.density[:, 0] == pytest.approx(seconds / area)
    assert data.flow[:, 0] == pytest.approx(metres / area)
    assert np.isnan(data.speed[0, 0, 2])
    assert data.time.tolist() == [5, 15]
    assert data.x.tolist() == [1050, 1150, 1250]


@pytest.mark.parametrize(
    ("path", "reason"),
    [
        ([(0, 1000), (2, 1202)], "gaps or jumps in a trajectory"),
        ([(0, 1000), (400, 1100)], "gaps or jumps in a trajectory"),
        ([(0, 1200), (10, 1198)], "vehicles going the other way"),
        ([(5, 1100), (5, 1100)], "repeated rows"),
    ],
)
def test_a_step_that_cannot_be_driven_is_counted_and_left_out(path, reason):
    data = binned(DRIVING, STANDING, path)
    assert np.array_equal(data.values, binned(DRIVING, STANDING).values, equal_nan=True)
    assert data.missing[reason] == sum(data.missing.values()) == 1
