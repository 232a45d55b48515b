"""The law of Stern and others (2018)."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwave.blocks import Constant, FollowerStopper, try_block
from stillwave.diagrams import Diagram, WiringError
from stillwave.solvers import InputError

GAPS = st.floats(-5, 200)
SPEEDS = st.floats(-2, 40)
DESIRED = st.floats(0, 35)


def command(desired, gap, speed, leader):
    return try_block(FollowerStopper(desired), {"gap": gap, "speed": speed, "leader_speed": leader}).outputs["command"]


@pytest.mark.parametrize(
    ("speed", "leader", "bounds", "following"),
    [
        (3, 3, (4.5, 5.25, 6), 3),
        (1, 9, (4.5, 5.25, 6), 7),
        (5, 2, (7.5, 9.75, 15), 2),  # closing at 3 m/s adds 9 / 3, 9 / 2 and 9 / 1 m
        (2, -1, (7.5, 9.75, 15), 0),
    ],
)
def test_it_runs_straight_through_its_three_knots(speed, leader, bounds, following):
    first, second, third = bounds
    gaps = [first - 1, first, (first + second) / 2, second, (second + third) / 2, third, third + 1]
    expected = [0, 0, following / 2, following, (following + 7) / 2, 7, 7]
    assert [command(7, gap, speed, leader) for gap in gaps] == pytest.approx(expected)


@given(DESIRED, GAPS, st.floats(0, 10), SPEEDS, SPEEDS)
def test_a_longer_gap_never_lowers_it_and_it_stays_in_range(desired, gap, more, speed, leader):
    near, far = (command(desired, each, speed, leader) for each in (gap, gap + more))
    assert 0 <= near <= far + 1e-12
    assert far <= desired


@given(DESIRED, st.floats(4, 16), st.floats(0, 5), st.floats(-1, 5), st.tuples(*[st.floats(-1e-3, 1e-3)] * 3))
def test_it_is_continuous(desired, gap, speed, leader, nudges):
    """Its slope in the gap is at most U / 0.75 m, and a bound moves by at most 2 s times the closing speed of 6 m/s."""
    here = (gap, speed, leader)
    nudged = [value + nudge for value, nudge in zip(here, nudges, strict=True)]
    steepest = desired / 0.75 * (1 + 2 * 12.01) + 1
    assert abs(command(desired, *nudged) - command(desired, *here)) <= steepest * max(map(abs, nudges)) + 1e-12


@pytest.mark.parametrize(
    "wrong", [{"desired": -1}, {"gaps": (5, 5, 6)}, {"gaps": (4, 5)}, {"decelerations": (0.5, 1, 1.5)}]
)
def test_bad_parameters_are_refused(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        FollowerStopper(**{"desired": 5} | wrong)


def test_a_speed_is_not_taken_for_a_gap():
    with pytest.raises(WiringError, match="in that unit"):
        Diagram().connect(Constant(5, unit="m/s").output, FollowerStopper(5).gap)
